"""What other instruments tell of the beam: soundings, and a radiometer's paths."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dualwave.processor.physics.atmosphere import Sounding


@dataclass(frozen=True, eq=False)
class RadiometerPaths:
    """A radiometer's readings in order of time, one value each. NaN is unknown."""

    time_ns: np.ndarray
    liquid_g_m2: np.ndarray  # in a vertical column, wherever it pointed
    liquid_error_g_m2: np.ndarray
    vapour_kg_m2: np.ndarray  # in a vertical column
    azimuth_deg: np.ndarray
    elevation_deg: np.ndarray  # 90 unless the file says otherwise
    rainy: np.ndarray  # bool: rain, or a wet radome

    @functools.cached_property
    def has_vapour(self) -> bool:
        return bool(np.isfinite(self.vapour_kg_m2).any())

    def vapour_at(self, time_ns: np.ndarray, max_age_s: float) -> np.ndarray:
        """The nearest dry reading to each time; NaN in a gap."""
        read_ns, vapour_kg_m2 = self._dry_vapour
        if not len(read_ns):
            return np.full(len(time_ns), np.nan)
        rows = nearest(read_ns, time_ns)
        fresh = np.abs(read_ns[rows] - time_ns) <= max_age_s * 1e9
        return np.where(fresh, vapour_kg_m2[rows], np.nan)

    @functools.cached_property
    def _dry_vapour(self) -> tuple[np.ndarray, np.ndarray]:
        usable = (self.vapour_kg_m2 > 0) & (self.vapour_kg_m2 < 120) & ~self.rainy
        return self.time_ns[usable], self.vapour_kg_m2[usable]


@dataclass
class Ancillary:
    """Replace an attribute at any time, from any thread, and later rays use the new value."""

    soundings: Sequence[Sounding] = ()  # in order of time; only a lone one may have no time
    radiometer: RadiometerPaths | None = None


def nearest(sorted_ns: np.ndarray, time_ns: np.ndarray) -> np.ndarray:
    """The index of the nearest of `sorted_ns` to each time."""
    after = np.minimum(np.searchsorted(sorted_ns, time_ns), len(sorted_ns) - 1)
    before = np.maximum(after - 1, 0)
    return np.where(time_ns - sorted_ns[before] <= sorted_ns[after] - time_ns, before, after)
