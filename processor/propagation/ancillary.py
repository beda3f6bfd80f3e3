"""What other instruments tell of the beam: soundings, and a radiometer's paths."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from dualwave.processor.errors import InputError
from dualwave.processor.propagation.atmosphere import Sounding

MOST_VAPOUR_KG_M2 = 120
_LEAST_LIQUID_G_M2 = -900  # noise reads below zero, but only a code such as −999 this far


@dataclass(frozen=True, eq=False)
class RadiometerPaths:
    """A radiometer's readings, which are put in order of time.

    Each field has a value for each time, or one for all. NaN or a masked value is unknown.
    """

    time_ns: np.ndarray
    liquid_g_m2: np.ndarray  # in a vertical column, wherever it pointed
    liquid_error_g_m2: np.ndarray
    vapour_kg_m2: np.ndarray  # in a vertical column
    azimuth_deg: np.ndarray
    elevation_deg: np.ndarray  # 90 unless the file says otherwise
    rainy: np.ndarray  # bool: rain, or a wet radome

    def __post_init__(self) -> None:
        time_ns = np.asarray(self.time_ns)
        if time_ns.dtype.kind == "M" and not np.isnat(time_ns).any():
            time_ns = time_ns.astype("datetime64[ns]").astype(np.int64)
        if time_ns.ndim != 1 or time_ns.dtype.kind not in "iuf" or not np.isfinite(time_ns).all():
            raise InputError("time_ns must be one row of nanoseconds since 1970")
        order = np.argsort(time_ns, kind="stable")
        object.__setattr__(self, "time_ns", time_ns[order].astype(np.int64))
        for name in (each.name for each in fields(self)[1:]):
            try:
                values: np.ndarray = np.ma.asarray(getattr(self, name), float).filled(np.nan)
                values = np.broadcast_to(values, order.shape)[order]
            except (TypeError, ValueError):
                raise InputError(
                    f"{name} must hold a number for each of {len(order)} times, or one for all"
                ) from None
            object.__setattr__(self, name, np.abs(values) > 0 if name == "rainy" else values)
        self.liquid_g_m2[self.liquid_g_m2 < _LEAST_LIQUID_G_M2] = np.nan

    @functools.cached_property
    def has_vapour(self) -> bool:
        return bool(np.isfinite(self.vapour_kg_m2).any())

    def vapour_at(self, time_ns: np.ndarray, max_age_s: float) -> np.ndarray:
        """The nearest dry reading to each time; NaN in a gap."""
        read_ns, vapour_kg_m2 = self._dry_vapour
        if not len(read_ns):
            return np.full(len(time_ns), np.nan)
        rows = _nearest_sorted(read_ns, time_ns)
        fresh = np.abs(read_ns[rows] - time_ns) <= max_age_s * 1e9
        return np.where(fresh, vapour_kg_m2[rows], np.nan)

    @functools.cached_property
    def _dry_vapour(self) -> tuple[np.ndarray, np.ndarray]:
        usable = (self.vapour_kg_m2 > 0) & (self.vapour_kg_m2 < MOST_VAPOUR_KG_M2) & ~self.rainy
        return self.time_ns[usable], self.vapour_kg_m2[usable]


@dataclass
class Ancillary:
    """Replace an attribute at any time, from any thread, and later rays use the new value."""

    soundings: Sequence[Sounding] = ()  # only a lone one may have no time
    radiometer: RadiometerPaths | None = None


def nearest(known_ns: np.ndarray, time_ns: np.ndarray) -> np.ndarray:
    """The index of the nearest of `known_ns`, which may be in any order, to each time."""
    order = np.argsort(known_ns, kind="stable")
    return order[_nearest_sorted(known_ns[order], time_ns)]


def _nearest_sorted(sorted_ns: np.ndarray, time_ns: np.ndarray) -> np.ndarray:
    after = np.minimum(np.searchsorted(sorted_ns, time_ns), len(sorted_ns) - 1)
    before = np.maximum(after - 1, 0)
    return np.where(time_ns - sorted_ns[before] <= sorted_ns[after] - time_ns, before, after)
