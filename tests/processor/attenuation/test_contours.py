import numpy as np
import pytest

from dualwave.processor import Flag, contour_crossings
from dualwave.processor.attenuation.contours import contour_levels
from tests.processor.rig import GATES, feed, moments

RANGE_KM = GATES.range_m / 1e3
PEAK = np.where(RANGE_KM < 5, RANGE_KM**2, 50 - (10 - RANGE_KM) ** 2)  # A = 5 − |r − 5|


def contoured(dwr_db, accumulate_m=0, variance=1e-6, **contours):
    long, short = (
        (band, moments(band, dbz, variance=variance))
        for band, dbz in (("long", 60 + 0 * dwr_db), ("short", 60 - dwr_db))
    )
    chain = {"delay_m": 250, "accumulate_m": accumulate_m}
    [rays] = feed([long, short], chain=chain, contours=contours)
    return rays


def test_levels_are_numpys():
    random, levels = np.random.default_rng(0), np.array([0.5, 1.0, 2.0])
    values = random.choice([np.nan, -1, 0.2, 0.5, 0.7, 2, 9], (4, 67)).astype(np.float32)
    flags = random.integers(0, 32, values.shape, np.int32)
    reached = np.where(flags & Flag.BELOW_DETECTION, 0, np.digitize(values, levels))
    expected = np.where(np.isnan(values), np.nan, reached)
    np.testing.assert_array_equal(contour_levels(values, flags, levels), expected)


@pytest.mark.parametrize("accumulate_m", [0, 250], ids=["on gates", "between gates"])
def test_crossings_lie_where_the_attenuation_passes_each_level(accumulate_m):
    crossings = contour_crossings(contoured(PEAK, accumulate_m, levels=[2.02, 2.04, 3.3]))
    assert list(crossings.level) == [2.02, 2.04, 3.3, 3.3, 2.04, 2.02]
    assert list(crossings.rising) == [True] * 3 + [False] * 3
    np.testing.assert_allclose(crossings.range_m, [2020, 2040, 3300, 6700, 7960, 7980], atol=1)


def test_water_can_be_contoured():
    rays = contoured(PEAK, field="liquid_water_content", levels=[2.23 * 3.3**0.787])
    np.testing.assert_allclose(contour_crossings(rays).range_m, [3300, 6700], atol=1)


def test_nothing_below_the_detection_limit_is_contoured():
    rays = contoured(PEAK, variance=0.006, levels=[0.5])
    limit = 5**0.5 * np.nanmean(rays.fields["specific_attenuation_error"])
    assert 2 < limit < 4
    expected_m = [1e3 * limit, 1e3 * (10 - limit)]
    np.testing.assert_allclose(contour_crossings(rays).range_m, expected_m, atol=125)


def test_the_edge_of_an_echo_is_not_a_crossing():
    rays = contoured(np.where(np.abs(RANGE_KM - 5) < 1, PEAK, np.nan), levels=[1])
    assert np.nanmin(rays.fields["contour_level"]) == 1
    assert len(contour_crossings(rays).ray) == 0
