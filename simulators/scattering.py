"""What water does to a wave: each band's reflectivity and attenuation at a point.

The constants are kept apart from the processor's, so that a slip in either shows in the tests.
"""

from dataclasses import dataclass

import numpy as np

from dualwave.processor.errors import InputError

_ILLINOIS_K, _ILLINOIS_B = 2.23, 0.787  # M = K Aᵇ for S/X (Eccles and Mueller 1971)
_CLOUD_DB_KM = {9.4: 0.061, 35.0: 0.794, 94.0: 4.238}  # by GHz, at 1 g/m³, 10 °C (ITU-R P.840)


@dataclass(frozen=True)
class Water:
    """What a scene holds at some points."""

    rain_g_m3: np.ndarray
    cloud_g_m3: np.ndarray
    reflectivity: np.ndarray  # mm⁶ m⁻³, for drops far smaller than the wavelength


def scatter(water: Water, frequency_ghz: float) -> tuple[np.ndarray, np.ndarray]:
    """Reflectivity in mm⁶ m⁻³ and one-way attenuation in dB/km, at one frequency."""
    nearest_ghz = min(_CLOUD_DB_KM, key=lambda ghz: abs(np.log(ghz / frequency_ghz)))
    kappa = _CLOUD_DB_KM[nearest_ghz] * (frequency_ghz / nearest_ghz) ** 2
    attenuation_db_km = kappa * water.cloud_g_m3
    if 8 <= frequency_ghz <= 12:
        attenuation_db_km += (water.rain_g_m3 / _ILLINOIS_K) ** (1 / _ILLINOIS_B)
    elif frequency_ghz > 4 and water.rain_g_m3.any():
        raise InputError(f"rain is simulated at S and X band only, not at {frequency_ghz:g} GHz")
    return water.reflectivity, attenuation_db_km


def rain_g_m3(attenuation_db_km: float) -> float:
    """The rain that attenuates the X band by this much, one way."""
    if attenuation_db_km < 0:
        raise InputError(f"rain cannot attenuate by {attenuation_db_km:g} dB/km")
    return _ILLINOIS_K * attenuation_db_km**_ILLINOIS_B
