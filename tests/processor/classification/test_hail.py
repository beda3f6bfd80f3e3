from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import isotonic_regression

from dualwave.processor import Gates
from dualwave.processor.classification.hail import flag_hail, hail_signal
from dualwave.processor.fields import Flag
from dualwave.simulators import Hail, Uniform
from tests.processor.rig import GATES, moments, process, simulate, uniform

INDEX = np.arange(GATES.count)


def shaft(first, *, rain_dbz=40.0, db_km=0.5, hail_dbz=60.0, wet_db_km=0.0, offset_db=0.0):
    """Both bands through 12 gates of hail that is 10 dB dimmer at X band, and those gates."""
    hail = (first <= INDEX) & (first + 12 > INDEX)
    rate = db_km + wet_db_km * hail
    long, short = (
        10 * np.log10(10 ** (rain_dbz / 10) + hail * 10 ** (dbz / 10))
        for dbz in (hail_dbz, hail_dbz - 10)
    )
    short += offset_db - 0.25 * (np.cumsum(rate) - rate / 2)
    return moments("long", long, variance=0.01), moments("short", short, variance=0.01), hail


@pytest.mark.parametrize(
    "scene",
    [
        {"first": 24},
        {"first": 24, "offset_db": -7},
        {"first": 24, "offset_db": 7},
        {"first": 0},
        {"first": 52},
        {"first": 24, "wet_db_km": 3},
        {"first": 24, "rain_dbz": 55, "db_km": 2, "hail_dbz": 68},
    ],
)
def test_a_shaft_is_flagged_to_the_gate_with_its_signal(scene):
    *bands, hail = shaft(**scene)
    out = process(*bands)
    np.testing.assert_array_equal(out["flags"][0] & Flag.HAIL != 0, hail)
    assert out["hail_signal"][0, hail].mean() == pytest.approx(9, abs=1.7)
    assert np.abs(out["hail_signal"][0, ~hail]).max() < 1.1  # two gates of the heaviest rain


def test_water_is_withheld_wherever_the_window_touches_hail():
    *bands, hail = shaft(24)
    out = process(*bands)
    touched = np.convolve(hail, np.ones(15), "same") > 0
    np.testing.assert_array_equal(out["flags"][0] & Flag.WATER_WITHHELD != 0, touched)
    assert np.isfinite(out["specific_attenuation"][0, touched]).all()
    for name in (
        "liquid_water_content",
        "liquid_water_content_error",
        "liquid_water_content_upper_bound",
        "rain_rate",
        "median_volume_diameter",
    ):
        assert np.isnan(out[name][0, touched]).all(), name
    assert out["liquid_water_path"][0] == pytest.approx(
        (~hail).sum() * 125 * 2.23 * 0.5**0.787, rel=1e-3
    )
    assert out["liquid_water_path_coverage"][0] == (~hail).mean()

    kept = process(*bands, scatterers={"withhold_water": False})
    assert np.isfinite(kept["liquid_water_content"][0, touched]).all()
    assert (kept["flags"][0, hail] & Flag.HAIL).all()


def test_a_shaft_is_found_where_the_short_band_sees_nothing_beside_it():
    long, short, hail = shaft(40, rain_dbz=10.0, db_km=0.0)
    short.reflectivity[:, (INDEX > 20) & ~hail] = np.nan
    np.testing.assert_array_equal(process(long, short)["flags"][0] & Flag.HAIL > 0, hail)


def test_a_sharp_core_of_rain_that_ends_the_echo_is_not_hail():
    rate = np.where(INDEX < 48, 0.2, 7.0)
    dbz = np.where(INDEX < 48, 40.0, 60.0)
    out = process(moments("long", dbz), moments("short", dbz - 0.25 * np.cumsum(rate)))
    assert not (out["flags"] & Flag.HAIL).any()


def smooth_core(hail_dbz, rain_dbz, width_km, tilt=0.0):
    """Which of 200 rays have hail at the peak of a Gaussian shaft, in rain twice as wide."""
    gates, random = Gates(2000, 150, 230), np.random.default_rng(0)
    away = (gates.range_m / 1e3 - 18) / width_km
    hail = 10 ** (hail_dbz / 10) * np.exp(-(away**2) / 2)
    rain = 1e3 + 10 ** (rain_dbz / 10) * np.exp(-(away**2) / 8)
    db_km = 1e-4 * rain**0.8 * (1 + tilt * np.tanh(away))
    short = (rain + hail / 10) * 10 ** (-0.03 * (np.cumsum(db_km) - db_km / 2))
    bands = (
        moments(band, 10 * np.log10(z * random.gamma(k, 1 / k, (200, 230))), gates, variance=1 / k)
        for band, z, k in (("long", rain + hail, 10), ("short", short, 30))
    )
    flagged = process(*bands)["flags"] & Flag.HAIL != 0
    assert flagged[:, np.abs(away) > 4].mean() < 1e-3
    return flagged[:, np.abs(away).argmin()]


@pytest.mark.parametrize(("rain_dbz", "width_km"), [(48, 1), (48, 1.5), (50, 0.5), (50, 1)])
def test_a_smooth_shaft_is_found_where_attenuation_hides_its_fall(rain_dbz, width_km):
    assert smooth_core(60, rain_dbz, width_km).mean() > 0.9


@pytest.mark.parametrize("tilt", [-0.3, 0, 0.3])
@pytest.mark.parametrize("width_km", [0.25, 1])
def test_a_smooth_core_of_rain_is_not_hail_though_its_drops_are_sorted(width_km, tilt):
    assert smooth_core(-99, 57, width_km, tilt).mean() < 0.01


@pytest.mark.parametrize("rate", [1e-1, 1e-2, 1e-3])
def test_noise_raises_fewer_false_alarms_than_stated(rate):
    # The worst case: strong all along, with no attenuation to hide a chance fall.
    db = np.random.default_rng(0).normal(0, 1.8, (1000, 200)).astype(np.float32)
    flags, blank = np.zeros(db.shape, np.int32), np.full_like(db, np.nan)
    flag_hail(
        np.full_like(db, 50),
        SimpleNamespace(db=db, variance=db * 0 + 1.8**2),
        blank,
        blank,
        125,
        rate,
        flags,
    )
    assert np.mean(flags != 0) < rate
    assert flags.any() or rate < 0.01


def test_a_still_target_is_ground_and_not_hail():
    long, short, hail = shaft(24)
    still = np.where(hail, 0.2, 3).astype(np.float32)[None]
    out = process(replace(long, fields={"velocity": still, "spectrum_width": still}), short)
    np.testing.assert_array_equal(out["flags"][0] & (Flag.HAIL | Flag.GROUND), hail * Flag.GROUND)


def test_the_signal_is_the_dwr_less_scipys_isotonic_fit():
    random = np.random.default_rng(1)
    db = (random.normal(size=(3, 90)) + np.arange(90) / 9).astype(np.float32)
    variance = random.uniform(0.5, 2, db.shape).astype(np.float32)
    db[1, 30:40] = db[2] = np.nan
    signal = hail_signal(
        SimpleNamespace(db=db, variance=variance), 450, np.zeros(db.shape, np.int32)
    )
    np.testing.assert_array_equal(np.isnan(signal), np.isnan(db))
    for ray, given in enumerate(~np.isnan(db[:2])):
        fit = isotonic_regression(db[ray, given], weights=1 / variance[ray, given]).x
        np.testing.assert_allclose(signal[ray, given], db[ray, given] - fit, atol=1e-3)


def test_bands_that_cannot_tell_hail_from_rain_do_not_try():
    long, short, _ = shaft(24)
    out = process(long, replace(short, radar=replace(short.radar, frequency_ghz=35.0)))
    assert "hail_signal" not in out
    assert not (out["flags"] & Flag.HAIL).any()


def test_simulated_hail_is_found_from_pulses():
    sim = replace(uniform(0), scene=Hail(Uniform(0.3, 42), 0, 8000))
    hail = simulate(sim, 0.64, chain={"dwell_s": 0.032})["flags"] & Flag.HAIL != 0
    away_m = np.abs(sim.long.gates.range_m - 8000)
    assert hail[:, away_m < 750].mean() > 0.95
    assert not hail[:, away_m > 1200].any()
