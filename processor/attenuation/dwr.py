"""Logarithm and subtract: the dual-wavelength ratio (Eccles and Mueller 1971, eq. 3)."""

import numpy as np
from numpy import float32

from dualwave.processor.compile.fastmath import DB_PER_NEPER, log
from dualwave.processor.compile.jit import FlagGrid, Grid, kernel
from dualwave.processor.fields import Flag

_NO_ECHO_LONG, _NO_ECHO_SHORT = int(Flag.NO_ECHO_LONG), int(Flag.NO_ECHO_SHORT)
_BAND_MISSING, _SATURATED = int(Flag.BAND_MISSING), int(Flag.SATURATED)


@kernel
def decibels(power: Grid) -> np.ndarray:
    """10 log10 of a mean power; NaN unless it is positive and finite."""
    out = np.empty_like(power)
    for r in range(len(power)):
        for g in range(power.shape[1]):
            out[r, g] = float32(DB_PER_NEPER) * log(power[r, g])
    return out


@kernel
def subtract(
    long_db: Grid, short_db: Grid, long_variance: Grid, short_variance: Grid, flags: FlagGrid
) -> np.ndarray:
    """The ratio in dB, with the bias of each logarithm removed; NaN where a band is saturated.

    The log of a mean of k samples is low by ln k − ψ(k) ≈ 1/2k + 1/12k². That grows as an echo
    sinks into noise, so it would otherwise be read as attenuation.
    """
    out = np.empty_like(long_db)
    for r in range(len(out)):
        for g in range(out.shape[1]):
            long, short = long_variance[r, g], short_variance[r, g]
            bias = (long - short) * (float32(1 / 2) + float32(1 / 12) * (long + short))
            ratio = long_db[r, g] - short_db[r, g] + float32(DB_PER_NEPER) * bias
            out[r, g] = float32(np.nan) if flags[r, g] & _SATURATED else ratio
    return out


@kernel
def ratio_variance(long: Grid, short: Grid, long_gain: float, short_gain: float) -> np.ndarray:
    """The ratio's variance in dB², from each band's relative variance, 1/k.

    That of a logarithm is ψ′(k) ≈ 1/k + 1/2k² + 1/6k³. Each band's is multiplied by its gain.
    """
    out = np.empty_like(long)
    long_scale, short_scale = (
        float32(long_gain * DB_PER_NEPER**2),
        float32(short_gain * DB_PER_NEPER**2),
    )
    for r in range(len(out)):
        for g in range(out.shape[1]):
            a, b = long[r, g], short[r, g]
            a *= float32(1) + a * (float32(1 / 2) + a * float32(1 / 6))
            b *= float32(1) + b * (float32(1 / 2) + b * float32(1 / 6))
            out[r, g] = long_scale * a + short_scale * b
    return out


@kernel
def flag_echoes(long_db: Grid, short_db: Grid, long: FlagGrid, short: FlagGrid) -> np.ndarray:
    """Both bands' flags, and which band looked and saw no echo."""
    out = np.empty_like(long)
    for r in range(len(out)):
        for g in range(out.shape[1]):
            no_long = np.isnan(long_db[r, g]) & (long[r, g] & _BAND_MISSING == 0)
            no_short = np.isnan(short_db[r, g]) & (short[r, g] & _BAND_MISSING == 0)
            out[r, g] = (
                long[r, g] | short[r, g] | no_long * _NO_ECHO_LONG | no_short * _NO_ECHO_SHORT
            )
    return out
