"""Totals along the beam, with errors that allow for neighbouring gates sharing their noise."""

import numpy as np
from numpy import float32

from dualwave.processor.attenuation.accumulator import weigh
from dualwave.processor.attenuation.window import Window
from dualwave.processor.compile.jit import (
    FlagGrid,
    Floats,
    Grid,
    OutFloats,
    OutGrid,
    helper,
    kernel,
)
from dualwave.processor.fields import Flag

_NO_ORIGIN = int(Flag.HAIL | Flag.GROUND)
_FEWEST_GATES = 3  # before those, to give an origin


def path_attenuation(
    ratio_db: np.ndarray, variance_db2: np.ndarray, flags: np.ndarray, window: Window
) -> tuple[np.ndarray, np.ndarray]:
    """Two-way attenuation in dB from the first echo, and its standard error.

    It is read from the ratio (Eccles and Mueller 1971, eq. 4) and not summed from the gates,
    so it is still right beyond a gap. The first echo is the first that fills a window, or that
    leads up to hail or ground. Those are left out, or their own ratio would be in the whole path.
    """
    total, error = np.empty((2, *ratio_db.shape), float32)
    _rise(ratio_db, variance_db2, flags, window.length, window.accumulate // 2, total, error)
    return total, error


@helper
def _first_echo(ratio: Floats, flags: np.ndarray, length: int) -> tuple[int, int]:
    """Its first gate, or the ray's length if there is none; and how many gates give the origin."""
    run = 0
    for g in range(len(ratio)):
        if flags[g] & _NO_ORIGIN and run >= _FEWEST_GATES:
            return g - run, run
        run = 0 if np.isnan(ratio[g]) or flags[g] & _NO_ORIGIN else run + 1
        if run == length:
            return g + 1 - run, run
    return len(ratio), 0


@helper
def _intercept(n: int, gates: int) -> float32:
    """The weight of the nth of some gates in a least-squares line's value at the first."""
    return float32((4 * gates - 2 - 6 * n) / (gates * (gates + 1)))


@kernel
def _rise(
    ratio: Grid,
    variance: Grid,
    flags: FlagGrid,
    length: int,
    reach: int,
    out: OutGrid,
    error: OutGrid,
) -> None:
    """The ratio, smoothed over gates that have it on both sides, less its value at the start."""
    gates = ratio.shape[1]
    count = np.empty(gates, float32)
    for r in range(len(ratio)):
        start, run = _first_echo(ratio[r], flags[r], length)
        origin = origin_variance = float32(0)
        for n in range(run):
            origin += _intercept(n, run) * ratio[r, start + n]
            origin_variance += _intercept(n, run) * _intercept(n, run) * variance[r, start + n]

        for g in range(gates):
            out[r, g], error[r, g], count[g] = ratio[r, g], variance[r, g], 1
        for n in range(1, reach + 1):
            near, far = ratio[r], ratio[r, 2 * n :]
            near_variance, far_variance = variance[r], variance[r, 2 * n :]
            total, spread, used = out[r, n:], error[r, n:], count[n:]
            for g in range(len(far)):
                both, both_variance = near[g] + far[g], near_variance[g] + far_variance[g]
                missing = np.isnan(both)
                total[g] += float32(0) if missing else both
                spread[g] += float32(0) if missing else both_variance
                used[g] += float32(0) if missing else float32(2)
        # Near the start, the smoothed ratio and the origin share gates, and so share their noise.
        for g in range(start, min(start + run + reach, gates)):
            shared, width = float32(0), min(reach, g, gates - 1 - g)
            for n in range(max(g - width, start), min(g + width + 1, start + run)):
                if not np.isnan(ratio[r, 2 * g - n]):
                    shared += _intercept(n - start, run) * variance[r, n]
            error[r, g] -= float32(2) * count[g] * shared
        for g in range(gates):
            rise = out[r, g] / count[g] - origin if g >= start else float32(np.nan)
            spread_g = abs(error[r, g] / (count[g] * count[g]) + origin_variance)
            out[r, g], error[r, g] = rise, rise if np.isnan(rise) else np.sqrt(spread_g)


def path_error(slope: np.ndarray, variance_db2: np.ndarray, window: Window) -> np.ndarray:
    """The standard error of the sum along each ray of `slope` times the attenuation.

    Inside an echo the noise of one gate's ratio cancels between the windows that use it, so this
    is far less than the gates' errors summed in quadrature.
    """
    return _path_error(slope, variance_db2, window.weights[::-1].copy(), window.lead)


@kernel
def _path_error(slope: Grid, variance: Grid, backwards: Floats, lead: int) -> np.ndarray:
    gates, first = slope.shape[1], len(backwards) - 1 - lead
    padded, effect = np.zeros(gates + len(backwards), float32), np.empty(gates, float32)
    out, inner = np.empty(len(slope), float32), padded[first:]
    for r in range(len(slope)):
        for g in range(gates):
            inner[g] = float32(0) if np.isnan(slope[r, g]) else slope[r, g]
        weigh(padded, backwards, effect)
        for g in range(gates):
            effect[g] *= effect[g] * variance[r, g]
        out[r] = np.sqrt(sum_along(effect))
    return out


@helper
def sum_along(values: OutFloats) -> float32:
    """One ray's sum, leaving out NaN; NaN if there is nothing else. It spoils `values`.

    The ray is folded in two again and again, which vectorises as a running sum would not.
    """
    left, given = len(values), 0
    for g in range(left):
        given += not np.isnan(values[g])
        values[g] = float32(0) if np.isnan(values[g]) else values[g]
    while left > 1:
        far = values[(left + 1) // 2 : left]
        for g in range(len(far)):
            values[g] += far[g]
        left -= len(far)
    return values[0] if given else float32(np.nan)
