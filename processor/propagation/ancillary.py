"""Data from other instruments, and the radiometer's liquid water path (LWP) along each ray."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from dualwave.processor.blocks import Moments
from dualwave.processor.compile.jit import Bools, Doubles, Integers, kernel
from dualwave.processor.errors import InputError
from dualwave.processor.fields import Flag
from dualwave.processor.geometry import directions
from dualwave.processor.propagation.atmosphere import Sounding
from dualwave.processor.settings.ancillary import RadiometerSettings

MAX_VAPOUR_KG_M2 = 120  # more than any real column holds
_MIN_LWP_G_M2 = -900  # noise makes an LWP negative, but only a code such as −999 is this low
_DEFAULT_RELATIVE_ERROR = 0.1  # assumed for an LWP that states no uncertainty

_STALE = int(Flag.RADIOMETER_STALE)
_RAINY = int(Flag.RADIOMETER_RAINY)
_MISPOINTED = int(Flag.RADIOMETER_MISPOINTED)


@dataclass(frozen=True, eq=False)
class RadiometerPaths:
    """A microwave radiometer's time series of liquid water path (LWP) and water vapour.

    Give each field after `time_ns` either one value for each time, or one value for all times.
    NaN or a masked value means unknown. The readings are copied and sorted by time.

    Attributes:
        time_ns: Nanoseconds since 1970 UTC, or `datetime64` values, shape (time,).
        liquid_g_m2: LWP of a vertical column, wherever the radiometer pointed. A value below
            −900 is taken for a missing-value code.
        liquid_error_g_m2: Standard error of the LWP. Where it is unknown,
            `radiometer.liquid_error_g_m2` and a tenth of the LWP are added in quadrature.
        vapour_kg_m2: Integrated water vapour of a vertical column.
        azimuth_deg: Where the radiometer pointed. It may be unknown near the zenith.
        elevation_deg: Where the radiometer pointed. 90 is the zenith.
        rainy: True in rain, or while the radome is wet. Such readings are not used.

    Raises:
        InputError: A time is missing, or a field has the wrong length or is not numeric.
    """

    time_ns: np.ndarray
    liquid_g_m2: np.ndarray
    liquid_error_g_m2: np.ndarray
    vapour_kg_m2: np.ndarray
    azimuth_deg: np.ndarray
    elevation_deg: np.ndarray
    rainy: np.ndarray

    def __post_init__(self) -> None:
        time_ns = np.asarray(self.time_ns)
        if time_ns.dtype.kind == "M" and not np.isnat(time_ns).any():
            time_ns = time_ns.astype("datetime64[ns]").astype(np.int64)
        if time_ns.ndim != 1 or time_ns.dtype.kind not in "iuf" or not np.isfinite(time_ns).all():
            raise InputError("time_ns must be one row of nanoseconds since 1970")
        order = np.argsort(time_ns, kind="stable")
        object.__setattr__(self, "time_ns", time_ns[order].astype(np.int64))
        for name in (field.name for field in fields(self)[1:]):
            try:
                values: np.ndarray = np.ma.asarray(getattr(self, name), float).filled(np.nan)
                values = np.broadcast_to(values, order.shape)[order]
            except (TypeError, ValueError):
                raise InputError(
                    f"{name} must hold a number for each of {len(order)} times, or one for all"
                ) from None
            if name == "rainy":
                values = np.abs(values) > 0
            object.__setattr__(self, name, values)
        self.liquid_g_m2[self.liquid_g_m2 < _MIN_LWP_G_M2] = np.nan

    @functools.cached_property
    def has_vapour(self) -> bool:
        """Whether any reading gives the integrated water vapour."""
        return bool(np.isfinite(self.vapour_kg_m2).any())

    def vapour_at(self, time_ns: np.ndarray, max_age_s: float) -> np.ndarray:
        """Integrated water vapour from the nearest plausible reading without rain.

        Args:
            time_ns: The times wanted, in nanoseconds since 1970.
            max_age_s: A reading further than this from a time, either way, is not used for it.

        Returns:
            The vapour in kg/m² at each time. NaN where no reading is near enough.
        """
        reading_ns, vapour_kg_m2 = self._usable_vapour
        if not len(reading_ns):
            return np.full(len(time_ns), np.nan)
        rows = nearest_sorted(reading_ns, time_ns)
        fresh = np.abs(reading_ns[rows] - time_ns) <= max_age_s * 1e9
        return np.where(fresh, vapour_kg_m2[rows], np.nan)

    @functools.cached_property
    def _usable_vapour(self) -> tuple[np.ndarray, np.ndarray]:
        usable = (self.vapour_kg_m2 > 0) & (self.vapour_kg_m2 < MAX_VAPOUR_KG_M2) & ~self.rainy
        return self.time_ns[usable], self.vapour_kg_m2[usable]


@dataclass(frozen=True, eq=False)
class CloudBases:
    """A time series of the lowest cloud base. Each array has the shape (time,).

    Attributes:
        time_ns: Nanoseconds since 1970 UTC, in ascending order.
        base_m: Vertically above `altitude_m`. Infinite under a clear sky, and NaN where the
            instrument could not tell.
        altitude_m: The instrument's height above sea level. NaN if it is not stated.
    """

    time_ns: np.ndarray
    base_m: np.ndarray
    altitude_m: np.ndarray


@dataclass(frozen=True, eq=False)
class TargetProfiles:
    """A classification on a grid of time and height.

    Attributes:
        bases: Each profile's time, its lowest liquid, and the site's altitude.
        edges_m: The cells' edges above the site, ascending, shape (height + 1,).
        target: `Target` values as int8, shape (time, height).
    """

    bases: CloudBases
    edges_m: np.ndarray
    target: np.ndarray


@dataclass
class Ancillary:
    """The data from other instruments that a `Pipeline` uses.

    `dualwave.drivers.load_ancillary` makes one from the files that the settings name. You may
    replace an attribute at any time, from any thread. Later rays use the new value.

    Attributes:
        soundings: Each ray uses the sounding that is nearest in time. If there are several, each
            needs a `time_ns`. With none, the standard atmosphere is used.
        radiometer: The radiometer's readings, or None if there is no radiometer.
        ceilometer: The cloud bases that `load_ancillary` read, or None if there is no ceilometer.
        classifications: The Cloudnet classification files that it read, or None if there are none.
    """

    soundings: Sequence[Sounding] = ()
    radiometer: RadiometerPaths | None = None
    ceilometer: CloudBases | None = None
    classifications: Sequence[TargetProfiles] | None = None


class BeamLwp(NamedTuple):
    """The radiometer's LWP along each ray, and its standard error. NaN where `flags` says why."""

    lwp_g_m2: np.ndarray
    error_g_m2: np.ndarray
    flags: np.ndarray


def lwp_along_rays(
    radiometer: RadiometerPaths,
    rays: Moments,
    elevation_deg: np.ndarray,
    settings: RadiometerSettings,
) -> BeamLwp:
    """Matches readings to rays in time and direction, and turns the LWP into a slant path.

    Args:
        radiometer: The readings.
        rays: Gives each ray's time, dwell and azimuth.
        elevation_deg: Each ray's elevation.
        settings: How far a reading may be from a ray, in time and in angle.
    """
    max_gap_ns = rays.dwell_ns // 2 + round(settings.liquid_max_age_s * 1e9)
    first = np.searchsorted(radiometer.time_ns, rays.time_ns - max_gap_ns)
    end = np.searchsorted(radiometer.time_ns, rays.time_ns + max_gap_ns, "right")
    near = slice(first.min(), end.max())
    lwp_g_m2 = radiometer.liquid_g_m2[near]
    stated_error_g_m2 = radiometer.liquid_error_g_m2[near]
    default_error_g_m2 = np.hypot(settings.liquid_error_g_m2, _DEFAULT_RELATIVE_ERROR * lwp_g_m2)
    vertical_g_m2, vertical_error_g_m2, flags = _match_readings(
        radiometer.time_ns[near],
        lwp_g_m2,
        np.where(stated_error_g_m2 > 0, stated_error_g_m2, default_error_g_m2),
        radiometer.rainy[near],
        _flat_directions(radiometer.azimuth_deg[near], radiometer.elevation_deg[near]),
        rays.time_ns,
        rays.dwell_ns,
        _flat_directions(rays.azimuth_deg, elevation_deg),
        first - near.start,
        end - near.start,
        np.cos(np.radians(settings.max_angle_deg)),
    )
    sine = np.maximum(np.sin(np.radians(elevation_deg)), 1e-3)
    return BeamLwp(
        lwp_g_m2=(vertical_g_m2 / sine).astype(np.float32),
        error_g_m2=(vertical_error_g_m2 / sine).astype(np.float32),
        flags=flags,
    )


def nearest(candidates_ns: np.ndarray, time_ns: np.ndarray) -> np.ndarray:
    """For each time, the index of the nearest candidate. The candidates may be in any order."""
    order = np.argsort(candidates_ns, kind="stable")
    return order[nearest_sorted(candidates_ns[order], time_ns)]


def nearest_sorted(sorted_ns: np.ndarray, time_ns: np.ndarray) -> np.ndarray:
    """As `nearest`, for candidates in ascending order."""
    after = np.minimum(np.searchsorted(sorted_ns, time_ns), len(sorted_ns) - 1)
    before = np.maximum(after - 1, 0)
    return np.where(time_ns - sorted_ns[before] <= sorted_ns[after] - time_ns, before, after)


def _flat_directions(azimuth_deg: np.ndarray, elevation_deg: np.ndarray) -> np.ndarray:
    """Unit vectors laid end to end. One with an unknown azimuth can match only near the zenith."""
    vectors = directions(azimuth_deg, elevation_deg)
    vectors[:2] = np.nan_to_num(vectors[:2])
    return vectors.T.ravel()


@kernel
def _match_readings(
    reading_ns: Integers,
    lwp_g_m2: Doubles,
    error_g_m2: Doubles,
    rainy: Bools,
    reading_directions: Doubles,
    ray_ns: Integers,
    dwell_ns: Integers,
    ray_directions: Doubles,
    first: Integers,
    end: Integers,
    min_cosine: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Averages the readings within each dwell, or else takes the nearest reading.

    A ray's candidates are those from `first` to `end` that point within `min_cosine` of it.

    Returns:
        The vertical LWP, its standard error and the flags, each of shape (ray,).
    """
    ray_lwp_g_m2 = np.full(len(ray_ns), np.nan)
    ray_error_g_m2 = np.full(len(ray_ns), np.nan)
    flags = np.zeros(len(ray_ns), np.int32)
    for ray in range(len(ray_ns)):
        flags[ray] = _STALE
        nearest_ns = np.inf
        count = 0
        any_rainy = False
        total_lwp = total_error = 0.0
        for reading in range(first[ray], end[ray]):
            if np.isnan(lwp_g_m2[reading]) and not rainy[reading]:
                continue
            flags[ray] = _MISPOINTED
            cosine = 0.0
            for axis in range(3):
                cosine += reading_directions[3 * reading + axis] * ray_directions[3 * ray + axis]
            # All readings inside the dwell count as equally near.
            gap_ns = max(abs(reading_ns[reading] - ray_ns[ray]), dwell_ns[ray] // 2)
            if not (cosine >= min_cosine and gap_ns <= nearest_ns):
                continue
            if gap_ns < nearest_ns:
                nearest_ns = gap_ns
                count = 0
                any_rainy = False
                total_lwp = total_error = 0.0
            count += 1
            any_rainy = any_rainy or rainy[reading]
            total_lwp += lwp_g_m2[reading]
            # The errors are mostly of calibration, so averaging does not reduce them.
            total_error += error_g_m2[reading]
        if any_rainy:
            flags[ray] = _RAINY
        elif count:
            flags[ray] = 0
            ray_lwp_g_m2[ray] = total_lwp / count
            ray_error_g_m2[ray] = total_error / count
    return ray_lwp_g_m2, ray_error_g_m2, flags
