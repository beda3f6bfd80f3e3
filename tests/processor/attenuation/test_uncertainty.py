"""The path's origin and error, where a ray's first gates give no usable ratio."""

import numpy as np
import pytest

from dualwave.processor import Flag
from tests.processor.rig import GATES, moments, process

PATH = "path_integrated_attenuation"
FIRST = np.arange(GATES.count) < 16  # 2 km
TRUE_DB = 2 * 1.5 * 0.125 * np.arange(GATES.count)

pytestmark = pytest.mark.parametrize("estimator", ["eccles-mueller", "guided"])


def last_path(estimator, long_db=0.0, short_db=0.0, flag=0):
    """In rain of 1.5 dB/km, with the first gates so changed."""
    long = moments("long", 50 + np.where(FIRST, long_db, 0))
    short = moments("short", 50 - TRUE_DB + np.where(FIRST, short_db, 0))
    long.flags[:, FIRST] = flag
    out = process(long, short, chain={"estimator": estimator})
    return out[PATH][0, -1], out[f"{PATH}_error"][0, -1]


@pytest.mark.parametrize(
    "start",
    [{"flag": Flag.SATURATED}, {"short_db": np.nan}, {"long_db": 15, "short_db": 3}],
    ids=["saturated", "blind", "hail"],
)
def test_what_is_lost_before_the_origin_is_in_the_error(estimator, start):
    path_db, error_db = last_path(estimator, **start)
    assert TRUE_DB[-1] - path_db == pytest.approx(6, abs=1.5)
    assert error_db == pytest.approx(10 if "long_db" in start else 6, abs=1.5)  # hail may be wet


@pytest.mark.parametrize("long_db", [np.nan, -30])
def test_clear_air_or_a_faint_edge_adds_nothing(estimator, long_db):
    assert last_path(estimator, long_db, np.nan)[1] < 1.1 * last_path(estimator)[1]


@pytest.mark.parametrize("before", [0, 4, 10])
def test_wet_hail_near_the_start_is_in_the_path_or_its_error(estimator, before):
    hail = np.roll(FIRST, before)
    true_db = 2 * 0.125 * np.cumsum(np.where(hail, 3, 0.1))
    long, short = np.where(hail, 60, 38), np.where(hail, 50, 38) - true_db
    out = process(moments("long", long), moments("short", short), chain={"estimator": estimator})
    miss_db = true_db[-1] - out[PATH][0, -1]
    assert abs(miss_db) < (1 if before else 2 * out[f"{PATH}_error"][0, -1])
