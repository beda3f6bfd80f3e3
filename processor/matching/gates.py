"""Brings both bands to one set of gates and one range weighting, in linear units.

A gradient of reflectivity, seen through two different weightings, is a gradient of the ratio,
and would be read as water. So at each common gate both bands get the same centre and the same
spread in range, with the least smoothing that does it. Bands that agree are left untouched.
"""

import logging
from dataclasses import dataclass

import numpy as np
from numpy import float32

from dualwave.processor.blocks import Moments
from dualwave.processor.compile.jit import (
    FlagGrid,
    Floats,
    Grid,
    Integers,
    OutFlagGrid,
    OutGrid,
    kernel,
)
from dualwave.processor.errors import InputError
from dualwave.processor.fields import Flag
from dualwave.processor.radar import LIGHT_M_S, MOST_OVERSAMPLED, Gates, Radar

log = logging.getLogger(__name__)

_BAND_MISSING = int(Flag.BAND_MISSING)
_SAME_GATE = 1e-3  # of a gate; headers give ranges in single precision
_BOX = (np.arange(64) + 0.5) / 64 - 0.5  # points across a smoothing window of unit width


@dataclass(frozen=True, eq=False)
class Regrid:
    """Weights that take one band from its own gates to the common ones."""

    first: np.ndarray  # each common gate's first own gate
    weights: np.ndarray  # (common gate, own gate from `first`); all zero out of range
    overlap: np.ndarray  # what the correlation of own gates multiplies the variance by
    correlation: np.ndarray  # of the errors at common gates 0, 1, 2, ... apart
    unchanged: bool

    def __call__(self, band: Moments) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Reflectivity, relative variance and flags on the common gates."""
        own = band.reflectivity, band.variance, band.flags
        if self.unchanged:
            return own
        shape = len(band), len(self.first)
        out = np.empty(shape, float32), np.empty(shape, float32), np.empty(shape, np.int32)
        _regrid(*own, self.first, self.weights, self.overlap, *out)
        return out

    def nearest(self, values: np.ndarray) -> np.ndarray:
        """For what cannot be averaged, such as a folded velocity. One value a ray is kept."""
        if self.unchanged or values.ndim == 1:
            return values
        taken = values.take(self.first + self.weights.argmax(axis=1), axis=1)
        return np.where(self.weights.any(axis=1), taken, float32(np.nan))


def match_volumes(long: Radar, short: Radar) -> tuple[Gates, Regrid, Regrid]:
    """The common gates (the coarser band's, else the long band's), and each band's way there."""
    coarser = short.gates.spacing_m > long.gates.spacing_m * (1 + _SAME_GATE)
    gates = short.gates if coarser else long.gates
    if gates.uneven_m:
        count = int((gates.uneven_m[-1] - gates.first_m) / gates.spacing_m + _SAME_GATE) + 1
        gates = Gates(gates.first_m, gates.spacing_m, count)

    bands = _OwnGates(long, gates), _OwnGates(short, gates)
    if not all(band.reaches.any() for band in bands):
        spans = (f"{band.range_m[0]:g} to {band.range_m[-1]:g} m" for band in bands)
        raise InputError("the bands share no range: long {}, short {}".format(*spans))
    spread_m2 = np.maximum(*(band.spread_m2(0.0) * band.reaches for band in bands))
    return gates, bands[0].regrid(spread_m2), bands[1].regrid(spread_m2)


class _OwnGates:
    """One band's gates, seen from the common ones. Weights are linear interpolation over a box."""

    def __init__(self, radar: Radar, common: Gates) -> None:
        self.range_m = radar.gates.range_m
        # A lone gate gets a neighbour that is never weighted, to interpolate towards.
        self._knots_m = np.append(self.range_m, self.range_m[-1] + radar.gates.spacing_m)
        self._step_m = np.diff(self._knots_m)
        self._pulse_m = _pulse_length_m(radar)
        self._correlated_m = max(radar.correlated_m or self._pulse_m, 1e-6)

        self._centre_m = common.range_m
        nearest = np.rint(np.interp(self._centre_m, self.range_m, np.arange(len(self.range_m))))
        nearest_m, step_m = self.range_m[nearest.astype(int)], self._step_m[nearest.astype(int)]
        same = np.abs(nearest_m - self._centre_m) < _SAME_GATE * step_m
        self._centre_m = np.where(same, nearest_m, self._centre_m)
        self._own_spread_m2 = np.maximum(step_m, self._pulse_m) ** 2 / 12
        self._room_m = 2 * np.minimum(
            self._centre_m - self.range_m[0], self.range_m[-1] - self._centre_m
        )
        self.reaches = self._room_m >= 0

    def _between(self, width_m: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """For each point of each box, the own gate before it and how far it is to the next."""
        box = _BOX if np.any(width_m) else _BOX[:1]  # with no width, one point stands for all
        points_m = self._centre_m[:, None] + np.multiply.outer(width_m, box)
        place = np.interp(points_m, self.range_m, np.arange(len(self.range_m)))
        return place.astype(int), place % 1

    def spread_m2(self, width_m: np.ndarray | float) -> np.ndarray:
        """The variance in range of the pulse's weighting and the box's together."""
        gate, part = self._between(width_m)
        interpolation = (part * (1 - part) * self._step_m[gate] ** 2).mean(axis=1)
        return self._own_spread_m2 + np.square(width_m) * np.mean(_BOX**2) + interpolation

    def regrid(self, spread_m2: np.ndarray) -> Regrid:
        width_m = np.zeros_like(spread_m2)
        wanted = self.reaches & (spread_m2 > self.spread_m2(0.0) * (1 + 10 * _SAME_GATE))
        step_m = np.sqrt(12 * spread_m2) * wanted
        for _ in range(12 if wanted.any() else 0):  # bisection
            step_m /= 2
            width_m += step_m * (self.spread_m2(width_m + step_m) < spread_m2)

        gate, part = self._between(width_m)
        first, rows = gate[:, 0], np.arange(len(gate))[:, None]
        weights = np.zeros((len(gate), (gate[:, -1] - first).max() + 2))
        np.add.at(weights, (rows, gate - first[:, None]), (1 - part) / part.shape[1])
        np.add.at(weights, (rows, gate - first[:, None] + 1), part / part.shape[1])
        weights[width_m > self._room_m] = 0

        own_m = self._knots_m.take(first[:, None] + np.arange(weights.shape[1]), mode="clip")
        covariance = self._covariance(own_m, weights)
        filled = covariance[0] > 0
        overlap = covariance[0] / np.where(filled, (weights**2).sum(axis=1), 1)
        return Regrid(
            np.ascontiguousarray(first),
            weights.astype(float32),
            overlap.astype(float32),
            np.array([lag.sum() for lag in covariance]) / max(covariance[0].sum(), 1e-30),
            unchanged=np.array_equal(self._centre_m, self.range_m) and not wanted.any(),
        )

    def _covariance(self, own_m: np.ndarray, weights: np.ndarray) -> list[np.ndarray]:
        """Between common gates 0, 1, 2, ... apart, were every own gate's variance 1."""
        lags: list[np.ndarray] = []
        for lag in range(len(weights)):
            near, total = slice(len(weights) - lag), np.zeros(len(weights) - lag)
            for tap in range(weights.shape[1]):
                # Gates closer than a pulse length share scatterers, and so fade together.
                apart = np.abs(own_m[lag:] - own_m[near, tap, None]) / self._correlated_m
                shared = np.clip(1 - apart, 0, 1) ** 2
                total += weights[near, tap] * (weights[lag:] * shared).sum(axis=1)
            if lags and total.sum() <= 1e-3 * lags[0].sum():
                break
            lags.append(total)
        return lags


def _pulse_length_m(radar: Radar) -> float:
    length_m = (radar.pulse_width_us or 0.0) * 1e-6 * LIGHT_M_S / 2
    if length_m <= MOST_OVERSAMPLED * radar.gates.spacing_m * (1 + _SAME_GATE):
        return length_m
    log.warning(
        "a pulse of %g µs spans %.0f gates, so it is taken to be compressed to one gate; "
        "set pulse_width_us to its compressed length",
        radar.pulse_width_us,
        length_m / radar.gates.spacing_m,
    )
    return 0.0


@kernel
def _regrid(
    reflectivity: Grid,
    variance: Grid,
    flags: FlagGrid,
    first: Integers,
    weights: Grid,
    overlap: Floats,
    out: OutGrid,
    out_variance: OutGrid,
    out_flags: OutFlagGrid,
) -> None:
    for r in range(len(out)):
        for g in range(len(first)):
            total, spread, flagged, reached = 0.0, 0.0, 0, False
            for tap in range(weights.shape[1]):
                if weights[g, tap] > 0:
                    part = np.float64(weights[g, tap] * reflectivity[r, first[g] + tap])
                    total += part
                    spread += part * part * variance[r, first[g] + tap]
                    flagged |= flags[r, first[g] + tap]
                    reached = True
            out[r, g] = total if reached else np.nan
            out_variance[r, g] = overlap[g] * spread / (total * total)
            out_flags[r, g] = flagged if reached else _BAND_MISSING
