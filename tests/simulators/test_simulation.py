from dataclasses import replace

import numpy as np
import pytest

from dualwave.processor import Gates, InputError, Settings
from dualwave.simulators import Antenna, Simulation, Uniform


def vary(sim, **changes):
    return replace(sim, long=replace(sim.long, **changes), short=replace(sim.short, **changes))


def iq_of(sim, band, duration_s, **options):
    return np.concatenate([block.iq() for block in sim.pulses(band, duration_s, **options)])


def each_pulse(blocks, name):
    return np.concatenate([getattr(block, name) for block in blocks])


def signal_mw(radar, dbz):
    range_km = radar.gates.range_m / 1000
    return np.nan_to_num(10 ** ((dbz - radar.radar_constant_db) / 10)) / range_km**2


def unit_echo(sim, band, duration_s):
    dbz = sim.truth(sim.start_ns, sim.long.gates.range_m)[f"reflectivity_{band}"]
    return iq_of(sim, band, duration_s) / np.sqrt(signal_mw(getattr(sim, band), dbz))


def test_the_uniform_scene_is_the_1971_example():
    sim = Simulation.of("uniform")
    truth = sim.truth([sim.start_ns], [1000, 2300, 7000])
    assert truth["specific_attenuation"][0] == pytest.approx([1, 1, 1])
    assert truth["liquid_water_content"][0] == pytest.approx([2.23] * 3)
    assert truth["dual_wavelength_ratio"][0] == pytest.approx([2, 4.6, 14])
    assert len(iq_of(sim, "long", 3 * sim.settings["chain.dwell_s"])) == 3 * 32


@pytest.mark.parametrize("scene", ["uniform", "storm", "cloud"])
@pytest.mark.parametrize("band", ["long", "short"])
def test_every_pulse_has_the_power_that_the_truth_gives(scene, band):
    sim = vary(Simulation.of(scene), spectrum_width_m_s=None)
    radar = getattr(sim, band)
    blocks = list(sim.pulses(band, 1000 / radar.prf_hz, start_s=13))
    truth = sim.truth(each_pulse(blocks, "time_ns"), radar.gates.range_m)
    expected = signal_mw(radar, truth[f"reflectivity_{band}"]) + 10 ** (radar.noise_dbm / 10)
    power = np.abs(np.concatenate([block.iq() for block in blocks])) ** 2 / expected
    # Exponential powers: a mean of n has sd 1/√n. 4.5 sd covers some 1000 gates in all.
    assert np.abs(power.mean(axis=0) - 1).max() < 4.5 / np.sqrt(len(power))
    assert power.mean() == pytest.approx(1, abs=4 / np.sqrt(power.size))
    assert Settings.of(sim.settings).chain.dwell_s


@pytest.mark.parametrize("width_m_s", [0.1, 2.0, 12.0])
def test_pulses_are_correlated_as_a_gaussian_spectrum_requires(width_m_s):
    sim = vary(Simulation.of("uniform"), spectrum_width_m_s=width_m_s, velocity_m_s=5.0)
    echo = unit_echo(sim, "long", 8)
    wavelength_m = 0.29979 / 2.8
    independent = echo.size * min(1, 4 * np.sqrt(np.pi) * width_m_s * 1e-3 / wavelength_m)
    for lag in (0, 1, 3, 8, 60, 256):
        turn = 4 * np.pi * lag * 1e-3 / wavelength_m
        expected = np.exp(-((turn * width_m_s) ** 2) / 2 - 5j * turn)
        measured = np.mean(echo[lag:] * echo[: len(echo) - lag].conj())
        assert abs(measured - expected) < 4 / np.sqrt(independent)  # a product's sd is 1


def test_the_echo_has_no_seam_between_blocks():
    sim = vary(Simulation.of("uniform"), spectrum_width_m_s=1.0)
    steps = np.mean(np.abs(np.diff(unit_echo(sim, "long", 1.1), axis=0)) ** 2, axis=1)
    assert steps.max() < 0.03  # 2 (1 − ρ) is 0.014 ± 9 %; a seam would give 2


def test_hopping_pulses_bands_and_seeds_are_independent():
    sim = Simulation.of("uniform")
    echo = unit_echo(sim, "long", 1)
    others = unit_echo(sim, "short", 1), unit_echo(replace(sim, seed=1), "long", 1)
    for other in (*others, np.roll(echo, 1, 0), np.roll(echo, 256, 0), np.roll(echo, 1, 1)):
        assert abs(np.mean(echo * other.conj())) < 4 / np.sqrt(echo.size)  # a product's sd is 1


def test_a_pulse_does_not_depend_on_how_it_is_asked_for():
    sim = Simulation.of("storm", "pointing")
    parts = [iq_of(sim, "short", 0.301), iq_of(sim, "short", 0.499, start_s=0.301)]
    np.testing.assert_array_equal(np.concatenate(parts), iq_of(sim, "short", 0.8))


def test_int16_samples_are_the_float32_ones_rounded():
    sim = Simulation.of("storm", "pointing")
    (rounded,) = sim.pulses("long", 0.1)
    error = rounded.iq() - iq_of(vary(sim, dtype="float32"), "long", 0.1)
    assert rounded.samples.dtype == np.int16
    assert np.abs(error / rounded.scale[:, None]).max() < 0.72  # half a count in I and in Q


def test_a_calibration_error_is_in_the_samples_and_not_in_the_metadata():
    sim = Simulation.of("uniform")
    (right,), (wrong,) = (vary(sim, calibration_error_db=db).pulses("long", 0.1) for db in (0, 6))
    assert wrong.radar == right.radar
    assert np.median(np.abs(wrong.iq() / right.iq())) == pytest.approx(10**0.3, rel=1e-3)


def test_a_band_keeps_its_own_rate_gates_and_start():
    sim = vary(Simulation.of("uniform"), prf_hz=1250, gates=Gates(0, 75, 9), start_delay_s=0.2)
    blocks = list(sim.pulses("short", 1))
    times = each_pulse(blocks, "time_ns") - sim.start_ns
    np.testing.assert_array_equal(times, np.arange(200_000_000, 10**9, 800_000))
    assert set(np.diff(each_pulse(blocks, "number"))) == {1}
    assert np.isfinite(blocks[0].iq()).all()


def test_a_ppi_starts_a_sweep_at_each_turn():
    sim = replace(Simulation.of("uniform"), antenna=Antenna("ppi", 350, 2, rate_deg_s=1000))
    blocks = list(sim.pulses("long", 1))
    sweeps = np.concatenate([[block.scan.sweep] * len(block) for block in blocks])
    assert np.bincount(sweeps).tolist() == [360, 360, 280]
    assert each_pulse(blocks, "azimuth_deg")[8:13] == pytest.approx([358, 359, 0, 1, 2])


def test_an_rhi_goes_up_and_then_down():
    antenna = Antenna("rhi", 55, 1, rate_deg_s=4, top_deg=41)
    time_s = np.array([0, 5, 11, 21])
    assert antenna.angles_deg(time_s)[1] == pytest.approx([1, 21, 37, 5])
    assert antenna.sweeps(time_s).tolist() == [0, 0, 1, 2]
    assert antenna.scan(1).fixed_angle_deg == 55


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"mode": "rhi", "elevation_deg": 45}, "not from 45 to 41"),
        ({"mode": "rhi", "elevation_deg": 41}, "must rise"),
        ({"mode": "rhi", "top_deg": np.inf}, "must rise"),
        ({"mode": "ppi", "rate_deg_s": np.nan}, "rate_deg_s"),
        ({"mode": "sector"}, "no scan 'sector'; choose from ppi"),
    ],
)
def test_a_scan_that_the_antenna_cannot_make_is_refused(values, message):
    with pytest.raises(InputError, match=message):
        Antenna(**values)


def test_the_x_band_is_lost_behind_the_storms_core():
    sim = Simulation.of("storm", "pointing")
    behind = np.abs(sim.long.gates.range_m - 30_000) < 1000
    long, short = (np.mean(abs(iq_of(sim, b, 0.5)[:, behind]) ** 2) for b in ("long", "short"))
    noise_mw = 10 ** (sim.short.noise_dbm / 10)
    assert long > 100 * noise_mw
    assert short < 1.1 * noise_mw


def test_the_storms_reflectivity_does_not_give_its_attenuation_away():
    sim = Simulation.of("storm")
    truth = sim.truth(sim.start_ns + np.arange(90) * 250_000_000, sim.long.gates.range_m)
    raining = truth["specific_attenuation"] > 0.05
    dbz, log_a = (
        truth["reflectivity_long"][raining],
        np.log10(truth["specific_attenuation"][raining]),
    )
    assert 10 ** np.std(log_a - np.polyval(np.polyfit(dbz, log_a, 1), dbz)) > 1.3


def test_stratus_attenuates_by_its_lwp():
    sim = Simulation.of("stratus")
    truth = sim.truth(sim.start_ns, np.arange(2000))
    path_kg_m2 = truth["liquid_water_content"].sum() / 1000
    assert 0.2 < path_kg_m2 < 0.5
    assert 2 * (4.238 - 0.794) * path_kg_m2 == pytest.approx(
        replace(sim, atmosphere=None)
        .truth(sim.start_ns, 2000)["path_integrated_attenuation"]
        .item(),
        rel=1e-3,
    )
    expected_db = 2 * truth["specific_attenuation"].sum() / 1000
    assert truth["path_integrated_attenuation"][0, -1] == pytest.approx(expected_db, rel=1e-3)


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda sim: Simulation.of("fog"), "choose from uniform"),
        (lambda sim: Simulation.of("storm", "spiral"), "choose from ppi"),
        (lambda sim: replace(sim, seed=-1), "seed"),
        (lambda sim: vary(sim, spectrum_width_m_s=0), "at least"),
        (lambda sim: vary(sim, dtype="int8"), "int16 or float32"),
        (lambda sim: vary(sim, frequency_ghz=300), "from 2 to 240"),
        (lambda sim: vary(sim, pulse_width_us=0), "pulse_width_us over 0"),
        (lambda sim: vary(sim, beam_width_deg=np.nan), "beam_width_deg must"),
        (lambda sim: iq_of(replace(sim, scene=Uniform(-1)), "long", 1), "cannot attenuate"),
    ],
)
def test_what_cannot_be_simulated_is_refused(attempt, cause):
    with pytest.raises(InputError, match=cause):
        attempt(Simulation.of("uniform"))
