from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dualwave.app.replay import paired_dwells as paired
from dualwave.app.replay import replay_rays
from dualwave.processor import Flag, Pipeline, Scan
from dualwave.processor.pipeline import Stages
from tests.processor.rig import (
    MS,
    START_NS,
    feed,
    gather,
    moments,
    process,
    pulses,
    settings_of,
    simulate,
    uniform,
)

dwells = st.lists(st.integers(0, 20), min_size=1, unique=True).map(sorted)


def labelled(band, numbers, late_ms=0):
    """Rays whose reflectivity in dBZ is their dwell's number."""
    return moments(band, np.outer(numbers, np.ones(64)), time_ms=100 * np.array(numbers) + late_ms)


@given(dwells, dwells, st.integers(-49, 49))
def test_dwells_pair_by_time_and_none_is_lost(long, short, late_ms):
    out = process(labelled("long", long), labelled("short", short, late_ms))
    either = np.union1d(long, short)
    for band, own in (("long", long), ("short", short)):
        expected = np.where(np.isin(either, own), either, np.nan)
        np.testing.assert_allclose(out[f"reflectivity_{band}"][:, 0], expected, atol=1e-4)
    both = np.isin(either, long) & np.isin(either, short)
    np.testing.assert_array_equal(out["flags"][:, 0] & Flag.BAND_MISSING == 0, both)
    assert not np.any(out["flags"] & (Flag.NO_ECHO_LONG | Flag.NO_ECHO_SHORT))


def test_a_band_that_starts_late_at_another_rate_joins_in():
    out = simulate(uniform(1.0, short={"prf_hz": 1700, "start_delay_s": 0.33}), 1.0)
    np.testing.assert_array_equal(out["time_ns"], START_NS + MS * np.arange(50, 1000, 100))
    assert list(np.isfinite(out["dual_wavelength_ratio"]).all(axis=1)) == [False] * 3 + [True] * 7


def test_a_wrong_clock_can_be_corrected():
    long, short = labelled("long", [0, 1, 2]), labelled("short", [0, 1, 2], 18_000)
    out = process(long, short, short={"clock_offset_s": -18})
    np.testing.assert_array_equal(out["dual_wavelength_ratio"], np.zeros((3, 64)))


@pytest.mark.parametrize("size", [1, 100])
@pytest.mark.parametrize(
    ("long", "short", "alone"),
    [
        ([50, 51, 52, 1, 2, 3], [50, 51, 52, 53, 54, 1, 2, 3], 2),  # stepped back in turn
        ([1, 2, 3, 4, 5], [1, 2, 60, 4, 5], 2),  # one dwell from the future
        ([1, 2, 50, 51, 52], [1, 2, 3, 4, 51, 52], 3),  # stepped forward in turn
    ],
)
def test_pairing_goes_on_through_clock_steps(long, short, alone, size):
    bands = {"long": labelled("long", long), "short": labelled("short", short)}
    cut = [(b, each[at : at + size]) for at in range(0, 8, size) for b, each in bands.items()]
    dwr_db = gather(feed(cut))["dual_wavelength_ratio"][:, 0]
    assert np.isnan(dwr_db).sum() == alone
    assert (dwr_db == 0).sum() == (len(long) + len(short) - alone) / 2


@pytest.mark.parametrize("size", [1, 7, 1000])
@pytest.mark.parametrize(
    ("long", "short", "paired"),
    [
        (np.r_[:200], np.r_[:30, 36_030:36_080, 80:200], 150),  # an hour out, for 5 s
        (np.r_[100:130, 30:130], np.r_[100:190, 90:130], 70),  # stepped back in turn, 6 s apart
        (np.r_[:400, 300:400], np.r_[:30, 230:400, 300:400], 300),  # a gap, and then both step back
        (np.r_[:500, 490:600], np.r_[:30, 60:500, 490:600], 580),  # a short one, and a leap second
        (np.r_[:500, 400:500], np.r_[100:500, 400:500], 500),  # a late start, and a like step
    ],
)
def test_a_recording_is_read_ahead_to_see_a_clock_come_back(long, short, paired, size):
    bands = {}
    for band, numbers in ("long", long), ("short", short):
        rays = moments(band, np.outer(numbers % 100, np.ones(64)), time_ms=100 * numbers)
        bands[band] = [rays[at : at + size] for at in range(0, len(rays), size)]
    dwr_db = gather(list(replay_rays(Stages(settings_of()), bands)))["dual_wavelength_ratio"][:, 0]
    assert ((dwr_db == 0).sum(), len(dwr_db)) == (paired, len(long) + len(short) - paired)


@pytest.mark.parametrize("offset_s", [0.03, -0.03, 0.25, -0.25])
@pytest.mark.parametrize("from_ms", range(500, 600, 20))
def test_no_dwr_mixes_old_settings_with_new(offset_s, from_ms):
    stages, rays = Stages(settings_of()), []
    new = {"calibration_db": 10}
    revised = settings_of(long=new, short=new | {"clock_offset_s": offset_s})
    stages.revise(revised, None, START_NS + from_ms * MS)
    for band, front in stages.front_ends.items():
        for dwells in front.push(pulses(np.ones((1500, 64), complex), band=band)):
            stages.pairer.add(band, dwells)
        rays += stages.rays()
    dwr_db = gather(rays)["dual_wavelength_ratio"][:, 0]
    assert np.isfinite(dwr_db).sum() >= 8
    assert np.nanmax(np.abs(dwr_db)) < 0.01


PPI, NEXT_PPI, RHI = Scan("ppi", 1, 1.0), Scan("ppi", 2, 1.0), Scan("rhi", 7, 120.0)
OTHER_RHI, UP = Scan("rhi", 7, 120.01), Scan("vertical", 3, 90.0)


@pytest.mark.parametrize("long_first", [True, False])
@pytest.mark.parametrize(
    ("long", "short", "expected"),
    [
        ({PPI: [0, 1], RHI: [6, 8]}, {PPI: range(4), RHI: range(4, 9)}, [PPI] * 4 + [RHI] * 5),
        ({RHI: [6, 8]}, {PPI: range(4), RHI: range(4, 9)}, [PPI] * 4 + [RHI] * 5),
        ({PPI: [0], NEXT_PPI: [4]}, {PPI: range(3), NEXT_PPI: [3, 4]}, [PPI] * 3 + [NEXT_PPI] * 2),
        ({PPI: [0, 2, 4]}, {NEXT_PPI: range(5)}, [PPI] * 5),  # they only count differently
        ({Scan(): [0, 2, 4]}, {RHI: range(5)}, [Scan()] * 5),
        ({PPI: [0], RHI: [1, 3, 5]}, {PPI: [0], OTHER_RHI: range(1, 6)}, [PPI] + [RHI] * 5),
        ({PPI: [0], RHI: [4]}, {NEXT_PPI: range(3), OTHER_RHI: [3, 4]}, [PPI] * 3 + [RHI] * 2),
        ({RHI: [0, 2, 4]}, {Scan(): range(5)}, [RHI] * 5),
        # The bands change sweep a few rays apart, and one of those has no partner.
        ({PPI: [0, 2], RHI: [3]}, {PPI: [0], RHI: [1, 2, 3]}, [PPI] * 3 + [RHI]),
        ({PPI: [0], RHI: [1, 3]}, {PPI: [0, 2], RHI: [3]}, [PPI] + [RHI] * 3),
        # The long band is away for a sweep, and comes back to the one that it left.
        ({PPI: [0, 50]}, {PPI: [0], RHI: range(1, 50)}, [PPI] + [RHI] * 49 + [PPI]),
        ({PPI: [0], RHI: [50]}, {RHI: range(51)}, [PPI] + [RHI] * 50),
        ({PPI: [0], RHI: [50]}, {PPI: [0], UP: range(1, 50)}, [PPI] + [UP] * 49 + [RHI]),
        # It is away for a part of a sweep, to which the short band gives another name.
        ({RHI: [0, 50]}, {OTHER_RHI: range(51)}, [RHI] * 51),
        ({PPI: [0, 50]}, {Scan("ppi", 0): range(51)}, [PPI] * 51),
        ({PPI: [0], RHI: [50]}, {PPI: [0], OTHER_RHI: range(1, 51)}, [PPI] + [RHI] * 50),
        (
            {PPI: [0], NEXT_PPI: [50]},
            {Scan("ppi", 0, 1.0): [0], PPI: range(1, 51)},
            [PPI] + [NEXT_PPI] * 50,
        ),
    ],
)
def test_a_dwell_with_no_partner_stays_in_its_own_sweep(long, short, expected, long_first):
    pipeline, blocks = Pipeline(settings_of()), []
    for band, sweeps in (("long", long), ("short", short))[:: 1 if long_first else -1]:
        for scan, numbers in sweeps.items():
            blocks += pipeline.push(band, replace(labelled(band, list(numbers)), scan=scan))
    assert [rays.scan for rays in blocks + pipeline.finish() for _ in rays.time_ns] == expected


@given(st.integers(0, 9999))
def test_a_rays_scan_does_not_follow_the_blocks(seed):
    random, every = np.random.default_rng(seed), np.arange(120)
    heard = {}
    for band in "long", "short":
        away = (every >= (first := random.integers(100))) & (every < first + random.integers(60))
        numbers = every[(random.random(120) > 0.3) & ~away]
        heard[band] = numbers, (numbers + random.integers(3)) // 25

    def scans(size):
        def blocks(band):
            numbers, sweeps = heard[band]
            for sweep in np.unique(sweeps):
                own, scan = numbers[sweeps == sweep], (PPI, NEXT_PPI, RHI)[sweep % 3]
                for first in range(0, len(own), size):
                    yield replace(labelled(band, own[first : first + size]), scan=scan)

        pairs = paired(Stages(settings_of()), {band: blocks(band) for band in heard})
        return [long.scan for long, _ in pairs for _ in long.time_ns]

    whole = scans(99)
    assert scans(1) == whole and sum(a != b for a, b in pairwise(whole)) <= 4
