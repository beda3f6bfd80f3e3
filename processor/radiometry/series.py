"""What goes into both methods and what comes out, and the averaging between the two."""

import enum
from dataclasses import dataclass
from typing import Literal

import numpy as np

from dualwave.processor.errors import InputError

SOLVE_S, STORE_S = 10, 60  # Snider and Hogg 1981, section 4.2
COSMIC_K = 2.7
_MOST_INTERVALS = 2_000_000

Method = Literal["snider-hogg", "gorelik-kalashnikov"]


class Remark(enum.IntFlag):
    """Why a value is missing or doubtful. A bit keeps its meaning for good."""

    GAP = 1 << 0
    SELF_CALIBRATION = 1 << 1
    SATURATED = 1 << 2
    RAIN = 1 << 3
    WET_ANTENNA = 1 << 4
    PART_FILLED = 1 << 5
    ASSUMED_TEMPERATURE = 1 << 6
    NO_REFERENCE = 1 << 7
    NO_SPECTRUM = 1 << 8
    ILL_CONDITIONED = 1 << 9
    INCONSISTENT = 1 << 10
    DEPTH_UNRESOLVED = 1 << 11


@dataclass(frozen=True, eq=False)
class Record:
    """A radiometer's samples along one fixed line, in order of time. NaN is missing."""

    time_ns: np.ndarray
    frequency_ghz: tuple[float, ...]
    brightness_k: np.ndarray  # (time, channel)
    elevation_deg: float
    azimuth_deg: float = np.nan
    beacon_db: np.ndarray | None = None  # received level, from any fixed zero
    absorption_db: np.ndarray | None = None  # instead: how far it is below the clear-sky level
    rain_mm_h: np.ndarray | None = None  # at the site
    cloud_base_m: np.ndarray | None = None  # above the antenna
    cloud_top_m: np.ndarray | None = None
    vapour_kg_m2: np.ndarray | None = None  # vertical
    wet: np.ndarray | None = None  # this and the next two are 1 or 0
    clear: np.ndarray | None = None
    calibrating: np.ndarray | None = None

    @property
    def calibration(self) -> np.ndarray:
        """Which samples look at a load. The record then drops to zero, as no sky does."""
        dropped = self.brightness_k.min(axis=1) < COSMIC_K / 2
        return dropped if self.calibrating is None else dropped | (self.calibrating > 0)


@dataclass(frozen=True, eq=False)
class Retrieved:
    """One row for each stored interval, gaps included. Paths are vertical unless named slant."""

    method: Method
    time_ns: np.ndarray  # the mean of the interval's samples, or its centre if it has none
    values: dict[str, np.ndarray]  # each name ends in its unit
    flags: np.ndarray  # of `Remark`


class Intervals:
    """Groups rising times by whole multiples of a length since the Unix epoch."""

    def __init__(self, time_ns: np.ndarray, length_s: int) -> None:
        self.length_s, self._length_ns = length_s, length_s * 10**9
        number, self._within_ns = np.divmod(time_ns, self._length_ns)
        self.index, self._first = number - number[0], number[0]
        self.size = int(self.index[-1]) + 1
        if self.size > _MOST_INTERVALS:
            days = self.size * length_s / 86_400
            raise InputError(f"its times span {days:.0f} days; is one of them wrong?")

    @classmethod
    def at_least(cls, time_ns: np.ndarray, length_s: int, samples: int = 1) -> "Intervals":
        """Of this length, or of the first multiple that holds so many samples of a slow record."""
        spacing_s = np.median(np.diff(time_ns)) / 1e9 if len(time_ns) > 1 else 0
        return cls(time_ns, length_s * max(int(np.ceil(samples * spacing_s / length_s - 0.01)), 1))

    @property
    def time_ns(self) -> np.ndarray:
        within_ns = np.nan_to_num(self.mean(self._within_ns), nan=self._length_ns / 2)
        return (self._first + np.arange(self.size)) * self._length_ns + within_ns.astype(np.int64)

    def count(self, chosen: np.ndarray) -> np.ndarray:
        return np.bincount(self.index[chosen], minlength=self.size)

    def mean(self, values: np.ndarray | None) -> np.ndarray:
        """Of the values that are not missing; NaN where there are none."""
        if values is None:
            return np.full(self.size, np.nan)
        known = np.isfinite(values)
        count = self.count(known)
        total = np.bincount(self.index[known], values[known], self.size)
        return total / np.where(count > 0, count, np.nan)

    def error(self, noise: np.ndarray, lasting: np.ndarray) -> np.ndarray:
        """The error of a mean: only the noise averages down."""
        count = np.maximum(self.count(np.isfinite(noise)), 1)
        return np.sqrt(self.mean(noise**2) / count + self.mean(lasting) ** 2)

    def union(self, flags: np.ndarray) -> np.ndarray:
        joined = np.zeros(self.size, int)
        np.bitwise_or.at(joined, self.index, flags)
        return joined
