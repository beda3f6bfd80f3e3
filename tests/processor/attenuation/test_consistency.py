"""The consistency test, on rays of S and X band rain unless a test says otherwise."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from dualwave.processor import Flag, Gates, Scan
from dualwave.processor.attenuation.consistency import ConsistencyTest, RayHistory
from dualwave.processor.attenuation.consistency.along_range import flag_along_range
from dualwave.processor.attenuation.consistency.bounds import (
    HIGH,
    MAX_FALL,
    MAX_RISE,
    WEIGHT,
    echo_limits,
)
from dualwave.processor.attenuation.dwr import Dwr
from dualwave.processor.attenuation.estimator import EstimatorInput
from dualwave.processor.fields import Target
from dualwave.processor.propagation.tables import Beam
from tests.processor.rig import moments, process

GATES = Gates(1000, 125, 200)
RANGE_KM = GATES.range_m / 1e3
RAYS = 30
RAIN_DB = np.tile(0.2 * RANGE_KM, (RAYS, 1))  # 0.1 dB/km
NOISE_DB = 0.5


def flagged(
    dwr_db,
    *,
    dbz=28.0,
    noise_db=NOISE_DB,
    target=Target.RAIN,
    gas_error_db_km=0.0,
    calibrated=True,
    dwells=None,
    blocks=(),
):
    """Where the test alone flags this DWR, once noise is added. `blocks` cuts the rays."""
    shape = dwr_db.shape
    dwr_db = dwr_db + np.random.default_rng(0).normal(0, noise_db, shape)
    long_dbz = np.where(np.isnan(dwr_db), np.nan, dbz)
    dwells = dwells or [moments("long", np.zeros(shape), GATES)]
    if blocks:
        dwells = [dwells[0][first:end] for first, end in pairwise((0, *blocks, len(dwr_db)))]
    beam = Beam(*[None] * len(Beam._fields))._replace(
        kappa=np.full((1, shape[1]), 0.07, np.float32),
        gas_error_db_km=np.full((1, shape[1]), gas_error_db_km, np.float32),
    )
    test = ConsistencyTest(0.125, 2.8, 9.4, calibrated)
    history = RayHistory()
    flags = np.where(np.isnan(dwr_db), Flag.NO_ECHO_LONG, 0).astype(np.int32)
    first = 0
    for block in dwells:
        rows = slice(first, first + len(block))
        first += len(block)
        variance = np.full(shape, noise_db**2, np.float32)
        rays = EstimatorInput(*[None] * len(EstimatorInput._fields))._replace(
            dwr=Dwr(dwr_db[rows].astype(np.float32), variance[rows]),
            flags=flags[rows],
            target=np.full(shape, target, np.int8)[rows],
            long_dbz=long_dbz[rows].astype(np.float32),
            long_variance_gain=1.0,
            beam=beam,
        )
        test.flag(rays, block, history)
    return flags & Flag.INCONSISTENT != 0


def between(near_km, far_km):
    return (near_km <= RANGE_KM) & (far_km > RANGE_KM)


def bell(centre_km, width_km):
    return np.exp(-0.5 * ((RANGE_KM - centre_km) / width_km) ** 2)


def gain_step(rays=slice(12, 15)):
    dwr_db = RAIN_DB.copy()
    dwr_db[rays] += 2.5
    return dwr_db


def test_the_bounds_are_numpys():
    dbz = np.repeat(np.float32([[np.nan, -30, 0, 40]]), 16, axis=1)
    ones = np.ones_like(dbz)
    limits = np.float32(echo_limits(9.4, True))
    target = np.zeros(dbz.shape, np.int8)
    flags = np.zeros(dbz.shape, np.int32)
    arguments = (0 * dbz, ones / 4, 1.0, dbz, target, 0.07 * ones, 0.01 * ones, limits, 0.1, flags)
    [profile] = flag_along_range(*arguments) / 16

    z = np.nan_to_num(10 ** (dbz[0, ::16] / 10))
    cloud_g_m3 = np.where(z > 0, np.minimum(23 * np.sqrt(z), 3), 1)
    max_db_km = 0.03 + 0.07 * cloud_g_m3 + 1.5e-3 * z**0.75
    np.testing.assert_allclose(profile[MAX_RISE], 0.2 * max_db_km, rtol=1e-4)
    np.testing.assert_allclose(profile[MAX_FALL], 0.2 * 0.03, rtol=1e-4)
    np.testing.assert_allclose(profile[WEIGHT], [0, 4, 4, 4])
    np.testing.assert_allclose(profile[HIGH, 1:], 4 * 0.15, rtol=1e-4)


@pytest.mark.parametrize("noise_db", [0.05, 0.5, 2.0])
@pytest.mark.parametrize("db_km", [0.0, 0.3])
def test_noise_alone_is_not_flagged(noise_db, db_km):
    dwr_db = np.tile(2 * db_km * RANGE_KM, (1000, 1))
    assert flagged(dwr_db, noise_db=noise_db).mean() < 1e-3


@pytest.mark.parametrize("height_db", [-6, 6])
@pytest.mark.parametrize("width_km", [0.3, 1.0])
def test_both_sides_of_a_bump_or_a_dip_are_flagged(height_db, width_km):
    found = flagged(RAIN_DB + height_db * bell(13, width_km))
    assert found[:, bell(13, width_km) > 0.4].mean() > 0.95
    assert found[:, bell(13, width_km) < 1e-4].mean() < 0.03


def test_a_fall_far_under_one_gates_noise_is_found_at_a_wider_scale():
    found = flagged(np.tile(-0.3 * RANGE_KM, (RAYS, 1)), noise_db=1.5)
    assert found.mean() > 0.6


def test_a_rise_is_judged_by_what_the_echo_could_hold():
    dwr_db = RAIN_DB + 4 * np.clip(RANGE_KM - 10, 0, 3)
    assert flagged(dwr_db, dbz=15)[:, between(10.5, 12.5)].mean() > 0.95
    assert not flagged(dwr_db, dbz=45).any()
    assert not flagged(dwr_db, dbz=15, calibrated=False).any()


def test_large_drops_may_move_the_dwr_only_in_strong_echo():
    dwr_db = RAIN_DB + 2.5 * between(10, 12)
    assert flagged(dwr_db, dbz=20, noise_db=0.2)[:, between(10, 12)].all()
    assert not flagged(dwr_db, dbz=48, noise_db=0.2).any()


def test_the_gas_error_may_make_the_dwr_fall():
    dwr_db = -0.5 * RAIN_DB
    assert flagged(dwr_db, noise_db=0.05).mean() > 0.9
    assert not flagged(dwr_db, noise_db=0.05, gas_error_db_km=0.03).any()


@pytest.mark.parametrize(("jump_db", "expected"), [(0.6, False), (6, True), (-6, True)])
def test_clear_air_may_hide_a_faint_cloud_but_no_more(jump_db, expected):
    dwr_db = np.zeros_like(RAIN_DB) + jump_db * (RANGE_KM > 5)
    dwr_db[:, between(2, 8)] = np.nan
    found = flagged(dwr_db, noise_db=0.1)
    assert (found[:, between(1, 2)] == expected).all()  # the smaller echo takes the blame
    assert not found[:, RANGE_KM > 2].any()


@pytest.mark.parametrize("kind", [Target.HAIL, Target.ICE, Target.MELTING, Target.INSECTS])
def test_a_class_that_explains_the_dwr_is_not_flagged(kind):
    inside = between(10, 12)
    assert not flagged(RAIN_DB + 8 * inside, target=np.where(inside, kind, Target.RAIN)).any()


@pytest.mark.parametrize("step_db", [-6, 6])
def test_the_offset_starts_afresh_behind_a_partial_blockage(step_db):
    found = flagged(RAIN_DB + step_db * (RANGE_KM >= 10))
    assert found[:, between(9.8, 10.1)].any(axis=1).all()
    assert found[:, ~between(9, 11)].mean() < 0.02


def test_a_range_offset_is_flagged_where_the_echo_is_steep():
    def echo_dbz(offset_km):
        return 10 + 25 * bell(13 + offset_km, 0.6)

    found = flagged(RAIN_DB + echo_dbz(0) - echo_dbz(0.2), dbz=echo_dbz(0))
    assert found[:, between(12.2, 13.8)].mean() > 0.9
    assert found[:, ~between(10, 16)].mean() < 0.02


def test_a_gain_that_steps_for_a_few_rays_is_flagged_on_those_rays():
    found = flagged(gain_step())
    assert found[12:15].mean() > 0.9
    assert not found[:12].any() and not found[15:].any()


def test_a_gain_that_stays_stepped_is_soon_accepted():
    found = flagged(gain_step(slice(12, None)))
    assert np.flatnonzero(found.any(axis=1)).tolist() == [12, 13, 14, 15]


def test_a_radome_that_dries_is_not_flagged():
    radome_db = 6 * np.exp(-np.arange(RAYS) / 100)
    assert not flagged(RAIN_DB + radome_db[:, None]).any()


def test_the_pia_may_change_between_rays_when_the_echo_does():
    cell = np.zeros(RAIN_DB.shape, bool)
    cell[12:] = between(5, 8)
    dwr_db = RAIN_DB + 0.4 * np.cumsum(cell, axis=1)
    assert not flagged(dwr_db, dbz=np.where(cell, 48, 28)).any()


@pytest.mark.parametrize("change", ["sweep", "gap", "gates"])
def test_rays_are_not_compared_across_a_break(change):
    dwells = moments("long", np.zeros(RAIN_DB.shape), GATES)
    later = dwells[12:]
    changes = {
        "sweep": {"scan": Scan(sweep=1)},
        "gap": {"time_ns": later.time_ns + 10**9},
        "gates": {"radar": replace(later.radar, gates=Gates(2000, 125, 200))},
    }
    blocks = [dwells[:12], replace(later, **changes[change])]
    assert not flagged(gain_step(slice(12, None)), dwells=blocks).any()


@pytest.mark.parametrize("blocks", [(13,), (1, 5, 12, 14), range(1, RAYS)])
def test_the_flags_do_not_depend_on_the_blocks(blocks):
    np.testing.assert_array_equal(flagged(gain_step(), blocks=blocks), flagged(gain_step()))


@pytest.mark.parametrize("estimator", ["eccles-mueller", "guided"])
def test_second_trip_echo_is_flagged_and_not_contoured(estimator):
    long_dbz = np.full(RAIN_DB.shape, 28.0)
    short_dbz = long_dbz - RAIN_DB + 6 * bell(13, 1)
    bands = (moments("long", long_dbz, GATES), moments("short", short_dbz, GATES))
    rays = process(*bands, chain={"estimator": estimator})
    assert (rays["flags"][:, between(11.5, 14.5)] & Flag.INCONSISTENT).all()
    assert np.isnan(rays["contour_level"][:, between(11.5, 14.5)]).all()
    assert not (rays["flags"][:, ~between(8, 18)] & Flag.INCONSISTENT).any()
