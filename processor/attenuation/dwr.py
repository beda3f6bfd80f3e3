"""Logarithm and subtract: the dual-wavelength ratio, or DWR (Eccles and Mueller 1971, eq. 3).

All arrays here have shape (ray, gate). A band's *relative variance* is the variance of its mean
power over the square of that power, which is 1/k for k independent samples.
"""

from dataclasses import dataclass

import numpy as np
from numpy import float32

from dualwave.processor.compile.fastmath import DB_PER_NEPER, log
from dualwave.processor.compile.jit import FlagGrid, Grid, helper, kernel
from dualwave.processor.fields import Flag

_NO_ECHO_LONG = int(Flag.NO_ECHO_LONG)
_NO_ECHO_SHORT = int(Flag.NO_ECHO_SHORT)
_BAND_MISSING = int(Flag.BAND_MISSING)
_SATURATED = int(Flag.SATURATED)


@dataclass(frozen=True, eq=False)
class Dwr:
    """The gas-corrected DWR.

    Attributes:
        db: Long band minus short. NaN where either band has no echo or is saturated.
        variance: In dB². Where neighbouring gates share their noise it is scaled, so that
            the estimator can treat the gates as independent.
    """

    db: np.ndarray
    variance: np.ndarray


@kernel
def decibels(power: Grid) -> np.ndarray:
    """The logarithm box: 10 log10 of a mean power. NaN unless the power is positive and finite."""
    out = np.empty_like(power)
    for r in range(len(power)):
        for g in range(power.shape[1]):
            out[r, g] = float32(DB_PER_NEPER) * log(power[r, g])
    return out


@kernel
def subtract(
    long_dbz: Grid, short_dbz: Grid, long_variance: Grid, short_variance: Grid, flags: FlagGrid
) -> np.ndarray:
    """The subtract box: long band minus short, with the bias of each logarithm removed.

    The logarithm of a mean of k samples is low by ln k − ψ(k) ≈ 1/2k + 1/12k². That bias grows as
    an echo sinks into noise, so it would otherwise be read as attenuation.

    Args:
        long_dbz: The long band's reflectivity.
        short_dbz: The short band's.
        long_variance: The long band's relative variance.
        short_variance: The short band's.
        flags: Both bands' flags.

    Returns:
        The DWR in dB. NaN where a receiver is saturated.
    """
    out = np.empty_like(long_dbz)
    for r in range(len(out)):
        for g in range(out.shape[1]):
            long = long_variance[r, g]
            short = short_variance[r, g]
            bias = (long - short) * (float32(1 / 2) + float32(1 / 12) * (long + short))
            dwr_db = long_dbz[r, g] - short_dbz[r, g] + float32(DB_PER_NEPER) * bias
            out[r, g] = float32(np.nan) if flags[r, g] & _SATURATED else dwr_db
    return out


@kernel
def dwr_variance(long: Grid, short: Grid, long_gain: float, short_gain: float) -> np.ndarray:
    """The variance of the DWR, in dB².

    Args:
        long: The long band's relative variance.
        short: The short band's.
        long_gain: Multiplies the long band's part, to allow for noise that its gates share.
        short_gain: Likewise for the short band.
    """
    out = np.empty_like(long)
    long_scale = float32(long_gain * DB_PER_NEPER**2)
    short_scale = float32(short_gain * DB_PER_NEPER**2)
    for r in range(len(out)):
        for g in range(out.shape[1]):
            out[r, g] = long_scale * _trigamma(long[r, g]) + short_scale * _trigamma(short[r, g])
    return out


@helper
def _trigamma(variance: float32) -> float32:
    """The variance of the logarithm of a mean power: ψ′(k) ≈ 1/k + 1/2k² + 1/6k³, given 1/k."""
    return variance * (float32(1) + variance * (float32(1 / 2) + variance * float32(1 / 6)))


@kernel
def flag_echoes(long_dbz: Grid, short_dbz: Grid, long: FlagGrid, short: FlagGrid) -> np.ndarray:
    """Merges both bands' flags, and flags the gates where a band has data but no echo."""
    out = np.empty_like(long)
    for r in range(len(out)):
        for g in range(out.shape[1]):
            no_long = np.isnan(long_dbz[r, g]) & (long[r, g] & _BAND_MISSING == 0)
            no_short = np.isnan(short_dbz[r, g]) & (short[r, g] & _BAND_MISSING == 0)
            no_echo = no_long * _NO_ECHO_LONG | no_short * _NO_ECHO_SHORT
            out[r, g] = long[r, g] | short[r, g] | no_echo
    return out
