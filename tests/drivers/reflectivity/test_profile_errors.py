import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.drivers.reflectivity import cloud_files as files
from tests.drivers.reflectivity.cloud_files import DBZ, SINCE, plain
from tests.drivers.reflectivity.profile import GATED, read


def test_each_chirp_sequence_has_its_own_sample_count(tmp_path):
    samples = 4 * np.sqrt(np.pi) * np.repeat([0.2, 0.8], [2, 4]) / (0.299792458 / 34.83)
    joined = plain(
        tmp_path / "a.nc",
        freq=("", 34.83, {}),
        sigma=(GATED, DBZ**0, {"units": "m/s"}),
        SeqAvg=("chirp", [4000, 2000], {}),
        SeqIntTime=("chirp", [0.2, 0.8], {}),
        range_offsets=("chirp", [1, 3], {}),
    )
    for path in (joined, files.rpg(tmp_path / "b.nc")):
        assert_allclose(1 / read(path).variance, np.tile(samples, (4, 1)), rtol=1e-4)


def test_what_subtracting_noise_leaves_in_linear_values_is_masked(tmp_path):
    range_m = 200 + 30.0 * np.arange(100)
    linear = 1e-5 * (range_m / 1e3) ** 2 * np.random.default_rng(1).normal(size=(100, 100))
    linear[:, 40:50] += 0.01
    path = plain(
        tmp_path / "a.nc",
        time=("time", np.arange(100.0), SINCE),
        range=("range", range_m, {}),
        Ze=(GATED, linear, {"units": "mm6 m-3"}),
    )
    echo = np.isfinite(read(path).reflectivity)
    # Four standard deviations pass 0.3 of the 9000 gates of noise, on average.
    assert echo[:, 40:50].all() and echo.sum() <= 1000 + 3


@pytest.mark.parametrize("pulse_gates", [1, 4, 8])
def test_oversampled_gates_show_the_length_of_their_pulse(tmp_path, pulse_gates):
    rng, range_m = np.random.default_rng(3), 200 + 30.0 * np.arange(120)
    scatterers = rng.normal(size=(2 * 20, 150, 119 + pulse_gates))  # I and Q of 20 pulses
    volts = np.lib.stride_tricks.sliding_window_view(scatterers, pulse_gates, axis=2).sum(axis=3)
    weather_db = 10 * np.sin(range_m / 1500 + np.arange(150)[:, None] / 40)
    path = plain(
        tmp_path / "a.nc",
        time=("time", np.arange(150.0), SINCE),
        range=("range", range_m, {}),
        Ze=(GATED, weather_db + 10 * np.log10((volts**2).mean(axis=0)), {"units": "dBZ"}),
    )
    # Correlations under 0.1 are left out, which costs up to 6%; sampling adds about 5%.
    expected = pytest.approx(30 * pulse_gates, rel=0.2) if pulse_gates > 1 else None
    assert read(path).radar.correlated_m == expected
    assert read(path, pulse_width_us=0.2).radar.correlated_m is None


def test_each_rays_pulse_interval_is_read_in_its_units(tmp_path):
    scanning = {
        "azimuth": ("time", np.zeros(4), {}),
        "elevation": ("time", np.full(4, 90.0), {}),
        "n_samples": ("time", np.full(4, 1000), {}),
        "frequency": ("", 35e9, {}),
        "sigma": (GATED, DBZ**0, {"units": "m/s"}),
    }
    path = plain(tmp_path / "a.nc", prt=("time", np.full(4, 200.0), {"units": "us"}), **scanning)
    assert_allclose(1 / read(path).variance, 4 * np.sqrt(np.pi) * 0.2 * 35 / 0.299792458, rtol=1e-4)
