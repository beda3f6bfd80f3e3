"""The range delay and the range accumulator as one linear filter on the DWR.

The attenuation itself is computed box by box, in eccles_mueller.py. Its errors and its resolution
follow from the filter's weights.
"""

import functools
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy import float32

from dualwave.processor.compile.jit import Floats, Grid, OutFloats, helper, kernel


@dataclass(frozen=True)
class Window:
    """The gates that one value of the attenuation is made from.

    Attributes:
        delay: The range delay, in gates.
        accumulate: The length of the range accumulator, in gates. One gate bypasses it.
        gate_km: Gate spacing.
    """

    delay: int
    accumulate: int
    gate_km: float

    @classmethod
    def of(cls, spacing_m: float, delay_m: float, accumulate_m: float | None) -> Self:
        """Rounds lengths to whole gates. By default their sum is odd, to centre on a gate."""
        delay = _whole_gates(delay_m, spacing_m)
        if accumulate_m is not None:
            accumulate = _whole_gates(accumulate_m, spacing_m)
        elif delay > 1:
            accumulate = delay - 1
        else:
            accumulate = 2
        return cls(delay, accumulate, spacing_m / 1e3)

    @property
    def length(self) -> int:
        """In gates. Each echo loses half of this at either edge."""
        return self.delay + self.accumulate

    @property
    def lead(self) -> int:
        """How many of the window's gates are nearer than the gate that holds its value."""
        return (self.length - 1) // 2

    @property
    def accumulator_lead(self) -> int:
        """The part of `lead` that is the accumulator's, and not the delay's."""
        return self.lead - self.delay // 2

    @property
    def offset_m(self) -> float:
        """How far beyond its gate a value is centred: half a gate if the length is even."""
        if self.length % 2:
            return 0.0
        return 500 * self.gate_km

    @functools.cached_property
    def weights(self) -> np.ndarray:
        """What each gate's DWR is multiplied by to give one-way dB/km."""
        weights = np.zeros(self.length, np.float32)
        weights[: self.accumulate] -= 1
        weights[self.delay :] += 1
        return weights / np.float32(2 * self.delay * self.accumulate * self.gate_km)

    @functools.cached_property
    def response(self) -> np.ndarray:
        """The weights with which the window averages the true attenuation at each gate."""
        between_gates = -np.cumsum(self.weights, dtype=float)[:-1]
        return (np.convolve(between_gates, [0.5, 0.5]) / between_gates.sum()).astype(np.float32)

    @functools.cached_property
    def response_gain(self) -> float:
        """What that averaging multiplies the variance of independent gates by."""
        return float(self.response @ self.response)

    def smooth(self, values: np.ndarray) -> np.ndarray:
        """Averages a (ray, gate) array to the window's resolution."""
        return weigh_in_range(values, self.response, self.lead)

    def variance_gain(self, correlation: np.ndarray) -> float:
        """The factor on the output's variance, given the correlation at lags of 0, 1, ... gates."""
        weights = self.weights.astype(float)
        lags = range(1, min(len(correlation), self.length))
        covariance = sum(correlation[lag] * weights[lag:] @ weights[:-lag] for lag in lags)
        return float(1 + 2 * covariance / (weights @ weights))

    def error_of_sum(self, variance_db2: np.ndarray, factors: np.ndarray) -> np.ndarray:
        """The standard error of the sum, along each ray, of `factors` times the attenuation.

        Inside an echo, the noise of one gate's DWR cancels between the windows that use it. So the
        result is far less than the gates' errors summed in quadrature.

        Args:
            variance_db2: Of the DWR, shape (ray, gate).
            factors: Shape (ray, gate). Gates where it is NaN are left out.
        """
        return _error_of_sum(factors, variance_db2, self.weights[::-1].copy(), self.lead)


def default_delay_m(short_ghz: float | None) -> float:
    """Higher frequencies attenuate more, so they can afford a shorter delay.

    1 km is the paper's, for X band. The other two lengths are our own choice.
    """
    if short_ghz and short_ghz > 60:
        return 150
    if short_ghz and short_ghz > 12:
        return 300
    return 1000


def _whole_gates(length_m: float, spacing_m: float) -> int:
    return max(int(length_m / spacing_m + 0.5), 1)


@kernel
def weigh_in_range(values: Grid, weights: Floats, lead: int) -> np.ndarray:
    """An FIR filter along each ray: out[g] = Σ weights[n] values[g − lead + n].

    The result is NaN if any gate with a non-zero weight is NaN or lies off the ray.
    """
    out = np.empty_like(values)
    complete = max(out.shape[1] - len(weights) + 1, 0)
    for r in range(len(out)):
        out[r] = np.nan
        _correlate(values[r], weights, out[r, lead : lead + complete])
    return out


@helper
def _correlate(values: Floats, weights: Floats, total: OutFloats) -> None:
    """total[g] = Σ weights[n] values[g + n]. For speed, it takes four non-zero weights a pass."""
    total[:] = 0
    for first in range(0, len(weights), 4):
        w = weights[first : first + 4]
        v = values[first:]
        if len(w) == 4 and w[0] * w[1] != 0 and w[2] * w[3] != 0:
            w0 = w[0]  # read here, or the loop would read each weight again at every gate
            w1 = w[1]
            w2 = w[2]
            w3 = w[3]
            for g in range(len(total)):
                total[g] += w0 * v[g] + w1 * v[g + 1] + w2 * v[g + 2] + w3 * v[g + 3]
        else:
            for n in range(len(w)):
                weight = w[n]
                if weight:
                    for g in range(len(total)):
                        total[g] += weight * v[g + n]


@kernel
def _error_of_sum(factors: Grid, variance: Grid, reversed_weights: Floats, lead: int) -> np.ndarray:
    gates = factors.shape[1]
    padded = np.zeros(gates + len(reversed_weights), float32)
    ray_factors = padded[len(reversed_weights) - 1 - lead :]
    effect = np.empty(gates, float32)  # of each gate's DWR on the sum
    out = np.empty(len(factors), float32)
    for r in range(len(factors)):
        for g in range(gates):
            ray_factors[g] = float32(0) if np.isnan(factors[r, g]) else factors[r, g]
        _correlate(padded, reversed_weights, effect)
        for g in range(gates):
            effect[g] *= effect[g] * variance[r, g]
        out[r] = np.sqrt(sum_along(effect))
    return out


@helper
def sum_along(values: OutFloats) -> float32:
    """Sums one ray, leaving out NaN. The sum is NaN if all gates are. It overwrites `values`.

    The summation is pairwise, which vectorises as a running sum would not.
    """
    valid_gates = 0
    for g in range(len(values)):
        valid_gates += not np.isnan(values[g])
        values[g] = float32(0) if np.isnan(values[g]) else values[g]
    if not valid_gates:
        return float32(np.nan)
    length = len(values)
    while length > 1:
        far_half = values[(length + 1) // 2 : length]
        for g in range(len(far_half)):
            values[g] += far_half[g]
        length -= len(far_half)
    return values[0]
