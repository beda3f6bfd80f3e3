"""What every radiometer format shares: names, units, sanity, and merging by time."""

import dataclasses
import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dualwave.drivers.netcdf import printable
from dualwave.processor.errors import InputError
from dualwave.processor.propagation.ancillary import RadiometerPaths

log = logging.getLogger(__name__)

MAX_READINGS = 5_000_000  # in one file: two months at one a second
KEPT = 4096  # live readings: over an hour at one a second

# By `table.unit_named`'s spellings. A depth is that of the water as a liquid.
TO_G_M2 = {"g/m2": 1.0, "kg/m2": 1e3, "g/cm2": 1e4, "um": 1.0, "mm": 1e3, "cm": 1e4, "m": 1e6}
TO_KG_M2 = {"kg/m2": 1.0} | {unit: grams / 1e3 for unit, grams in TO_G_M2.items()}
TO_DEG = {"deg": 1.0, "": 1.0, "rad": 180 / np.pi}
AZIMUTH = ("azimuth", "azimuth angle", "aziang", "az", "azi", "azm")
ELEVATION = ("elevation", "elevation angle", "elang", "el", "ele", "elv")

# Noise takes a clear sky's liquid a little below zero, and a wet radome far above any cloud's.
_LIQUID_G_M2 = (-1e3, 2e4)
_VAPOUR_KG_M2 = (0.01, 120.0)  # the Antarctic plateau has 0.1 or more, and the tropics up to 90


@dataclass(frozen=True, eq=False)
class Readings:
    """A file's readings as it gives them, in any order. One value stands for all."""

    time_ns: np.ndarray
    liquid_g_m2: np.ndarray | float = np.nan
    liquid_error_g_m2: np.ndarray | float = np.nan
    vapour_kg_m2: np.ndarray | float = np.nan
    azimuth_deg: np.ndarray | float = np.nan
    elevation_deg: np.ndarray | float = 90.0
    rainy: np.ndarray | bool = False


def checked(readings: Readings, path: Path) -> RadiometerPaths:
    """Readings in order of time, with NaN for those that no sky could give."""
    if not len(readings.time_ns):
        raise InputError(f"{path}: it holds no reading with a time")
    time_ns, liquid, error, vapour, azimuth, elevation, rainy = np.broadcast_arrays(
        *(getattr(readings, field.name) for field in dataclasses.fields(readings))
    )
    sky = ~((elevation <= 0) | (elevation >= 180))  # otherwise the ground, or a calibration load
    liquid = _within(np.where(sky, liquid, np.nan), _LIQUID_G_M2, "liquid", "g/m2", rainy, path)
    vapour = _within(np.where(sky, vapour, np.nan), _VAPOUR_KG_M2, "vapour", "kg/m2", rainy, path)
    if np.isnan(liquid).all() and np.isnan(vapour).all():
        log.warning("%s: every reading is missing or flagged as bad", printable(str(path)))
    behind = elevation > 90
    paths = RadiometerPaths(
        time_ns,
        liquid,
        np.where(error > 0, error, np.nan),
        vapour,
        (azimuth + 180.0 * behind) % 360,
        np.where(behind, 180.0 - elevation, elevation),
        rainy.astype(bool),
    )
    return join_paths([paths])


def _within(
    values: np.ndarray,
    limits: tuple[float, float],
    kind: str,
    unit: str,
    rainy: np.ndarray,
    path: Path,
) -> np.ndarray:
    possible = (values >= limits[0]) & (values <= limits[1])
    wild = np.isfinite(values) & ~possible & ~rainy & (values != 0)  # some loggers' fill is 0
    if wild.any():
        cause = (
            f"{wild.sum()} {kind} paths, such as {values[wild][0]:g} {unit}, "
            f"lie outside {limits[0]:g} to {limits[1]:g}"
        )
        if not possible.any():
            raise InputError(f"{path}: {cause}; is the unit right?")
        log.warning("%s: %s, and are left out", printable(str(path)), cause)
    return np.where(possible, values, np.nan).astype(float)


def join_paths(parts: Sequence[RadiometerPaths]) -> RadiometerPaths:
    """One series with each time once. Nothing is interpolated.

    Where readings share a time, each quantity comes from the one nearest the zenith that has
    it, or of equals the first, and rain in any of them counts.
    """

    def joined(name: str, dtype: type = float) -> np.ndarray:
        return np.concatenate([np.empty(0, dtype), *(getattr(part, name) for part in parts)])

    time_ns, slots = np.unique(joined("time_ns", np.int64), return_inverse=True)
    order = np.argsort(-joined("elevation_deg"), kind="stable")

    def best(name: str, beside: str | None = None) -> np.ndarray:
        rows = order[np.isfinite(joined(beside or name))[order]]
        filled, first = np.unique(slots[rows], return_index=True)
        values = np.full(len(time_ns), np.nan)
        values[filled] = joined(name)[rows[first]]
        return values

    return RadiometerPaths(
        time_ns,
        best("liquid_g_m2"),
        best("liquid_error_g_m2", beside="liquid_g_m2"),
        best("vapour_kg_m2"),
        best("azimuth_deg", beside="elevation_deg"),
        best("elevation_deg"),
        np.bincount(slots, joined("rainy"), len(time_ns)) > 0,
    )
