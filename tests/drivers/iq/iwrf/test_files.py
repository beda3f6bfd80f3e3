import gc
import mmap
import weakref
from collections import Counter
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dualwave.drivers.iq.iwrf import files, looks_like, read_files, survey
from dualwave.drivers.iq.iwrf.scanner import LIVE
from dualwave.drivers.iq.iwrf.stream import Stream
from dualwave.processor.errors import InputError
from dualwave.processor.settings import BandSettings
from tests.drivers.iq.iwrf.sender import (
    column,
    each_pulse,
    metadata,
    packet,
    pulse,
    pulses,
    read,
    troubled,
)

SIZE = len(pulse(0))


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    ("length", "counted"),
    [
        (2**31 - 1, "bad_packets"),
        (-1, "bad_packets"),
        (0, "bad_packets"),
        (SIZE - 4, "bad_packets"),
        (SIZE + 4, "cut_packets"),
        (3 * SIZE, "cut_packets"),  # ends exactly where a later packet starts
        (1_000_000, "cut_packets"),
    ],
)
def test_a_false_length_costs_one_pulse(tmp_path, length, counted, order):
    body = [pulse(n, *[(4, "i", length)] * (n == 3), order=order) for n in range(9)]
    blocks, damage = read(tmp_path, metadata(order=order) + b"".join(body))
    assert (column(blocks), damage[counted]) == ([0, 1, 2, 4, 5, 6, 7, 8], 1)


@pytest.mark.parametrize("order", "<>")
def test_a_pulse_cut_anywhere_costs_only_itself(tmp_path, order):
    before, cut = metadata(order=order) + pulse(1, order=order), pulse(2, order=order)
    for keep in [*range(1, 12), *range(12, SIZE - 8, 13), *range(SIZE - 8, SIZE)]:
        blocks, damage = read(tmp_path, before + cut[:keep] + pulses(3, 5, order=order))
        assert column(blocks) == [1, 3, 4], keep
        assert damage


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("count", [1, 2, 3, 777])
def test_garbage_costs_no_pulse_and_earns_one_warning(tmp_path, caplog, count, order):
    garbage, before = np.random.default_rng(0).bytes(count), metadata(order=order)
    body = b"".join(garbage + pulse(n, order=order) for n in range(4))
    blocks, damage = read(tmp_path, before + body)
    assert (column(blocks), damage) == ([0, 1, 2, 3], {"garbage_bytes": 4 * count})
    assert [f"part0.iwrf_ts, byte {len(before)}:" in line for line in caplog.messages] == [True]


def test_other_packets_cannot_swallow_pulses_and_padding_is_no_damage(tmp_path):
    liar = packet(0x12, 128, (4, "i", 128 + 2 * SIZE))
    blocks, damage = read(tmp_path, metadata() + liar + pulses(1, 4) + pulses(4, 6, spare=bytes(6)))
    assert (column(blocks), damage) == ([1, 2, 3, 4, 5], {"cut_packets": 1})


def test_a_troubled_stream_loses_only_the_pulses_touched(tmp_path):
    blocks, _ = read(tmp_path, troubled())
    assert column(blocks) == [n for n in range(1, 35) if n not in (12, 16, 30)]
    assert blocks[0].radar.noise_dbm == -77  # from the metadata that follows these pulses


@given(st.lists(st.integers(0, len(troubled())), max_size=6), st.integers(1, 9000))
def test_results_do_not_depend_on_files_or_windows(tmp_path_factory, cuts, window):
    folder, stream = tmp_path_factory.mktemp("cut"), troubled()
    whole, damage = read(folder, stream)
    edges = [0, *sorted(cuts), len(stream)]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(files, "WINDOW_BYTES", window)
        patch.setattr(files, "_SEAM_BYTES", 1)
        parts, again = read(folder, *(stream[a:b] for a, b in pairwise(edges)))
    assert (each_pulse(parts), again) == (each_pulse(whole), damage)


def test_random_damage_is_survived_or_refused(tmp_path):
    rng, clean = np.random.default_rng(1), metadata() + pulses(1, 20)
    kept = 0
    for _ in range(200):
        stream = np.frombuffer(clean, np.uint8).copy()
        stream[rng.integers(len(stream), size=20)] = rng.integers(256, size=20)
        try:
            kept += len(column(read(tmp_path, stream.tobytes(), radar_id=0)[0]))
        except InputError as error:
            assert "part0.iwrf_ts" in str(error)
    # 28 of the 416 bytes of a pulse can disqualify it: 20 × 28 / 13,088 = 4% should be lost.
    assert kept > 0.9 * 200 * 19


def test_a_system_without_large_pages_reads_alike(tmp_path, monkeypatch):
    expected = each_pulse(read(tmp_path, troubled())[0])
    monkeypatch.setattr(mmap, "MADV_HUGEPAGE", -1, raising=False)  # which Linux refuses
    assert each_pulse(read(tmp_path, troubled())[0]) == expected
    monkeypatch.delattr(mmap, "MADV_HUGEPAGE")
    assert each_pulse(read(tmp_path, troubled())[0]) == expected


def test_a_window_is_unmapped_when_its_pulses_die(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "WINDOW_BYTES", 8192)
    path = tmp_path / "long.iwrf_ts"
    path.write_bytes(metadata() + pulses(0, 200))
    windows = []
    gc.disable()  # reference counts alone must do it
    try:
        for block in read_files([path], BandSettings(), Counter()):
            windows.append(weakref.ref(block.samples.base.base.obj))
            assert sum(window() is not None for window in windows) == 1
    finally:
        gc.enable()
    assert len(windows) > 10


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"no radar here" * 99, "holds no IWRF pulses"),
        (metadata(), "holds no IWRF pulses"),
        (metadata() + pulse(1, (108, "i", 40_000)), "byte 5184: .* gates"),
    ],
    ids=["empty", "text", "metadata", "gates"],
)
def test_a_useless_file_is_one_error_and_no_warning(tmp_path, caplog, content, cause):
    with pytest.raises(InputError, match=f"part0.iwrf_ts.*{cause}"):
        read(tmp_path, content)
    assert not caplog.messages
    assert survey(tmp_path / "part0.iwrf_ts") == {}


def test_files_are_recognised_by_content(tmp_path):
    (tmp_path / "yes").write_bytes(b"junk!" * 999 + pulses(1, 3))
    (tmp_path / "no.iwrf_ts").write_bytes(np.random.default_rng(2).bytes(1 << 20))
    names = ("yes", "no.iwrf_ts", "absent", ".")
    assert [looks_like(tmp_path / name) for name in names] == [True, False, False, False]


@pytest.mark.parametrize("change_at", [None, 1, 100, 700])
def test_a_long_steady_run_decodes_as_it_does_in_pieces(change_at):
    slower = (96, "2f", 2e-3, 2e-3)
    packets = [pulse(n, *[slower] * (n >= (change_at or 1e9))) for n in range(1, 1400)]

    def rates(*pieces):
        stream = Stream([BandSettings()], Counter(), str)
        fed = (stream.feed(np.frombuffer(b"".join(each), np.uint8), LIVE)[0] for each in pieces)
        return [
            (p.radar, p.scan, n) for blocks in fed for _, p in blocks for n in p.number.tolist()
        ]

    whole = rates([metadata(), *packets])
    assert len(whole) == len(packets)
    assert whole == rates([metadata()], *(packets[at : at + 90] for at in range(0, 1400, 90)))


def test_a_pulse_turned_into_metadata_holds_only_until_the_real_one_is_repeated(tmp_path):
    forged = pulse(3, (0, "ii", 0x77770005, 256))
    stream = metadata() + pulses(0, 3) + forged + pulses(4, 8) + metadata() + pulses(8, 10)
    blocks, damage = read(tmp_path, stream)
    assert column(blocks) == [0, 1, 2, 8, 9]
    assert damage["unusable_pulses"] == 4
