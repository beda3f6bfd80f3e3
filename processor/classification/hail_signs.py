"""Two tests for hail that need no fall in the DWR. Both are our own.

Each asks whether the DWR rises sooner than rain with the same reflectivity would make it rise.

All functions here take one ray's running `sums`, shape (gate + 1, 3). Row g holds the totals over
the gates before g, in the columns WEIGHT (the DWR's inverse variance), WEIGHTED_DWR and DBZ. A
span is a first gate and an end gate, which is excluded.
"""

import numpy as np

from dualwave.processor.compile.fastmath import DB_PER_NEPER
from dualwave.processor.compile.jit import helper

WEIGHT = 0
WEIGHTED_DWR = 1
DBZ = 2

_LOG_ATTENUATION_PER_DBZ = 0.78 / DB_PER_NEPER  # rain attenuates about as Z to the power 0.78

# These are judgements, checked as those in `hail` were.
RAIN_ALLOWANCE_DB = 2.0  # large raindrops alone can raise the mean DWR by this much
_MIN_STEP_DB = 6.0  # a smaller step in reflectivity is not the edge of a shaft
_MIN_CORE_DBZ = 52.0  # a weaker peak is not tested as a smooth core
_CORE_ALLOWANCE_DB = 1.0  # under the other allowance, as large drops lower the DWR at a core's peak
_HALF_POWER_DB = 3.0  # a core's middle is within this of its peak
_FOOT_DB = 15.0  # and its flanks end this far below
_FRACTION_ERROR = 0.1  # as if one half of a core attenuated 1.5 times as much for its reflectivity

Span = tuple[int, int]


@helper
def mean_dwr(sums: np.ndarray, first: int, end: int) -> tuple[float, float]:
    """The weighted mean DWR over a span in dB, and its variance. The mean of no DWR is NaN."""
    variance = 1 / (sums[end, WEIGHT] - sums[first, WEIGHT])
    return (sums[end, WEIGHTED_DWR] - sums[first, WEIGHTED_DWR]) * variance, variance


@helper
def mean_dbz(sums: np.ndarray, gate: int, half_gates: int) -> float:
    """The mean reflectivity from `half_gates` before this gate to as many after it."""
    first = max(gate - half_gates, 0)
    end = min(gate + half_gates + 1, len(sums) - 1)
    return (sums[end, DBZ] - sums[first, DBZ]) / (end - first)


@helper
def onset_step(sums: np.ndarray, gate: int, length: int, sigmas: float) -> tuple[float, float]:
    """Tests for a step in the DWR at the front of a shaft.

    This finds a shaft with no echo behind it, where the DWR cannot be seen to fall back. The rise
    inside the shaft, scaled by the reflectivity, says how much rain would add across its front.

    Args:
        sums: The ray's running sums.
        gate: The first gate of the supposed shaft.
        length: Gates in each of three spans: before the front, at it, and behind it.
        sigmas: Standard errors by which the step must exceed the allowance for rain.

    Returns:
        The step in dB, or 0 if rain could explain it; and the DWR before the step.
    """
    total_step_db = sums[gate + length, DBZ] - 2 * sums[gate, DBZ] + sums[gate - length, DBZ]
    if total_step_db < _MIN_STEP_DB * length:
        return 0.0, 0.0
    # The short band may be lost in weak rain, and return in the shaft.
    dwr_end = gate
    while dwr_end > length and sums[dwr_end, WEIGHT] == sums[dwr_end - 1, WEIGHT]:
        dwr_end -= 1
    before = (dwr_end - length, dwr_end)
    front = (gate, gate + length)
    behind = (gate + length, gate + 2 * length)
    before_db, before_variance = mean_dwr(sums, *before)
    front_db, front_variance = mean_dwr(sums, *front)
    behind_db, behind_variance = mean_dwr(sums, *behind)
    rise_across, rise_inside = _rain_rises(sums, before, front, behind)
    scale = rise_across / rise_inside
    step_db = front_db - before_db - scale * (behind_db - front_db)
    variance = before_variance + (1 + scale) ** 2 * front_variance + scale**2 * behind_variance
    if step_db > RAIN_ALLOWANCE_DB + sigmas * np.sqrt(variance):
        return step_db, before_db
    return 0.0, before_db


@helper
def smooth_core(
    sums: np.ndarray, peak: int, half_gates: int, beyond: int, reach: int, sigmas: float
) -> Span:
    """Tests for a smooth shaft in heavy rain, whose attenuation hides the fall in the DWR.

    The reflectivity says what fraction of the DWR's rise across the core rain would make by the
    peak. Hail makes more of it.

    Args:
        sums: The ray's running sums.
        peak: The gate to test. It fails unless the reflectivity peaks there.
        half_gates: The reflectivity is smoothed over this many gates on each side.
        beyond: The DWR is averaged over this many gates outside each flank.
        reach: The longest flank, in gates.
        sigmas: Standard errors by which the signal must exceed the allowance for rain.

    Returns:
        The span of the hail, which is empty if there is none.
    """
    gates = len(sums) - 1
    peak_dbz = mean_dbz(sums, peak, half_gates)
    if peak_dbz < _MIN_CORE_DBZ or not 0 < peak < gates - 1:
        return 0, 0
    if mean_dbz(sums, peak + 1, half_gates) >= peak_dbz:
        return 0, 0
    first, front = _flank(sums, peak, -1, half_gates, reach)
    if front == peak:
        return 0, 0
    last, back = _flank(sums, peak, 1, half_gates, reach)
    if back == peak:
        return 0, 0

    before = (max(front + 1 - beyond, 0), front + 1)
    inside = (first, last + 1)
    behind = (back, min(back + beyond, gates))
    before_db, before_variance = mean_dwr(sums, *before)
    inside_db, inside_variance = mean_dwr(sums, *inside)
    behind_db, behind_variance = mean_dwr(sums, *behind)
    rise_to_peak, rise_from_peak = _rain_rises(sums, before, inside, behind)
    fraction = rise_to_peak / (rise_to_peak + rise_from_peak)
    rise_db = behind_db - before_db
    signal_db = inside_db - before_db - fraction * rise_db
    variance = inside_variance + (1 - fraction) ** 2 * before_variance
    variance += fraction**2 * behind_variance
    variance += (_FRACTION_ERROR * rise_db) ** 2
    if not signal_db > _CORE_ALLOWANCE_DB + sigmas * np.sqrt(variance):
        return 0, 0

    # The rain around a smooth shaft weakens too, so the hail extends past the half-power points.
    edge_dbz = peak_dbz - 2 * signal_db
    while first > front and mean_dbz(sums, first - 1, 0) > edge_dbz:
        first -= 1
    while last < back and mean_dbz(sums, last + 1, 0) > edge_dbz:
        last += 1
    return first, last + 1


@helper
def _rain_rises(sums: np.ndarray, near: Span, middle: Span, far: Span) -> tuple[float, float]:
    """How far rain would raise the mean DWR from `near` to `middle`, and from there to `far`.

    The unit is arbitrary, so only the ratio of the two rises has a meaning.
    """
    pia = near_pia = middle_pia = far_pia = 0.0
    for gate in range(near[0], far[1]):
        attenuation = np.exp(_LOG_ATTENUATION_PER_DBZ * (sums[gate + 1, DBZ] - sums[gate, DBZ]))
        weighted_pia = (pia + attenuation / 2) * (sums[gate + 1, WEIGHT] - sums[gate, WEIGHT])
        pia += attenuation
        near_pia += weighted_pia * (gate < near[1])
        middle_pia += weighted_pia * (middle[0] <= gate < middle[1])
        far_pia += weighted_pia * (far[0] <= gate)
    # The variance of a mean is one over its total weight.
    near_pia *= mean_dwr(sums, *near)[1]
    middle_pia *= mean_dwr(sums, *middle)[1]
    far_pia *= mean_dwr(sums, *far)[1]
    return middle_pia - near_pia, far_pia - middle_pia


@helper
def _flank(sums: np.ndarray, peak: int, step: int, half_gates: int, reach: int) -> tuple[int, int]:
    """Walks down one side of a core, by `step` of 1 or -1.

    Returns:
        The last gate above half power, and the gate at the foot of the flank. The foot is the
        peak itself if the reflectivity hardly falls.
    """
    peak_dbz = lowest_dbz = mean_dbz(sums, peak, half_gates)
    half_power = foot = gate = peak
    while lowest_dbz > peak_dbz - _FOOT_DB and abs(gate - peak) < reach:
        if not 0 < gate < len(sums) - 2:
            break
        gate += step
        dbz = mean_dbz(sums, gate, half_gates)
        if dbz > peak_dbz:
            break
        if dbz < lowest_dbz:
            lowest_dbz = dbz
            foot = gate
        if lowest_dbz > peak_dbz - _HALF_POWER_DB:
            half_power = gate
    if lowest_dbz < peak_dbz - _MIN_STEP_DB:
        return half_power, foot
    return half_power, peak
