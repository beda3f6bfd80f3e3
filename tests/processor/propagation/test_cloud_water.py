"""Ka/W cloud through a forward model that is written out here, on steps of one metre."""

from dataclasses import replace

import numpy as np
import pytest

from dualwave.processor import Ancillary, Flag, Gates, InputError, Pipeline, Settings, Site
from dualwave.processor.geometry import height_m
from dualwave.processor.propagation.ancillary import RadiometerPaths
from dualwave.processor.propagation.atmosphere import standard_atmosphere
from dualwave.processor.propagation.gas import gas_attenuation
from dualwave.processor.propagation.permittivity import k_squared, liquid_absorption
from tests.processor.rig import MS, START_NS, assert_same, gather, moments

GATES = Gates(300, 30, 100)
WARM = replace(standard_atmosphere(4000), measured=True, source="warm", time_ns=START_NS)
LWC, DBZ = 0.4, -20.0


def cloud(air=WARM, *, ghz=(35, 94), elevation=90.0, altitude_m=0.0, rays=1, local=False, **radar):
    range_m = np.arange(0.5, 3400)
    at = air.at(altitude_m + height_m(range_m, elevation))
    for band, each in zip(("long", "short"), ghz, strict=True):
        db_km = gas_attenuation(each, at) + LWC * liquid_absorption(each, at.temperature_k)
        dielectric_db = 0 if local else 10 * np.log10(k_squared(each, at.temperature_k) / 0.93)
        dbz = np.interp(GATES.range_m, range_m + 0.5, DBZ + dielectric_db - np.cumsum(db_km) / 500)
        site = Site(altitude_m=altitude_m)
        block = moments(
            band, np.tile(dbz, (rays, 1)), GATES, frequency_ghz=each, site=site, **radar
        )
        yield band, replace(block, elevation_deg=np.broadcast_to(elevation, rays))


def run(blocks, values=None, soundings=(WARM,), radiometer=None):
    pipeline = Pipeline(Settings.of(values or {}), Ancillary(soundings, radiometer))
    return [each for block in blocks for each in pipeline.push(*block)] + pipeline.finish()


def water(*arguments, **options):
    found = gather(run(*arguments, **options))["liquid_water_content"]
    assert np.isfinite(found).mean() > 0.75
    return found[np.isfinite(found)]


@pytest.mark.parametrize(
    "case",
    [
        {},
        {"elevation": 20.0},
        {"elevation": -90.0, "altitude_m": 4000.0},
        {"altitude_m": 4500.0},  # supercooled, down to −25 °C
        {"ghz": (94, 239)},
        {"ghz": (9.4, 35)},
    ],
    ids=str,
)
def test_the_water_is_recovered(case):
    found = water(cloud(**case), {"water.kind": "cloud"})
    np.testing.assert_allclose(found, LWC, atol=0.002)


def test_gas_that_is_left_in_reads_as_water():
    assert water(cloud(), {"atmosphere.gas": "none"}).mean() > LWC + 0.05


@pytest.mark.parametrize(
    "model", [{"atmosphere.gas": "cruz-pol"}, {"atmosphere.liquid": "liebe-1989"}]
)
def test_the_papers_models_differ_a_little(model):
    assert 1e-3 < np.abs(water(cloud(), model) - LWC).max() < 0.04


def test_dbz_that_allows_for_temperature_is_not_corrected_again():
    local = {"long.k_squared": "local", "short.k_squared": "local"}
    np.testing.assert_allclose(water(cloud(local=True), local), LWC, atol=0.002)
    assert water(cloud(local=True)).mean() < LWC - 0.008


def test_the_lwp_is_the_sum_and_its_error_includes_the_humidity():
    sure, unsure = (
        gather(run(cloud(variance=1e-9), {"atmosphere.humidity_error": share}))
        for share in (0, 0.5)
    )
    assert sure["liquid_water_path"] == pytest.approx(100 * 30 * LWC, rel=2e-3)
    assert sure["liquid_water_path_error"] == pytest.approx(0.03 * 100 * 30 * LWC, rel=0.05)
    moist = replace(WARM, vapour_hpa=1.05 * WARM.vapour_hpa)
    shifted = gather(run(cloud(moist)))
    for name in ("specific_attenuation", "path_integrated_attenuation", "liquid_water_path"):
        stated = np.sqrt(unsure[f"{name}_error"] ** 2 - sure[f"{name}_error"] ** 2)
        # Absorption grows a little faster than the humidity does.
        assert 1 < np.nanmean(shifted[name] - sure[name]) / np.nanmean(stated / 10) < 1.4


def test_drop_sizes_give_back_the_reflectivity_and_the_water():
    out = gather(run(cloud(variance=1e-6), {"long.calibration_error_db": 3}))
    slope = 3.67 / out["median_volume_diameter"][0, 4:12].astype(float)
    intercept = out["drop_intercept"][0, 4:12]
    np.testing.assert_allclose(np.pi * 1e-3 * intercept / slope**4, LWC, rtol=0.01)
    # The long band's loss before the first gate, 0.17 dB, is unknown.
    np.testing.assert_allclose(10 * np.log10(720 * intercept / slope**7), DBZ - 0.17, atol=0.05)
    share = out["median_volume_diameter_error"][0, 4:12] * slope / 3.67
    np.testing.assert_allclose(share, np.sinh(3 / 4.343 / 3), rtol=0.02)


def test_drop_sizes_need_significant_water():
    out = gather(run(cloud(variance=0.1)))
    assert np.isfinite(out["liquid_water_content"]).any()
    assert np.isnan(out["median_volume_diameter"]).all()


def test_humidity_is_scaled_to_a_given_vapour_column():
    moist = replace(WARM, vapour_hpa=1.3 * WARM.vapour_hpa)
    assert water(cloud(moist)).mean() > LWC + 0.02
    given = {"atmosphere.vapour_path_kg_m2": moist.vapour_path_kg_m2(0)}
    np.testing.assert_allclose(water(cloud(moist), given), LWC, atol=0.002)


def test_a_gap_in_the_radiometers_record_is_flagged():
    moist = replace(WARM, vapour_hpa=1.3 * WARM.vapour_hpa)
    unknown, path = np.full(2, np.nan), moist.vapour_path_kg_m2(0)
    times, rainy = START_NS + MS * np.array([50, 250]), np.array([False, True])
    paths = RadiometerPaths(times, unknown, unknown, np.full(2, path), unknown, unknown, rainy)
    out = gather(run(cloud(moist, rays=3), {"radiometer.max_age_s": 0.11}, radiometer=paths))
    assert (out["flags"][:, 0] & Flag.VAPOUR_UNSCALED > 0).tolist() == [False, False, True]
    np.testing.assert_allclose(out["water_vapour_path"], [path, path, path / 1.3], rtol=1e-3)
    assert np.nanmean(out["liquid_water_content"][:2]) == pytest.approx(LWC, abs=0.002)


def test_each_ray_takes_the_nearest_sounding_and_names_it():
    later = replace(WARM, source="later", time_ns=START_NS + 600 * MS)
    blocks = run(cloud(rays=5), soundings=(WARM, later))
    found = [(len(rays), rays.provenance.notes["atmosphere"]) for rays in blocks]
    assert found == [(3, "warm"), (2, "later")]


def test_a_stale_sounding_and_the_standard_one_are_warned_of(caplog):
    run(cloud(), soundings=[replace(WARM, time_ns=START_NS - 10**14)])
    [rays] = run(cloud(), soundings=())
    assert "over 12 hours" in caplog.text and "standard atmosphere" in caplog.text
    assert rays.provenance.notes["atmosphere"] == "the standard atmosphere"


def test_heights_above_ground_count_from_the_antenna():
    relative = replace(WARM, height_m=WARM.height_m - 1500, above_ground=True)
    found = water(cloud(altitude_m=1500.0), soundings=[relative])
    np.testing.assert_allclose(found, LWC, atol=0.002)


def test_rays_of_an_rhi_each_get_their_own_table():
    alone = [dict(cloud(elevation=angle)) for angle in (5.0, 45.0)]
    together = [
        (
            band,
            replace(
                type(first).join([first, alone[1][band]]),
                time_ns=first.time_ns + np.array([0, 10**8]),
            ),
        )
        for band, first in alone[0].items()
    ]
    expected = gather([rays for each in alone for rays in run(each.items())])
    assert_same(gather(run(together)) | {"time_ns": 0}, expected | {"time_ns": 0})


def test_the_near_field_is_flagged():
    out = gather(run(cloud(), {"short.antenna_diameter_m": 1.2}))  # 2D²/λ is 903 m
    assert GATES.range_m[out["flags"][0] & Flag.NEAR_FIELD > 0].max() == 900 + 4 * 30


@pytest.mark.parametrize(("wind_m_s", "warned"), [(100.0, False), (500.0, True)])
def test_wind_that_outruns_the_beam_is_warned_of(caplog, wind_m_s, warned):
    windy = replace(WARM, wind_m_s=np.full(len(WARM.height_m), wind_m_s))
    run(cloud(beam_width_deg=1.0), soundings=[windy])  # 31 m wide at the middle gate, for 0.1 s
    assert ("the wind moves" in caplog.text) == warned


def test_a_named_sounding_is_never_silently_ignored():
    with pytest.raises(InputError, match="load_ancillary"):
        Pipeline(Settings.of({"atmosphere.sounding": "today.csv"}))


def test_the_earth_curves_away_under_the_beam():
    assert height_m(100e3, 0) == pytest.approx(589, abs=1)
    np.testing.assert_allclose(height_m(3000, [90, -90]), [3000, -3000])
