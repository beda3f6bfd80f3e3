"""The three radars of Donaldson 1955, in his own units: ranges are in µs."""

from dataclasses import dataclass

import numpy as np

from dualwave.processor.compile.fastmath import DB_PER_NEPER
from dualwave.processor.sensitivity.depths import Sight

MICROSECOND_M = 150.0
BASES_M = (0.0, 10 * MICROSECOND_M, 20 * MICROSECOND_M)
# Table 1: two-way nepers a µs for each g/m³, by wavelength in cm and then by °C.
CLOUD_NEPERS = {
    0.86: {0: 0.0684, 10: 0.0470, 20: 0.0447},
    1.25: {0: 0.0367, 10: 0.0280, 20: 0.0215},
    3.2: {0: 0.00593, 10: 0.00435, 20: 0.00334},
}


@dataclass(frozen=True)
class PaperRadar:
    """A column of table 3. Attenuation is two-way, for each µs."""

    name: str
    wavelength_cm: float
    constant_db: float  # C
    least_signal_dbm: float  # S_min
    gas_db: float
    cloud_db: float  # for each g/m³
    echo_db: float  # E

    def sight(self, epsilon: float = 1.0) -> Sight:
        """By eq. 14, with b truly `epsilon` times what the table says. f_A is at 0 °C."""
        range_us = np.geomspace(1e-3, 1e3, 4000)
        reach_db = self.echo_db - self.constant_db - self.least_signal_dbm + 20 * np.log10(epsilon)
        return Sight(
            f"{self.name}, {self.wavelength_cm:g} cm",
            range_us * MICROSECOND_M,
            20 * np.log10(range_us) + self.gas_db * range_us - reach_db,
            self.cloud_db * range_us,
            DB_PER_NEPER * CLOUD_NEPERS[self.wavelength_cm][0] * range_us,
        )


RADARS = (
    PaperRadar("TPQ-6", 0.86, -55, -87, 0.02, 0.3, -106.2),
    PaperRadar("APS-34", 1.25, -55, -89, 0.05, 0.16, -112.7),
    PaperRadar("CPS-9", 3.2, -66, -95, 0.004, 0.026, -128.8),
)
