"""The delay and the accumulator as one filter on the ratio."""

import functools
from dataclasses import dataclass
from typing import Self

import numpy as np


@dataclass(frozen=True)
class Window:
    """Lengths in gates. An accumulator of one gate is bypassed."""

    delay: int
    accumulate: int
    gate_km: float

    @classmethod
    def of(cls, spacing_m: float, delay_m: float, accumulate_m: float | None) -> Self:
        """Lengths rounded to whole gates. By default their sum is odd, to centre on a gate."""
        delay = _whole_gates(delay_m, spacing_m)
        if accumulate_m is None:
            return cls(delay, delay - 1 or 2, spacing_m / 1e3)
        return cls(delay, _whole_gates(accumulate_m, spacing_m), spacing_m / 1e3)

    @property
    def length(self) -> int:
        return self.delay + self.accumulate

    @property
    def lead(self) -> int:
        """How many of the window's gates are nearer than the gate that holds its value."""
        return (self.length - 1) // 2

    @property
    def accumulator_lead(self) -> int:
        """The part of `lead` that the delay leaves to the accumulator."""
        return self.lead - self.delay // 2

    @property
    def offset_m(self) -> float:
        """How far beyond its gate a value is centred: half a gate if the length is even."""
        return 0.0 if self.length % 2 else 500 * self.gate_km

    @property
    def attributes(self) -> dict[str, float]:
        """What the fields are to say of it."""
        lengths = {"delay_m": self.delay, "accumulate_m": self.accumulate}
        in_metres = {name: round(gates * self.gate_km * 1e3, 6) for name, gates in lengths.items()}
        return in_metres | {"range_offset_m": self.offset_m}

    @functools.cached_property
    def weights(self) -> np.ndarray:
        """What each gate's ratio is multiplied by to give dB/km."""
        weights = np.zeros(self.length, np.float32)
        weights[: self.accumulate] -= 1
        weights[self.delay :] += 1
        return weights / np.float32(2 * self.delay * self.accumulate * self.gate_km)

    @functools.cached_property
    def response(self) -> np.ndarray:
        """The weights with which the window averages the true attenuation at each gate."""
        between = -np.cumsum(self.weights, dtype=float)[:-1]
        return (np.convolve(between, [0.5, 0.5]) / between.sum()).astype(np.float32)

    @functools.cached_property
    def response_gain(self) -> float:
        """What that averaging multiplies the variance of independent gates by."""
        return float(self.response @ self.response)

    def variance_gain(self, correlation: np.ndarray) -> float:
        """What the variance is multiplied by if gates 0, 1, 2, ... apart are so correlated."""
        weights = self.weights.astype(float)
        lags = range(1, min(len(correlation), self.length))
        shared = sum(correlation[lag] * weights[lag:] @ weights[:-lag] for lag in lags)
        return float(1 + 2 * shared / (weights @ weights))


def _whole_gates(length_m: float, spacing_m: float) -> int:
    return max(int(length_m / spacing_m + 0.5), 1)
