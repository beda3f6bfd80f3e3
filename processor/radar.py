"""What a block of data was taken under. These are values: equal ones are interchangeable."""

import functools
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from dualwave.processor.errors import InputError

LIGHT_M_S = 299_792_458.0
MAX_GATES = 32_768  # the longest real rays have a few thousand
MOST_OVERSAMPLED = 8  # gates to a pulse; a longer pulse must have been compressed
_DRIFT_DB = 0.5

Band = Literal["long", "short"]
BANDS: tuple[Band, Band] = ("long", "short")
ScanMode = Literal["ppi", "sector", "rhi", "vertical", "pointing"]
SCANNING = "ppi", "sector", "rhi"
CLOUD_GHZ = 30  # radars above this are cloud radars


def within(one: float | None, other: float | None, most: float) -> bool:
    """Whether two stated values are that close, or are both unknown."""
    return one == other if one is None or other is None else abs(one - other) < most


def _plain(value: object) -> None:
    """Numbers read from files come as arrays, which cannot be hashed, and with NaN for unknown."""
    for name, number in list(vars(value).items()):
        if isinstance(number, np.ndarray) and number.size == 1:
            number = None if np.ma.is_masked(number) else number.item()
        object.__setattr__(value, name, None if number != number else number)


@dataclass(frozen=True)
class Gates:
    """The ranges of the gates' centres."""

    first_m: float
    spacing_m: float  # of uneven gates, the widest
    count: int
    uneven_m: tuple[float, ...] | None = None  # every centre, where the spacing varies

    def __post_init__(self) -> None:
        if not 1 <= self.count <= MAX_GATES or self.count % 1:
            raise InputError(f"{self.count} gates: a ray must have 1 to {MAX_GATES}")
        object.__setattr__(self, "count", int(self.count))
        if not (abs(self.first_m) < 1e7 and 0.01 <= self.spacing_m < 1e6):
            raise InputError(
                f"gates {self.spacing_m:g} m apart from {self.first_m:g} m are not a radar's"
            )
        if self.uneven_m is not None:
            object.__setattr__(self, "uneven_m", tuple(map(float, self.uneven_m)))
        _plain(self)
        if self.uneven_m is not None and not (
            len(self.uneven_m) == self.count and np.all(np.diff(self.uneven_m) > 0)
        ):
            raise InputError(f"uneven_m must hold a rising range for each of {self.count} gates")

    @classmethod
    def at(cls, range_m: ArrayLike) -> Self:
        """Gates at the given rising ranges, evenly spaced or not."""
        ranges = np.asarray(range_m, float)
        steps = np.diff(ranges)
        if not (len(steps) and np.all(steps > 0)):
            raise InputError("ranges must rise from gate to gate, over two gates or more")
        even = np.linspace(ranges[0], ranges[-1], len(ranges))
        if np.abs(ranges - even).max() < 0.01 * steps.mean():  # files round ranges to float32
            return cls(float(ranges[0]), float(steps.mean()), len(ranges))
        return cls(float(ranges[0]), float(steps.max()), len(ranges), tuple(ranges.tolist()))

    def shifted(self, by_m: float) -> Self:
        """The same gates, this much further from the antenna."""
        uneven_m = self.uneven_m and tuple(range_m + by_m for range_m in self.uneven_m)
        return replace(self, first_m=self.first_m + by_m, uneven_m=uneven_m)

    @property
    def range_m(self) -> np.ndarray:
        if self.uneven_m is not None:
            return np.array(self.uneven_m)
        return self.first_m + self.spacing_m * np.arange(self.count)


@dataclass(frozen=True)
class Site:
    """Where the antenna is. Altitude is above mean sea level; None is unknown."""

    name: str = ""
    latitude_deg: float | None = None
    longitude_deg: float | None = None
    altitude_m: float | None = None

    def __post_init__(self) -> None:
        _plain(self)


@dataclass(frozen=True)
class Scan:
    """What the antenna is doing. The fixed angle is an RHI's azimuth, otherwise the elevation."""

    mode: ScanMode = "pointing"
    sweep: int = 0
    fixed_angle_deg: float | None = None


@dataclass(frozen=True)
class Radar:
    """One band as its source describes it. None is unknown, and NaN becomes None.

    Samples are scaled so that I² + Q² is milliwatts at the digitiser, and
    dBZ = 10 log10(I² + Q² − noise) + radar_constant_db + 20 log10(range in km).
    """

    gates: Gates
    frequency_ghz: float | None = None
    prt_s: float | None = None  # between pulses whose numbers differ by one; None if staggered
    noise_dbm: float | None = None
    radar_constant_db: float | None = None
    pulse_width_us: float | None = None
    beam_width_deg: float | None = None
    k_squared: float | None = None  # the |K|² that its dBZ assumes
    name: str = ""
    site: Site = Site()
    # Gates d apart share (1 − d / correlated_m)² of their error. By default, the pulse's length.
    correlated_m: float | None = None

    def __post_init__(self) -> None:
        _plain(self)

    @property
    def wavelength_m(self) -> float | None:
        return self.frequency_ghz and LIGHT_M_S / (self.frequency_ghz * 1e9)

    @property
    def noise_mw(self) -> float:
        """As stated, or 0."""
        return 0.0 if self.noise_dbm is None else 10 ** (self.noise_dbm / 10)

    @property
    def gates_alike(self) -> float:
        """About how many neighbouring gates are one independent sample."""
        length_m = self.correlated_m or (self.pulse_width_us or 0.0) * 1e-6 * LIGHT_M_S / 2
        gates = length_m / self.gates.spacing_m
        return max(gates, 1.0) if gates <= MOST_OVERSAMPLED * 1.001 else 1.0

    def only_drifted(self, new: "Radar") -> bool:
        """Some radars refresh their noise or position every second, and are still the same."""
        if new is self:
            return True
        levels = (self.noise_dbm, new.noise_dbm), (self.radar_constant_db, new.radar_constant_db)
        steady = all(within(*pair, _DRIFT_DB) for pair in levels)
        return steady and self == replace(
            new, noise_dbm=self.noise_dbm, radar_constant_db=self.radar_constant_db, site=self.site
        )

    @functools.cached_property
    def uncalibrated(self) -> "Radar":
        """Without what only the front end needs, and some radars revise every second."""
        return replace(self, prt_s=None, noise_dbm=None, radar_constant_db=None)
