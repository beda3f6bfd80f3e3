"""Rain whose drops change in size along the beam, scattered by Mie theory."""

from dataclasses import replace

import numpy as np
import pytest

from dualwave.processor import Gates
from dualwave.processor.attenuation.large_drops import _add_offset_errors, mie_tables
from dualwave.processor.attenuation.window import Window
from dualwave.processor.fields import Target
from dualwave.processor.propagation.scattering import gamma_spectra, integrate_spectra
from tests.processor.rig import moments, process

A = "specific_attenuation"
GATES = Gates(300, 30, 64)
SITE = {
    "atmosphere": {"freezing_level_m": 4500},
    "long": {"k_squared": "local"},
    "short": {"k_squared": "local"},
}


def shower(mean_mm, intercept=8000.0, ghz=(35.0, 94.0)):
    """Both bands' rays at the zenith, and the true attenuation and LWC."""
    edges_mm = np.geomspace(0.05, 8, 81)
    diameter_mm = np.sqrt(edges_mm[1:] * edges_mm[:-1])
    lwc = 1e-3 * np.pi * intercept * (mean_mm / 4) ** 4
    spectra = gamma_spectra(diameter_mm, lwc, intercept, 2)
    rains = [integrate_spectra(spectra, diameter_mm, np.diff(edges_mm), each) for each in ghz]
    blocks = []
    for band, frequency_ghz, rain in zip(("long", "short"), ghz, rains, strict=True):
        db_km = rain.attenuation_db_km
        loss_db = (2 * np.cumsum(db_km, axis=-1) - db_km) * GATES.spacing_m / 1e3
        dbz = 10 * np.log10(rain.reflectivity_mm6_m3) - loss_db
        block = moments(band, dbz, GATES, frequency_ghz=frequency_ghz)
        blocks.append(replace(block, elevation_deg=np.full(len(block), 90.0)))
    return blocks, rains[1].attenuation_db_km - rains[0].attenuation_db_km, lwc


def changing_sizes():
    phase = np.linspace(0, 2 * np.pi, 12, endpoint=False)[:, None]
    return 1.0 + 0.25 * np.sin(GATES.range_m / 250 + phase)


@pytest.mark.parametrize("estimator", ["eccles-mueller", "guided"])
@pytest.mark.parametrize("ghz", [(35.0, 94.0), (9.4, 94.0)])
def test_the_errors_cover_drops_that_change_in_size(estimator, ghz):
    blocks, db_km, lwc = shower(changing_sizes(), ghz=ghz)
    out = process(*blocks, chain={"estimator": estimator}, **SITE)
    for name, truth in (A, db_km), ("liquid_water_content", lwc):
        assert np.isfinite(out[name]).mean() > 0.7
        assert np.mean(np.abs(out[name] - truth) > 2 * out[f"{name}_error"]) < 0.05


def test_the_error_is_of_the_size_of_the_false_attenuation():
    blocks, db_km, _ = shower(changing_sizes())
    out = process(*blocks, **SITE)
    false_db_km = np.sqrt(np.nanmean((out[A] - db_km) ** 2))
    assert false_db_km > 2  # the noise is 0.1
    assert 0.7 < np.sqrt(np.nanmean(out[f"{A}_error"] ** 2)) / false_db_km < 1.5


def test_a_fast_fall_shows_large_drops_in_a_weak_echo():
    (long, short), _, _ = shower(changing_sizes(), intercept=80.0)
    errors_db_km = []
    for speed_m_s in 1.0, 5.0:
        velocity = np.full(long.reflectivity.shape, -speed_m_s, np.float32)
        out = process(replace(long, fields={"velocity": velocity}), short, **SITE)
        errors_db_km.append(np.nanmean(out[f"{A}_error"]))
    assert errors_db_km[1] > 1.5 * errors_db_km[0]


def test_the_offset_matters_at_ka_w_and_hardly_at_s_x():
    # Marshall-Palmer rain of 25 dBZ has a DWR of about 8 dB at Ka/W, and 0.3 dB at S/X.
    assert 6 < mie_tables(35.0, 94.0, "itu-p840").offset_db[25] < 10
    assert mie_tables(2.8, 9.4, "itu-p840").offset_db[25] < 0.5


def test_the_kernel_is_its_numpy_twin():
    window = Window(5, 4, 0.03)
    tables = mie_tables(35.0, 94.0, "itu-p840")
    dbz = np.random.default_rng(0).uniform(-10, 70, (1, 40)).astype(np.float32)
    target = np.full(dbz.shape, Target.RAIN, np.int8)
    target[0, 20] = Target.ICE
    zeros = np.zeros_like(dbz)
    error_db_km = np.zeros_like(dbz)
    pia_error_db = np.zeros_like(dbz)
    false_db_km = _add_offset_errors(
        dbz=dbz,
        velocity_m_s=np.empty((0, 0), np.float32),
        sin_elevation=np.zeros(1, np.float32),
        loss_db=zeros,
        target=target,
        table_per_db=tables.offset_per_db,
        table_db=tables.offset_db,
        dbz_by_speed=tables.dbz_by_speed,
        step_weights=-np.cumsum(window.weights)[:-1],
        lead=window.lead,
        dwr_db=zeros,
        variance_db2=zeros,
        noise_gain=0.0,
        has_prior=False,
        error_db_km=error_db_km,
        pia_error_db=pia_error_db,
    )

    liquid = target[0] == Target.RAIN
    entries = np.clip(np.rint(dbz[0]), 0, 64).astype(int)
    per_db = np.where(liquid, tables.offset_per_db[entries], np.nan)
    steps_db = np.nan_to_num(np.diff(dbz[0]) * (per_db[1:] + per_db[:-1]) / 2)
    offset_db = np.pad(np.append(0, np.cumsum(steps_db)), window.lead, "edge")
    slope = np.correlate(offset_db, window.weights)
    np.testing.assert_allclose(false_db_km[0], slope, atol=1e-3)
    mean_square = np.convolve(slope**2, [1, 0, 0, 0, 1, 0, 0, 0, 1], "same") / 3
    np.testing.assert_allclose(error_db_km[0] ** 2, np.maximum(slope**2, mean_square), 1e-3)
    change_db = tables.offset_db[entries] - tables.offset_db[entries[0]]
    np.testing.assert_allclose(pia_error_db[0], liquid * np.abs(change_db), atol=1e-4)
