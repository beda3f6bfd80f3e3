"""The range offset and the lag, to a fraction of a gate and of a ray.

A shift puts the echo's gradient into the ratio. So the ratio's rise is regressed on the rise of
that gradient, beside terms for attenuation, and the shift is found at which none is left.
Reversing the axis changes the sign of that product but leaves fading as it was, so fading
favours no shift, however interpolation has smoothed it. A least-squares search has no such
symmetry, and is drawn to half a gate.
"""

from typing import NamedTuple

import numpy as np

from dualwave.processor.blocks import Moments
from dualwave.processor.calibration.differences import across, boxes, rise
from dualwave.processor.calibration.estimate import blocks_of
from dualwave.processor.calibration.overlay import SAME_RAY, Overlay, overlay, step_s
from dualwave.processor.calibration.search import Scales
from dualwave.processor.errors import InputError

_EXPONENTS = (0.0, 0.5, 1.0)  # of Z in attenuation: gas, cloud, and with it rain's 0.8
_STEEP_DB = 5.0  # a gate; on steeper edges no interpolation can be trusted
_OUTLIER = 3.0  # standard deviations at which a sample's weight is halved
_TRIAL = 0.25  # of a scale, for the slope of the equations
_ITERATIONS, _FEWEST_SAMPLES = 8, 100
_SAMPLING = 0.015  # of a gate or a ray: what interpolating a sampled profile leaves in doubt


class Shifts(NamedTuple):
    """The range offset in metres, then each group of rays' lag in seconds."""

    values: np.ndarray
    covariance: np.ndarray


class _Equations(NamedTuple):
    left: np.ndarray  # of each shift, in scales; too small by the share of fading in the gradient
    covariance: np.ndarray


def refine(
    long: Moments, short: Moments, groups: np.ndarray, start: np.ndarray, scale: Scales
) -> Shifts | None:
    """Newton's method from `start`. With no `scale.rays`, the lags are held, and have no error.

    `groups` numbers each long-band ray by the lag that it takes. None if there is no solution.
    """
    gate_m, ray_s = max(each.radar.gates.spacing_m for each in (long, short)), step_s(long)
    free = len(start) if scale.rays else 1
    units = np.array([gate_m] + [ray_s] * (len(start) - 1))
    trials = _TRIAL * units * ([scale.gates] + [scale.rays] * (len(start) - 1))

    def equations(at: np.ndarray) -> _Equations:
        return _equations(overlay(long, short, at[0], at[1:][groups]), groups, scale, free)

    values, covariance = start.astype(float), np.zeros((len(start), len(start)))
    try:
        for _ in range(_ITERATIONS):
            here = equations(values)
            slopes = [equations(values + each).left - here.left for each in np.diag(trials)[:free]]
            inverse = np.linalg.inv(np.transpose(slopes) / trials[:free])
            step = -inverse @ here.left
            values[:free] += step / max(np.abs(step / trials[:free]).max() / 4, 1)
            floor = np.diag((_SAMPLING * units[:free]) ** 2)
            covariance[:free, :free] = inverse @ here.covariance @ inverse.T + floor
            error = np.sqrt(covariance.diagonal()[:free])
            if np.all(np.abs(step) < np.maximum(error / 2, SAME_RAY * units[:free])):
                return Shifts(values, covariance) if np.all(error < 2 * trials[:free]) else None
    except (np.linalg.LinAlgError, InputError):  # too few samples, or no range shared
        pass
    return None


def _equations(both: Overlay, groups: np.ndarray, scale: Scales, free: int) -> _Equations:
    gates = scale.gates
    mean_dbz = (both.long_dbz + both.short_dbz) / 2
    ratio_rise = rise(both.long_dbz - both.short_dbz, gates)
    gradient = rise(mean_dbz, gates)
    shifts = [across(gradient, max(gates // 2, 1))]
    if free > 1:
        change = np.nan_to_num(across(gradient, scale.rays, axis=0))
        shifts += [change * (groups == group)[:, None] for group in range(free - 1)]

    def window(values: np.ndarray) -> np.ndarray:
        return np.mean(boxes(values, gates), axis=0)

    fading_db2 = window(both.long_db2 + both.short_db2) * 2 / gates
    steep = window((across(mean_dbz, 1) / (2 * _STEEP_DB)) ** 4)
    used = np.isfinite(ratio_rise + shifts[0] + steep) & (fading_db2 > 0)
    if used.sum() < _FEWEST_SAMPLES:
        raise np.linalg.LinAlgError
    z = 10 ** ((both.long_dbz - both.long_dbz[used].max()) / 10)
    water = np.transpose([window(z**exponent)[used] for exponent in _EXPONENTS])
    y, x = ratio_rise[used], np.transpose([each[used] for each in shifts])

    # Z predicts attenuation only roughly, so gates count for less where it is large.
    weights = 1 / (fading_db2[used] * (1 + steep[used]))
    for _ in range(3):
        expected = water @ _solve(water, y, weights)
        variance = (fading_db2[used] + (2 * expected) ** 2) * (1 + steep[used])
        squares = (y - expected) ** 2 / variance
        usual = max(np.median(squares) / 0.455, 1)  # the median of χ² is 0.455
        weights = 1 / (variance * (1 + squares / (usual * _OUTLIER**2)))

    x, y = (each - water @ _solve(water, each, weights) for each in (x, y))
    information = (x * weights[:, None]).T @ x
    left = np.linalg.solve(information, x.T @ (weights * y))
    # A fixed beam sees the same weather in every ray, so gates are left out in turn too.
    by_ray, by_gate = (_jackknife(x, y, weights, blocks_of(place)) for place in np.nonzero(used))
    widen = np.sqrt(np.maximum(by_gate.diagonal() / by_ray.diagonal(), 1))
    return _Equations(left, by_ray * np.outer(widen, widen))


def _solve(x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
    weighted = x.T * weights
    return np.linalg.lstsq(weighted @ x, weighted @ y, rcond=1e-12)[0]


def _jackknife(x: np.ndarray, y: np.ndarray, weights: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    partial = np.array([_solve(x, y, weights * (blocks != each)) for each in np.unique(blocks)])
    if len(partial) < 3:
        raise np.linalg.LinAlgError
    return np.atleast_2d(np.cov(partial.T, bias=True)) * (len(partial) - 1)
