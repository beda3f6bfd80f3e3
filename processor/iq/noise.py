"""The noise of each ray, from its echo-free gates.

Noise is the lowest level that several strips of gates share. Weak echo is told from it in two
ways: echo is correlated from pulse to pulse, and its power falls with range.
"""

import functools

import numpy as np

from dualwave.processor.compile.jit import Doubles, Grid, OutDoubles, OutIntegers, helper, kernel
from dualwave.processor.iq.autocorrelation import PAIRS, PULSES, Counts
from dualwave.processor.iq.dwells import Dwells
from dualwave.processor.iq.integrate import Sums
from dualwave.processor.radar import Gates, Radar

RECENT_NS = 60 * 10**9  # how long a ray's estimate serves the rays that have none
_RECENT_RAYS = 8
_STRIP, _FEWEST_STRIPS, _FEWEST_PULSES = 8, 3, 4
_COHERENT = 6.0  # squared standard errors of a strip's correlation; noise passes it in 0.25 %
_ALIKE = 2.7  # standard errors, within which strips share a level
_RIPPLE, _COLOUR = 0.005, 0.02  # real noise is this uneven in range, and this correlated
_PLAUSIBLE = 10.0  # times the stated noise, either way, unless the ray's echo is plainly coherent
_MISSTATED, _AS_STATED = 0.25, 0.1  # a floor may lie 6 dB under the stated noise; 0.4 dB is at it


class NoiseTracker:
    """Falls back on recent rays, then on the calibration, and then on none."""

    def __init__(self) -> None:
        self._radar: Radar | None = None
        self._recent_mw, self._recent_ns = np.zeros(_RECENT_RAYS), np.zeros(_RECENT_RAYS, np.int64)

    def __call__(self, sums: Sums) -> np.ndarray:
        radar = sums.radar
        if self._radar is None or not self._radar.only_drifted(radar):
            self._recent_mw[:] = 0
        self._radar = radar
        grids = sums.power, sums.lag_real, sums.lag_imag
        ray = _log_range(radar.gates), radar.gates_alike, radar.noise_mw
        return _track(*grids, sums.counts, sums.dwells, *ray, self._recent_mw, self._recent_ns)


@functools.lru_cache(8)
def _log_range(gates: Gates) -> np.ndarray:
    """At the middle of each strip."""
    return np.log(np.maximum(gates.range_m[_STRIP // 2 :: _STRIP], gates.spacing_m))


@kernel
def _track(
    power: Grid,
    lag_real: Grid,
    lag_imag: Grid,
    counts: Counts,
    dwells: Dwells,
    log_range: Doubles,
    gates_alike: float,
    stated: float,
    recent: OutDoubles,
    recent_ns: OutIntegers,
) -> np.ndarray:
    found = _measure(power, lag_real, lag_imag, counts, log_range, gates_alike, stated)
    for r in range(len(found)):
        time_ns = dwells[r].time_ns
        if found[r] > 0:
            for n in range(len(recent) - 1):
                recent[n], recent_ns[n] = recent[n + 1], recent_ns[n + 1]
            recent[-1], recent_ns[-1] = found[r], time_ns
            continue
        total = count = 0.0
        for n in range(len(recent)):
            if recent[n] > 0 and abs(time_ns - recent_ns[n]) <= RECENT_NS:
                total, count = total + recent[n], count + 1
        found[r] = total / count if count else stated
    return found


@helper
def _floor(level: Doubles, error: float) -> float:
    """The lowest level that enough strips share, or 0. A blanked strip alone is not one."""
    below = 0.0
    for _ in range(2 * _FEWEST_STRIPS):
        floor = np.inf
        for s in range(len(level)):
            floor = level[s] if below < level[s] < floor else floor
        below, floor, count = floor, floor * (1 + error), 0
        for _ in range(4):  # climb to the middle of them
            total, count = 0.0, 0
            for s in range(len(level)):
                alike = abs(level[s] - floor) < _ALIKE * error * floor
                total, count = total + (level[s] if alike else 0.0), count + alike
            floor, before = total / count, floor
            if floor == before:
                break
        if count >= _FEWEST_STRIPS:
            return floor
    return 0.0


@helper
def _fit(level: Doubles, place: Doubles, first: int, error: float) -> tuple[float, float, float]:
    """The strips' mean, and the slope of its logarithm against that of range, with its error."""
    n = x = y = xx = xy = 0.0
    for s in range(first, len(level)):
        if level[s] > 0:
            n, x, y = n + 1, x + place[s], y + level[s]
            xx, xy = xx + place[s] * place[s], xy + place[s] * level[s]
    spread = max(xx - x * x / n, 1e-12)
    mean = y / n if n >= 2 else 0.0
    return mean, (xy - x * y / n) / (spread * mean), error / np.sqrt(spread)


@helper
def _measure(
    power: Grid,
    lag_real: Grid,
    lag_imag: Grid,
    counts: Counts,
    log_range: Doubles,
    gates_alike: float,
    stated: float,
) -> np.ndarray:
    """Each ray's noise, or 0 where it cannot be told."""
    strips, found = power.shape[1] // _STRIP, np.zeros(len(power))
    work = np.empty((4, strips))
    level, real, imag = work[0], work[1], work[2]
    for r in range(len(power)):
        pulses, pairs = counts[r, PULSES], counts[r, PAIRS]
        if pulses < _FEWEST_PULSES:
            continue
        independent = max(_STRIP / gates_alike, 1)
        error = np.sqrt(1 / (independent * pulses) + _RIPPLE**2)
        chance = 1 / (independent * max(pairs, 1)) + _COLOUR**2 / _COHERENT
        sees_coherence = False
        for s in range(strips):
            total = along = across = np.float32(0)
            for g in range(np.uint64(s * _STRIP), np.uint64((s + 1) * _STRIP)):
                total, along, across = (
                    total + power[r, g],
                    along + lag_real[r, g],
                    across + lag_imag[r, g],
                )
            real[s], imag[s] = along / _STRIP, across / _STRIP
            coherence = real[s] ** 2 + imag[s] ** 2
            level[s] = total / _STRIP if coherence < _COHERENT * chance else np.nan
            sees_coherence |= coherence > max(0.25, 5 * _COHERENT * chance)

        evidence = work, log_range, error, chance, stated, sees_coherence
        noise, alike, end = _judge(*evidence)
        for cut in strips // 4, strips // 2:  # in case the first gates are turned down
            if stated and end <= cut:
                level[:cut] = np.nan
                beyond, more, end = _judge(*evidence)
                if _turned_down(noise / stated, beyond / stated, more > 2 * alike):
                    noise, alike = beyond, more
        found[r] = noise
    return found


@helper
def _turned_down(first: float, beyond: float, commoner: bool) -> bool:
    """Whether the first gates' floor is false, given both levels over the stated noise.

    Otherwise that noise is misstated, and the level beyond is weak echo.
    """
    if 0 < first < _MISSTATED:
        return beyond > 0 and first * beyond < 1
    return commoner and abs(beyond - 1) < _AS_STATED


@helper
def _judge(
    work: np.ndarray,
    log_range: Doubles,
    error: float,
    chance: float,
    stated: float,
    sees_coherence: bool,
) -> tuple[float, int, int]:
    """The noise, or 0; how many strips share the floor, and where the last of them ends."""
    level, real, imag, quiet, strips = work[0], work[1], work[2], work[3], work.shape[1]
    floor = _floor(level, error)
    top, shared, neighbours, alike, end = floor * (1 + 1.5 * _ALIKE * error), 0.0, 0, 0, 0
    for s in range(strips):
        on_floor = abs(level[s] - floor) < _ALIKE * error * floor
        alike, end = alike + on_floor, s + 1 if on_floor else end
        # A strip beside echo may hold its skirt.
        apart = level[max(s - 1, 0)] < top and level[min(s + 1, strips - 1)] < top
        quiet[s] = level[s] if apart and on_floor else 0
        if s and (quiet[s] or quiet[s - 1]):
            shared = shared + real[s] * real[s - 1] + imag[s] * imag[s - 1]
            neighbours += 1

    first = 0
    mean, slope, slope_error = _fit(quiet, log_range, first, error)
    while mean and slope < -3 * slope_error:  # an echo's tail, so try further out
        first = (first + strips + 1) // 2
        mean, slope, slope_error = _fit(quiet, log_range, first, error)
    if shared > 3 * chance * np.sqrt(neighbours / 2):  # echo too weak for any one strip to show
        echo = mean * np.sqrt(shared / neighbours)  # at least
        mean = 0 if mean - 3 * echo < stated < mean else mean - echo

    # Where pulses are independent, only range tells: even echo falls as its square. The
    # slope must be nearer to none than to that of an echo on top of the stated noise.
    steepest = min(max(1 - stated / mean, 0.2), 0.5)
    plausible = stated == 0 or 1 / _PLAUSIBLE < mean / stated < _PLAUSIBLE
    level_enough = slope - 2 * slope_error > -steepest or mean < stated
    return mean if sees_coherence or (plausible and level_enough) else 0.0, alike, end
