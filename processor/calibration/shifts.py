"""Estimates the short band's range offset and time lag from the echo. The method is our own.

A coarse search finds them to the nearest gate and ray. It correlates the curvature of the two
bands' profiles, and not their gradient, because heavy attenuation can reverse a gradient.

A fine fit follows. A shift puts the reflectivity gradient into the DWR. So the DWR's rise is
regressed on the rise of that gradient, beside terms for attenuation, and Newton's method finds
the shift that leaves none. Reversing the axis changes the sign of that product but not the
statistics of fading, so fading favours no shift, however interpolation has smoothed it. A
least-squares search has no such symmetry, and is biased towards half a gate.

The thresholds are judgements, checked on the simulated scenes only.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft

from dualwave.processor.blocks import Moments
from dualwave.processor.calibration.estimate import block_labels
from dualwave.processor.calibration.overlay import (
    SAME_RAY,
    Overlay,
    box_means,
    central_difference,
    on_common_gates,
    overlay,
    ray_interval_s,
    rise,
    seconds,
    with_range_offset,
)
from dualwave.processor.errors import InputError
from dualwave.processor.radar import Gates

_MIN_SAMPLES = 100

# The coarse search.
_GATE_SCALES = (1, 2, 4, 8, 16)
_RAY_SCALES = (1, 2, 4, 8, 16, 32, 64)
_ABOVE_FADING = 2.0  # a feature needs this many times the variance that fading alone gives
_MIN_OVERLAP = 1 / 3  # of the largest overlap at any shift
_MAX_OFFSET = 1 / 4  # of a ray's length
_MIN_SIGMAS = 6.0  # the search tries up to a million shifts
_MIN_CORRELATION = 0.3

# The fine fit.
_Z_EXPONENTS = (0.0, 0.5, 1.0)  # attenuation goes as Z⁰ in gas, Z^0.5 in cloud and Z^0.8 in rain
_STEEP_DB_PER_GATE = 5.0  # on a steeper edge, interpolation cannot be trusted
_OUTLIER_SIGMAS = 3.0  # a residual this large halves its sample's weight
_MEDIAN_CHI_SQUARED = 0.455  # with one degree of freedom
_TRIAL_STEP = 0.25  # of a scale, for the numerical Jacobian
_MAX_ITERATIONS = 8
_INTERPOLATION_ERROR = 0.015  # assumed, in gates or rays


class Scales(NamedTuple):
    """Over how many gates, and rays, the echo changes by more than it fades. 0 if it never does."""

    gates: int
    rays: int


class Peak(NamedTuple):
    """The coarse search's best match."""

    correlation: float
    offset_m: float
    lag_s: float


class Shifts(NamedTuple):
    """The range offset in metres, then the lag in seconds of each group of rays."""

    values: np.ndarray
    covariance: np.ndarray


class _Residual(NamedTuple):
    """What is left of each shift, in scales. Fading in the gradient makes it too small."""

    shifts: np.ndarray
    covariance: np.ndarray


def feature_scales(long: Moments, short: Moments) -> Scales:
    """The finest usable scales. Attenuation and drop size disturb the coarse ones most."""
    same_start = with_range_offset(short, long.radar.gates.first_m - short.radar.gates.first_m)
    bands = on_common_gates(long, same_start)
    for gates in _GATE_SCALES:
        fading_db2 = 4 * bands.long_db2 / gates
        if not _exceeds_fading(_curvature(bands.long_dbz, gates), fading_db2):
            continue
        gradient = rise(bands.long_dbz, gates)
        for rays in _RAY_SCALES:
            if _exceeds_fading(central_difference(gradient, rays, axis=0), fading_db2):
                return Scales(gates, rays)
        return Scales(gates, 0)
    return Scales(0, 0)


def _exceeds_fading(difference_db: np.ndarray, fading_db2: np.ndarray) -> bool:
    squares = (difference_db**2 / fading_db2)[np.isfinite(difference_db) & (fading_db2 > 0)]
    return len(squares) >= _MIN_SAMPLES and np.minimum(squares, 25).mean() > _ABOVE_FADING


def search(
    long: Moments, short: Moments, rays: np.ndarray, scales: Scales, expected_s: float
) -> Peak | None:
    """Cross-correlates the bands over all offsets and lags.

    Args:
        long: The reference band.
        short: The band to shift.
        rays: A mask of the long band's rays to use.
        scales: From `feature_scales`.
        expected_s: The lag to prefer unless another is significantly better. Steady weather and
            repeated sweeps match at many lags.

    Returns:
        The best match, or None if no match is significant.
    """
    gate_m = max(long.radar.gates.spacing_m, short.radar.gates.spacing_m)
    tick_s = max(ray_interval_s(long), ray_interval_s(short))
    for band in (long, short):  # so that long gaps cannot make the grid huge
        tick_s = max(tick_s, np.ptp(band.time_ns) / 1e9 / (4 * len(band)))
    long_grid = _gridded_curvature(long[rays], gate_m, tick_s, scales.gates)
    short_grid = _gridded_curvature(short, gate_m, tick_s, scales.gates)
    correlation, overlap = _masked_correlation(long_grid, short_grid)

    ticks = _signed_shifts(correlation.shape[0], short_grid.shape[0])
    gates = _signed_shifts(correlation.shape[1], short_grid.shape[1])
    lags_s = ticks * tick_s + seconds(long[rays][:1], short)[0]
    offsets_m = gates * gate_m + long.radar.gates.first_m - short.radar.gates.first_m
    max_offset_m = _MAX_OFFSET * gate_m * max(long_grid.shape[1], short_grid.shape[1])
    allowed = overlap > max(_MIN_OVERLAP * overlap.max(), _MIN_SAMPLES)
    allowed &= np.abs(offsets_m) <= max_offset_m
    correlation = np.where(allowed, correlation, 0).clip(0, 0.999)

    peak = np.unravel_index(correlation.argmax(), correlation.shape)
    lag_s = lags_s[peak[0]]
    # Fisher's z, with one independent sample in each window.
    sigmas = np.arctanh(correlation) * np.sqrt(max(overlap[peak], 0) / (4 * scales.gates))
    expected_row = np.abs(lags_s - expected_s).argmin()
    expected = (expected_row, correlation[expected_row].argmax())
    if sigmas[peak] - sigmas[expected] < _MIN_SIGMAS / 2 and sigmas[expected] > _MIN_SIGMAS:
        peak = expected
        lag_s = expected_s
    if sigmas[peak] < _MIN_SIGMAS or correlation[peak] < _MIN_CORRELATION:
        return None
    return Peak(correlation[peak], offsets_m[peak[1]], lag_s)


def _masked_correlation(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The normalised cross-correlation and the count of shared samples. A 0 is a missing sample."""
    shape = [fft.next_fast_len(n + m, real=True) for n, m in zip(a.shape, b.shape, strict=True)]

    def correlate(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return fft.irfft2(fft.rfft2(x, shape) * fft.rfft2(y, shape).conj(), shape)

    has_a = (a != 0).astype(float)
    has_b = (b != 0).astype(float)
    energy = np.maximum(correlate(a**2, has_b) * correlate(has_a, b**2), 1e-9)
    return correlate(a, b) / np.sqrt(energy), correlate(has_a, has_b)


def _signed_shifts(length: int, negative: int) -> np.ndarray:
    """The shift at each index of a circular correlation. The last `negative` are below zero."""
    return (np.arange(length) + negative) % length - negative


def similarity(bands: Overlay, scales: Scales) -> float:
    """The correlation of the bands' curvatures, as a fraction of the most that fading allows."""
    pair = np.array([_curvature(dbz, scales.gates) for dbz in (bands.long_dbz, bands.short_dbz)])
    in_both = np.isfinite(pair).all(axis=0)
    if in_both.sum() < _MIN_SAMPLES:
        return 0.0
    limit = 3 * pair[:, in_both].std()
    pair = pair[:, in_both].clip(-limit, limit)
    fading_db2 = np.array(
        [4 * np.median(db2[in_both]) / scales.gates for db2 in (bands.long_db2, bands.short_db2)]
    )
    weather_fraction = np.maximum(1 - fading_db2 / pair.var(axis=1), 1 / _ABOVE_FADING)
    return float(np.corrcoef(pair)[0, 1] / np.sqrt(weather_fraction.prod()))


def _curvature(dbz: np.ndarray, gates: int) -> np.ndarray:
    return central_difference(rise(dbz, gates), gates)


def _gridded_curvature(rays: Moments, gate_m: float, tick_s: float, gates: int) -> np.ndarray:
    """The curvature on an even grid from the band's first ray and gate. 0 where it has no echo."""
    count = int(np.ptp(rays.radar.gates.range_m) / gate_m + 1e-3) + 1
    even_radar = replace(rays.radar, gates=Gates(rays.radar.gates.first_m, gate_m, count))
    blank = np.ones((0, count))
    template = replace(rays[:0], radar=even_radar, reflectivity=blank, variance=blank, flags=blank)
    curvature = _curvature(on_common_gates(template, rays).short_dbz, gates)
    rows = np.rint(seconds(rays, rays) / tick_s).astype(int)
    grid = np.zeros((rows[-1] + 1, count))
    samples = curvature[np.isfinite(curvature)]
    if len(samples):
        limit = 3 * samples.std()  # so that a few sharp edges do not decide
        grid[rows] = np.nan_to_num(curvature - samples.mean()).clip(-limit, limit)
    return grid


def overlay_at(long: Moments, short: Moments, groups: np.ndarray, shifts: np.ndarray) -> Overlay:
    """The overlay at `shifts`, which are laid out as `Shifts.values`."""
    return overlay(long, short, shifts[0], shifts[1:][groups])


def refine(
    long: Moments, short: Moments, groups: np.ndarray, start: np.ndarray, scales: Scales
) -> Shifts | None:
    """Finds the shifts to a fraction of a gate and of a ray, by Newton's method.

    Args:
        long: The reference band.
        short: The band to shift.
        groups: For each long-band ray, the index of the lag that it takes.
        start: The first guess, laid out as `Shifts.values`.
        scales: If `scales.rays` is 0, the lags are held at their start and get no variance.

    Returns:
        The shifts, or None if the iteration does not converge to a well-determined solution.
    """
    lags = len(start) - 1
    free = len(start) if scales.rays else 1
    gate_m = max(long.radar.gates.spacing_m, short.radar.gates.spacing_m)
    units = np.array([gate_m] + [ray_interval_s(long)] * lags)
    trial_steps = _TRIAL_STEP * units * ([scales.gates] + [scales.rays] * lags)
    nudges = np.diag(trial_steps)[:free]
    trial_steps = trial_steps[:free]
    interpolation_covariance = np.diag((_INTERPOLATION_ERROR * units[:free]) ** 2)

    def residual_at(shifts: np.ndarray) -> _Residual:
        return _regress(overlay_at(long, short, groups, shifts), groups, scales, free)

    values = start.astype(float)
    covariance = np.zeros((len(start), len(start)))
    try:
        for _ in range(_MAX_ITERATIONS):
            residual = residual_at(values)
            changes = [residual_at(values + nudge).shifts - residual.shifts for nudge in nudges]
            inverse = np.linalg.inv(np.transpose(changes) / trial_steps)
            step = -inverse @ residual.shifts
            damping = max(np.abs(step / trial_steps).max() / 4, 1)
            values[:free] += step / damping
            fit_covariance = inverse @ residual.covariance @ inverse.T
            covariance[:free, :free] = fit_covariance + interpolation_covariance
            error = np.sqrt(covariance.diagonal()[:free])
            if np.all(np.abs(step) < np.maximum(error / 2, SAME_RAY * units[:free])):
                return Shifts(values, covariance) if np.all(error < 2 * trial_steps) else None
    except (np.linalg.LinAlgError, InputError):  # too few samples, or no range in common
        pass
    return None


def _regress(bands: Overlay, groups: np.ndarray, scales: Scales, free: int) -> _Residual:
    """Regresses the DWR's rise on the signature of each of the first `free` shifts."""
    gates = scales.gates
    mean_dbz = (bands.long_dbz + bands.short_dbz) / 2
    dwr_rise = rise(bands.long_dbz - bands.short_dbz, gates)
    gradient = rise(mean_dbz, gates)
    signatures = [central_difference(gradient, max(gates // 2, 1))]
    if free > 1:
        change_in_time = np.nan_to_num(central_difference(gradient, scales.rays, axis=0))
        signatures += [change_in_time * (groups == group)[:, None] for group in range(free - 1)]

    def window_mean(values: np.ndarray) -> np.ndarray:
        return np.mean(box_means(values, gates), axis=0)

    fading_db2 = window_mean(bands.long_db2 + bands.short_db2) * 2 / gates
    steepness = window_mean((central_difference(mean_dbz, 1) / (2 * _STEEP_DB_PER_GATE)) ** 4)
    usable = np.isfinite(dwr_rise + signatures[0] + steepness) & (fading_db2 > 0)
    if usable.sum() < _MIN_SAMPLES:
        raise np.linalg.LinAlgError
    relative_z = 10 ** ((bands.long_dbz - bands.long_dbz[usable].max()) / 10)
    attenuation = np.transpose([window_mean(relative_z**power)[usable] for power in _Z_EXPONENTS])
    x = np.transpose([signature[usable] for signature in signatures])
    y = dwr_rise[usable]
    weights = _robust_weights(attenuation, y, fading_db2[usable], steepness[usable])

    # Take out of both sides whatever attenuation can explain.
    x = x - attenuation @ _least_squares(attenuation, x, weights)
    y = y - attenuation @ _least_squares(attenuation, y, weights)
    shifts = np.linalg.solve((x * weights[:, None]).T @ x, x.T @ (weights * y))

    # A fixed beam sees the same weather in every ray, so blocks of gates are left out in turn too.
    ray_index, gate_index = np.nonzero(usable)
    by_ray = _jackknife_covariance(x, y, weights, block_labels(ray_index))
    by_gate = _jackknife_covariance(x, y, weights, block_labels(gate_index))
    inflation = np.sqrt(np.maximum(by_gate.diagonal() / by_ray.diagonal(), 1))
    return _Residual(shifts, by_ray * np.outer(inflation, inflation))


def _robust_weights(
    attenuation: np.ndarray, dwr_rise: np.ndarray, fading_db2: np.ndarray, steepness: np.ndarray
) -> np.ndarray:
    """Z predicts attenuation only roughly, so gates count for less where attenuation is large."""
    weights = 1 / (fading_db2 * (1 + steepness))
    for _ in range(3):
        expected = attenuation @ _least_squares(attenuation, dwr_rise, weights)
        variance = (fading_db2 + (2 * expected) ** 2) * (1 + steepness)
        squares = (dwr_rise - expected) ** 2 / variance
        dispersion = max(np.median(squares) / _MEDIAN_CHI_SQUARED, 1)
        weights = 1 / (variance * (1 + squares / (dispersion * _OUTLIER_SIGMAS**2)))
    return weights


def _least_squares(x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
    weighted = x.T * weights
    return np.linalg.lstsq(weighted @ x, weighted @ y, rcond=1e-12)[0]


def _jackknife_covariance(
    x: np.ndarray, y: np.ndarray, weights: np.ndarray, blocks: np.ndarray
) -> np.ndarray:
    fits = [_least_squares(x, y, weights * (blocks != block)) for block in np.unique(blocks)]
    if len(fits) < 3:
        raise np.linalg.LinAlgError
    return np.atleast_2d(np.cov(np.transpose(fits), bias=True)) * (len(fits) - 1)
