import json
import os
import pty
import shutil
import subprocess
import sys
import tempfile
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import islice
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from dualwave.app import replay
from dualwave.drivers import Subscriber, read_archive
from dualwave.drivers.iq import iwrf
from dualwave.drivers.iq.iwrf.packets import PULSE
from dualwave.processor import Gates, Pulses, Radar, Settings
from dualwave.processor.pipeline import Stages
from dualwave.processor.radar import BANDS
from dualwave.simulators import Simulation
from tests.drivers.archive.rays import make_rays

SIM = Simulation.of("uniform")
PAIR = "sim/long.iwrf_ts", "sim/short.iwrf_ts"


def field(folder, name="specific_attenuation"):
    return np.concatenate([rays.fields[name] for rays in read_archive(folder)])


@pytest.fixture
def replays_alike(dualwave, recorded):
    """Asserts that inputs give, without a word, the rays of the plain pair of files."""
    assert dualwave("replay", *PAIR, "--out", "sim/rays")[0] == 0
    expected = field("sim/rays")
    assert len(expected) == 10 and np.nanmean(expected) == pytest.approx(1, abs=0.1)

    def check(*inputs):
        status, _, err = dualwave("replay", *inputs, "--out", "out")
        assert (status, err) == (0, "")
        np.testing.assert_array_equal(field("out"), expected)

    return check


def write_pieces(band, names, bare=False):
    """One second in equal files. If `bare`, the later ones have no metadata or gate spacing."""
    for index, name in enumerate(names):
        encoder, data = iwrf.IwrfEncoder(), b""
        for pulses in SIM.pulses(band, 1 / len(names), start_s=index / len(names)):
            if bare and index:
                packets = encoder._pulses(pulses)
                assert packets["id"][0] & 0xFF == PULSE
                packets["spacing_m"] = packets["first_m"] = 0
                data += packets.view(np.uint8).tobytes()
            else:
                data += encoder.encode(pulses)
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_bytes(data)


def test_the_simulators_folder_replays_with_its_truth_and_archive_in_it(replays_alike):
    shutil.copytree("sim", "sim/.partial")
    replays_alike("sim")


@pytest.mark.parametrize("inputs", [("long", "short"), ("long/*.ts", "sh*/?.ts"), ("*/*.ts",)])
def test_files_are_read_in_order_of_time_and_not_of_name(replays_alike, inputs):
    for band in BANDS:
        write_pieces(band, [f"{band}/{name}.ts" for name in "cadb"])
    replays_alike(*inputs)


@pytest.mark.parametrize("inputs", [("all/long*", "all/short*"), ("all",)])
def test_files_with_no_metadata_continue_their_own_band(replays_alike, inputs):
    for band in BANDS:
        write_pieces(band, [f"all/{band}_{number}" for number in (9, 10)], bare=True)
    replays_alike(*inputs)


def test_a_file_that_could_continue_either_band_is_refused(dualwave):
    write_pieces("long", ["all/a", "all/b"], bare=True)
    write_pieces("short", ["all/c", "all/d"], bare=True)
    status, _, err = dualwave("replay", "all", "--out", "out")
    assert status == 2 and "all/b: it states no frequency" in err
    status, _, err = dualwave("replay", "all/b", "all/d", "--out", "out")
    assert status == 2 and "gate_spacing_m" in err


def test_one_file_may_hold_both_bands(replays_alike):
    encoders = {"short": iwrf.IwrfEncoder(1), "long": iwrf.IwrfEncoder(2)}
    with Path("both").open("wb") as file:
        for start_s in (0, 0.25, 0.5, 0.75):
            for band, encoder in encoders.items():
                file.writelines(map(encoder.encode, SIM.pulses(band, 0.25, start_s=start_s)))
    replays_alike("both")


def test_one_band_gives_reflectivity_and_says_so(dualwave, recorded):
    status, out, err = dualwave("replay", PAIR[0], "--out", "out", "--json")
    assert (status, json.loads(out)["unpaired_rays"]) == (0, 10) and "holds one band" in err
    assert np.isfinite(field("out", "reflectivity_long")).all() and np.isnan(field("out")).all()


def test_the_mask_setting_reaches_reflectivity_files(dualwave, recorded, monkeypatch):
    from dualwave.drivers import reflectivity

    dualwave("replay", *PAIR, "--out", "first")
    masks, read = [], reflectivity.read_files
    monkeypatch.setattr(reflectivity, "read_files", lambda *a: masks.append(a[3]) or read(*a))
    options = [f"--set={band}.variable=reflectivity_{band}" for band in BANDS]
    options += ["--set=long.frequency_ghz=2.8", "--set=short.frequency_ghz=9.4"]
    status, *_ = dualwave("replay", "first", "--out=out", "--set=chain.min_snr_db=3", *options)
    assert (status, masks) == (0, [3, 3])
    np.testing.assert_allclose(field("out"), field("first"), atol=1e-3)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (PAIR[::-1], "lower frequency first"),
        ((PAIR[0], PAIR[0]), "holds only one radar"),
        (("absent\x1b[2J",), r"absent\x1b[2J: no such file"),
        (("~nobody-at-all/x",), "no such file"),
        (("",), "name is empty"),
        (("sim/site.toml",), "neither IWRF"),
        (("sim", PAIR[1]), "holds several radars"),
        (("sim", "-c", "absent.toml"), "absent.toml: No such file"),
        (("sim", "--set", "chain.dwel_s=1"), "did you mean chain.dwell_s"),
        (("sim", "--set", "chain.dwell_s=-1"), "chain.dwell_s = -1"),
        (("sim", "--out", "sim/site.toml"), "not a folder"),
    ],
)
def test_unusable_input_gives_one_line_and_status_2(dualwave, recorded, arguments, cause):
    status, out, err = dualwave("replay", "--out", "out", *arguments)
    assert (status, out, err.count("\n")) == (2, "", 1) and cause in err
    assert not list(Path().glob("out/*"))


def test_a_copy_of_a_file_is_not_replayed_twice(dualwave, recorded):
    shutil.copy(PAIR[0], "sim/long copy")
    status, _, err = dualwave("replay", "sim", "--out", "out")
    assert status == 2 and "several radars" in err and "long copy" in err


@pytest.mark.parametrize("speed", [0, 20])
def test_all_ten_published_rays_arrive(dualwave, recorded, speed):
    def listen(endpoint):
        with Subscriber(endpoint, timeout_s=60) as rays:
            return [ray.sequence for ray in islice(rays, 10)]

    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(1) as pool:
        heard = pool.submit(listen, endpoint := f"ipc://{folder}/rays")
        assert dualwave("replay", "sim", "--publish", endpoint, "--speed", speed)[0] == 0
        assert heard.result() == list(range(10))


def test_pacing_starts_at_the_first_ray_and_skips_gaps(monkeypatch):
    clock = [0.0]
    fake = SimpleNamespace(monotonic=lambda: sum(clock), sleep=clock.append)
    monkeypatch.setattr(replay, "time", fake)

    def blocks():
        clock.append(100)  # start-up
        yield replace(make_rays(5), time_ns=np.array([0, 10, 20, 9000, 9010]) * 10**9)

    assert [sum(clock) for _ in replay.pace_rays(blocks(), 2, None)] == [100, 105, 110, 110, 115]


def test_a_terminal_gets_a_progress_bar(recorded, tmp_path):
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "dualwave.app", "replay", "sim", "--out", "out", "--json"]
    options = {"cwd": tmp_path, "env": os.environ | {"TERM": "xterm"}, "stderr": theirs}
    with subprocess.Popen(command, stdout=subprocess.PIPE, **options) as process:
        os.close(theirs)
        shown = b""
        with pytest.raises((OSError, EOFError)):  # how a terminal ends
            while chunk := os.read(ours, 4096):
                shown += chunk
            raise EOFError
        os.close(ours)
        assert json.load(process.stdout)["rays"] == 10
    assert b"Replaying" in shown and b"2.6/2.6 MB" in shown


def test_memory_does_not_grow_with_length():
    iq = np.random.default_rng(0).integers(-999, 999, (100, 200, 2), np.int16)

    def blocks(frequency_ghz, count):
        radar = Radar(Gates(1000, 150, 200), frequency_ghz, 1e-3, -80.0, 70.0)
        for block in range(count):
            yield Pulses.from_iq(radar, iq.copy(), (100 * block + np.arange(100)) * 10**6)

    def peak_bytes(count):
        bands = {"long": blocks(2.8, count), "short": blocks(9.4, count)}
        tracemalloc.start()
        try:
            stages = Stages(Settings.of({"chain.dwell_s": 0.01}))
            assert sum(map(len, replay.replay_rays(stages, bands))) == 10 * count
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    list(replay.replay_rays(Stages(Settings()), {"long": blocks(2.8, 2), "short": blocks(9.4, 2)}))
    # Keeping even one band's moments, at 24 kB a block, would add over 4 MB.
    assert peak_bytes(200) < peak_bytes(20) + 1e6


def test_the_first_rays_do_not_wait_for_a_full_block():
    given = threading.Event()

    def slow():
        yield from SIM.pulses("long", 0.15)
        assert given.wait(30)

    for rays in replay.replay_rays(Stages(Settings()), {"long": slow()}):
        assert len(rays) == 1
        given.set()


def test_the_dwells_read_before_a_failure_become_rays():
    def failing():
        yield from SIM.pulses("long", 0.35)
        raise OSError("unplugged")

    rays = []
    with pytest.raises(OSError, match="unplugged"):
        rays.extend(replay.replay_rays(Stages(Settings()), {"long": failing()}))
    assert sum(map(len, rays)) == 3


@pytest.mark.parametrize(("offset_s", "doubled"), [(0, 1), (0.1, 1), (-0.1, 1), (9, 0), (-9, 0)])
def test_times_that_the_folder_has_already_get_a_warning(dualwave, recorded, offset_s, doubled):
    assert "already" not in dualwave("replay", *PAIR, "--out=out")[2]
    shifted = [f"--set={band}.clock_offset_s={offset_s}" for band in BANDS]
    status, _, err = dualwave("replay", *PAIR, "--out=out", *shifted)
    assert (status, err.count("already had rays of these times")) == (0, doubled)


def test_our_own_output_is_named_as_such(dualwave, recorded):
    dualwave("replay", *PAIR, "--out=out")
    Path("out/dualwave-campaign.json").write_text("{}")
    status, _, err = dualwave("inspect", "out")
    assert status == 2 and "dualwave's own output" in err
    Path("out/empty.ts").touch()
    assert "empty.ts: the file is empty" in dualwave("inspect", "out")[2]
