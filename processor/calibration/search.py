"""The offsets to the nearest gate and ray, by correlating the two bands' profiles.

It is their curvature that is compared, since heavy attenuation can reverse a gradient.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft

from dualwave.processor.blocks import Moments
from dualwave.processor.calibration.differences import across, rise
from dualwave.processor.calibration.overlay import Overlay, matched, moved, seconds, step_s

_GATES, _RAYS = (1, 2, 4, 8, 16), (1, 2, 4, 8, 16, 32, 64)
_ABOVE_FADING = 2.0  # times the variance that fading alone gives a difference
_FEWEST_SAMPLES = 100
_LEAST_OVERLAP = 1 / 3
_FURTHEST = 1 / 4  # of a ray's length
_SIGNIFICANT = 6.0  # standard errors; the search tries up to a million places
_LEAST_CORRELATION = 0.3


class Scales(NamedTuple):
    """Over how many gates and rays the echo changes more than it fades. 0 if it never does."""

    gates: int
    rays: int


class Peak(NamedTuple):
    correlation: float
    offset_m: float
    lag_s: float


def scales(long: Moments, short: Moments) -> Scales:
    """The finest that will do, since attenuation and drop size disturb the coarse ones most."""
    dbz, _, db2, _ = matched(
        long, moved(short, long.radar.gates.first_m - short.radar.gates.first_m)
    )
    for gates in _GATES:
        if _stands_out(_curvature(dbz, gates), 4 * db2 / gates):
            gradient = rise(dbz, gates)
            moving = (n for n in _RAYS if _stands_out(across(gradient, n, 0), 4 * db2 / gates))
            return Scales(gates, next(moving, 0))
    return Scales(0, 0)


def _stands_out(difference: np.ndarray, fading_db2: np.ndarray) -> bool:
    squares = (difference**2 / fading_db2)[np.isfinite(difference) & (fading_db2 > 0)]
    return len(squares) >= _FEWEST_SAMPLES and np.minimum(squares, 25).mean() > _ABOVE_FADING


def search(
    long: Moments, short: Moments, rays: np.ndarray, scale: Scales, expected_s: float
) -> Peak | None:
    """Where the long band's `rays` are most like the short's; None if they are nowhere alike.

    Still weather and repeated sweeps match at many lags, so `expected_s` stands unless another
    is plainly better.
    """
    gate_m = max(each.radar.gates.spacing_m for each in (long, short))
    spans_s = (np.ptp(each.time_ns) / 1e9 / (4 * len(each)) for each in (long, short))
    tick_s = max(step_s(long), step_s(short), *spans_s)
    a, b = (_gridded(each, gate_m, tick_s, scale.gates) for each in (long[rays], short))
    shape = [fft.next_fast_len(n + m, real=True) for n, m in zip(a.shape, b.shape, strict=True)]

    def correlate(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return fft.irfft2(fft.rfft2(x, shape) * fft.rfft2(y, shape).conj(), shape)

    has_a, has_b = (a != 0).astype(float), (b != 0).astype(float)
    shared = correlate(has_a, has_b)
    energy = np.maximum(correlate(a**2, has_b) * correlate(has_a, b**2), 1e-9)
    enough = shared > max(_LEAST_OVERLAP * shared.max(), _FEWEST_SAMPLES)

    ticks, gates = ((np.arange(n) + m) % n - m for n, m in zip(shape, b.shape, strict=True))
    lags_s = ticks * tick_s + seconds(long[rays][:1], short)[0]
    offsets_m = gates * gate_m + long.radar.gates.first_m - short.radar.gates.first_m
    enough &= np.abs(offsets_m) <= _FURTHEST * gate_m * max(a.shape[1], b.shape[1])
    correlation = np.where(enough, correlate(a, b) / np.sqrt(energy), 0).clip(0, 0.999)

    best = np.unravel_index(correlation.argmax(), correlation.shape)
    row = np.abs(lags_s - expected_s).argmin()
    usual = row, correlation[row].argmax()
    # Fisher's z, with one independent sample to each window
    z = np.arctanh(correlation) * np.sqrt(max(shared[best], 0) / (4 * scale.gates))
    stands = z[best] - z[usual] < _SIGNIFICANT / 2 and z[usual] > _SIGNIFICANT
    peak = usual if stands else best
    if z[peak] < _SIGNIFICANT or correlation[peak] < _LEAST_CORRELATION:
        return None
    return Peak(correlation[peak], offsets_m[peak[1]], expected_s if stands else lags_s[peak[0]])


def likeness(both: Overlay, scale: Scales) -> float:
    """The correlation of the bands' curvatures, as a share of the most that fading leaves."""
    pair = np.array([_curvature(dbz, scale.gates) for dbz in (both.long_dbz, both.short_dbz)])
    known = np.isfinite(pair).all(axis=0)
    if known.sum() < _FEWEST_SAMPLES:
        return 0.0
    limit = 3 * pair[:, known].std()
    pair = pair[:, known].clip(-limit, limit)
    fading = [4 * np.median(db2[known]) / scale.gates for db2 in (both.long_db2, both.short_db2)]
    weather = np.maximum(1 - np.array(fading) / pair.var(axis=1), 1 / _ABOVE_FADING)
    return float(np.corrcoef(pair)[0, 1] / np.sqrt(weather.prod()))


def _curvature(dbz: np.ndarray, gates: int) -> np.ndarray:
    return across(rise(dbz, gates), gates)


def _gridded(rays: Moments, gate_m: float, tick_s: float, gates: int) -> np.ndarray:
    """The curvature on even steps from the band's first ray and gate; 0 with no echo."""
    own = rays.radar.gates
    count = int(np.ptp(own.range_m) / gate_m + 1e-3) + 1
    even = replace(rays.radar, gates=type(own)(own.first_m, gate_m, count))
    blank = np.ones((0, count))
    grid = replace(rays[:0], radar=even, reflectivity=blank, variance=blank, flags=blank)
    curvature = _curvature(matched(grid, rays).short_dbz, gates)
    rows = np.rint(seconds(rays, rays) / tick_s).astype(int)
    out = np.zeros((rows[-1] + 1, count))
    if len(known := curvature[np.isfinite(curvature)]):
        limit = 3 * known.std()  # so that a few sharp edges do not decide
        out[rows] = np.nan_to_num(curvature - known.mean()).clip(-limit, limit)
    return out
