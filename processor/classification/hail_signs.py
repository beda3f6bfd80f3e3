"""Two signs of hail that need no fall in the ratio: it rises where the echo says rain could not.

Each takes one ray's running `sums`: of the ratio's weights, of the weighted ratio, and of dBZ.
"""

import numpy as np

from dualwave.processor.compile.fastmath import DB_PER_NEPER
from dualwave.processor.compile.jit import helper

RAIN_DB = 2.0  # what large raindrops can give back, over the lengths that are averaged
_PER_DBZ = 0.78 / DB_PER_NEPER  # rain's attenuation grows about as Z to the power 0.78
_ONSET_DB = 6.0  # the least step in the echo that is tested as the front of a shaft
_CORE_DBZ = 52.0  # the least peak that is tested as a core
_CORE_DB = 1.0  # less than RAIN_DB, since large drops lower the ratio at a core's peak
_HALVED_DB, _FOOT_DB = 3.0, 15.0  # under that peak
_SHARE_ERROR = 0.1  # as if one half of a core attenuated 1.5 times as much for its echo


@helper
def mean_ratio(sums: np.ndarray, first: int, end: int) -> tuple[float, float]:
    """The weighted mean of the ratio over these gates and its variance; NaN if they have none."""
    variance = 1 / (sums[end, 0] - sums[first, 0])
    return (sums[end, 1] - sums[first, 1]) * variance, variance


@helper
def _rises(sums: np.ndarray, near: tuple, middle: tuple, far: tuple) -> tuple[float, float]:
    """In proportion to how rain would raise the mean ratio from each of these spans to the next."""
    path = of_near = of_middle = of_far = 0.0
    for at in range(near[0], far[1]):
        rate = np.exp(_PER_DBZ * (sums[at + 1, 2] - sums[at, 2]))
        weighted = (path + rate / 2) * (sums[at + 1, 0] - sums[at, 0])
        path += rate
        of_near += weighted * (at < near[1])
        of_middle += weighted * (middle[0] <= at < middle[1])
        of_far += weighted * (far[0] <= at)
    of_near *= mean_ratio(sums, *near)[1]  # the variance is one over the weights
    of_middle *= mean_ratio(sums, *middle)[1]
    of_far *= mean_ratio(sums, *far)[1]
    return of_middle - of_near, of_far - of_middle


@helper
def onset_step(sums: np.ndarray, g: int, n: int, errors: float) -> tuple[float, float]:
    """The step in the ratio at gate g and the level before it; a step of 0 if rain could do it.

    This finds a shaft with nothing measured behind it, where no ratio can be given back. The
    rise inside the shaft, scaled by the echo, says what rain would have added across its front.
    """
    if sums[g + n, 2] - 2 * sums[g, 2] + sums[g - n, 2] < _ONSET_DB * n:
        return 0.0, 0.0
    seen = g  # the short band may be lost in weak rain, and found again in the shaft
    while seen > n and sums[seen, 0] == sums[seen - 1, 0]:
        seen -= 1
    before, before_variance = mean_ratio(sums, seen - n, seen)
    front, front_variance = mean_ratio(sums, g, g + n)
    behind, behind_variance = mean_ratio(sums, g + n, g + 2 * n)
    across, inside = _rises(sums, (seen - n, seen), (g, g + n), (g + n, g + 2 * n))
    share = across / inside
    step = front - before - share * (behind - front)
    variance = before_variance + (1 + share) ** 2 * front_variance + share**2 * behind_variance
    return step if step > RAIN_DB + errors * np.sqrt(variance) else 0.0, before


@helper
def mean_dbz(sums: np.ndarray, g: int, half: int) -> float:
    first, end = max(g - half, 0), min(g + half + 1, len(sums) - 1)
    return (sums[end, 2] - sums[first, 2]) / (end - first)


@helper
def _flank(sums: np.ndarray, peak: int, step: int, half: int, reach: int) -> tuple[int, int]:
    """The last gate before the echo has halved, and its foot; or the peak, if it hardly falls."""
    top = lowest = mean_dbz(sums, peak, half)
    halved = foot = g = peak
    while lowest > top - _FOOT_DB and abs(g - peak) < reach and 0 < g < len(sums) - 2:
        g += step
        dbz = mean_dbz(sums, g, half)
        if dbz > top:
            break
        if dbz < lowest:
            lowest, foot = dbz, g
        if lowest > top - _HALVED_DB:
            halved = g
    return halved, foot if lowest < top - _ONSET_DB else peak


@helper
def core(sums: np.ndarray, peak: int, lengths: tuple, errors: float) -> tuple[int, int]:
    """The first and end gates of hail around `peak`; none unless the echo peaks there.

    This finds a smooth shaft in heavy rain, whose attenuation hides what the hail gives back. The
    ratio then makes too much of its rise across the core before it comes to the peak.
    """
    half, beyond, reach = lengths
    top = mean_dbz(sums, peak, half)
    if top < _CORE_DBZ or not 0 < peak < len(sums) - 2 or mean_dbz(sums, peak + 1, half) >= top:
        return 0, 0
    first, front = _flank(sums, peak, -1, half, reach)
    last, back = _flank(sums, peak, 1, half, reach) if front < peak else (peak, peak)
    if back == peak:
        return 0, 0
    near, far = (max(front + 1 - beyond, 0), front + 1), (back, min(back + beyond, len(sums) - 1))
    before, before_variance = mean_ratio(sums, *near)
    inside, inside_variance = mean_ratio(sums, first, last + 1)
    behind, behind_variance = mean_ratio(sums, *far)
    sooner, later = _rises(sums, near, (first, last + 1), far)
    share = sooner / (sooner + later)
    signal = inside - before - share * (behind - before)
    variance = inside_variance + (1 - share) ** 2 * before_variance + share**2 * behind_variance
    variance += (_SHARE_ERROR * (behind - before)) ** 2
    if not signal > _CORE_DB + errors * np.sqrt(variance):
        return 0, 0
    # The rain around a smooth shaft fades too, so the signal outlasts the echo's first fall.
    while first > front and mean_dbz(sums, first - 1, 0) > top - 2 * signal:
        first -= 1
    while last < back and mean_dbz(sums, last + 1, 0) > top - 2 * signal:
        last += 1
    return first, last + 1
