from dataclasses import replace

import numpy as np
import pytest

from dualwave.processor import Flag
from dualwave.processor.blocks import BandMetadata
from dualwave.processor.propagation.atmosphere import standard_atmosphere
from dualwave.processor.propagation.gas import gas_attenuation
from dualwave.processor.propagation.permittivity import k_squared, liquid_absorption
from tests.processor.attenuation.guided.test_estimator import CLOUD
from tests.processor.rig import feed, gather, moments

W, ATMOSPHERE = "single_band_liquid_water_content", {"gas": "itu-p676", "freezing_level_m": 4000}
REGIONS = Flag.SINGLE_BAND_SLIGHT, Flag.SINGLE_BAND_CORRECTED, Flag.SINGLE_BAND_UNSAFE


def cloud(band, ghz, lwc=0.6, alpha=0.048, rays=1):
    """Uniform cloud from the near edge of the first gate, and the share of the signal it takes."""
    range_m = np.arange(0.5, 2500)
    air = standard_atmosphere(4000).at(range_m)
    liquid_db, gas_db = (
        np.interp(CLOUD.range_m, range_m + 0.5, np.cumsum(db_km) / 500)
        for db_km in (
            lwc * liquid_absorption(ghz, air.temperature_k) * (range_m > 285),
            gas_attenuation(ghz, air),
        )
    )
    dielectric = np.interp(CLOUD.range_m, range_m, k_squared(ghz, air.temperature_k)) / 0.93
    dbz = 10 * np.log10(alpha * lwc**2 * dielectric) - liquid_db - gas_db
    block = moments(band, np.tile(dbz, (rays, 1)), CLOUD, frequency_ghz=ghz)
    return (band, replace(block, elevation_deg=np.full(rays, 90))), 1 - 10 ** (-liquid_db / 10)


def run(*blocks, **sections):
    return gather(feed(blocks, atmosphere=ATMOSPHERE, **sections))


@pytest.mark.parametrize(("band", "ghz"), [("long", 35), ("long", 94), ("short", 94)])
def test_one_band_gives_the_water_and_the_three_regions(band, ghz):
    block, lost = cloud(band, ghz)
    out, safe = run(block), lost < 0.75
    np.testing.assert_allclose(out[W][0, safe], 0.6, rtol=0.003)
    np.testing.assert_allclose(out["fractional_attenuation"][0], lost, atol=0.002)
    region = np.take(REGIONS, np.digitize(lost, [0.36, 0.75]))
    np.testing.assert_array_equal(out["flags"][0] & sum(REGIONS), region)
    assert (out[W][0, ~safe] < 0.6).all() and "liquid_water_content" not in out


@pytest.mark.parametrize("epsilon", [0.5, 0.63, 1.26])
def test_a_calibration_error_does_what_equation_21_says(epsilon):
    block, lost = cloud("long", 94)
    out = run(block, long={"calibration_db": 20 * np.log10(epsilon)})
    safe, left = out["fractional_attenuation"][0] < 0.75, np.sqrt(1 - lost)
    expected = (1 / epsilon - 1 + left) / left
    np.testing.assert_allclose(0.6 / out[W][0, safe], expected[safe], rtol=0.005)


@pytest.mark.parametrize("error_db", [3, 10, 60])
def test_it_never_diverges(error_db):
    out = run(cloud("long", 94)[0], long={"calibration_db": error_db})
    assert (
        not (out[W] > 5).any() and not (out[W] < 0).any() and not np.isinf(out[f"{W}_error"]).any()
    )
    assert out["fractional_attenuation"][0, -1] > 0.99 and out["flags"][0, -1] & REGIONS[2]


def test_the_error_is_atlass_scatter_magnified_by_the_attenuation():
    block, lost = cloud("long", 35)
    out = run(block, long={"calibration_error_db": 3})
    share = np.sinh(np.hypot(2, 3 / 2) / 4.343) / np.sqrt(1 - lost)
    np.testing.assert_allclose(out[f"{W}_error"][0] / 0.6, share, rtol=0.005)


@pytest.mark.parametrize(("coefficient", "alpha"), [("drizzle", 200), (0.5, 0.5)])
def test_the_coefficient_can_be_chosen(coefficient, alpha):
    out = run(cloud("long", 9.4, 0.05, alpha)[0], single_band={"coefficient": coefficient})
    np.testing.assert_allclose(out[W], 0.05, rtol=0.003)


def test_rain_radars_and_uncalibrated_ones_give_no_estimate():
    band, block = cloud("long", 35)[0]
    assert W not in run((band, replace(block, metadata=BandMetadata(calibrated=False))))
    assert W not in run(cloud("long", 9.4)[0])


def test_ice_is_given_no_water():
    out = gather(feed([cloud("long", 35, alpha=5)[0]], atmosphere={"freezing_level_m": -2000}))
    assert np.isnan(out[W]).all() and (out["flags"] & Flag.WATER_WITHHELD).all()


@pytest.mark.parametrize("failing", [0, 1])
def test_it_stands_in_for_a_failed_band_only_if_asked(failing):
    blocks = [
        cloud(*band, 0.3, rays=3 - (n == failing))[0]
        for n, band in enumerate([("long", 35), ("short", 94)])
    ]
    assert W not in run(*blocks)
    out = run(*blocks, single_band={"use": "fallback"})
    assert np.isnan(out[W][:2]).all() and np.isnan(out["liquid_water_content"][2]).all()
    np.testing.assert_allclose(out[W][2], 0.3, rtol=0.003)
    assert np.isfinite(run(*blocks, single_band={"use": "always"})[W]).all()
