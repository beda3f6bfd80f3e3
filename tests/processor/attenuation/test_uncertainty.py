"""The errors that every estimator shares: of the gas, and of the PIA's origin."""

import numpy as np
import pytest

from dualwave.processor import Flag
from dualwave.processor.attenuation.uncertainty import add_gas_error
from tests.processor.rig import GATES, moments, process

PIA = "path_integrated_attenuation"
FIRST = np.arange(GATES.count) < 16  # 2 km
TRUE_DB = 2 * 1.5 * 0.125 * np.arange(GATES.count)

estimators = pytest.mark.parametrize("estimator", ["eccles-mueller", "guided"])


def last_pia(estimator, long_db=0.0, short_db=0.0, flag=0):
    """In rain of 1.5 dB/km, with the first gates so changed."""
    long = moments("long", 50 + np.where(FIRST, long_db, 0))
    short = moments("short", 50 - TRUE_DB + np.where(FIRST, short_db, 0))
    long.flags[:, FIRST] = flag
    out = process(long, short, chain={"estimator": estimator})
    return out[PIA][0, -1], out[f"{PIA}_error"][0, -1]


@pytest.mark.parametrize(
    "start",
    [{"flag": Flag.SATURATED}, {"short_db": np.nan}, {"long_db": 15, "short_db": 3}],
    ids=["saturated", "blind", "hail"],
)
@estimators
def test_what_is_lost_before_the_origin_is_in_the_error(estimator, start):
    pia_db, error_db = last_pia(estimator, **start)
    assert TRUE_DB[-1] - pia_db == pytest.approx(6, abs=1.5)
    assert error_db == pytest.approx(10 if "long_db" in start else 6, abs=1.5)  # hail may be wet


@pytest.mark.parametrize("long_db", [np.nan, -30])
@estimators
def test_clear_air_or_a_faint_edge_adds_nothing(estimator, long_db):
    assert last_pia(estimator, long_db, np.nan)[1] < 1.1 * last_pia(estimator)[1]


@pytest.mark.parametrize("before", [0, 4, 10])
@estimators
def test_wet_hail_near_the_start_is_in_the_pia_or_its_error(estimator, before):
    hail = np.roll(FIRST, before)
    true_db = 2 * 0.125 * np.cumsum(np.where(hail, 3, 0.1))
    long, short = np.where(hail, 60, 38), np.where(hail, 50, 38) - true_db
    out = process(moments("long", long), moments("short", short), chain={"estimator": estimator})
    miss_db = true_db[-1] - out[PIA][0, -1]
    assert abs(miss_db) < (1 if before else 2 * out[f"{PIA}_error"][0, -1])


@pytest.mark.parametrize("rows", [1, 6])
def test_the_gas_error_is_numpys_whether_or_not_rays_share_their_air_and_origin(rows):
    random = np.random.default_rng(0)
    gas = random.uniform(0.01, 0.1, (rows, 40)).astype("f4")
    error, pia_error = random.uniform(0.01, 0.1, (2, 6, 40)).astype("f4")
    begun = np.arange(40) >= np.array([0, 0, 7, 7, 40, 0])[:, None]
    pia_error[~begun] = pia_error[:, 20] = np.nan
    steps_db = 2 * 0.15 * gas * begun
    expected = np.hypot(error, gas), np.hypot(pia_error, steps_db.cumsum(axis=1) - steps_db)

    add_gas_error(gas, 0.15, error, pia_error)
    np.testing.assert_allclose([error, pia_error], expected, rtol=1e-5)
