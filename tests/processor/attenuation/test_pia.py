"""The 1971 estimator's PIA: its origin, new offsets, and the gates that it leaves out."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from dualwave.processor import Flag
from dualwave.processor.attenuation.dwr import Dwr
from dualwave.processor.attenuation.eccles_mueller import EcclesMuellerEstimator
from dualwave.processor.attenuation.estimator import EstimatorInput
from dualwave.processor.fields import Target

GATE = np.arange(120)
TRUE_DB = 0.1 * GATE


def estimate(dwr_db, flags=0, target=Target.RAIN, window=(5, 4), noise_db=0.1):
    """The attenuation and the flags, for a radar whose DWR is offset by 7 dB."""
    dwr_db = np.atleast_2d(dwr_db + 7).astype("f4")
    members = {
        "dwr": Dwr(dwr_db, np.full_like(dwr_db, noise_db**2)),
        "flags": np.full(dwr_db.shape, flags, "i4"),
        "target": np.full(dwr_db.shape, target, "i1"),
    }
    rays = EstimatorInput(**dict.fromkeys(EstimatorInput._fields) | members)
    return EcclesMuellerEstimator(*window, 0.1).estimate(rays), rays.flags


@pytest.mark.parametrize("window", [(5, 4), (4, 4), (1, 1)])
def test_inconsistent_spreads_to_each_value_that_the_gate_changes(window):
    bad = np.isin(GATE, [1, 50, 51, 119])
    clean, _ = estimate(TRUE_DB, window=window)
    spoiled, flags = estimate(TRUE_DB + bad * GATE, bad * Flag.INCONSISTENT, window=window)
    changed = np.abs(spoiled.db_km - clean.db_km) > 1e-3
    assert_array_equal(flags != 0, changed | bad)
    assert np.isnan(spoiled.pia_db[:, bad]).all()


@pytest.mark.parametrize(
    "known",
    [
        {"flags": Flag.INCONSISTENT},
        {"target": Target.INSECTS},
        {"target": Target.CLUTTER},
        {"target": Target.MELTING},
    ],
)
def test_stray_echo_is_never_the_origin(known):
    stray = GATE < 30
    attenuation, _ = estimate(TRUE_DB - 12 * stray, **{k: v * stray for k, v in known.items()})
    assert_allclose(attenuation.pia_db[0], np.where(stray, np.nan, TRUE_DB - 3), atol=1e-4)


@pytest.mark.parametrize("gates", [2, 6, 9])
def test_an_unflagged_leak_is_not_the_origin(gates):
    attenuation, _ = estimate(TRUE_DB + 12 * (gates > GATE))
    assert attenuation.pia_db[0, -1] == pytest.approx(TRUE_DB[-1] - TRUE_DB[gates], abs=0.01)


def test_the_level_in_ice_is_not_that_of_its_edge_or_its_largest_snow():
    true_db = 0.1 * np.maximum(GATE - 80, 0)
    scattering_db = 6 * (GATE < 10) + 3 * ((GATE > 55) & (GATE < 80))
    noise_db = np.random.default_rng(0).normal(0, 0.1, (50, len(GATE)))
    target = np.where(GATE < 80, Target.ICE, Target.RAIN)
    attenuation, _ = estimate(true_db + scattering_db + noise_db, target=target)
    assert abs((attenuation.pia_db - true_db)[:, 90:].mean()) < 0.1  # within one gate's noise


@pytest.mark.parametrize("step_db", [-8, 0, 8])
@pytest.mark.parametrize("flag", [Flag.INCONSISTENT, Flag.NO_ECHO_LONG])
def test_a_new_offset_is_not_attenuation_but_is_in_the_error(flag, step_db):
    gap = (GATE >= 50) & (GATE < 60)
    true_db = np.cumsum(0.1 * (~gap | (flag == Flag.INCONSISTENT))) - 0.1
    attenuation, _ = estimate(np.where(gap, np.nan, true_db + step_db * (GATE > 55)), gap * flag)
    assert_allclose(attenuation.pia_db[0, ~gap], true_db[~gap], atol=1e-3)
    noise_db = estimate(true_db)[0].pia_error_db[0, -1]
    assert attenuation.pia_error_db[0, -1] == pytest.approx(np.hypot(step_db, noise_db), rel=0.02)


def test_a_rise_across_a_saturated_cell_is_attenuation():
    gap = (GATE >= 50) & (GATE < 60)
    dwr_db = np.where(gap, np.nan, TRUE_DB + 8 * (GATE > 55))
    assert_allclose(estimate(dwr_db, gap * Flag.SATURATED)[0].pia_db[0], dwr_db, atol=1e-3)
