from collections import Counter

import numpy as np
import pytest

from dualwave.drivers.iq.iwrf import stream as stream_module
from dualwave.drivers.iq.iwrf.scanner import END
from dualwave.drivers.iq.iwrf.stream import Stream
from dualwave.processor.errors import InputError
from dualwave.processor.settings import BandSettings
from tests.drivers.iq.iwrf.sender import column, metadata, packet, pulse, pulses, read


@pytest.fixture(autouse=True)
def short_rules(monkeypatch):
    monkeypatch.setattr(stream_module, "OPENING_PULSES", 10)
    monkeypatch.setattr(stream_module, "RESTART_PULSES", 4)


@pytest.fixture(params=[10**6, 333], ids=["whole", "in pieces"])
def replay(request, tmp_path):
    step = request.param
    return lambda data: read(tmp_path, *(data[at : at + step] for at in range(0, len(data), step)))


def test_two_radars_in_the_opening_are_refused(replay):
    with pytest.raises(InputError, match="several radars, with ids 0, 2"):
        replay(metadata() + pulses(0, 8) + pulses(8, 10, radar_id=2))


def test_a_radar_that_joins_later_is_counted_and_skipped(replay):
    mixed = b"".join(pulse(n, radar_id=n % 2) for n in range(10, 30))
    blocks, damage = replay(metadata() + pulses(0, 10) + mixed)
    assert (column(blocks), damage) == ([*range(10), *range(10, 30, 2)], {"stray_pulses": 10})


def test_a_restart_under_a_new_id_is_followed_with_its_own_metadata(replay):
    after = metadata(noise=(-70,) * 4, radar_id=7) + pulses(100, 110, radar_id=7)
    blocks, damage = replay(metadata(radar_id=1) + pulses(0, 10, radar_id=1) + after)
    assert column(blocks) == [*range(10), *range(103, 110)]
    assert (blocks[0].radar.noise_dbm, blocks[-1].radar.noise_dbm) == (-77, -70)
    assert damage == {"stray_pulses": 3, "radar_id_changes": 1}


def test_a_radar_in_another_band_is_never_followed(replay):
    other = metadata(3, radar_id=2) + pulses(100, 120, radar_id=2)
    blocks, damage = replay(metadata(10, radar_id=1) + pulses(0, 10, radar_id=1) + other)
    assert (column(blocks), damage) == (list(range(10)), {"stray_pulses": 20})


def test_a_damaged_id_on_the_first_pulse_is_not_a_second_radar(replay):
    blocks, _ = replay(metadata() + pulse(0, radar_id=64) + pulses(1, 6))
    assert column(blocks) == [0, 2, 3, 4, 5]


def test_ids_made_up_by_damage_do_not_pile_up():
    stream = Stream([BandSettings(radar_id=-1)], Counter(), str)
    data = b"".join(pulse(0, radar_id=n) + packet(2, 256, radar_id=n) for n in range(1000))
    assert stream.feed(np.frombuffer(data, np.uint8), END) == ([], len(data))
    assert max(len(stream.pulses_by_id), len(stream._metadata.rows())) <= 256
