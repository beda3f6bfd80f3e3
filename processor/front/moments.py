"""From integrated power to reflectivity: subtract the noise, mask, and state the variance."""

import functools

import numpy as np
from numpy import float32

from dualwave.processor.blocks import Moments
from dualwave.processor.chain.ratio import decibels
from dualwave.processor.front.doppler import doppler_fields
from dualwave.processor.front.dwells import placed
from dualwave.processor.front.integrate import Sums
from dualwave.processor.front.sums import PAIRS, PULSES
from dualwave.processor.jit import Doubles, Floats, Grid, OutGrid, helper, kernel
from dualwave.processor.radar import Gates

_NOISE_SIGMAS = 4.265  # noise alone passes for echo in one gate in 100,000
_HOPELESS = 0.95  # an echo in this much doubt may be nothing but what the clutter filter left
_NEIGHBOURS = 7  # gates on each side that share one estimate of the pulses' correlation


def estimate_moments(sums: Sums, noise_mw: np.ndarray, min_snr_db: float) -> Moments:
    """Reflectivity, its variance and the Doppler fields, given each ray's noise."""
    radar = sums.radar
    pulses, pairs = (sums.counts[:, column].astype(float) for column in (PULSES, PAIRS))
    signal = subtract_noise(sums.power, noise_mw, pulses, 10 ** (min_snr_db / 10))
    variance = np.empty_like(signal)
    relative_variance(signal, sums.power, sums.lag_real, sums.lag_imag, pulses, pairs, variance)
    if sums.doubt is not None:
        share = sums.doubt / signal
        variance += share * share
        signal[share > _HOPELESS] = np.nan
    fields = doppler_fields(sums, signal, noise_mw)
    fields["noise"] = decibels(noise_mw[None].astype(float32))[0]

    with np.errstate(over="ignore"):  # only absurd metadata overflows, and is then missing
        signal *= _gain(radar.gates, radar.radar_constant_db or 0.0)
    return Moments(
        radar,
        sums.scan,
        **placed(sums.dwells),
        reflectivity=signal,
        variance=variance,
        flags=sums.flags,
        pulses=sums.counts[:, PULSES],
        fields=fields,
    )


@functools.lru_cache(8)
def _gain(gates: Gates, radar_constant_db: float) -> np.ndarray:
    range_km = np.where(gates.range_m > 0, gates.range_m / 1e3, np.nan)
    return (10 ** (radar_constant_db / 10) * range_km**2).astype(float32)


@kernel
def subtract_noise(power: Grid, noise: Doubles, pulses: Doubles, min_snr: float) -> np.ndarray:
    """The echo's power; NaN where it is under `min_snr`, or where noise could have given it."""
    signal = np.empty_like(power)
    for r in range(len(power)):
        # The mean of n noise powers is gamma distributed (Wilson and Hilferty's quantile).
        spread = 1 / (3 * np.sqrt(pulses[r]))
        mimicked = (1 - spread**2 + _NOISE_SIGMAS * spread) ** 3 - 1
        floor = float32(noise[r] * max(mimicked, min_snr))
        for g in range(power.shape[1]):
            echo = power[r, g] - float32(noise[r])
            signal[r, g] = echo if echo > floor else float32(np.nan)
    return signal


@helper
def independent_samples(pulses: float32, rho_squared: float32) -> float32:
    """How many independent samples an echo with a Gaussian spectrum gives in `pulses` pulses.

    A closed form for n / Σ (1 − |m|/n) ρ^(2m²), with ρ the lag-1 correlation. It is good to
    5 % from eight pulses on, and to 15 % for fewer.
    """
    theta = float32(1) + rho_squared * (float32(3) + float32(np.pi - 4) * rho_squared)
    endless = pulses * pulses * (float32(1) - rho_squared) / theta
    samples = np.sqrt(endless + float32((1 - 1 / np.pi) ** 2)) + float32(1 / np.pi)
    return samples if samples < pulses else pulses


@helper
def _neighbourhood(padded: Floats, g: int) -> float32:
    total = float32(0)
    for n in range(2 * _NEIGHBOURS + 1):
        total += padded[g + n]
    return total


@kernel
def relative_variance(
    signal: Grid,
    power: Grid,
    lag_real: Grid,
    lag_imag: Grid,
    pulses: Doubles,
    pairs: Doubles,
    out: OutGrid,
) -> None:
    """The variance of `signal` over its square: 1/k + (2 / SNR + 1 / SNR²) / pulses.

    The echo's k independent samples come from the lag-1 correlation. One gate's is too noisy
    to use, so it is pooled with its neighbours'.
    """
    gates, one = signal.shape[1], float32(1)
    seen, most, doubt = np.zeros((3, gates + 2 * _NEIGHBOURS), float32)
    for r in range(len(signal)):
        count, chance = float32(pulses[r]), float32(1 / max(pairs[r], 1))
        for g in range(gates):
            share = signal[r, g] / power[r, g]
            coherence = lag_real[r, g] * lag_real[r, g] + lag_imag[r, g] * lag_imag[r, g]
            coherence -= (one - coherence) * (one - coherence) * chance
            echo = share > 0
            seen[g + _NEIGHBOURS] = coherence if echo else float32(0)
            most[g + _NEIGHBOURS] = share * share if echo else float32(0)
            doubt[g + _NEIGHBOURS] = (one - share) * (one - share) * chance if echo else float32(0)
        for g in range(gates):
            weight = one / _neighbourhood(most, g)
            rho_squared = _neighbourhood(seen, g) * weight
            # In noise, a correlation within its own error of 1 is no proof of a frozen echo.
            highest = one - np.sqrt(_neighbourhood(doubt, g)) * weight
            rho_squared = rho_squared if rho_squared < highest else highest
            rho_squared = rho_squared if rho_squared > 0 else float32(0)
            noise = power[r, g] / signal[r, g] - one
            out[r, g] = one / independent_samples(count, rho_squared)
            out[r, g] += noise * (float32(2) + noise) / count
