import re
from dataclasses import replace

import numpy as np
import pytest

from dualwave.processor.calibration import stretches
from dualwave.processor.calibration.levels import NoiseSurvey
from dualwave.processor.radar import Gates
from tests.processor.calibration.weather import (
    DWELL_S,
    GATES,
    RATE_DEG_S,
    aligned,
    band,
    one_way,
    pair,
    parked,
    to_and_fro,
)


@pytest.mark.parametrize(
    ("offset_m", "gates"),
    [(25, GATES), (1730, GATES), (-50, Gates(2230, 70, 160)), (110, Gates(2000, 150, 80))],
)
def test_a_range_offset_is_found_to_a_twentieth_of_a_gate(offset_m, gates):
    found = aligned(*pair(offset_m=offset_m, gates=gates))["range_offset_m"]
    assert found.value == pytest.approx(offset_m, abs=0.05 * max(gates.spacing_m, 100))


def test_an_offset_made_by_interpolating_power_is_found_too():
    long, short = pair()
    z = short.reflectivity
    short = replace(short, reflectivity=0.6 * z + 0.4 * np.hstack([z[:, :1], z[:, :-1]]))
    assert aligned(long, short)["range_offset_m"].value == pytest.approx(-40, abs=5)


def test_the_errors_cover_the_truth_over_many_seeds():
    misses = []
    for seed in range(12):
        offset_m, clock_s, gain_db = np.random.default_rng(seed).uniform(-1, 1, 3) * [300, 2, 5]
        found = aligned(*pair(seed, offset_m=offset_m, clock_s=clock_s, gain_db=gain_db))
        truth = {"range_offset_m": offset_m, "clock_offset_s": clock_s, "calibration_db": -gain_db}
        misses.append([(found[key].value - true) / found[key].error for key, true in truth.items()])
    # The rms of 12 unit normals passes 1.66 once in a thousand. Floors make errors a little wide.
    rms = np.sqrt(np.mean(np.square(misses), axis=0))
    assert np.all((rms > 0.1) & (rms < 1.66)), rms


@pytest.mark.parametrize("clock_s", [0.1, 3600.6])
def test_a_fixed_beams_clock_comes_from_the_weather_even_if_no_dwells_pair(clock_s):
    found = aligned(*pair(clock_s=clock_s))
    assert found["clock_offset_s"].value == pytest.approx(clock_s, abs=0.02)
    assert found["azimuth_offset_deg"].value is None


def test_a_one_way_scan_gives_the_time_shift_that_corrects_both_and_says_so():
    found = aligned(*pair(scan=one_way, clock_s=1.0, squint_deg=0.6))
    assert found["clock_offset_s"].value == pytest.approx(1 + 0.6 / RATE_DEG_S, abs=0.02)
    assert "one-way scan cannot tell" in found["clock_offset_s"].note
    assert found["azimuth_offset_deg"].value == pytest.approx(0.6, abs=0.05)


def test_a_reversing_scan_tells_the_clock_from_the_pointing():
    bands = pair(scan=to_and_fro, clock_s=-1.1, squint_deg=0.6)
    found = aligned(*bands)
    assert found["clock_offset_s"].value == pytest.approx(-1.1, abs=0.005)
    assert found["azimuth_offset_deg"].value == pytest.approx(0.6, abs=0.05)
    assert "mechanically" in found["azimuth_offset_deg"].note
    assert "this corrects" in aligned(*bands, **{"chain.dwell_deg": 2})["azimuth_offset_deg"].note


@pytest.mark.parametrize("settings", [{}, {"chain.dwell_s": DWELL_S}])
def test_the_dwell_advised_leaves_room_for_whole_rays(settings):
    note = aligned(*pair(scan=to_and_fro, squint_deg=0.6), **settings)["azimuth_offset_deg"].note
    advised_deg = float(re.search(r"dwell_deg = ([\d.]+)", note)[1])
    assert 0 < advised_deg - (3 * 0.6 + 2 * DWELL_S * RATE_DEG_S) < 1.1 and 360 % advised_deg == 0


@pytest.mark.parametrize("scan", [parked, one_way])
@pytest.mark.parametrize("rays", [2, 2.4])
def test_a_shift_by_part_of_a_files_ray_comes_with_a_dwell(scan, rays):
    bands = pair(scan=one_way, squint_deg=rays * DWELL_S * RATE_DEG_S)
    if scan is parked:  # the wind does the scanning
        bands = (replace(each, azimuth_deg=np.zeros(len(each))) for each in bands)
    note = aligned(*bands)["clock_offset_s"].note
    assert (f"chain.dwell_s = {2 * DWELL_S:g}" in note) == (rays != 2)


def test_a_wrong_encoder_is_not_taken_for_beams_that_point_apart():
    long, short = pair(scan=to_and_fro)
    found = aligned(long, replace(short, azimuth_deg=short.azimuth_deg - 2))["azimuth_offset_deg"]
    assert found.value == pytest.approx(2, abs=0.05) and "not seen to point apart" in found.note


def test_in_clear_air_only_a_reversing_scans_angles_give_the_clock():
    for scan, expected in ((to_and_fro, pytest.approx(2.2, abs=0.005)), (one_way, None)):
        bands = pair(scan=scan, clock_s=2.2)
        found = aligned(*(replace(each, reflectivity=each.reflectivity * np.nan) for each in bands))
        assert found.pop("clock_offset_s").value == expected
        assert all(each.value is None and each.note for each in found.values())


@pytest.mark.parametrize(
    ("long", "short", "why"),
    [
        ({"contrast_db": 0}, {"contrast_db": 0}, "too even"),
        ({"rays": 5}, {"rays": 5}, "under 12 rays"),
        ({}, {"pattern": 9}, "alike|share"),
    ],
)
def test_data_that_cannot_tell_gives_a_reason_and_no_value(long, short, why):
    found = aligned(band(0, False, **long), band(0, True, **short))
    assert all(each.value is None for each in found.values())
    assert any(word in found["range_offset_m"].note for word in why.split("|"))


def test_the_stretch_with_most_echo_is_kept_from_a_long_recording(monkeypatch):
    monkeypatch.setattr(stretches, "MAX_RAYS", 20)
    wet = (np.arange(60) >= 40)[:, None]
    bands = (replace(each, reflectivity=each.reflectivity * wet) for each in pair())
    (long, short), _ = stretches.choose(*(stretches.stretches([each]) for each in bands))
    assert len(long) == len(short) == 20 and np.isfinite(long.reflectivity).all()


def test_the_stated_noise_is_never_reported_as_measured():
    rays = band(0, False)
    rays = replace(rays, radar=replace(rays.radar, noise_dbm=-77.3), pulses=np.full(60, 64))
    for measured, expected in ((0, None), (20, pytest.approx(-75))):
        survey, noise = NoiseSurvey(), np.where(np.arange(60) < measured, -75, -77.3).astype("f4")
        list(survey.watch([replace(rays, fields={"noise": noise})]))
        assert survey.estimate().value == expected
