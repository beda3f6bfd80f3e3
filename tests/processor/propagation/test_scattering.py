import numpy as np
import pytest
from itur.models import itu838

from dualwave.processor.propagation.permittivity import liquid_absorption
from dualwave.processor.propagation.scattering import (
    RAIN_K,
    cross_sections,
    fall_speed_m_s,
    gamma_spectra,
    integrate_spectra,
)

WIDTH_MM = 0.1
DIAMETER_MM = np.arange(WIDTH_MM / 2, 8, WIDTH_MM)


@pytest.mark.parametrize("model", ["itu-p840", "liebe-1989"])
@pytest.mark.parametrize("ghz", [2.8, 35, 240])
def test_cloud_droplets_scatter_as_rayleigh_says(ghz, model):
    cloud = integrate_spectra([1e11], [0.01], [0.001], ghz, 263.15, model)
    assert cloud.reflectivity_mm6_m3 == pytest.approx(1e8 * 0.01**6, rel=2e-3)
    expected = cloud.water_g_m3 * liquid_absorption(ghz, 263.15, model)
    assert cloud.attenuation_db_km == pytest.approx(expected, rel=2e-3)


def test_the_first_backscatter_minimum_at_94_ghz_is_near_1_67_mm():
    diameter_mm = np.arange(1.4, 2, 0.01)
    backscatter = cross_sections(diameter_mm, 94, RAIN_K).backscatter_mm2
    assert diameter_mm[backscatter.argmin()] == pytest.approx(1.67, abs=0.03)


def test_cross_sections_keep_the_shape_of_the_diameters():
    assert cross_sections(2, 35).extinction_mm2.shape == ()
    found = cross_sections([[0, 1], [2, 3]], 35).extinction_mm2
    assert found[0, 0] == 0
    assert found[1, 0] == cross_sections(2, 35).extinction_mm2


def test_fall_speeds_are_gunn_and_kinzers():
    assert fall_speed_m_s([0, 1, 2, 4]) == pytest.approx([0, 4.03, 6.49, 8.83], rel=0.02)


def test_a_wide_bin_in_parts_gives_the_integral_across_it():
    rain = integrate_spectra([1], [0.3], [0.2], 2, parts=50)
    assert rain.reflectivity_mm6_m3 == pytest.approx((0.4**7 - 0.2**7) / 7, rel=5e-3)
    assert rain.water_g_m3 == pytest.approx(1e-3 * np.pi / 24 * (0.4**4 - 0.2**4), rel=1e-4)


def test_gamma_spectra_hold_their_water():
    spectra = gamma_spectra(DIAMETER_MM, [0.1, 1], [[2000], [30_000]], [[0], [5]])
    found = integrate_spectra(spectra, DIAMETER_MM, WIDTH_MM, 2.8).water_g_m3
    np.testing.assert_allclose(found, [[0.1, 1]] * 2, rtol=2e-3)


def test_the_default_spectrum_is_marshall_and_palmers():
    slope = 4.1 * 5**-0.21  # 5 mm/h
    found = gamma_spectra(DIAMETER_MM, 1e-3 * np.pi * 8000 / slope**4)
    np.testing.assert_allclose(found, 8000 * np.exp(-slope * DIAMETER_MM))


@pytest.mark.parametrize("ghz", [2.8, 5.6, 9.4, 13.6, 35, 94, 240])
def test_marshall_palmer_rain_compares_with_p838(ghz):
    spectra = gamma_spectra(DIAMETER_MM, np.geomspace(0.02, 10, 50))
    rain = integrate_spectra(spectra, DIAMETER_MM, WIDTH_MM, ghz)
    rate_mm_h = np.array([5, 25, 100])
    found = np.interp(rate_mm_h, rain.rate_mm_h, rain.attenuation_db_km)
    # Circular polarisation is the nearest to spheres.
    ratio = found / itu838.rain_specific_attenuation(rate_mm_h, ghz, 0, 45).value
    # P.838 is a fit to other spectra, and below X band it gives half as much in light rain.
    assert (ratio > 2 / 3).all()
    assert (ratio < (1.3 if ghz > 8 else 2.2)).all()
