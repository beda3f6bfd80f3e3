from dataclasses import replace

import numpy as np
import pytest

from dualwave.processor import Ancillary, Flag, Pipeline
from dualwave.processor.propagation.ancillary import RadiometerPaths
from tests.processor.attenuation.guided.test_estimator import (
    DRIZZLE,
    LOCAL,
    RAYS,
    WARM,
    cloud,
    layer,
    score,
)
from tests.processor.rig import MS, START_NS, gather, settings_of

LWC, PATH = layer(800, 1400), "radiometer_liquid_water_path"
TRUE_G_M2, RAY_MS = 30 * LWC.sum(axis=1), 50 + 100 * np.arange(RAYS)
UNUSED = Flag.RADIOMETER_STALE | Flag.RADIOMETER_RAINY | Flag.RADIOMETER_MISPOINTED


def readings(time_ms, liquid, error=5.0, azimuth=np.nan, elevation=90.0, rainy=False):
    values = np.broadcast_arrays(time_ms, liquid, error, np.nan, azimuth, elevation, rainy)
    return RadiometerPaths(START_NS + MS * values[0].astype(int), *map(np.array, values[1:]))


def run(bands, paths, **sections):
    pipeline = Pipeline(settings_of(**WARM, **LOCAL, **sections), Ancillary(radiometer=paths))
    pushed = [pipeline.push(*each) for each in zip(("long", "short"), bands, strict=False)]
    return gather([rays for each in pushed for rays in each] + pipeline.finish())


def first_ray(paths, elevation_deg=90.0):
    out = run([each[:1] for each in cloud(LWC, elevation_deg=elevation_deg)], paths)
    return float(out[PATH][0]), Flag(int(out["flags"][0, 0])) & UNUSED


@pytest.mark.parametrize(
    ("paths", "expected"),
    [
        (readings([-9000, 2000], [10.0, 20.0]), (20, 0)),
        (readings([90_000, 2000, -90_000, -80_000], [10.0, 20.0, 30.0, 40.0]), (20, 0)),
        (readings([20, 80, 200], [10.0, 20.0, 90.0]), (15, 0)),  # the mean within the dwell
        (readings([50, 900], [10.0, 20.0], elevation=[30.0, 90.0]), (20, 0)),
        (readings([50, 900], [np.nan, 20.0]), (20, 0)),
        (readings([31_000], 10.0), (np.nan, Flag.RADIOMETER_STALE)),
        (readings([], 10.0), (np.nan, Flag.RADIOMETER_STALE)),
        (readings([50, 900], 10.0, rainy=[True, False]), (np.nan, Flag.RADIOMETER_RAINY)),
        (readings([50], 10.0, azimuth=0.0, elevation=85.0), (np.nan, Flag.RADIOMETER_MISPOINTED)),
    ],
)
def test_a_reading_is_used_or_a_flag_says_why_not(paths, expected):
    np.testing.assert_equal(first_ray(paths), expected)


def test_a_slanting_pair_is_compared_along_the_beam():
    assert first_ray(readings([50], 10.0, azimuth=1.0, elevation=30.0), 30.0)[0] == pytest.approx(
        20
    )
    for azimuth in 10.0, np.nan:
        elsewhere = readings([50], 10.0, azimuth=azimuth, elevation=30.0)
        assert first_ray(elsewhere, 30.0)[1] == Flag.RADIOMETER_MISPOINTED


def noisy(error):
    return readings(RAY_MS, TRUE_G_M2 + np.random.default_rng(0).normal(0, error, RAYS), error)


def test_the_difference_is_in_standard_errors_and_ignores_the_constraint():
    bands, guided = list(cloud(LWC)), {"chain": {"estimator": "guided"}}
    free = run(bands, noisy(20.0), **guided)["radiometer_difference"]
    held = run(bands, noisy(20.0), **guided, radiometer={"constrain": True})[
        "radiometer_difference"
    ]
    # The standard deviation of 100 is good to 7 %, and κ's assumed error is not simulated.
    assert 0.75 < free.std() < 1.2 and abs(free.mean()) < 0.3
    np.testing.assert_array_equal(free, held)


@pytest.mark.parametrize(
    ("lwc", "share"),
    [(LWC, 0.8), (layer(600, 1100) + layer(1600, 2200, most=0.4), 0.92)],
    ids=["one layer", "two, of which it gives only the sum"],
)
def test_the_constraint_lowers_the_guided_error_at_a_short_dwell(lwc, share):
    fading = np.random.default_rng(1).gamma(150, 1 / 150, (2, *lwc.shape))
    bands = [
        replace(each, reflectivity=each.reflectivity * more, variance=each.variance + 1 / 150)
        for each, more in zip(cloud(lwc), fading, strict=True)
    ]
    paths = readings(
        RAY_MS, 30 * lwc.sum(axis=1) + np.random.default_rng(0).normal(0, 10, RAYS), 10.0
    )
    free, held = (
        run(bands, paths, chain={"estimator": "guided"}, radiometer={"constrain": on})
        for on in (False, True)
    )
    rms, within = score(held, "liquid_water_content", lwc, lwc > 0.1)
    assert rms < share * score(free, "liquid_water_content", lwc, lwc > 0.1)[0] and within > 0.88
    assert (held["flags"] & Flag.CONSTRAINED).all() and not (free["flags"] & Flag.CONSTRAINED).any()


def test_the_constraint_corrects_a_single_bands_calibration():
    long, name = [next(cloud(LWC))], "single_band_liquid_water_content"
    long = [replace(long[0], reflectivity=long[0].reflectivity * 2.5)]
    free, held = (run(long, noisy(10.0), radiometer={"constrain": on}) for on in (False, True))
    rms, within = score(held, name, LWC, LWC > 0.1)
    assert rms < 0.25 * score(free, name, LWC, LWC > 0.1)[0] and within > 0.95


def test_a_radiometer_that_two_bands_contradict_is_not_heeded():
    options = {"chain": {"estimator": "guided"}, "radiometer": {"constrain": True}}
    out = run(cloud(LWC, DRIZZLE), readings(RAY_MS, TRUE_G_M2 + 300), **options)
    assert (out["radiometer_difference"] < -4).all() and not (out["flags"] & Flag.CONSTRAINED).any()


def test_the_water_of_a_layer_that_one_band_misses_is_not_put_in_another():
    lower, upper = layer(600, 1100), layer(1600, 2200, most=0.4)
    fading = np.random.default_rng(1).gamma(100, 1 / 100, (2, *lower.shape))
    long, short = (
        replace(each, reflectivity=each.reflectivity * more, variance=each.variance + 1 / 100)
        for each, more in zip(cloud(lower + upper), fading, strict=True)
    )
    short.reflectivity[upper > 0] = np.nan
    paths = readings(RAY_MS, 30 * (lower + upper).sum(axis=1), 10.0)
    out = run([long, short], paths, chain={"estimator": "guided"}, radiometer={"constrain": True})
    assert score(out, "liquid_water_content", lower, lower > 0.1)[1] > 0.88
    assert out["liquid_water_path"].mean() == pytest.approx(30 * lower.sum(axis=1).mean(), rel=0.15)
