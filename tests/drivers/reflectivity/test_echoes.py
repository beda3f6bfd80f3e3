import numpy as np
import pytest

from tests.drivers.reflectivity.cloud_files import SINCE, plain
from tests.drivers.reflectivity.profile import GATED, read

ORBIT_M = 385e3 + 125.0 * np.arange(160)
GROUND_M = 1000 + 100.0 * np.arange(160)


def echo_in(tmp_path, linear, range_m, **variables):
    """Which gates are read as echo, from a file of dBZ in which a negative power is missing."""
    dbz = 10 * np.log10(np.where(linear > 0, linear, np.nan))
    path = plain(
        tmp_path / "a.nc",
        time=("time", np.arange(float(len(dbz))), SINCE),
        range=("range", range_m, {"units": "m"}),
        Ze=(GATED, dbz, {"units": "dBZ"}),
        **variables,
    )
    return np.isfinite(read(path).reflectivity)


@pytest.mark.parametrize("range_m", [ORBIT_M, GROUND_M])
def test_subtracted_noise_is_masked_where_its_negative_half_is_missing(tmp_path, caplog, range_m):
    sigmas = np.random.default_rng(1).normal(size=(100, 160))
    sigmas[:, 110:] += 9
    is_echo = echo_in(tmp_path, sigmas * 5e-5 * (range_m / 1e3) ** 2, range_m)
    # Four standard deviations pass 0.3 of the 11,000 gates of noise, on average.
    assert is_echo[:, :110].sum() < 5
    assert is_echo[:, 110:].all()
    assert "receiver noise" in caplog.text


@pytest.mark.parametrize("range_m", [ORBIT_M, GROUND_M])
@pytest.mark.parametrize("samples", [1, 4, 100])
def test_echo_that_flickers_about_the_files_threshold_is_kept(tmp_path, range_m, samples):
    power = np.random.default_rng(1).gamma(samples, 1 / samples, (100, 160))
    power[power < np.median(power)] = np.nan
    is_echo = echo_in(tmp_path, power * 1e-4 * (range_m / 1e3) ** 2, range_m)
    assert np.array_equal(is_echo, power > 0)


@pytest.mark.parametrize("spread_db", [1, 3, 6])
def test_scattered_targets_such_as_insects_are_kept(tmp_path, spread_db):
    rng = np.random.default_rng(1)
    power = 10 ** (rng.normal(-20, spread_db, (100, 160)) / 10) * rng.integers(2, size=(100, 160))
    assert np.array_equal(echo_in(tmp_path, power, ORBIT_M), power > 0)


def test_a_uniform_layer_seen_from_orbit_is_kept(tmp_path):
    power = np.random.default_rng(1).gamma(30, 1 / 30, (100, 160))
    assert echo_in(tmp_path, power, ORBIT_M).all()


@pytest.mark.parametrize(("floor_snr_db", "is_noise"), [(-2, True), (20, False)])
def test_a_short_files_snr_tells_whether_its_floor_is_noise(tmp_path, floor_snr_db, is_noise):
    range_m = -330 + 60.0 * np.arange(200)
    over_floor_db = np.random.default_rng(1).normal(0, 1.5, (10, 200))
    over_floor_db[:, 5:110] += 20  # the transmit pulse leaks into gate 5, at −30 m
    power = 10 ** (over_floor_db / 10) * 4e-5 * (range_m / 1e3) ** 2
    snr = GATED, over_floor_db + floor_snr_db, {"units": "dB"}
    is_echo = echo_in(tmp_path, power, range_m, SNR=snr)
    assert is_echo[:, 6:110].all()
    assert np.mean(is_echo[:, 110:]) == pytest.approx(1 - is_noise, abs=0.005)
    assert is_echo[:, :6].any() != is_noise
