"""The figures of Eccles and Mueller (1971): k = 32, a delay of 1 km, 8 gates a km."""

import functools

import numpy as np
import pytest

from dualwave.processor import (
    Flag,
    Gates,
    InputError,
    accumulate_cube,
    attenuation_error,
    degrees_of_freedom,
    detection_limit,
    false_alarm_rate,
)
from tests.processor.rig import simulate, uniform

WINDOW = {"gate_spacing_m": 125, "delay_m": 1000}


@functools.cache
def paper(db_km, accumulate_m, beams=1, rays=512, gates=128):
    sim = uniform(db_km, dbz=110, gates=Gates(1000, 125, gates))
    chain = {"dwell_s": 0.032 * beams, "delay_m": 1000, "accumulate_m": accumulate_m}
    return simulate(sim, 0.032 * beams * rays, chain=chain)


@pytest.mark.parametrize(
    ("accumulate_m", "beams", "sd", "limit"),
    [(0, 1, 0.774, 1.73), (1000, 1, 0.274, 0.61), (1000, 8, 0.096, 0.216)],
)
def test_scatter_and_stated_error_are_the_papers(accumulate_m, beams, sd, limit):
    out = paper(1.0, accumulate_m, beams, rays=256)
    db_km, stated = out["specific_attenuation"], out["specific_attenuation_error"]
    # At least 256 × 14 independent windows: the sd is good to 1.2 %, the mean to sd / 60.
    assert np.nanstd(db_km) == pytest.approx(sd, rel=0.04)
    assert np.nanmean(db_km) == pytest.approx(1.0, abs=3 * sd / 60)
    assert np.nanmean(stated) == pytest.approx(sd, rel=0.02)
    theory = attenuation_error(32, **WINDOW, accumulate_m=accumulate_m, beams=beams)
    assert theory == pytest.approx(sd, abs=5e-4)
    assert detection_limit(theory) == pytest.approx(limit, rel=0.01)  # 0.216 is 1.73 / 8


def test_the_cube_scatters_by_0_034():
    out = paper(0.0, 1000, rays=2048)
    beams = (
        out[name].reshape(32, 64, -1)
        for name in ("specific_attenuation", "specific_attenuation_error")
    )
    db_km, stated = accumulate_cube(*beams, 8, 8)
    # 32 cubes × 14 independent windows: the sd is good to 3.3 %.
    assert np.nanstd(db_km) == pytest.approx(0.034, rel=0.1)
    assert np.nanmean(stated) == pytest.approx(0.034, rel=0.03)
    theory = attenuation_error(32, **WINDOW, accumulate_m=1000, beams=64)
    assert detection_limit(theory) == pytest.approx(0.076, abs=5e-4)


@pytest.mark.parametrize(("gates", "share"), [(4, 1 / 2), (16, 8**0.5 / 16), (32, 8**0.5 / 32)])
def test_values_are_independent_only_within_the_delay(gates, share):
    db_km = paper(1.0, 125 * gates)["specific_attenuation"]
    # At least 512 × 3 independent windows: the sd is good to 1.8 %.
    assert np.nanstd(db_km) == pytest.approx(0.774 * share, rel=0.055)
    theory = attenuation_error(32, **WINDOW, accumulate_m=125 * gates)
    assert theory == pytest.approx(0.774 * share, rel=1e-3)


@pytest.mark.parametrize(
    ("accumulate_m", "threshold"), [(0, 0.5), (0, 1.0), (0, 1.73), (1000, 0.3), (1000, 0.61)]
)
def test_counted_false_alarms_follow_the_f_distribution(accumulate_m, threshold):
    db_km = paper(0.0, accumulate_m, rays=2048)["specific_attenuation"][:, 8:-8:16]
    rate = false_alarm_rate(threshold, 32, **WINDOW, accumulate_m=accumulate_m)
    # These windows share no gate, so the count is binomial. F itself is good to 0.002.
    tolerance = 3 * np.sqrt(rate * (1 - rate) / db_km.size) + 0.002
    assert np.mean(db_km > threshold) == pytest.approx(rate, abs=tolerance)


def test_clear_air_is_seldom_detected():
    out = paper(0.0, 1000, rays=2048)
    flags = out["flags"][:, 8:-8:16]
    # 1.27 % of a normal lies over √5 sd; of 14,336 windows that is good to 0.1 %.
    assert np.mean(flags & Flag.BELOW_DETECTION == 0) == pytest.approx(0.0127, abs=0.003)


@pytest.mark.parametrize(
    ("db_km", "content", "radar", "drops", "freedom"),
    [
        (0.1, 0.364, 0.29, 0.12, 3),
        (0.3, 0.865, 0.22, 0.28, 12),
        (1.0, 2.23, 0.17, 0.72, 18),
        (3.0, 5.29, 0.13, 1.71, 19),
        (10.0, 13.7, 0.10, 4.43, 19),
    ],
)
def test_table_2(db_km, content, radar, drops, freedom):
    out = paper(db_km, 1000, beams=8, rays=256, gates=24)
    # The table is for a reading of exactly A, so take the gate that came nearest.
    gate = np.nanargmin(np.abs(out["specific_attenuation"] - db_km))
    water = out["liquid_water_content"].flat[gate]
    error = out["liquid_water_content_error"].flat[gate]
    assert water == pytest.approx(content, rel=0.01)
    assert error == pytest.approx(np.hypot(radar, drops), rel=0.03)  # two printed digits
    assert degrees_of_freedom(water, error) == pytest.approx(freedom, abs=0.7)
    # At least 256 independent windows: the sd is good to 4.4 %.
    assert np.nanstd(out["liquid_water_content"]) == pytest.approx(radar, rel=0.13)


def test_weak_rain_keeps_its_sign_so_that_its_mean_is_not_inflated():
    # 0.21 g/m³ is 0.05 dB/km, and k = 76 gives 0.5 dB/km of noise.
    chain = {"dwell_s": 0.076, "delay_m": 1000, "accumulate_m": 0}
    out = simulate(uniform(0.05), 0.076 * 400, chain=chain)
    water = out["liquid_water_content"][:, 4:-4]
    assert np.nanstd(out["specific_attenuation"]) == pytest.approx(0.5, rel=0.02)
    # Noise cancels along a ray, so the mean of these 48,000 values is good to 0.003.
    assert np.mean(water) == pytest.approx(0.12, abs=0.015)
    assert np.mean(np.maximum(water, 0)) == pytest.approx(0.58, abs=0.02)
    assert np.all(out["flags"][:, 4:-4][water < 0] & Flag.BELOW_DETECTION)


def test_the_pie_slices_detection_limit_is_11_7_mm_an_hour():
    out = paper(0.22, 1000, beams=8, rays=64)
    gate = np.nanargmin(np.abs(out["specific_attenuation"] - 0.22))
    assert out["rain_rate"].flat[gate] == pytest.approx(11.7, abs=0.05)


def test_a_window_of_no_length_is_refused():
    with pytest.raises(InputError, match="must be positive"):
        attenuation_error(32, gate_spacing_m=125, delay_m=0)
