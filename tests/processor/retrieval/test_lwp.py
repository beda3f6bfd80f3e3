"""The LWP is the whole cloud's: edges, gaps, echo that is left out, and an unseen base."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from dualwave.processor import Flag
from dualwave.processor.attenuation.dwr import Dwr
from dualwave.processor.attenuation.eccles_mueller import EcclesMuellerEstimator
from dualwave.processor.attenuation.estimator import EstimatorInput
from dualwave.processor.fields import Target
from dualwave.processor.propagation.tables import Beam
from dualwave.processor.propagation.targets import TargetHints
from dualwave.processor.retrieval.lwp import liquid_water_path
from dualwave.processor.retrieval.relations import Conversion

HEIGHT_M = 15 + 30.0 * np.arange(80)
KAPPA = 3.3
ESTIMATOR = EcclesMuellerEstimator(5, 4, 0.03)


def between(low_m, high_m):
    return (low_m < HEIGHT_M) & (high_m > HEIGHT_M)


EVEN = 0.4 * between(600, 1500)
ADIABATIC = 1.5e-3 * (HEIGHT_M - 600) * between(600, 1200)


def scene(lwc, *, floor_dbz=-60, noise_db=0.0, rays=1, base_m=None, downward=False):
    """Droplets with Z = 0.048 LWC², seen above `floor_dbz`."""
    order = slice(None, None, -1 if downward else 1)
    lwc = np.tile(lwc[order], (rays, 1))
    dbz = 10 * np.log10(0.048 * lwc**2 + 1e-20)
    seen = dbz > floor_dbz
    dwr_db = 7 + 0.06 * KAPPA * (lwc.cumsum(axis=1) - lwc / 2)
    dwr_db += np.random.default_rng(0).normal(0, noise_db, lwc.shape)
    dwr_db, dbz = np.where(seen, [dwr_db, dbz], np.nan).astype("f4")
    zeros = np.zeros((1, len(HEIGHT_M)), "f4")
    beam = dict.fromkeys(Beam._fields, zeros)
    beam |= {"height_m": HEIGHT_M[None, order].astype("f4"), "kappa": zeros + KAPPA}
    members = {
        "dwr": Dwr(dwr_db, np.full_like(dbz, noise_db**2 + 1e-8)),
        "flags": np.where(seen, 0, Flag.NO_ECHO_LONG).astype("i4"),
        "target": np.where(seen, Target.LIQUID_CLOUD, Target.NO_ECHO).astype("i1"),
        "hints": TargetHints(None if base_m is None else np.full(rays, base_m)),
        "long_dbz": dbz,
        "beam": Beam(**beam),
    }
    return EstimatorInput(**dict.fromkeys(EstimatorInput._fields) | members)


def lwp(rays, snr_db=None, **changes):
    """The LWP, its error and its coverage."""
    attenuation = replace(ESTIMATOR.estimate(rays), **changes)
    slope = 0 * attenuation.db_km + 1 / KAPPA
    water = Conversion(attenuation.db_km * slope, slope, rays.beam.kappa_error, {})
    if snr_db is not None:
        snr_db = np.full_like(slope, snr_db)
    cloud = SimpleNamespace(kind="cloud")
    return liquid_water_path(rays, ESTIMATOR, attenuation, cloud, water, snr_db).values()


@pytest.mark.parametrize(
    "lwc",
    [EVEN, 0.4 * between(600, 780), EVEN + 0.2 * between(1890, 2250)],
    ids=["deep", "thinner than the window", "two layers"],
)
def test_the_edges_are_in_the_lwp(lwc):
    value, error, coverage = lwp(scene(lwc), snr_db=40)
    assert value == pytest.approx(30 * lwc.sum(), rel=1e-3)
    assert error < 1 and coverage == 1


@pytest.mark.parametrize("lwc", [EVEN, 0.4 * between(600, 780)], ids=["deep", "thin"])
def test_the_error_is_the_scatter(lwc):
    value, error, _ = lwp(scene(lwc, noise_db=0.2, rays=2000), snr_db=40)
    # 2,000 rays give the standard deviation to 1.6 %, and the mean to 0.022 errors.
    assert value.std() == pytest.approx(error.mean(), rel=0.05)
    assert abs(value.mean() - 30 * lwc.sum()) < 0.07 * error.mean()


def test_the_rise_across_a_lost_short_band_is_water():
    lwc = EVEN + 0.6 * between(990, 1110)
    rays = scene(lwc)
    rays.dwr.db[:, between(960, 1140)] = np.nan
    assert next(iter(lwp(rays))) == pytest.approx(30 * lwc.sum(), rel=1e-3)


@pytest.mark.parametrize("cause", ["lost", Flag.INCONSISTENT])
def test_liquid_echo_that_is_left_out_is_in_the_error(cause):
    rays, top = scene(EVEN), between(1200, 1500)
    rays.dwr.db[:, top] += np.nan if cause == "lost" else 9
    rays.flags[:, top] |= 0 if cause == "lost" else cause
    value, error, coverage = lwp(rays, snr_db=40)
    np.testing.assert_allclose(np.r_[value, error, coverage], [240, 120, 2 / 3], rtol=1e-3)


@pytest.mark.parametrize("stray", [Target.INSECTS, Target.CLUTTER])
def test_insects_and_clutter_are_no_part_of_the_cloud(stray):
    rays, low = scene(EVEN), between(0, 570)
    rays.dwr.db[:, low], rays.long_dbz[:, low], rays.target[:, low] = 19, -10, stray
    value, _, coverage = lwp(rays)
    np.testing.assert_allclose(np.r_[value, coverage], [360, 1], rtol=1e-3)


@pytest.mark.parametrize("downward", [False, True])
def test_an_unseen_base_is_in_the_error_or_with_a_ceilometer_in_the_value(downward):
    truth = 30 * ADIABATIC.sum()
    options = {"floor_dbz": -21, "downward": downward}  # it hides the lowest 270 m, or 55 g/m²
    value, error, _ = lwp(scene(ADIABATIC, **options))
    assert truth - value == pytest.approx(55, abs=5)
    assert 55 < error < 85  # the top may hide a little too
    value, smaller_error, _ = lwp(scene(ADIABATIC, base_m=600, **options))
    assert value == pytest.approx(truth, abs=5) and smaller_error < error


@pytest.mark.parametrize("base_m", [np.nan, np.inf, 0.0, 2000.0])
def test_a_base_that_is_not_this_clouds_changes_nothing(base_m):
    found = lwp(scene(ADIABATIC, floor_dbz=-21, base_m=base_m))
    np.testing.assert_array_equal([*found], [*lwp(scene(ADIABATIC, floor_dbz=-21))])


def test_a_base_that_fades_into_the_noise_is_in_the_value():
    value, error, _ = lwp(scene(ADIABATIC, floor_dbz=-21), snr_db=-10)
    # The edge gate's LWC is half a gate too high, and this top ends more sharply than most.
    assert 0 < value - 30 * ADIABATIC.sum() < 25 < error


def test_an_error_that_all_gates_share_adds_linearly():
    rays = scene(EVEN)
    _, error, _ = lwp(rays, snr_db=40, systematic_db_km=np.full_like(rays.long_dbz, 0.1 * KAPPA))
    assert error == pytest.approx(0.1 * 30 * (30 - 8), rel=1e-3)  # at the gates with a value
