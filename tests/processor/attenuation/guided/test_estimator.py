"""Scenes that keep the estimator's assumptions, and scenes that break them.

Moments are made directly: a gamma-distributed mean power for each gate.
"""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from dualwave.processor import Flag, Gates
from dualwave.processor.attenuation.consistency import ConsistencyTest
from dualwave.processor.attenuation.guided.estimator import GuidedEstimator
from dualwave.processor.fields import Target
from dualwave.processor.propagation.atmosphere import standard_atmosphere
from dualwave.processor.propagation.permittivity import liquid_absorption
from tests.processor.rig import assert_same, feed, gather, moments, process

RAYS, A, LWC = 100, "specific_attenuation", "liquid_water_content"
GUIDED = {"chain": {"estimator": "guided"}}
RAIN, CLOUD = Gates(5000, 150, 200), Gates(300, 30, 70)
KM, HEIGHT_M = (RAIN.range_m - 5000) / 1e3, CLOUD.range_m
LOCAL = {band: {"k_squared": "local"} for band in ("long", "short")}
WARM = {"atmosphere": {"gas": "none", "freezing_level_m": 4000}}


def wobble(seed, gates, count):
    noise = np.random.default_rng(seed).normal(size=(RAYS, count))
    smooth = ndimage.gaussian_filter1d(noise, gates, axis=1, mode="wrap")
    return smooth / smooth.std()


def two_way(db_km, gates):
    return (2 * np.cumsum(db_km, axis=-1) - db_km) * gates.spacing_m / 1e3


def seen(band, dbz, gates, samples, elevation_deg=0.0, **radar):
    fading = np.random.default_rng(samples).gamma(samples, 1 / samples, (RAYS, gates.count))
    block = moments(band, dbz + 10 * np.log10(fading), gates, variance=1 / samples, **radar)
    return replace(block, elevation_deg=np.full(RAYS, elevation_deg))


def rain(dbz, db_km):
    return seen("long", dbz, RAIN, 9), seen("short", dbz - two_way(db_km, RAIN), RAIN, 28)


def cell(centre_km, width_km):
    return np.exp(-(((KM - centre_km) / width_km) ** 2) / 2)


DBZ = 22 + 27 * np.maximum(cell(8, 2), 0.9 * cell(21, 3)) + 2 * wobble(1, 4, 200)
USUAL = 1e-4 * 10 ** (0.08 * DBZ) * np.exp(0.25 * wobble(2, 12, 200))


def cloud(lwc, drizzle=0.0, elevation_deg=90.0):
    air_k = standard_atmosphere(4000).at(HEIGHT_M).temperature_k
    with np.errstate(divide="ignore"):
        dbz = 10 * np.log10(0.048 * lwc**2 * np.exp(0.15 * wobble(3, 3, 70)) + drizzle)
    for band, ghz, samples in ("long", 35, 2500), ("short", 94, 6700):
        lost_db = two_way(lwc * liquid_absorption(ghz, air_k), CLOUD)
        echo = np.where(dbz > -50, dbz - lost_db, np.nan)
        yield seen(band, echo, CLOUD, samples, elevation_deg, frequency_ghz=ghz)


def layer(base_m, top_m, peak=0.85, most=0.7):
    up = (HEIGHT_M - base_m) / (top_m - base_m)
    shape = np.clip(np.minimum(up / peak, (1 - up) / (1 - peak)), 0, None)
    return most * shape * np.exp(0.12 * wobble(4, 2, 70))


DRIZZLE = 0.1 * np.exp(-(((HEIGHT_M - 900) / 300) ** 2)) * (HEIGHT_M < 1400)


@pytest.fixture
def unscreened(monkeypatch):
    """Turns off the consistency test, which sets aside much of a scene that breaks the model."""
    monkeypatch.setattr(ConsistencyTest, "flag", lambda *_: None)


def score(out, name, truth, gates=...):
    """The rms error, and the share of gates within two stated errors. Every gate needs a value."""
    truth = np.broadcast_to(truth, out[name].shape)
    miss, error = (out[name] - truth)[gates], out[f"{name}_error"][gates]
    return np.sqrt(np.mean(miss**2)), np.mean(np.abs(miss) < 2 * error)


def chain_rms(bands, name, truth, gates=..., **sections):
    """The 1971 chain's, on the gates that it gives."""
    return np.sqrt(np.nanmean((process(*bands, **sections)[name] - truth)[gates] ** 2))


@pytest.mark.parametrize(
    ("dbz", "db_km", "of_the_chain"),
    [
        (DBZ, USUAL, 0.3),
        (DBZ, USUAL + 0.8 * cell(15, 1.5), 0.5),
        (DBZ, 0.5 * np.exp(0.6 * wobble(5, 12, 200)), 0.6),
        (DBZ, 0.8 + 0 * DBZ, 0.3),
        (DBZ, 0 * DBZ, 0.1),
    ],
    ids=["usual", "cloud under the rain", "unrelated to reflectivity", "uniform", "none"],
)
@pytest.mark.usefixtures("unscreened")
def test_rain_is_better_than_the_chain_at_every_gate_with_honest_errors(dbz, db_km, of_the_chain):
    bands = rain(dbz, db_km)
    out = process(*bands, **GUIDED, **WARM)
    rms, within = score(out, A, db_km)
    assert rms < of_the_chain * chain_rms(bands, A, db_km) and within > 0.88
    assert score(out, "path_integrated_attenuation", two_way(db_km, RAIN))[1] > 0.88
    assert score(out, "corrected_reflectivity_short", dbz + 0.025 * two_way(db_km, RAIN))[1] > 0.92


@pytest.mark.parametrize(
    ("lwc", "drizzle", "most_rms"),
    [
        (layer(800, 1400), 0, 0.04),
        (layer(800, 1400), DRIZZLE, 0.07),
        (layer(800, 1400, peak=0.2), 0, 0.04),
        (layer(800, 1400, peak=0.2), DRIZZLE, 0.1),
        (layer(600, 1100) + layer(1600, 2200, most=0.4), 0, 0.05),
        (layer(500, 900) + layer(1000, 1400), DRIZZLE, 0.16),
    ],
    ids=["adiabatic", "drizzling", "peaks low", "low in drizzle", "two layers", "two in drizzle"],
)
def test_cloud_of_any_shape_is_found_with_honest_errors(lwc, drizzle, most_rms):
    out = process(*cloud(lwc, drizzle), **GUIDED, **WARM, **LOCAL)
    rms, within = score(out, LWC, lwc, lwc > 0.1)
    lwp_rms, lwp_within = score(out, "liquid_water_path", 30 * lwc.sum(axis=1))
    assert rms < most_rms and within > 0.85
    assert lwp_rms < 25 and lwp_within > 0.85


def test_cloud_seen_from_above_rises_towards_the_radar():
    lwc, sky = layer(800, 1400)[:, ::-1], {"site": {"altitude_m": 2670}}
    bands = list(cloud(lwc, DRIZZLE[::-1], elevation_deg=-90.0))
    # The same gates are a little warmer or colder than `cloud` took them to be: 2 % in κ.
    assert score(process(*bands, **GUIDED, **WARM, **LOCAL, **sky), LWC, lwc, lwc > 0.1)[0] < 0.08


def test_drizzle_with_no_cloud_is_not_given_any():
    out = process(*cloud(0 * layer(800, 1400), DRIZZLE), **GUIDED, **WARM, **LOCAL)
    assert abs(out["liquid_water_path"].mean()) < 6  # a layer in that echo would hold 200


@pytest.mark.parametrize("band", ["long", "short"])
@pytest.mark.parametrize("error_db", [-3, 3])
@pytest.mark.parametrize("kind", ["rain", "cloud"])
def test_a_calibration_error_hardly_moves_the_lwp(band, error_db, kind):
    bands = rain(DBZ, USUAL) if kind == "rain" else list(cloud(layer(800, 1400), DRIZZLE))
    right, wrong = (
        process(*bands, **GUIDED, **WARM, **{band: {"calibration_db": each}})["liquid_water_path"]
        for each in (0, error_db)
    )
    assert np.abs(wrong / right - 1).max() < 0.1


@pytest.mark.parametrize("lost", [["short"], ["long", "short"]])
def test_a_gap_is_bridged_with_a_wider_error(lost):
    bands = dict(zip(("long", "short"), rain(DBZ, USUAL), strict=True))
    whole, gap = process(*bands.values(), **GUIDED), np.s_[:, 48:58]
    for band in lost:
        bands[band].reflectivity[gap] = np.nan
    out = process(*bands.values(), **GUIDED)
    assert score(out, A, USUAL, gap)[1] > 0.9
    assert out[f"{A}_error"][gap].mean() > 1.1 * whole[f"{A}_error"][gap].mean()
    assert np.flatnonzero((out["flags"] & Flag.BRIDGED).any(axis=0)).tolist() == [*range(48, 58)]


def test_no_value_is_given_where_the_short_band_is_lost_or_the_air_is_clear():
    long, short = rain(DBZ, USUAL)
    short.reflectivity[:, 150:] = np.nan
    long.reflectivity[:, 80:110] = short.reflectivity[:, 80:110] = np.nan
    short.reflectivity[0] = long.reflectivity[1] = np.nan
    has_value = np.isfinite(process(long, short, **GUIDED)[A])
    assert np.flatnonzero(has_value.any(axis=0)).tolist() == [*range(80), *range(110, 152)]
    assert not has_value[:2].any()


def test_hail_is_not_read_as_water():
    hail = 1e6 * ((KM > 14) & (KM < 15.5))
    long = seen("long", 10 * np.log10(10 ** (DBZ / 10) + hail), RAIN, 9)
    short_dbz = 10 * np.log10(10 ** (DBZ / 10) + hail / 10) - two_way(USUAL, RAIN)
    out = process(long, seen("short", short_dbz, RAIN, 28), **GUIDED, **WARM)
    assert score(out, A, USUAL, np.s_[:, 85:112])[0] < 0.1
    assert np.isnan(out[LWC][:, hail > 0]).mean() > 0.98


def test_rain_that_is_taken_for_ice_still_gives_its_attenuation():
    out = process(*rain(DBZ, USUAL), **GUIDED, atmosphere={"freezing_level_m": -3000})
    rms, within = score(out, A, USUAL)
    assert (out["flags"] & Flag.ICE > 0).mean() > 0.9 and np.isnan(out[LWC]).mean() > 0.9
    assert rms < 0.6 * USUAL.std() and within > 0.88


@pytest.mark.usefixtures("unscreened")
def test_a_dwr_noisier_than_stated_widens_the_error():
    bands = [replace(each, variance=each.variance / 4) for each in rain(DBZ, USUAL)]
    rms, within = score(process(*bands, **GUIDED), A, USUAL)
    assert rms < 0.12 and within > 0.88


@pytest.mark.usefixtures("unscreened")
def test_a_dwr_noisier_than_stated_is_not_chased():
    # As where a file counts 64 pulses, which hold 9 and 28 samples.
    bands = rain(DBZ, USUAL)
    counted = [replace(each, variance=np.full_like(each.variance, 1 / 64)) for each in bands]
    rms, _ = score(process(*counted, **GUIDED), A, USUAL)
    assert rms < 1.2 * score(process(*bands, **GUIDED), A, USUAL)[0]


def estimate(monkeypatch, bands, change, **sections):
    """The chain's fields, when `change` alters the estimator's input in place."""
    original = GuidedEstimator.estimate

    def changed(self, rays):
        change(rays)
        return original(self, rays)

    with monkeypatch.context() as patch:
        patch.setattr(GuidedEstimator, "estimate", changed)
        return process(*bands, **GUIDED, **WARM, **sections)


@pytest.mark.parametrize("cause", [Flag.INCONSISTENT, Target.INSECTS, Target.CLUTTER], ids=repr)
def test_disturbed_gates_are_left_out_and_the_offset_starts_afresh(monkeypatch, cause):
    def disturb(rays):
        rays.dwr.db[:, 90:100] += 15
        rays.dwr.db[:, 100:] += 6
        if cause is Flag.INCONSISTENT:
            rays.flags[:, 90:100] |= int(cause)
        else:
            rays.target[:, 90:100] = cause

    out = estimate(monkeypatch, rain(DBZ, USUAL), disturb)
    rms, within = score(out, A, USUAL, np.s_[:, np.r_[70:90, 100:120]])
    assert np.isnan([out[name][:, 90:100] for name in (A, LWC, "measured_fraction")]).all()
    assert rms < 0.1 and within > 0.88  # read as water, the step would add 0.5 dB/km to these gates


def test_a_step_across_clear_air_is_not_read_as_water(monkeypatch):
    def step(rays):
        rays.dwr.db[:, 80:110] = rays.long_dbz[:, 80:110] = np.nan
        rays.dwr.db[:, 110:] += 10

    out = estimate(monkeypatch, rain(DBZ, USUAL), step)
    assert score(out, A, USUAL, np.s_[:, np.r_[60:80, 110:130]])[0] < 0.1


@pytest.mark.parametrize("most", [0.06, 0.15, 0.3])
def test_water_that_the_dwr_cannot_measure_says_so_and_has_a_true_error(monkeypatch, most):
    def drown(rays):
        rays.dwr.variance[:] = 25.0

    lwc = layer(800, 1100, most=most)
    out = estimate(monkeypatch, cloud(lwc), drown, **LOCAL)
    assert np.nanmax(out["measured_fraction"]) < 0.1
    assert score(out, LWC, lwc, lwc > most / 3)[1] > 0.9


def test_a_thick_cloud_is_mostly_measured():
    lwc = layer(800, 1400)
    out = process(*cloud(lwc), **GUIDED, **WARM, **LOCAL)
    assert out["measured_fraction"][lwc > 0.1].mean() > 0.8
    np.testing.assert_array_equal(np.isnan(out["measured_fraction"]), np.isnan(out[A]))


def test_the_class_picks_the_priors_unless_the_kind_is_set(monkeypatch):
    def classify_as(target):
        def change(rays):
            rays.target[rays.target != Target.NO_ECHO] = target

        return change

    def attenuation(target, **sections):
        bands = cloud(layer(800, 1400), DRIZZLE)
        return estimate(monkeypatch, bands, classify_as(target), **sections)[A]

    as_cloud = attenuation(Target.DRIZZLE)
    assert np.nanmax(np.abs(attenuation(Target.RAIN) - as_cloud)) > 0.3
    np.testing.assert_allclose(attenuation(Target.RAIN, water={"kind": "cloud"}), as_cloud)


def test_rays_do_not_depend_on_the_blocks():
    bands = dict(zip(("long", "short"), cloud(layer(800, 1400), DRIZZLE), strict=True))
    cut = [(name, each[at : at + 7]) for at in range(0, RAYS, 7) for name, each in bands.items()]
    assert_same(gather(feed(cut, **GUIDED)), process(*bands.values(), **GUIDED))


@pytest.mark.parametrize("kind", ["rain", "cloud"])
def test_ragged_rays_give_a_value_with_an_error_or_neither(kind):
    random = np.random.default_rng(0)
    dbz = random.normal(random.uniform(-60, 70, (RAYS, 1)), 8, (2, RAYS, 40))
    dbz[random.random(dbz.shape) < np.linspace(0, 0.7, RAYS)[:, None]] = np.nan
    gates = Gates(0, 100, 40)
    bands = seen("long", dbz[0], gates, 1, 60.0), seen("short", dbz[1], gates, 3, 60.0)
    out = process(*bands, **GUIDED, water={"kind": kind})
    assert np.isfinite(out[A][0]).sum() > 30
    np.testing.assert_array_equal(np.isfinite(out[A]), out[f"{A}_error"] >= 0)
    assert not np.isinf([out[A], out[f"{A}_error"]]).any()
