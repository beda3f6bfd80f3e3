"""Each box of the chain beside a slow, obvious twin."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import digamma, polygamma

from dualwave.processor import Flag, InputError, accumulate_cube
from dualwave.processor.attenuation.dwr import Dwr, decibels, dwr_variance, flag_echoes, subtract
from dualwave.processor.attenuation.eccles_mueller import (
    EcclesMuellerEstimator,
    accumulate_in_range,
    delay_and_subtract,
)
from dualwave.processor.attenuation.estimator import EstimatorInput
from dualwave.processor.attenuation.pia import path_integrated_attenuation
from dualwave.processor.attenuation.uncertainty import flag_significance
from dualwave.processor.attenuation.window import sum_along

DB = 10 / np.log(10)
GATES = 67  # not a whole number of vectors
windows = pytest.mark.parametrize(
    "window",
    [
        EcclesMuellerEstimator(d, u, 0.125)
        for d, u in [(1, 1), (8, 1), (8, 7), (7, 7), (4, 4), (3, 10)]
    ],
)


def grid(seed, low=0.5, high=2.0, missing=0.03):
    random = np.random.default_rng(seed)
    values = random.uniform(low, high, (5, GATES)).astype(np.float32)
    values[random.random(values.shape) < missing] = np.nan
    return values


def test_decibels():
    power = 10 ** grid(0, -20, 20)
    assert_allclose(decibels(power), 10 * np.log10(power.astype(float)), atol=5e-5)


def test_subtract_removes_the_bias_of_each_logarithm():
    long, short, long_k, short_k = grid(0), grid(1), grid(2, 2, 50), grid(3, 2, 50)
    low_long, low_short = (DB * (np.log(k) - digamma(k)) for k in (long_k, short_k))
    actual = subtract(long, short, 1 / long_k, 1 / short_k, np.zeros(long.shape, np.int32))
    assert_allclose(actual, long + low_long - short - low_short, atol=0.003)  # 1 / 120k⁴ nepers


def test_dwr_variance():
    long_k, short_k = grid(2, 2, 50), grid(3, 2, 50)
    expected = DB**2 * (polygamma(1, long_k) + 1.5 * polygamma(1, short_k))
    assert_allclose(dwr_variance(1 / long_k, 1 / short_k, 1.0, 1.5), expected, rtol=0.002)


def test_flag_echoes():
    long, short = grid(0, missing=0.5), grid(1, missing=0.5)
    absent = np.isnan([grid(2, missing=0.3), grid(3, missing=0.3)])
    expected = absent.any(axis=0) * Flag.BAND_MISSING
    expected |= (np.isnan(long) & ~absent[0]) * Flag.NO_ECHO_LONG
    expected |= (np.isnan(short) & ~absent[1]) * Flag.NO_ECHO_SHORT
    flags = (absent * Flag.BAND_MISSING).astype(np.int32)
    assert_array_equal(flag_echoes(long, short, *flags), expected)


def test_flag_significance():
    value, error, flags = grid(0, -3, 6), grid(1, missing=0), np.ones((5, GATES), np.int32)
    flag_significance(value, error, flags)
    weak = (value < 5**0.5 * error) * Flag.BELOW_DETECTION
    assert_array_equal(flags, 1 | weak | np.isnan(value) * Flag.WINDOW_INCOMPLETE)


@pytest.mark.parametrize("delay", [1, 2, 7, GATES - 1, GATES])
def test_delay_and_subtract(delay):
    dwr_db, expected = grid(0), np.full((5, GATES), np.nan)
    for g in range(GATES - delay):
        expected[:, g + delay // 2] = (dwr_db[:, g + delay] - dwr_db[:, g]) / (2 * delay * 0.125)
    assert_allclose(delay_and_subtract(dwr_db, delay, 0.125), expected, rtol=1e-5)


@pytest.mark.parametrize(("gates", "lead"), [(1, 0), (2, 0), (2, 1), (7, 3), (67, 33), (70, 35)])
def test_accumulate_in_range(gates, lead):
    values, expected = grid(0, missing=0.01), np.full((5, GATES), np.nan)
    for g in range(GATES - gates + 1):
        expected[:, g + lead] = values[:, g : g + gates].mean(axis=1)
    assert_allclose(accumulate_in_range(values, gates, lead), expected, rtol=1e-5)


def estimate(window, dwr_db, variance):
    flags = np.zeros(dwr_db.shape, np.int32)
    members = {"dwr": Dwr(dwr_db, variance), "flags": flags, "target": flags.astype(np.int8)}
    return window.estimate(EstimatorInput(**dict.fromkeys(EstimatorInput._fields) | members))


def response(window):
    """What a unit of DWR at each gate adds to the attenuation at each gate."""
    impulses = np.eye(GATES, dtype=np.float32)
    return np.nan_to_num(estimate(window, impulses, impulses).db_km)


@windows
def test_the_error_is_that_of_the_filter_that_was_applied(window):
    variance = grid(1, missing=0)
    attenuation = estimate(window, grid(0), variance)
    expected = np.where(
        np.isnan(attenuation.db_km), np.nan, np.sqrt(variance @ response(window) ** 2)
    )
    assert_allclose(attenuation.error_db_km, expected, rtol=1e-5)


@windows
def test_error_of_sum(window):
    variance, slope = grid(1, missing=0), grid(2)
    slope[:, ~response(window).any(axis=0)] = np.nan
    effect = np.nan_to_num(slope) @ response(window).T
    expected = np.sqrt(np.sum(effect**2 * variance, axis=1))
    assert_allclose(window.error_of_sum(variance, slope), expected, rtol=1e-5)


@windows
def test_pia(window):
    dwr_db, variance = grid(0), grid(1, missing=0)
    dwr_db[0] = np.nan
    expected = np.full((2, 5, GATES), np.nan)
    fit = np.polyfit(np.arange(window.length), np.eye(window.length), 1)[1]
    for r, row in enumerate(dwr_db):
        full = np.isfinite(np.convolve(row, np.ones(window.length), "valid"))
        start = full.argmax() if full.any() else GATES
        first = slice(start, start + window.length)
        for g in start + np.flatnonzero(np.isfinite(row[start:])):
            reach = min(window.accumulate // 2, g, GATES - 1 - g)
            reach = min(reach, g - start)
            used = [g + n for n in range(-reach, reach + 1) if np.isfinite(row[g + n] + row[g - n])]
            weights = np.zeros(GATES)
            weights[used] = 1 / len(used)
            weights[first] -= fit
            expected[:, r, g] = weights @ np.nan_to_num(row), weights**2 @ variance[r]
    flags = np.zeros(dwr_db.shape, np.int32)
    total, error = path_integrated_attenuation(
        Dwr(dwr_db, variance), flags, flags.astype(np.int8), window
    )
    assert_allclose([total, error**2], expected, atol=1e-5)


@pytest.mark.parametrize("gates", [1, 2, 3, 64, GATES])
def test_sum_along(gates):
    values = grid(0)[:, :gates]
    values[0] = np.nan
    expected = np.where(np.isnan(values).all(axis=1), np.nan, np.nansum(values, axis=1))
    assert_allclose([sum_along(row) for row in values], expected, rtol=1e-6)


def test_a_cube_leaves_out_missing_beams():
    values = np.ma.masked_greater(np.array([[1, 3, 7], [1e6, np.nan, 9]])[..., None], 100)
    mean, error = accumulate_cube(values, np.ones(values.shape), 2, 2)
    assert_allclose(mean.ravel(), [2, 8])
    assert_allclose(error.ravel(), 0.5**0.5)
    with pytest.raises(InputError, match="sweep, ray, gate"):
        accumulate_cube(values[0], values[0], 2, 2)
