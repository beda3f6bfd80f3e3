"""How deep into an even cloud one band sees, and measures (Donaldson 1955, section 3)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dualwave.processor.retrieval.single_band import UNSAFE


@dataclass(frozen=True, eq=False)
class Sight:
    """One band along its beam. Depths stop at the last range, and are 0 if nothing is seen."""

    name: str
    range_m: np.ndarray
    least_db: np.ndarray  # 20 log10 of the least water in g/m³ that is seen through clear air
    cloud_db: np.ndarray  # two way from the antenna, were there 1 g/m³ all the way
    corrected_db: np.ndarray  # that loss as eq. 11 reckons it; the paper has a table for each

    def detected_m(self, water_g_m3: float, base_m: float) -> float:
        """The depth at which the echo sinks under the least detectable (eq. 14)."""
        loss_db = water_g_m3 * self._from(base_m, self.cloud_db)
        return self._depth_m(base_m, 20 * np.log10(water_g_m3) - self.least_db - loss_db)

    def attenuated_m(self, water_g_m3: float, base_m: float, fraction: float = UNSAFE) -> float:
        """The depth at which cloud has taken this fraction of the signal, f_A (eq. 16)."""
        loss_db = water_g_m3 * self._from(base_m, self.corrected_db)
        return self._depth_m(base_m, -10 * np.log10(1 - fraction) - loss_db)

    def measurable_m(self, water_g_m3: float, base_m: float) -> float:
        """The depth that is both detected and safe to correct (figs. 5 and 6)."""
        return min(self.detected_m(water_g_m3, base_m), self.attenuated_m(water_g_m3, base_m))

    def least_water_g_m3(self, base_m: float) -> float:
        return float(10 ** (np.interp(base_m, self.range_m, self.least_db) / 20))

    def crossover_g_m3(self, base_m: float) -> float | None:
        """The water above which f_A ends the measurement before the echo ends (table 4)."""
        beyond = self._from(base_m, self.corrected_db) > 0
        allowed = -10 * np.log10(1 - UNSAFE) / self._from(base_m, self.corrected_db)[beyond]
        loss_db = allowed * self._from(base_m, self.cloud_db)[beyond]
        margin_db = 20 * np.log10(allowed) - self.least_db[beyond] - loss_db
        if not (beyond.any() and margin_db[0] > 0):
            return None
        return float(np.interp(0, -margin_db, allowed))  # the margin only falls with range

    def _from(self, base_m: float, path_db: np.ndarray) -> np.ndarray:
        return path_db - np.interp(base_m, self.range_m, path_db)

    def _depth_m(self, base_m: float, margin_db: np.ndarray) -> float:
        """To where a margin that falls with range is spent."""
        return max(float(np.interp(0, -margin_db, self.range_m)) - base_m, 0.0)


def true_over_computed(epsilon: ArrayLike, fraction: ArrayLike) -> np.ndarray:
    """W / W′ if b is truly ε times what is assumed, at a true f_A (eq. 21).

    At 0 the correction has diverged.
    """
    left = np.sqrt(np.subtract(1, fraction))
    return np.maximum(np.divide(1, epsilon) - 1 + left, 0) / left


def true_over_computed_apparent(epsilon: ArrayLike, apparent_fraction: ArrayLike) -> np.ndarray:
    """The same, at the f_A′ that the wrong calibration gives (eq. 22). NaN if none could."""
    left = np.sqrt(np.subtract(1, apparent_fraction))
    true_left = np.subtract(epsilon, 1) + left
    return left / np.where(true_left > 0, true_left, np.nan)
