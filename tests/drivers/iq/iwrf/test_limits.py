import struct

import pytest

from dualwave.processor.radar import MAX_GATES
from tests.drivers.iq.iwrf.sender import column, metadata, packet, pulse, pulses, read

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def sized(gates=40, channels=1, length=0):
    """Pulse 1 in float32, padded to `length`."""
    spare = bytes(max(length - 256, 8 * gates * channels) - 8 * 40)
    return pulse(1, (108, "2i", gates, channels), encoding=1, spare=spare)


@pytest.mark.parametrize(
    ("name", "most"), [("gates", MAX_GATES), ("channels", 4), ("length", 4 << 20)]
)
def test_a_pulse_at_a_limit_is_read_and_one_past_it_is_skipped(tmp_path, name, most):
    blocks, damage = read(tmp_path, metadata() + sized(**{name: most}) + pulse(2))
    assert (column(blocks), damage) == ([1, 2], {})
    blocks, damage = read(tmp_path, metadata() + sized(**{name: most + 1}) + pulse(2))
    assert (column(blocks), damage["bad_packets"]) == ([2], 1)


@pytest.mark.parametrize("noise", [struct.pack("<f", 1e12), b"\x01\x00\x80\x7f"])
def test_an_absurd_level_or_a_signalling_nan_is_unknown(tmp_path, noise):
    calibration = packet(8, 512, (116, "4s", noise), (148, "f", -45), (108, "f", 1e12))
    (block,), _ = read(tmp_path, metadata() + calibration + pulses(1, 3))
    assert (block.radar.noise_dbm, block.radar.radar_constant_db) == (None, None)


@pytest.mark.parametrize("kind", [2, 5, 8])
def test_a_pulse_with_a_damaged_packet_id_is_not_taken_for_metadata(tmp_path, kind):
    changeling = pulse(2, (0, "i", 0x77770000 + kind), encoding=1)
    blocks, damage = read(tmp_path, metadata() + pulse(1) + changeling + pulse(3))
    assert (column(blocks), damage["bad_packets"]) == ([1, 3], 1)
    assert blocks[0].radar == blocks[-1].radar


def test_a_false_length_and_gate_count_together_swallow_no_pulse(tmp_path):
    greedy = pulse(1, (4, "i", 2 * 416), (108, "i", 44))
    blocks, damage = read(tmp_path, metadata() + greedy + pulses(2, 4))
    assert (column(blocks), damage) == ([2, 3], {"cut_packets": 1})


def test_an_absurd_prt_is_unknown(tmp_path):
    processing = packet(5, 256, (72, "f", 1e29), (92, "2f", 75, 150))
    (block,), _ = read(tmp_path, metadata() + processing + pulses(1, 3, (96, "2f", 0, 0)))
    assert block.radar.prt_s is None
