"""Path-integrated attenuation (PIA) for the 1971 estimator: the DWR's rise since the first echo.

The PIA is read from the DWR (Eccles and Mueller 1971, eq. 4) and is not summed from the gates, so
it is still right beyond a gap. It leaves out rain nearer than the first gate, and a wet radome.
The choice of origin and the smoothing are our own.
"""

import numpy as np
from numpy import float32

from dualwave.processor.attenuation.dwr import Dwr
from dualwave.processor.attenuation.window import Window
from dualwave.processor.compile.jit import FlagGrid, Floats, Grid, OutFloats, helper, kernel
from dualwave.processor.fields import Flag, Target

# The DWR of hail or ground is never the origin, or its scattering would be in the whole ray's PIA.
_NOT_AN_ORIGIN = int(Flag.HAIL | Flag.GROUND | Flag.INCONSISTENT)
_MIN_ORIGIN_GATES = 3  # a run that ends at such a gate may be this short


def path_integrated_attenuation(
    dwr: Dwr, flags: np.ndarray, target: np.ndarray, window: Window
) -> tuple[np.ndarray, np.ndarray]:
    """The smoothed DWR, less its value at the origin.

    The origin is the start of the first echo that fills a window, or that leads up to hail or
    ground. The DWR there is taken from a least-squares line through those gates.

    Args:
        dwr: The gas-corrected DWR.
        flags: The gates' flags, after classification.
        window: The DWR is smoothed over the length of its accumulator.

    Returns:
        Two-way PIA in dB and its standard error, shape (ray, gate). NaN before the origin.
    """
    stray = (target == Target.INSECTS) | (target == Target.CLUTTER)
    flags = flags | stray * np.int32(Flag.INCONSISTENT)
    return _rise(dwr.db, dwr.variance, flags, window.length, window.accumulate // 2)


@kernel
def _rise(
    dwr_db: Grid, variance_db2: Grid, flags: FlagGrid, window_gates: int, reach: int
) -> tuple[np.ndarray, np.ndarray]:
    gates = dwr_db.shape[1]
    pia_db = np.empty_like(dwr_db)
    error_db = np.empty_like(dwr_db)
    count = np.empty(gates, float32)
    for r in range(len(dwr_db)):
        dwr = dwr_db[r]
        variance = variance_db2[r]
        start, run = _first_echo(dwr, flags[r], window_gates)
        origin_db = float32(0)
        origin_variance = float32(0)
        for n in range(run):
            weight = _intercept_weight(n, run)
            origin_db += weight * dwr[start + n]
            origin_variance += weight * weight * variance[start + n]

        total = pia_db[r]  # the outputs hold the sums until the last step
        total_variance = error_db[r]
        _sum_neighbours(dwr, variance, reach, total, total_variance, count)

        # Near the start, the smoothed DWR and the origin share gates, and so share their noise.
        for g in range(start, min(start + run + reach, gates)):
            covariance = float32(0)
            width = min(reach, g, gates - 1 - g)
            for n in range(max(g - width, start), min(g + width + 1, start + run)):
                if not np.isnan(dwr[2 * g - n]):
                    covariance += _intercept_weight(n - start, run) * variance[n]
            total_variance[g] -= float32(2) * count[g] * covariance

        for g in range(gates):
            rise_db = total[g] / count[g] - origin_db if g >= start else float32(np.nan)
            rise_variance = abs(total_variance[g] / (count[g] * count[g]) + origin_variance)
            total[g] = rise_db
            total_variance[g] = rise_db if np.isnan(rise_db) else np.sqrt(rise_variance)
    return pia_db, error_db


@helper
def _first_echo(dwr_db: Floats, flags: np.ndarray, window_gates: int) -> tuple[int, int]:
    """The origin's gate, or the ray's length if there is none, and how many gates fix its DWR."""
    run = 0
    for g in range(len(dwr_db)):
        if flags[g] & _NOT_AN_ORIGIN and run >= _MIN_ORIGIN_GATES:
            return g - run, run
        if np.isnan(dwr_db[g]) or flags[g] & _NOT_AN_ORIGIN:
            run = 0
        else:
            run += 1
        if run == window_gates:
            return g + 1 - run, run
    return len(dwr_db), 0


@helper
def _intercept_weight(n: int, gates: int) -> float32:
    """The weight of gate `n` in the value, at gate 0, of a least-squares line through `gates`."""
    return float32((4 * gates - 2 - 6 * n) / (gates * (gates + 1)))


@helper
def _sum_neighbours(
    dwr_db: Floats,
    variance: Floats,
    reach: int,
    total: OutFloats,
    total_variance: OutFloats,
    count: OutFloats,
) -> None:
    """Sums each gate and its neighbours within `reach`, and counts the gates in each sum.

    Neighbours are taken only in symmetric pairs, so that a slope does not bias the mean at an edge.
    """
    for g in range(len(dwr_db)):
        total[g] = dwr_db[g]
        total_variance[g] = variance[g]
        count[g] = 1
    for n in range(1, reach + 1):
        far_db = dwr_db[2 * n :]
        far_variance = variance[2 * n :]
        middle_total = total[n:]
        middle_variance = total_variance[n:]
        middle_count = count[n:]
        for g in range(len(far_db)):
            pair_db = dwr_db[g] + far_db[g]
            pair_variance = variance[g] + far_variance[g]
            missing = np.isnan(pair_db)
            middle_total[g] += float32(0) if missing else pair_db
            middle_variance[g] += float32(0) if missing else pair_variance
            middle_count[g] += float32(0) if missing else float32(2)
