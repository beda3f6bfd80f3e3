"""How deep into a uniform cloud one band detects and measures, after Donaldson (1955).

Equation, table and figure numbers are that paper's. Its three radars are here too, in its own
units, in which range is a delay in µs.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dualwave.processor.compile.fastmath import DB_PER_NEPER
from dualwave.processor.retrieval.single_band import UNSAFE

MICROSECOND_M = 150.0
BASES_M = (0.0, 10 * MICROSECOND_M, 20 * MICROSECOND_M)
# Table 1: two-way nepers per µs for each g/m³, by wavelength in cm and then by °C.
CLOUD_NEPERS = {
    0.86: {0: 0.0684, 10: 0.0470, 20: 0.0447},
    1.25: {0: 0.0367, 10: 0.0280, 20: 0.0215},
    3.2: {0: 0.00593, 10: 0.00435, 20: 0.00334},
}


@dataclass(frozen=True, eq=False)
class Sight:
    """One band's sensitivity along its beam.

    A depth is measured from the cloud's base. It stops at the last range, and is 0 if nothing is
    detected.

    Attributes:
        name: The band's label in reports.
        range_m: Increasing ranges, at which the other arrays are given.
        min_water_db: 20 log₁₀ of the minimum detectable LWC in g/m³, through clear air.
        cloud_db: Two-way PIA from the antenna, for 1 g/m³ of cloud all the way.
        corrected_db: That PIA as the correction of eq. 11 computes it. The paper takes the two
            from different tables.
    """

    name: str
    range_m: np.ndarray
    min_water_db: np.ndarray
    cloud_db: np.ndarray
    corrected_db: np.ndarray

    def detected_m(self, water_g_m3: float, base_m: float) -> float:
        """The depth at which the echo falls below the minimum detectable signal (eq. 14)."""
        loss_db = water_g_m3 * self._from_base(base_m, self.cloud_db)
        return self._depth_m(base_m, 20 * np.log10(water_g_m3) - self.min_water_db - loss_db)

    def attenuated_m(self, water_g_m3: float, base_m: float, fraction: float = UNSAFE) -> float:
        """The depth at which cloud has taken this fraction of the signal, f_A (eq. 16)."""
        loss_db = water_g_m3 * self._from_base(base_m, self.corrected_db)
        return self._depth_m(base_m, -10 * np.log10(1 - fraction) - loss_db)

    def measurable_m(self, water_g_m3: float, base_m: float) -> float:
        """The depth that is both detected and safe to correct (figs. 5 and 6)."""
        return min(self.detected_m(water_g_m3, base_m), self.attenuated_m(water_g_m3, base_m))

    def min_lwc_g_m3(self, base_m: float) -> float:
        """The minimum detectable LWC at the cloud's base."""
        return float(10 ** (np.interp(base_m, self.range_m, self.min_water_db) / 20))

    def crossover_g_m3(self, base_m: float) -> float | None:
        """The LWC above which f_A, and not sensitivity, limits the depth (table 4), if any."""
        corrected_db = self._from_base(base_m, self.corrected_db)
        in_cloud = corrected_db > 0
        max_g_m3 = -10 * np.log10(1 - UNSAFE) / corrected_db[in_cloud]
        loss_db = max_g_m3 * self._from_base(base_m, self.cloud_db)[in_cloud]
        margin_db = 20 * np.log10(max_g_m3) - self.min_water_db[in_cloud] - loss_db
        if not (in_cloud.any() and margin_db[0] > 0):
            return None
        return float(np.interp(0, -margin_db, max_g_m3))  # the margin only falls with range

    def _from_base(self, base_m: float, pia_db: np.ndarray) -> np.ndarray:
        return pia_db - np.interp(base_m, self.range_m, pia_db)

    def _depth_m(self, base_m: float, margin_db: np.ndarray) -> float:
        """The depth at which a margin that falls with range reaches zero."""
        return max(float(np.interp(0, -margin_db, self.range_m)) - base_m, 0.0)


def true_over_computed(epsilon: ArrayLike, fraction: ArrayLike) -> np.ndarray:
    """The true LWC over the computed one, W / W′, under a calibration error (eq. 21).

    Args:
        epsilon: The true radar constant b over the assumed one.
        fraction: The true fraction of the signal that cloud has attenuated, f_A.

    Returns:
        The ratio, which is 0 where the attenuation correction has diverged.
    """
    amplitude = np.sqrt(np.subtract(1, fraction))
    return np.maximum(np.divide(1, epsilon) - 1 + amplitude, 0) / amplitude


def true_over_computed_apparent(epsilon: ArrayLike, apparent_fraction: ArrayLike) -> np.ndarray:
    """W / W′ at the f_A′ that the wrong calibration gives (eq. 22). NaN if that cannot occur."""
    amplitude = np.sqrt(np.subtract(1, apparent_fraction))
    true_amplitude = np.subtract(epsilon, 1) + amplitude
    return amplitude / np.where(true_amplitude > 0, true_amplitude, np.nan)


@dataclass(frozen=True)
class PaperRadar:
    """One radar of table 3. Attenuation is two-way, per µs of range."""

    name: str
    wavelength_cm: float
    constant_db: float  # C
    min_signal_dbm: float  # S_min
    gas_db: float
    cloud_db: float  # for each g/m³
    echo_db: float  # E

    def sight(self, epsilon: float = 1.0) -> Sight:
        """The sensitivity by eq. 14, if b is `epsilon` times the table's. f_A is at 0 °C."""
        range_us = np.geomspace(1e-3, 1e3, 4000)
        reach_db = self.echo_db - self.constant_db - self.min_signal_dbm + 20 * np.log10(epsilon)
        return Sight(
            name=f"{self.name}, {self.wavelength_cm:g} cm",
            range_m=range_us * MICROSECOND_M,
            min_water_db=20 * np.log10(range_us) + self.gas_db * range_us - reach_db,
            cloud_db=self.cloud_db * range_us,
            corrected_db=DB_PER_NEPER * CLOUD_NEPERS[self.wavelength_cm][0] * range_us,
        )


RADARS = (
    PaperRadar("TPQ-6", 0.86, -55, -87, 0.02, 0.3, -106.2),
    PaperRadar("APS-34", 1.25, -55, -89, 0.05, 0.16, -112.7),
    PaperRadar("CPS-9", 3.2, -66, -95, 0.004, 0.026, -128.8),
)
