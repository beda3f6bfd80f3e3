from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from dualwave.processor import Gates, Radar, Scan
from dualwave.processor.iq.dwells import DWELL
from dualwave.processor.iq.moments import estimate_moments, independent_samples
from dualwave.processor.iq.pulse_pair import COUNTS, DwellSums
from tests.processor.rig import fading, feed, gather, pulses


def estimated(power, real, imag, noise_mw, count, pairs):
    """One ray's moments, at gates that are all but 1 km away, so that reflectivity is power."""
    radar, flags = Radar(Gates(1000, 0.01, power.shape[1])), np.zeros(power.shape, np.int32)
    dwells = np.zeros(1, DWELL)
    counts = np.array([(count, pairs, 0, 1, 1, count, count)], COUNTS)
    sums = DwellSums(radar, Scan(), dwells, counts, power, real, imag, 0 * power, flags, None)
    return estimate_moments(sums, np.array([noise_mw]), -10, {}, 0)


@pytest.mark.parametrize("count", [4, 64, 10_000])
def test_echo_is_what_noise_could_not_have_given(count):
    floor = max(stats.gamma.isf(1e-5, count) / count - 1, 0.1)
    power = 2 * (1 + floor * np.array([[-0.01, 0, 0.95, 1.05, 100, np.nan]], np.float32))
    power = power.astype(np.float32)
    found = estimated(power, 0 * power, 0 * power, 2.0, count, count - 1).reflectivity
    np.testing.assert_allclose(found, np.where(power > 2 * (1 + floor), power - 2, np.nan), 2e-4)


@pytest.mark.parametrize("count", [1, 2, 8, 64, 1000])
def test_independent_samples_are_close_to_the_exact_sum(count):
    lags = np.arange(1 - count, count)
    for rho in (0, 0.3, 0.6, 0.8, 0.9, 0.99, 0.999, 0.99999, 1):
        exact = count / np.sum((1 - np.abs(lags) / count) * rho ** (2.0 * lags**2))
        assert independent_samples(count, rho**2) == pytest.approx(
            exact, rel=0.05 if count >= 8 else 0.15
        )


def test_relative_variance_is_numpys():
    random = np.random.default_rng(0)
    signal, real, imag = random.uniform(0.1, 0.6, (3, 1, 50)).astype(np.float32)
    signal[0, 20:23] = np.nan
    power = np.nan_to_num(signal) + np.float32(0.1)
    found = estimated(power, real, imag, 0.1, 64, 60).variance

    def pooled(values):
        return np.convolve(np.where(np.isnan(signal), 0, values)[0], np.ones(15), "same")

    share, coherence, snr = signal / power, real**2 + imag**2, signal[0] / 0.1
    seen = pooled(coherence - (1 - coherence) ** 2 / 60) / pooled(share**2)
    highest = 1 - np.sqrt(pooled((1 - share) ** 2 / 60)) / pooled(share**2)
    samples = np.array([independent_samples(64, each) for each in np.clip(seen, 0, highest)])
    np.testing.assert_allclose(found[0], 1 / samples + (2 / snr + 1 / snr**2) / 64, rtol=1e-4)


def test_reflectivity_follows_the_radar_equation():
    block = pulses(np.full((100, 64), 3 + 4j))
    [rays] = feed([("long", block)], long={"noise_dbm": 0, "radar_constant_db": 7})
    expected = 10 * np.log10(25 - 1) + 7 + 20 * np.log10(block.radar.gates.range_m / 1e3)
    np.testing.assert_allclose(rays.fields["reflectivity_long"][0], expected, atol=1e-4)


def test_noise_alone_is_masked():
    rays = feed([("long", pulses(fading(6400, 500)))], long={"noise_dbm": 0})
    # 32,000 gates at 1 in 100,000: more than 3 has a chance of 3e-4.
    assert np.isfinite(gather(rays)["reflectivity_long"]).sum() <= 3


def test_unknown_noise_is_said_in_the_output():
    block = pulses(fading(100, 64))
    [rays] = feed([("long", replace(block, radar=replace(block.radar, noise_dbm=None)))])
    assert "long.noise_dbm" in rays.provenance.notes["noise"]
