"""Brings both bands to one set of gates and one range weighting, in linear units.

A reflectivity gradient that is seen through two different range weightings becomes a DWR gradient,
which would be read as water. So each band is interpolated to the common gates, by range and never
by index, and then smoothed until both weightings have the same variance. Bands that already agree
are left untouched.

Colón-Díaz, Cruz-Pol and Sekelsky smooth each band with the other's weighting. Matching only the
variances is our own variant, and gives up less resolution.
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
from dualwave.processor.radar import LIGHT_M_S, MAX_OVERSAMPLING, Gates, Radar

log = logging.getLogger(__name__)

_BAND_MISSING = int(Flag.BAND_MISSING)
_SAME_GATE = 1e-3  # a tolerance, in gates; headers give ranges in single precision
_BOXCAR = (np.arange(64) + 0.5) / 64 - 0.5  # points across a smoothing window of unit width
_BISECTIONS = 12
_NEGLIGIBLE_CORRELATION = 1e-3


@dataclass(frozen=True, eq=False)
class Regrid:
    """The weights that take one band from its native gates to the common gates.

    Attributes:
        first: For each common gate, the first native gate that it draws on.
        weights: Shape (common gate, native gate from `first` on). All zero beyond the band's range.
        overlap: The factor by which the correlation of native gates raises each gate's variance.
        correlation: Of the errors at common gates 0, 1, 2, ... apart.
        unchanged: The native gates are the common gates, and need no smoothing.
    """

    first: np.ndarray
    weights: np.ndarray
    overlap: np.ndarray
    correlation: np.ndarray
    unchanged: bool

    def __call__(self, band: Moments) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Reflectivity, relative variance and flags, each of shape (ray, common gate)."""
        if self.unchanged:
            return band.reflectivity, band.variance, band.flags
        shape = len(band), len(self.first)
        reflectivity = np.empty(shape, float32)
        variance = np.empty(shape, float32)
        flags = np.empty(shape, np.int32)
        _apply_weights(
            band.reflectivity,
            band.variance,
            band.flags,
            self.first,
            self.weights,
            self.overlap,
            reflectivity,
            variance,
            flags,
        )
        return reflectivity, variance, flags

    def nearest(self, values: np.ndarray) -> np.ndarray:
        """The nearest native gate's values, for a field such as aliased velocity.

        A field with one value a ray is returned as it is.
        """
        if self.unchanged or values.ndim == 1:
            return values
        nearest = values.take(self.first + self.weights.argmax(axis=1), axis=1)
        return np.where(self.weights.any(axis=1), nearest, float32(np.nan))


def match_volumes(long: Radar, short: Radar) -> tuple[Gates, Regrid, Regrid]:
    """Chooses the common gates, and works out how each band gets there.

    Returns:
        The common gates, and the long and the short band's `Regrid`. The gates are the coarser
        band's, or the long band's if the spacings are equal. They are always evenly spaced.

    Raises:
        InputError: If the bands have no range in common.
    """
    gates = long.gates
    if short.gates.spacing_m > long.gates.spacing_m * (1 + _SAME_GATE):
        gates = short.gates
    if gates.uneven_m:
        count = int((gates.uneven_m[-1] - gates.first_m) / gates.spacing_m + _SAME_GATE) + 1
        gates = Gates(gates.first_m, gates.spacing_m, count)

    long_gates = _NativeGates(long, gates)
    short_gates = _NativeGates(short, gates)
    if not (long_gates.in_range.any() and short_gates.in_range.any()):
        raise InputError(
            f"the bands share no range: long {long_gates.extent}, short {short_gates.extent}"
        )
    spread_m2 = np.maximum(
        long_gates.spread_m2(0.0) * long_gates.in_range,
        short_gates.spread_m2(0.0) * short_gates.in_range,
    )
    return gates, long_gates.regrid(spread_m2), short_gates.regrid(spread_m2)


class _NativeGates:
    """One band's gates, as seen from the common gates.

    A common gate's weights are those of linear interpolation, averaged over a boxcar in range.
    The "spread" is the variance in range of a gate's whole weighting, in m².
    """

    def __init__(self, radar: Radar, common: Gates) -> None:
        self._range_m = radar.gates.range_m
        # One more gate, which is never weighted, gives the last gate a neighbour to interpolate to.
        self._padded_m = np.append(self._range_m, self._range_m[-1] + radar.gates.spacing_m)
        self._spacing_m = np.diff(self._padded_m)
        pulse_m = _pulse_length_m(radar)
        self._correlated_m = max(radar.correlated_m or pulse_m, 1e-6)

        nearest = np.rint(self._fractional_gate(common.range_m)).astype(int)
        nearest_m = self._range_m[nearest]
        spacing_m = self._spacing_m[nearest]
        coincides = np.abs(nearest_m - common.range_m) < _SAME_GATE * spacing_m
        self._centre_m = np.where(coincides, nearest_m, common.range_m)
        self._pulse_spread_m2 = np.maximum(spacing_m, pulse_m) ** 2 / 12
        self._max_width_m = 2 * np.minimum(
            self._centre_m - self._range_m[0], self._range_m[-1] - self._centre_m
        )
        self.in_range = self._max_width_m >= 0

    @property
    def extent(self) -> str:
        return f"{self._range_m[0]:g} to {self._range_m[-1]:g} m"

    def spread_m2(self, width_m: np.ndarray | float) -> np.ndarray:
        """Each common gate's spread: of the pulse, a boxcar this wide, and the interpolation."""
        gate, fraction = self._boxcar_points(width_m)
        interpolation_m2 = (fraction * (1 - fraction) * self._spacing_m[gate] ** 2).mean(axis=1)
        return self._pulse_spread_m2 + np.square(width_m) * np.mean(_BOXCAR**2) + interpolation_m2

    def regrid(self, spread_m2: np.ndarray) -> Regrid:
        """The weights that give each common gate this spread."""
        too_sharp = self.in_range & (spread_m2 > self.spread_m2(0.0) * (1 + 10 * _SAME_GATE))
        first, weights = self._weights(self._boxcar_width_m(spread_m2, too_sharp))

        covariance = self._covariance(first, weights)
        variance = covariance[0]
        variance_if_independent = np.where(variance > 0, (weights**2).sum(axis=1), 1)
        return Regrid(
            first=np.ascontiguousarray(first),
            weights=weights.astype(float32),
            overlap=(variance / variance_if_independent).astype(float32),
            correlation=np.array([lag.sum() for lag in covariance]) / max(variance.sum(), 1e-30),
            unchanged=np.array_equal(self._centre_m, self._range_m) and not too_sharp.any(),
        )

    def _fractional_gate(self, range_m: np.ndarray) -> np.ndarray:
        return np.interp(range_m, self._range_m, np.arange(len(self._range_m)))

    def _boxcar_points(self, width_m: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """For each (common gate, point), the native gate before it and the fraction to the next."""
        boxcar = _BOXCAR if np.any(width_m) else _BOXCAR[:1]  # with no width, one point will do
        points_m = self._centre_m[:, None] + np.multiply.outer(width_m, boxcar)
        position = self._fractional_gate(points_m)
        return position.astype(int), position % 1

    def _boxcar_width_m(self, spread_m2: np.ndarray, too_sharp: np.ndarray) -> np.ndarray:
        """The width that gives the spread, by bisection; 0 at gates that need no smoothing."""
        width_m = np.zeros_like(spread_m2)
        if not too_sharp.any():
            return width_m
        step_m = np.sqrt(12 * spread_m2) * too_sharp
        for _ in range(_BISECTIONS):
            step_m /= 2
            width_m += step_m * (self.spread_m2(width_m + step_m) < spread_m2)
        return width_m

    def _weights(self, width_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`Regrid.first` and `Regrid.weights`. A boxcar that overhangs the ray gets no weight."""
        gate, fraction = self._boxcar_points(width_m)
        count, points = gate.shape
        first = gate[:, 0]
        tap = gate - first[:, None]
        rows = np.arange(count)[:, None]
        weights = np.zeros((count, tap[:, -1].max() + 2))
        np.add.at(weights, (rows, tap), (1 - fraction) / points)
        np.add.at(weights, (rows, tap + 1), fraction / points)
        weights[width_m > self._max_width_m] = 0
        return first, weights

    def _covariance(self, first: np.ndarray, weights: np.ndarray) -> list[np.ndarray]:
        """Between common gates 0, 1, 2, ... apart, if every native gate had a variance of 1."""
        count, taps = weights.shape
        tap_range_m = self._padded_m.take(first[:, None] + np.arange(taps), mode="clip")
        by_lag: list[np.ndarray] = []
        for lag in range(count):
            nearer = slice(count - lag)
            covariance = np.zeros(count - lag)
            for tap in range(taps):
                # Gates closer than a pulse length share scatterers, and so fade together.
                distance_m = np.abs(tap_range_m[lag:] - tap_range_m[nearer, tap, None])
                correlation = np.clip(1 - distance_m / self._correlated_m, 0, 1) ** 2
                covariance += weights[nearer, tap] * (weights[lag:] * correlation).sum(axis=1)
            if by_lag and covariance.sum() <= _NEGLIGIBLE_CORRELATION * by_lag[0].sum():
                break
            by_lag.append(covariance)
        return by_lag


def _pulse_length_m(radar: Radar) -> float:
    """The range resolution cτ/2; 0 if it is unknown, or the pulse must have been compressed."""
    length_m = (radar.pulse_width_us or 0.0) * 1e-6 * LIGHT_M_S / 2
    if length_m <= MAX_OVERSAMPLING * radar.gates.spacing_m * (1 + _SAME_GATE):
        return length_m
    log.warning(
        "a pulse of %g µs spans %.0f gates, so it is taken to be compressed to one gate; "
        "set pulse_width_us to its compressed length",
        radar.pulse_width_us,
        length_m / radar.gates.spacing_m,
    )
    return 0.0


@kernel
def _apply_weights(
    reflectivity: Grid,
    variance: Grid,
    flags: FlagGrid,
    first: Integers,
    weights: Grid,
    overlap: Floats,
    out_reflectivity: OutGrid,
    out_variance: OutGrid,
    out_flags: OutFlagGrid,
) -> None:
    """Fills the `out_` grids, (ray, common gate), from the native ones. See `Regrid`.

    A common gate has echo only if every native gate that it draws on has. It gains all their flags.
    """
    for ray in range(len(out_reflectivity)):
        for gate in range(len(first)):
            total = total_variance = 0.0
            gate_flags = 0
            in_range = False
            for tap in range(weights.shape[1]):
                if weights[gate, tap] > 0:
                    native = first[gate] + tap
                    term = np.float64(weights[gate, tap] * reflectivity[ray, native])
                    total += term
                    total_variance += term * term * variance[ray, native]
                    gate_flags |= flags[ray, native]
                    in_range = True
            if not in_range:
                total = np.nan
                gate_flags = _BAND_MISSING
            out_reflectivity[ray, gate] = total
            out_variance[ray, gate] = overlap[gate] * total_variance / (total * total)
            out_flags[ray, gate] = gate_flags
