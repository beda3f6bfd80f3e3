"""What one ray offers the estimator: its usable ratio, and a smooth reflectivity with no gaps."""

import numpy as np

from dualwave.processor.compile.fastmath import DB_PER_NEPER
from dualwave.processor.compile.jit import FlagGrid, Grid, helper, kernel
from dualwave.processor.fields import Flag

# The rows of a guide.
RATIO, VARIANCE = 0, 1  # an infinite variance leaves the gate out
DBZ = 2  # smooth, and carried across gaps
PRESENCE = 3  # 1 where that shows liquid water; it fades to 0 into a gap
UNSEEN = 4  # how far it may misjudge the water, as a share: under 1 if the long band has echo
FROZEN = 5  # 1 where particle size can move the ratio by several dB
GAP_KM = 6  # the length of the gap in the echo that holds the gate, or 0
GUIDE_ROWS = 7

_NO_RATIO = int(Flag.HAIL | Flag.GROUND)
_NO_GUIDE = int(Flag.HAIL | Flag.GROUND | Flag.SATURATED)
_ICE, _MELTING, _HAIL = int(Flag.ICE), int(Flag.MELTING_LAYER), int(Flag.HAIL)
_RATIO_GATES = 4.0  # the ratio is smoothed over about so many, to tell its noise from its trend
_STEEPEST_DB2 = 25.0  # a greater squared step is an edge, and not texture


@kernel
def read_rays(
    ratio_db: Grid,
    variance_db2: Grid,
    long_dbz: Grid,
    long_variance: Grid,
    long_share: Grid,
    flags: FlagGrid,
    gate_km: float,
    fade_km: float,
) -> np.ndarray:
    """Each ray's guide, as (ray, row, gate). `long_share` has one row, or one a ray."""
    rays, gates = ratio_db.shape
    out, work = np.zeros((rays, GUIDE_ROWS, gates)), np.empty((3, gates))
    for r in range(rays):
        guide, trend, noise = out[r], work[0], work[1]
        total = count = 0.0
        for g in range(gates):
            usable = (
                np.isfinite(ratio_db[r, g] + variance_db2[r, g]) and not flags[r, g] & _NO_RATIO
            )
            guide[RATIO, g] = trend[g] = ratio_db[r, g] if usable else 0
            guide[VARIANCE, g] = max(variance_db2[r, g], 1e-6) if usable else np.inf
            total, count = total + (1 / guide[VARIANCE, g]), count + usable
        if not count:
            continue
        widened = _widen_if_rough(guide)
        _smooth(trend, guide[VARIANCE], count / total / _RATIO_GATES**2, work[2])

        # Both bands see the same drops. Their weighted mean is less noisy than the long band, and
        # its noise is independent of the ratio's, so the fit cannot chase it.
        rise_db = 0.0
        for g in range(gates):
            own_db2 = DB_PER_NEPER**2 * long_variance[r, g] * widened
            share = min(own_db2 / guide[VARIANCE, g], 0.95)
            rise_db = max(rise_db, trend[g] - trend[0])
            dbz = (
                long_dbz[r, g] + own_db2 / (2 * DB_PER_NEPER) - share * (guide[RATIO, g] - trend[g])
            )
            dbz += long_share[min(r, len(long_share) - 1), g] * rise_db
            seen = np.isfinite(dbz) and not flags[r, g] & _NO_GUIDE
            guide[DBZ, g] = dbz if seen else 0
            noise[g] = max(own_db2 * (1 - share), 1e-6) if seen else np.inf
        _smooth(guide[DBZ], noise, _texture_db2(guide[DBZ], noise), work[2])
        _mark(guide, long_dbz[r], noise, flags[r], gate_km, fade_km)
    return out


@helper
def _widen_if_rough(guide: np.ndarray) -> float:
    """A ratio that is plainly noisier than it is stated to be would be fitted wiggle by wiggle.

    Returns the factor on its variance, which the two bands are taken to share.
    """
    y, variance, total, count = guide[RATIO], guide[VARIANCE], 0.0, 1e-9
    for g in range(1, len(y) - 1):
        expected = variance[g - 1] + 4 * variance[g] + variance[g + 1]
        if expected < np.inf:
            total, count = total + (y[g - 1] - 2 * y[g] + y[g + 1]) ** 2 / expected, count + 1
    factor = total / count if total / count > 1 + 3 * np.sqrt(4 / count) else 1.0
    for g in range(len(y)):
        variance[g] *= factor
    return factor


@helper
def _smooth(values: np.ndarray, variance: np.ndarray, step: float, work: np.ndarray) -> None:
    """In place, as a random walk whose steps have this variance. Gaps become straight lines."""
    level, doubt = 0.0, 1e12
    for g in range(len(values)):
        gain = doubt / (doubt + variance[g])
        level, doubt = level + gain * (values[g] - level), 1 / (1 / doubt + 1 / variance[g]) + step
        values[g], work[g] = level, 1 - step / doubt
    for g in range(len(values) - 2, -1, -1):
        values[g] += work[g] * (values[g + 1] - values[g])


@helper
def _texture_db2(dbz: np.ndarray, noise: np.ndarray) -> float:
    """Half the mean squared step from gate to gate, less the noise's; weather is not so rough."""
    steps = noisy = count = 1e-9
    for g in range(1, len(dbz)):
        if noise[g] + noise[g - 1] < _STEEPEST_DB2 / 4:
            steps += min((dbz[g] - dbz[g - 1]) ** 2, _STEEPEST_DB2)
            noisy, count = noisy + noise[g] + noise[g - 1], count + 1
    return max(steps - noisy, noisy / 10) / (2 * count)


@helper
def _mark(
    guide: np.ndarray,
    long_dbz: np.ndarray,
    noise: np.ndarray,
    flags: np.ndarray,
    gate_km: float,
    fade_km: float,
) -> None:
    """A gap may be a fault in the data or clear air, so the guide fades into it."""
    gap_end = gap_start = 0
    for g in range(len(flags)):
        guide[PRESENCE, g] = 0 if flags[g] & _ICE else 1
        guide[FROZEN, g] = 1 if flags[g] & (_ICE | _MELTING) else 0
        guide[UNSEEN, g] = 0.5 if np.isinf(guide[VARIANCE, g]) else 0
        if np.isinf(noise[g]) or flags[g] & _MELTING:
            guide[UNSEEN, g] = 1
        if flags[g] & _HAIL:  # which attenuates strongly if it is wet
            guide[UNSEEN, g] = 2
        if np.isnan(long_dbz[g]):
            if g >= gap_end:
                gap_start = gap_end = g
                while gap_end < len(flags) and np.isnan(long_dbz[gap_end]):
                    gap_end += 1
            inside = min(g - gap_start + 0.5, gap_end - g - 0.5) * gate_km / fade_km
            guide[PRESENCE, g] = 1 / (1 + inside**4)
            guide[GAP_KM, g] = (gap_end - gap_start) * gate_km
            if (flags[max(gap_start - 1, 0)] | flags[min(gap_end, len(flags) - 1)]) & _ICE:
                guide[PRESENCE, g], guide[GAP_KM, g] = 0, np.inf  # no water is bridged here
