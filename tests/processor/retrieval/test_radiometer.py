"""One band against a radiometer, where drizzle or rain inflates the radar's LWP."""

from dataclasses import replace

import numpy as np
import pytest

from dualwave.processor import Flag
from tests.processor.attenuation.guided.test_estimator import cloud
from tests.processor.propagation.test_radiometer import LWC, RAY_MS, TRUE_G_M2, readings, run

LWP = "single_band_liquid_water_path"
CONSTRAIN = {"radiometer": {"constrain": True}}


def one_band(factor):
    """The cloud's echo, multiplied by `factor`."""
    long = next(cloud(LWC))
    return [replace(long, reflectivity=long.reflectivity * factor)]


@pytest.mark.parametrize(
    ("factor", "low", "high"), [(1, -0.5, 0.5), (25, 2.5, 4), (1 / 25, -4, -2.5)]
)
def test_a_radiometer_contradicts_one_band_by_the_logarithm_of_their_ratio(factor, low, high):
    # 25 times the echo is 5 times the water, and ln 5 is 3.2 times the method's error of 0.5.
    out = run(one_band(factor), readings(RAY_MS, TRUE_G_M2))
    assert low < np.median(out["radiometer_difference"]) < high


def test_a_wet_radiometer_shows_and_the_error_then_covers_drizzle(caplog):
    wet = np.arange(len(RAY_MS)) % 2 == 1
    out = run(one_band(25), readings(RAY_MS, TRUE_G_M2, rainy=wet), **CONSTRAIN)
    np.testing.assert_array_equal(out["flags"][:, 0] & Flag.CONSTRAINED == 0, wet)
    assert caplog.text.count("the radiometer is wet") == 1
    assert (np.abs(out[LWP] - TRUE_G_M2) < out[f"{LWP}_error"])[wet].all()
    assert (out[f"{LWP}_error"] < 0.1 * TRUE_G_M2)[~wet].all()


def test_rain_that_is_over_the_one_band_limit_at_every_gate_is_still_constrained():
    [long] = one_band(1)
    rain = replace(long, reflectivity=np.where(LWC > 0, 30.0, np.nan))
    out = run([rain], readings(RAY_MS, TRUE_G_M2), **CONSTRAIN)
    assert (out["flags"] & Flag.CONSTRAINED).all()
    np.testing.assert_allclose(out[LWP], TRUE_G_M2, rtol=0.05)
