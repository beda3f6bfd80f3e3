from dataclasses import replace

import numpy as np
import pytest

from dualwave.processor.propagation.atmosphere import standard_atmosphere
from dualwave.processor.propagation.scattering import gamma_spectra
from dualwave.processor.radiometry import rain
from dualwave.processor.radiometry.gorelik_kalashnikov import determinant, retrieve, solve
from dualwave.processor.radiometry.series import Intervals, Remark
from dualwave.processor.radiometry.sky import Sky, opacity_db
from dualwave.processor.retrieval.site_relation import DropSpectra
from dualwave.simulators import Simulation, radiometers
from dualwave.simulators.radiometers import PAIR_GHZ, Flaws
from dualwave.simulators.scenes import Nimbostratus

SKY = Sky(standard_atmosphere(), scaled_humidity_error=0.02)
PERFECT = Flaws(noise_k=0, gain=0, offset_k=0, humidity=0, vapour_path=0)


def gamma_of(rates, ghz=PAIR_GHZ):
    return rain.from_rate(np.array(rates, float), ghz, 283.15, SKY.liquid).attenuation_db_km


def simulated(seed=0, flaws=PERFECT, ghz=PAIR_GHZ, minutes=10, **scene):
    sim = replace(Simulation.of("cloud", seed=seed), scene=Nimbostratus(**scene))
    return radiometers.pair(sim, 60 * minutes, 20, flaws, ghz)


def test_opacity_inverts_an_isothermal_sky():
    assert opacity_db(280 + (2.7 - 280) * 10**-0.3, 280) == pytest.approx(3)


@pytest.mark.parametrize(("ghz", "most_mm_h"), [(PAIR_GHZ, 5), ((11.99, 9.37), 30)])
def test_the_determinant_keeps_its_sign_over_the_papers_ranges(ghz, most_mm_h):
    kappa = SKY.kappa(ghz, np.arange(253.0, 294, 10)[:, None, None])
    assert (determinant(gamma_of(np.geomspace(1, most_mm_h, 9), ghz), kappa) > 0).all()


def test_the_determinant_passes_through_zero_in_heavy_rain():
    light, heavy = determinant(gamma_of([1, 100]), SKY.kappa(PAIR_GHZ, 283.0))
    assert light > 0 > heavy


def test_the_papers_sensitivities():
    assert SKY.kappa(37.47, 273.15) / SKY.kappa(37.47, 274.15) == pytest.approx(1.024, abs=0.002)
    gamma, kappa = gamma_of([1, 2, 5]), SKY.kappa(PAIR_GHZ, 273.15)
    tau = 2 * gamma + 1.5 * kappa
    assert solve(tau, gamma, kappa) == pytest.approx(np.outer([1.5, 2], [1, 1, 1]))
    for off in [1.1, 1], [1, 1.1]:  # the paper says 15 to 25 %
        assert np.abs(solve(tau * off, gamma, kappa)[0] / 1.5 - 1) == pytest.approx(1.5, abs=1.1)
    gas_db = np.array([SKY.gas_db(ghz).sum() for ghz in PAIR_GHZ])
    assert solve(tau + gas_db, gamma, kappa)[0] - 1.5 == pytest.approx(7, abs=2.2)


def test_the_weighted_temperature_leans_to_the_cold_wet_top():
    heights_m = np.array([1000.0]), np.array([3000.0])
    assert SKY.cloud(37.47, *heights_m).temperature_k == pytest.approx(288.15 - 13)
    weighted_k = replace(SKY, weighting="adiabatic").cloud(37.47, *heights_m).temperature_k
    assert 13 / 6 < 288.15 - 13 - weighted_k[0] < 3  # a sixth of the depth, and κ adds a little


def test_a_perfect_instrument_with_measured_drops_gives_the_truth():
    record, truth = simulated(swell=1)
    diameter_mm = np.arange(0.05, 8, 0.1)
    density = np.tile(gamma_spectra(diameter_mm, 0.15), (8, 1))
    times_ns = record.time_ns[0] + (30 + 60 * np.arange(8)) * 10**9
    spectra = DropSpectra(times_ns, density, diameter_mm, np.full(80, 0.1))
    found = retrieve(replace(record, rain_mm_h=None), replace(SKY, weighting="adiabatic"), spectra)
    cloud_g_m2 = Intervals(record.time_ns, 60).mean(truth["cloud_water_g_m2"])
    assert found.values["cloud_water_g_m2"][:8] == pytest.approx(cloud_g_m2[:8], rel=0.1)
    assert found.values["rain_depth_km"][:8] == pytest.approx(2, abs=0.3)
    assert found.values["rain_water_g_m2"][:8] == pytest.approx(300, abs=45)
    assert (found.flags[8:] == Remark.NO_SPECTRUM).all()
    assert np.isnan(found.values["lwp_g_m2"][8:]).all()


def test_flawed_instruments_are_right_within_their_stated_errors():
    scores = []
    for seed in range(12):
        record, truth = simulated(seed, Flaws())
        found, minutes = retrieve(record, SKY).values, Intervals(record.time_ns, 60)
        for name, unit in ("cloud_water", "g_m2"), ("rain_water", "g_m2"), ("rain_depth", "km"):
            miss = found[f"{name}_{unit}"] - minutes.mean(truth[f"{name}_{unit}"])
            scores.append(miss / found[f"{name}_error_{unit}"])
    # Twelve draws give an rms to 20 %, and the stated errors hold terms that are not simulated.
    assert 0.3 < np.sqrt(np.mean(np.square(scores))) < 1.4


def test_without_rain_both_channels_give_the_cloud():
    record, truth = simulated(rain_g_m3=0)
    found = retrieve(record, SKY)
    assert not found.flags.any()
    assert found.values["lwp_g_m2"].mean() == pytest.approx(truth["lwp_g_m2"].mean(), rel=0.06)


def test_close_channels_are_withheld_and_keep_their_error():
    found = retrieve(simulated(ghz=(37.47, 36.5))[0], SKY)
    assert (found.flags & Remark.ILL_CONDITIONED).all()
    assert np.isnan(found.values["cloud_water_g_m2"]).all()
    assert (found.values["cloud_water_error_g_m2"] > 1000).all()


@pytest.mark.parametrize(("rain_g_m3", "saturated"), [(0.3, False), (0.8, True)])  # 5, 15 mm/h
def test_eight_millimetres_saturates_above_ten_millimetres_an_hour(rain_g_m3, saturated):
    found = retrieve(simulated(rain_g_m3=rain_g_m3, swell=1, depth_m=3000)[0], SKY)
    assert ((found.flags & Remark.SATURATED > 0) == saturated).all()


def test_what_cannot_be_so_is_withheld():
    record = simulated()[0]
    for remark, contaminated in {
        Remark.INCONSISTENT: replace(record, brightness_k=np.tile([20.0, 10.0], (30, 1))),
        Remark.WET_ANTENNA: replace(record, wet=np.ones(30)),
    }.items():
        found = retrieve(contaminated, SKY)
        assert (found.flags & remark).all()
        assert np.isnan(found.values["lwp_g_m2"]).all()


def test_drizzle_shows_no_depth():
    found = retrieve(simulated(rain_g_m3=0.01)[0], SKY)
    assert (found.flags & Remark.DEPTH_UNRESOLVED).all()
    assert np.isnan(found.values["rain_depth_km"]).all()
    assert np.isfinite(found.values["cloud_water_g_m2"]).all()
