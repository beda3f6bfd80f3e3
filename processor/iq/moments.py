"""From integrated power to reflectivity: subtract the noise, mask, and state the variance."""

import functools
from typing import Annotated

import numpy as np
from numpy import float32

from dualwave.processor.blocks import BandMetadata, Moments, assembled
from dualwave.processor.compile.fastmath import DB_PER_NEPER, log, or_zero
from dualwave.processor.compile.jit import (
    Doubles,
    Floats,
    Grid,
    Integers,
    Layout,
    OutFloats,
    OutGrid,
    helper,
    kernel,
)
from dualwave.processor.iq.autocorrelation import PAIRS, PULSES, SCATTER, Counts
from dualwave.processor.iq.doppler import nyquist_m_s, pulse_pair
from dualwave.processor.iq.dwells import Dwells, placed
from dualwave.processor.iq.integrate import Sums
from dualwave.processor.iq.subdwell_variance import SPANS, samples_in_a_span
from dualwave.processor.radar import CLOUD_GHZ, SCANNING, Gates

OutGrids = Annotated[np.ndarray, Layout(float32, 3, writable=True)]

_NO_DOUBT = np.empty((0, 0), float32)
_NOISE_SIGMAS = 4.265  # noise alone passes for echo in one gate in 100,000
_HOPELESS = 0.95  # an echo in this much doubt may be nothing but what the clutter filter left
_NEIGHBOURS = 7  # gates on each side that share one estimate of the pulses' correlation
_NOISE_ERROR = 0.005  # of the noise that is removed: that of 40,000 samples
_SCATTER_SIGMAS = 2.5  # by which the scatter must exceed what the correlation gives, to overrule it
_STILL_DEG = 0.1  # in a dwell
_ENOUGH_SPANS = 4  # with fewer, a change of the weather is too much of each step
_SEEN, _MOST, _DOUBT, _MARGIN = range(4)  # rows of scratch


def estimate_moments(
    sums: Sums, noise_mw: np.ndarray, min_snr_db: float, metadata: BandMetadata, revision: int
) -> Moments:
    """Reflectivity, its variance and the Doppler fields, given each ray's noise."""
    radar, doubt = sums.radar, _NO_DOUBT if sums.doubt is None else sums.doubt
    out, noise_dbm = np.empty((5, *sums.power.shape), float32), np.empty(len(noise_mw), float32)
    measured = sums.power, sums.lag_real, sums.lag_imag, sums.unsteady, doubt
    gain = _gain(radar.gates, radar.radar_constant_db or 0.0)
    scanning = sums.scan.mode in SCANNING
    # Rain's spectrum is wide, and a scan across it changes the power as slow fading would.
    may_be_slow = not scanning or (radar.frequency_ghz or 0) > CLOUD_GHZ
    limits = 10 ** (min_snr_db / 10), nyquist_m_s(radar), may_be_slow, scanning, sums.dwells
    _estimate(*measured, sums.counts, noise_mw, *limits, gain, out, noise_dbm)
    fields = {"velocity": out[2], "spectrum_width": out[3], "signal_to_noise": out[4]}
    return assembled(
        Moments,
        radar=radar,
        scan=sums.scan,
        **placed(sums.dwells),
        reflectivity=out[0],
        variance=out[1],
        flags=sums.flags,
        metadata=metadata,
        pulses=sums.counts[:, PULSES].copy(),
        fields=fields | {"noise": noise_dbm},
        revision=revision,
    )


@functools.lru_cache(8)
def _gain(gates: Gates, radar_constant_db: float) -> np.ndarray:
    range_km = np.where(gates.range_m > 0, gates.range_m / 1e3, np.nan)
    with np.errstate(over="ignore"):  # only absurd metadata overflows, and is then missing
        return (10 ** (radar_constant_db / 10) * range_km**2).astype(float32)


@kernel
def _estimate(
    power: Grid,
    lag_real: Grid,
    lag_imag: Grid,
    unsteady: Grid,
    doubt: Grid,
    counts: Counts,
    noise_mw: Doubles,
    min_snr: float,
    nyquist_m_s: float,
    may_be_slow: bool,
    scanning: bool,
    dwells: Dwells,
    gain: Floats,
    out: OutGrids,
    noise_dbm: OutFloats,
) -> None:
    """A ray at a time, so that each step finds the last one's result in the cache."""
    gates = power.shape[1]
    padded = np.zeros((_MARGIN + 1, gates + 2 * _NEIGHBOURS), float32)
    for r in range(len(power)):
        signal, variance, snr_db = out[0, r], out[1, r], out[4, r]
        sums, pulses = (power[r], lag_real[r], lag_imag[r]), counts[r, PULSES]
        noise, floor = float32(noise_mw[r]), float32(noise_mw[r] * least_snr(pulses, min_snr))
        for g in range(gates):
            echo = power[r, g] - noise
            signal[g] = echo if echo > floor else float32(np.nan)
        relative_variance(signal, sums, pulses, counts[r, PAIRS], padded, variance)
        if counts[r, SCATTER + SPANS] > 1 and (may_be_slow or counts[r, PAIRS] == 0):
            staring = not (scanning or dwells[r].moved_deg > _STILL_DEG)  # a mode may be unstated
            _allow_for_scatter(signal, power[r], unsteady[r], counts[r], staring, padded, variance)
        for g in range(gates if len(doubt) else 0):
            share = doubt[r, g] / signal[g]
            variance[g] += share * share
            signal[g] = float32(np.nan) if share > float32(_HOPELESS) else signal[g]
        pulse_pair(signal, sums, nyquist_m_s, out[2, r], out[3, r])
        noise_dbm[r], per_noise = float32(DB_PER_NEPER) * log(noise), float32(1 / noise_mw[r])
        for g in range(gates):
            snr_db[g] = float32(DB_PER_NEPER) * log(signal[g] * per_noise)
            signal[g] *= gain[g]


@helper
def least_snr(pulses: float, min_snr: float) -> float:
    """An echo must be over `min_snr`, and more than noise could have given."""
    # The mean of n noise powers is gamma distributed (Wilson and Hilferty's quantile).
    spread = 1 / (3 * np.sqrt(pulses))
    return max((1 - spread**2 + _NOISE_SIGMAS * spread) ** 3 - 1, min_snr)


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
def _variance(samples: float32, noise: float32, pulses: float32) -> float32:
    """Of an echo's power, over its square. `noise` is 1 / SNR."""
    return float32(1) / samples + noise * (float32(2) + noise) / pulses


@helper
def _neighbourhood(padded: Floats, g: int) -> float32:
    total = float32(0)
    for n in range(2 * _NEIGHBOURS + 1):
        total += padded[g + n]
    return total


@helper
def relative_variance(
    signal: Floats,
    sums: tuple[Floats, Floats, Floats],
    pulses: int,
    pairs: int,
    padded: OutGrid,
    out: OutFloats,
) -> None:
    """The variance of one ray's `signal` over its square: 1/k + (2 / SNR + 1 / SNR²) / pulses.

    The echo's k independent samples come from the lag-1 correlation. One gate's is too noisy
    to use, so it is pooled with its neighbours'. `padded` is scratch, with zeros at both ends.
    It is left with a _MARGIN that is negative where the correlation cannot be told from 1.
    """
    (power, lag_real, lag_imag), one = sums, float32(1)
    seen, most, doubt, margin = padded[_SEEN], padded[_MOST], padded[_DOUBT], padded[_MARGIN]
    count, chance = float32(pulses), float32(1 / max(pairs, 1))
    for g in range(len(signal)):
        share = signal[g] / power[g]
        coherence = lag_real[g] * lag_real[g] + lag_imag[g] * lag_imag[g]
        coherence -= (one - coherence) * (one - coherence) * chance
        echo = share > 0
        seen[g + _NEIGHBOURS] = or_zero(coherence, echo)
        most[g + _NEIGHBOURS] = or_zero(share * share, echo)
        doubt[g + _NEIGHBOURS] = or_zero((one - share) * (one - share) * chance, echo)
    for g in range(len(signal)):
        weight = one / _neighbourhood(most, g)
        rho_squared = _neighbourhood(seen, g) * weight
        # In noise, a correlation within its own error of 1 is no proof of a frozen echo.
        error, noise = np.sqrt(_neighbourhood(doubt, g)) * weight, power[g] / signal[g] - one
        highest = one - error
        margin[g] = one - rho_squared - float32(2) * (error + float32(_NOISE_ERROR) * noise)
        rho_squared = rho_squared if rho_squared < highest else highest
        rho_squared = rho_squared if rho_squared > 0 else float32(0)
        out[g] = _variance(independent_samples(count, rho_squared), noise, count)


@helper
def _allow_for_scatter(
    signal: Floats,
    power: Floats,
    unsteady: Floats,
    counts: Integers,
    staring: bool,
    padded: OutGrid,
    out: OutFloats,
) -> None:
    """Raises `out` to what the power's scatter shows, where the lag-1 correlation misleads.

    That is where noise hides how slowly the echo fades, and where the scatter is more than chance
    allows, as it is for a spectrum of two peaks or one that wanders. Elsewhere the correlation is
    the more precise. `padded` has _MOST and _MARGIN from `relative_variance`.
    """
    excess, most, margin, one = padded[_SEEN], padded[_MOST], padded[_MARGIN], float32(1)
    count, spans = float32(counts[PULSES]), float32(counts[SCATTER + SPANS])
    for g in range(len(signal)):
        of_noise = (one - most[g + _NEIGHBOURS]) / count
        excess[g + _NEIGHBOURS] = or_zero(unsteady[g] - of_noise, signal[g] > 0)
    # A squared step has a relative variance of 2, and its neighbours in time add 1.
    telling = staring and spans >= _ENOUGH_SPANS
    chance = float32(3 * _SCATTER_SIGMAS**2 if telling else np.inf) / (spans - one)
    unpaired = counts[PAIRS] == 0
    for g in range(len(signal)):
        gates = _neighbourhood(most, g)
        in_a_span = gates / (spans * _neighbourhood(excess, g))
        samples = spans * samples_in_a_span(in_a_span) + float32(0.5)
        seen = _variance(samples, power[g] / signal[g] - one, count)
        over = seen / out[g] - one
        believed = unpaired | (margin[g] < 0) | (over * over * gates > chance)
        out[g] = seen if believed & (in_a_span > 0) & (over > 0) else out[g]
