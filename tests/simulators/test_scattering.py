from dataclasses import replace

import numpy as np
import pytest

from dualwave.processor.propagation.atmosphere import Sounding, standard_atmosphere
from dualwave.processor.radar import Site
from dualwave.simulators import Antenna, Simulation, Uniform


def still_air(kelvin):
    """1013.25 hPa with 7.5 g/m³ of vapour, from the ground to 9 km."""
    return Sounding([0, 9000], [1013.25] * 2, [kelvin] * 2, [7.5 * kelvin / 216.7] * 2)


def looking_up(scene, atmosphere=None, ghz=(35, 94)):
    sim = Simulation.of("uniform", "vertical")
    long, short = (replace(sim.long, frequency_ghz=each) for each in ghz)
    return replace(sim, scene=scene, atmosphere=atmosphere, long=long, short=short)


def truth_at(sim, range_m):
    return {name: values[0] for name, values in sim.truth(sim.start_ns, range_m).items()}


def test_gas_dims_the_echoes_and_is_not_in_the_true_attenuation():
    truth = truth_at(looking_up(Uniform(0, 0), still_air(288.15)), [1000, 2000])
    # One-way, oxygen and vapour take about 0.10 dB/km at 35 GHz and 0.40 at 94 (ITU-R P.676).
    assert np.diff(truth["reflectivity_long"]) == pytest.approx(-0.20, rel=0.03)
    assert np.diff(truth["reflectivity_short"]) == pytest.approx(-0.80, rel=0.03)
    assert not truth["specific_attenuation"].any()
    assert not truth["path_integrated_attenuation"].any()


def test_cloud_absorbs_at_each_heights_temperature():
    sim = looking_up(Uniform(0, 0, cloud_g_m3=1), standard_atmosphere(freezing_level_m=2000))
    truth = truth_at(sim, 2000 + np.array([-10, 0, 20]) / 0.0065)  # 10, 0 and −20 °C
    # ITU-R P.840, then κ of the mean permittivity of Turner (2.525) and Rosenkranz (2.027).
    expected = [4.238 - 0.794, 4.547 - 1.019, 2.259]
    assert truth["specific_attenuation"] == pytest.approx(expected, abs=0.002)


@pytest.mark.parametrize(("above_ground", "range_m"), [(False, 500), (True, 2000)])
def test_the_antenna_stands_at_its_altitude_in_the_sounding(above_ground, range_m):
    air = replace(standard_atmosphere(freezing_level_m=2000), above_ground=above_ground)
    sim = replace(looking_up(Uniform(0, 0, cloud_g_m3=1), air), site=Site(altitude_m=1500))
    assert truth_at(sim, range_m)["specific_attenuation"] == pytest.approx(3.528, abs=0.002)


@pytest.mark.parametrize(("kelvin", "k_squared"), [(273.15, 0.698), (293.15, 0.817)])
def test_cold_water_echoes_less_at_w_band(kelvin, k_squared):
    truth = truth_at(looking_up(Uniform(0, 0), still_air(kelvin), (33, 95)), 0)
    # The values are Liebe's of 1989, from which P.840 departs by up to 1 %.
    assert 0.93 * 10 ** (truth["reflectivity_short"] / 10) == pytest.approx(k_squared, rel=0.01)


@pytest.mark.parametrize(("ghz", "k", "alpha"), [(35, 0.330, 0.891), (94, 1.32, 0.688)])
def test_rain_attenuates_about_as_p838_says(ghz, k, alpha):
    truth = truth_at(looking_up(Uniform(0.2), ghz=(2, ghz)), 0)
    rate_mm_h = (truth["liquid_water_content"] / 0.072) ** (1 / 0.88)  # Marshall and Palmer
    # P.838 rests on other drop spectra, with fewer of the small drops that W band feels.
    assert truth["specific_attenuation"] == pytest.approx(k * rate_mm_h**alpha, rel=0.3)


def test_large_drops_echo_less_than_rayleigh_at_w_band_and_tiny_ones_do_not():
    heavy, faint = (truth_at(looking_up(Uniform(a, 0), ghz=(2, 94)), 0) for a in (1, 1e-6))
    assert heavy["reflectivity_long"] == pytest.approx(0, abs=0.3)
    assert heavy["reflectivity_short"] < -15
    assert faint["reflectivity_short"] == pytest.approx(0, abs=0.3)


@pytest.mark.parametrize("ghz", [(2, 240), (5.6, 13.6), (9.4, 35)])
def test_the_storm_can_be_seen_at_any_pair_of_frequencies(ghz):
    storm = Simulation.of("storm")
    sim = replace(
        looking_up(storm.scene, storm.atmosphere, ghz), antenna=Antenna("pointing", 55, 8)
    )
    truth = truth_at(sim, sim.long.gates.range_m)
    assert ((truth["specific_attenuation"] > 0) == (truth["liquid_water_content"] > 0)).all()
    assert np.isfinite(next(sim.pulses("short", 0.1)).iq()).all()


def test_cloud_and_stratus_are_one_scene():
    assert Simulation.of("cloud") == Simulation.of("stratus")
