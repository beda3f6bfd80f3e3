"""Path-integrated attenuation (PIA) for the 1971 estimator: the DWR's rise above its origin.

The PIA is read from the DWR (Eccles and Mueller 1971, eq. 4) and is not summed from the gates, so
it is still right beyond a gap. It leaves out rain nearer than the first gate, and a wet radome.
The choice of origin, the test for a new offset and the smoothing are our own.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32

from dualwave.processor.attenuation.dwr import Dwr
from dualwave.processor.attenuation.window import Window
from dualwave.processor.compile.jit import (
    FlagGrid,
    Floats,
    Grid,
    OutFloats,
    TargetGrid,
    helper,
    kernel,
)
from dualwave.processor.fields import Flag, Target

# The DWR of these gates is not attenuation, so they enter no origin and have no PIA.
_LEFT_OUT = int(Flag.HAIL | Flag.GROUND | Flag.INCONSISTENT)
_INSECTS = int(Target.INSECTS)
_CLUTTER = int(Target.CLUTTER)

_ICE = int(Target.ICE)
_MELTING = int(Target.MELTING)
_ENDS_A_SHORT_RUN = int(Flag.HAIL | Flag.GROUND)  # such a run may still be the origin
_INCONSISTENT = int(Flag.INCONSISTENT)
_NO_ECHO_LONG = int(Flag.NO_ECHO_LONG)

_MIN_RUN_GATES = 3  # the fewest that a line is fitted to
_SIGNIFICANT = 4.0  # standard errors. Every ray is tested, so three would raise false alarms
_SEARCHED_WINDOWS = 2  # how far into an echo a disturbed start may reach
_GAP_OVER_NEIGHBOURS = 2.0  # a gap may attenuate this many times as much as the echo beside it
_QUARTILE = 0.6745  # of a normal distribution, in standard deviations
_BISECTIONS = 16  # they find a quantile to 0.001 dB in a spread of 60 dB


class _Origin(NamedTuple):
    """Where the PIA is zero. `line_gates` is 0 unless the level comes from a line through gates."""

    gate: int
    line_gates: int
    db: float
    variance: float


class _End(NamedTuple):
    """A least-squares line at one end of a run of gates. The slope is outward from the radar."""

    db: float
    variance: float
    db_per_gate: float
    slope_variance: float


def path_integrated_attenuation(
    dwr: Dwr, flags: np.ndarray, target: np.ndarray, window: Window
) -> tuple[np.ndarray, np.ndarray]:
    """The smoothed DWR, less its level at the origin.

    The origin is the start of the first echo that fills a window, or that leads up to hail or
    ground. Its level comes from all the ice that the ray starts in, or else from a least-squares
    line through the first gates. A step that water cannot explain, across a gap, is taken out.

    Args:
        dwr: The gas-corrected DWR.
        flags: The gates' flags, after classification and the consistency test.
        target: What each gate holds.
        window: The DWR is smoothed over the length of its accumulator.

    Returns:
        Two-way PIA in dB and its standard error, shape (ray, gate). NaN before the origin, and at
        gates of hail, ground, insects, clutter or an inconsistent DWR.
    """
    return _rise(dwr.db, dwr.variance, flags, target, window.length, window.accumulate // 2)


@kernel
def _rise(
    dwr_db: Grid,
    variance_db2: Grid,
    flags: FlagGrid,
    target: TargetGrid,
    window_gates: int,
    reach: int,
) -> tuple[np.ndarray, np.ndarray]:
    gates = dwr_db.shape[1]
    pia_db = np.empty_like(dwr_db)
    error_db = np.empty_like(dwr_db)
    dwr = np.empty(gates, float32)
    offset_variance = np.empty(gates, float32)
    count = np.empty(gates, float32)
    for r in range(len(dwr_db)):
        variance = variance_db2[r]
        for g in range(gates):
            stray = (target[r, g] == _INSECTS) | (target[r, g] == _CLUTTER)
            left_out = stray | (flags[r, g] & _LEFT_OUT != 0)
            dwr[g] = float32(np.nan) if left_out else dwr_db[r, g]
        origin = _find_origin(dwr, variance, flags[r], target[r], window_gates, count)
        start = origin.gate
        run = origin.line_gates
        dwr[:start] = np.nan
        offset_variance[:] = origin.variance
        _remove_new_offsets(dwr, variance, flags[r], target[r], window_gates, offset_variance)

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

        origin_db = float32(origin.db)
        for g in range(gates):
            rise_db = total[g] / count[g] - origin_db
            rise_variance = abs(total_variance[g] / (count[g] * count[g]) + offset_variance[g])
            total[g] = rise_db
            total_variance[g] = rise_db if np.isnan(rise_db) else np.sqrt(rise_variance)
    return pia_db, error_db


@helper
def _find_origin(
    dwr_db: Floats,
    variance: Floats,
    flags: np.ndarray,
    target: np.ndarray,
    window_gates: int,
    scratch: OutFloats,
) -> _Origin:
    """The ray's origin. Its gate is the ray's length if there is none."""
    start, run = _first_echo(dwr_db, flags, target, window_gates)
    if not run:
        return _Origin(start, 0, 0.0, 0.0)

    ice_gates = 0
    noise_variance = 0.0
    for g in range(start, len(dwr_db)):
        if np.isnan(dwr_db[g]):
            continue
        if target[g] != _ICE:
            break
        scratch[ice_gates] = dwr_db[g]
        noise_variance += variance[g]
        ice_gates += 1
    if ice_gates >= max(window_gates, _MIN_RUN_GATES):
        level_db, level_variance = _ice_level(scratch[:ice_gates], noise_variance / ice_gates)
        return _Origin(start, 0, level_db, level_variance)

    start = _settled_start(dwr_db, variance, start, run)
    line = _fit_end(dwr_db, variance, start, run, 1)
    return _Origin(start, run, line.db, line.variance)


@helper
def _first_echo(
    dwr_db: Floats, flags: np.ndarray, target: np.ndarray, window_gates: int
) -> tuple[int, int]:
    """The first gate of the first usable run, or the ray's length, and how many gates to fit."""
    run = 0
    for g in range(len(dwr_db)):
        if flags[g] & _ENDS_A_SHORT_RUN and run >= _MIN_RUN_GATES:
            return g - run, run
        bright_band = target[g] == _MELTING  # its large, wet flakes raise the DWR
        run = 0 if np.isnan(dwr_db[g]) or bright_band else run + 1
        if run == window_gates:
            return g + 1 - run, run
    return len(dwr_db), 0


@helper
def _ice_level(dwr_db: Floats, noise_variance: float) -> tuple[float, float]:
    """The DWR of the smallest ice, and its variance.

    Ice hardly attenuates, so all of it shows the level. Large particles can only raise the DWR, so
    we take the lower quartile, corrected for noise. Spread beyond the noise goes into the variance.
    """
    low_db = _quantile(dwr_db, 0.25)
    high_db = _quantile(dwr_db, 0.75)
    level_db = min(low_db + _QUARTILE * np.sqrt(noise_variance), (low_db + high_db) / 2)
    spread_variance = ((high_db - low_db) / (2 * _QUARTILE)) ** 2
    sampling_variance = np.pi / 2 * noise_variance / len(dwr_db)  # as of a median
    return level_db, sampling_variance + max(spread_variance - noise_variance, 0.0)


@helper
def _quantile(values: Floats, fraction: float) -> float:
    """By bisection, which compiles far faster than a sort."""
    low = values[0]
    high = values[0]
    for value in values:
        low = min(low, value)
        high = max(high, value)
    for _ in range(_BISECTIONS):
        middle = (low + high) / float32(2)
        below = 0
        for g in range(len(values)):
            below += values[g] <= middle
        if below < fraction * len(values):
            low = middle
        else:
            high = middle
    return np.float64(high)


@helper
def _settled_start(dwr_db: Floats, variance: Floats, start: int, run: int) -> int:
    """Moves the origin past a start that the DWR then falls from, as no attenuation can.

    A fall that goes on is not a disturbed start, and the origin stays.
    """
    fell = False
    for first in range(start, min(start + _SEARCHED_WINDOWS * run, len(dwr_db) - 2 * run) + 1):
        later_db = 0.0
        later_variance = 0.0
        for g in range(first + run, first + 2 * run):
            later_db += dwr_db[g] / run
            later_variance += variance[g] / run**2
        line = _fit_end(dwr_db, variance, first, run, 1)
        fall_db = line.db - later_db
        error_db = np.sqrt(line.variance + later_variance)
        if np.isnan(fall_db):
            break
        if not fell and fall_db <= _SIGNIFICANT * error_db:
            break
        # Once a fall is found, all of it is skipped, and not only its significant part.
        if fall_db <= error_db and dwr_db[first] - later_db <= np.sqrt(variance[first]):
            return first
        fell = True
    return start


@helper
def _remove_new_offsets(
    dwr_db: OutFloats,
    variance: Floats,
    flags: np.ndarray,
    target: np.ndarray,
    window_gates: int,
    offset_variance: OutFloats,
) -> None:
    """Takes out of `dwr_db` each step, between two runs of liquid echo, that water cannot explain.

    The step may yet have been real, so its square is added to `offset_variance` beyond it.
    """
    gates = len(dwr_db)
    last = -1  # of the previous run
    last_run = 0
    end = 0
    while end < gates:
        first = end
        while first < gates and np.isnan(dwr_db[first]):
            first += 1
        end = first
        while end < gates and not np.isnan(dwr_db[end]):
            end += 1
        if end - first < _MIN_RUN_GATES:
            continue
        run = min(end - first, window_gates)
        if last_run and not _is_frozen(target[last]) and not _is_frozen(target[first]):
            near = _fit_end(dwr_db, variance, last, last_run, -1)
            far = _fit_end(dwr_db, variance, first, run, 1)
            step_db = _unexplained_step(near, far, flags[last + 1 : first])
            if step_db:
                for g in range(first, gates):
                    dwr_db[g] -= step_db
                    offset_variance[g] += step_db**2
        last = end - 1
        last_run = run


@helper
def _is_frozen(target: int) -> bool:
    """In ice and melting snow, particle size moves the DWR and the offset stays."""
    return (target == _ICE) | (target == _MELTING)


@helper
def _unexplained_step(near: _End, far: _End, gap_flags: np.ndarray) -> float:
    """The change of offset across a gap, in dB, or 0 if attenuation can explain the DWR's step.

    No fall is attenuation. Any rise may be, where the gap hides echo, as in hail or saturation.
    Across clear air or an inconsistent stretch, the rise is limited by the attenuation beside it.
    """
    echo_gates = 0
    inconsistent = False
    for flag in gap_flags:
        echo_gates += flag & _NO_ECHO_LONG == 0
        inconsistent |= flag & _INCONSISTENT != 0
    step_db = far.db - near.db
    step_variance = near.variance + far.variance
    span = _GAP_OVER_NEIGHBOURS * (len(gap_flags) + 1)
    most_db = span * max(near.db_per_gate, far.db_per_gate, 0.0)
    most_variance = span**2 * max(near.slope_variance, far.slope_variance)

    falls = step_db < -_SIGNIFICANT * np.sqrt(step_variance)
    jumps = step_db > most_db + _SIGNIFICANT * np.sqrt(step_variance + most_variance)
    if falls or (jumps and (inconsistent or not echo_gates)):
        return step_db - (echo_gates + 1) * max(near.db_per_gate + far.db_per_gate, 0.0) / 2
    return 0.0


@helper
def _fit_end(dwr_db: Floats, variance: Floats, end: int, gates: int, inward: int) -> _End:
    """Fits a line to `gates` gates, from gate `end` in the direction `inward`, which is ±1."""
    level_db = 0.0
    level_variance = 0.0
    slope = 0.0
    slope_variance = 0.0
    for n in range(gates):
        g = end + inward * n
        level_weight = _intercept_weight(n, gates)
        slope_weight = inward * (12 * n - 6 * (gates - 1)) / (gates * (gates * gates - 1))
        level_db += level_weight * dwr_db[g]
        level_variance += level_weight**2 * variance[g]
        slope += slope_weight * dwr_db[g]
        slope_variance += slope_weight**2 * variance[g]
    return _End(level_db, level_variance, slope, slope_variance)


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
