"""The input and output of both radiometer retrievals, and the averaging in time between them."""

import enum
from dataclasses import dataclass
from typing import Literal

import numpy as np

from dualwave.processor.errors import InputError

# How often a result is computed, and stored (Snider and Hogg 1981, section 4.2).
SOLVE_S = 10
STORE_S = 60

COSMIC_K = 2.7
_MAX_INTERVALS = 2_000_000

Method = Literal["snider-hogg", "gorelik-kalashnikov"]


class Remark(enum.IntFlag):
    """Why a value is missing or suspect. Files store these bits, so they never change."""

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
    """A radiometer's samples along one fixed line of sight, in order of time. NaN is missing.

    Attributes:
        time_ns: Nanoseconds since 1970 UTC.
        frequency_ghz: The frequency of each channel.
        brightness_k: Brightness temperature, shape (time, channel).
        elevation_deg: Of the line of sight.
        azimuth_deg: Of the line of sight.
        beacon_db: The beacon's received level, from any fixed zero.
        absorption_db: Instead of `beacon_db`, how far that is below its clear-sky level.
        rain_mm_h: Rain rate at the site.
        cloud_base_m: Above the antenna.
        cloud_top_m: Above the antenna.
        vapour_kg_m2: Integrated water vapour of a vertical column.
        wet: 1 while the antenna is wet, and otherwise 0.
        clear: 1 while the sky is present to be clear, and otherwise 0.
        calibrating: 1 while the radiometer looks at its load, and otherwise 0.
    """

    time_ns: np.ndarray
    frequency_ghz: tuple[float, ...]
    brightness_k: np.ndarray
    elevation_deg: float
    azimuth_deg: float = np.nan
    beacon_db: np.ndarray | None = None
    absorption_db: np.ndarray | None = None
    rain_mm_h: np.ndarray | None = None
    cloud_base_m: np.ndarray | None = None
    cloud_top_m: np.ndarray | None = None
    vapour_kg_m2: np.ndarray | None = None
    wet: np.ndarray | None = None
    clear: np.ndarray | None = None
    calibrating: np.ndarray | None = None

    @property
    def calibration(self) -> np.ndarray:
        """Which samples are self-calibrations: marked so, or colder than any sky can be."""
        dropped = self.brightness_k.min(axis=1) < COSMIC_K / 2
        if self.calibrating is None:
            return dropped
        return dropped | (self.calibrating > 0)


@dataclass(frozen=True, eq=False)
class Retrieved:
    """One row for each stored interval, gaps included. An LWP is vertical unless named slant."""

    method: Method
    time_ns: np.ndarray  # the mean of the interval's samples, or its centre if it has none
    values: dict[str, np.ndarray]  # each name ends in its unit
    flags: np.ndarray  # of `Remark`


class Intervals:
    """Bins sorted times into intervals that begin at multiples of `length_s` since 1970."""

    def __init__(self, time_ns: np.ndarray, length_s: int) -> None:
        self.length_s = length_s
        self._length_ns = length_s * 10**9
        number, self._within_ns = np.divmod(time_ns, self._length_ns)
        self._first = number[0]
        self.index = number - self._first  # of each sample's interval
        self.size = int(self.index[-1]) + 1
        if self.size > _MAX_INTERVALS:
            days = self.size * length_s / 86_400
            raise InputError(f"its times span {days:.0f} days; is one of them wrong?")

    @classmethod
    def at_least(cls, time_ns: np.ndarray, length_s: int, samples: int = 1) -> "Intervals":
        """Intervals of `length_s`, or of its first multiple that holds `samples` samples."""
        spacing_s = np.median(np.diff(time_ns)) / 1e9 if len(time_ns) > 1 else 0
        multiple = max(int(np.ceil(samples * spacing_s / length_s - 0.01)), 1)
        return cls(time_ns, length_s * multiple)

    @property
    def time_ns(self) -> np.ndarray:
        """The mean time of each interval's samples, or its centre if it has none."""
        within_ns = np.nan_to_num(self.mean(self._within_ns), nan=self._length_ns / 2)
        return (self._first + np.arange(self.size)) * self._length_ns + within_ns.astype(np.int64)

    def count(self, mask: np.ndarray) -> np.ndarray:
        """How many of each interval's samples are true in `mask`."""
        return np.bincount(self.index[mask], minlength=self.size)

    def mean(self, values: np.ndarray | None) -> np.ndarray:
        """Each interval's mean of the values that are not missing. NaN where there are none."""
        if values is None:
            return np.full(self.size, np.nan)
        present = np.isfinite(values)
        count = self.count(present)
        total = np.bincount(self.index[present], values[present], self.size)
        return total / np.where(count > 0, count, np.nan)

    def error(self, noise: np.ndarray, bias: np.ndarray) -> np.ndarray:
        """The standard error of each interval's mean. Noise averages down, and bias does not."""
        count = np.maximum(self.count(np.isfinite(noise)), 1)
        return np.sqrt(self.mean(noise**2) / count + self.mean(bias) ** 2)

    def union(self, flags: np.ndarray) -> np.ndarray:
        """The bitwise OR of each interval's flags."""
        joined = np.zeros(self.size, int)
        np.bitwise_or.at(joined, self.index, flags)
        return joined
