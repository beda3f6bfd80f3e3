"""The permittivity of liquid water, and the absorption and |K|² of Rayleigh droplets.

Frequency and temperature broadcast together. Both models are double Debye laws that cover
supercooled water down to −40 °C. No cloud is liquid below that, so colder air gets that value.
"""

import numpy as np
from numpy.typing import ArrayLike

from dualwave.processor.errors import InputError
from dualwave.processor.propagation.atmosphere import COLDEST_LIQUID_K, FREEZING_K


def permittivity(
    frequency_ghz: ArrayLike, temperature_k: ArrayLike, model: str = "itu-p840"
) -> np.ndarray:
    """Complex relative permittivity ε′ − iε″.

    Args:
        frequency_ghz: The frequency.
        temperature_k: The water's temperature. NaN gives NaN.
        model: "itu-p840" (ITU-R P.840), or "liebe-1989" (Colón-Díaz et al., eqs. 19 to 21).
    """
    f = np.asarray(frequency_ghz, float)
    cooling = 300 / np.maximum(np.asarray(temperature_k, float), COLDEST_LIQUID_K) - 1
    static = 77.66 + 103.3 * cooling
    if model == "itu-p840":
        middle = 0.0671 * static
        optical = 3.52
        principal_ghz = 20.20 - 146 * cooling + 316 * cooling**2
        secondary_ghz = 39.8 * principal_ghz
    elif model == "liebe-1989":
        middle = np.float64(5.48)
        optical = 3.51
        principal_ghz = 20.09 - 142 * cooling + 294 * cooling**2
        secondary_ghz = 590 - 1500 * cooling
    else:
        raise InputError(f"the liquid water model is itu-p840 or liebe-1989, not {model!r}")
    with np.errstate(invalid="ignore"):  # a missing temperature stays missing, quietly
        return (
            (static - middle) / (1 + 1j * (f / principal_ghz))
            + (middle - optical) / (1 + 1j * (f / secondary_ghz))
            + optical
        )


def liquid_absorption(
    frequency_ghz: ArrayLike, temperature_k: ArrayLike, model: str = "itu-p840"
) -> np.ndarray:
    """κ, cloud's one-way attenuation in dB/km per g m⁻³: 0.819 f / (ε″ (1 + η²)) (ITU-R P.840)."""
    epsilon = permittivity(frequency_ghz, temperature_k, model)
    return 0.819 * np.asarray(frequency_ghz, float) * -epsilon.imag / np.abs(epsilon + 2) ** 2


def k_squared(
    frequency_ghz: ArrayLike, temperature_k: ArrayLike, model: str = "itu-p840"
) -> np.ndarray:
    """|K|² = |(ε − 1) / (ε + 2)|², the dielectric factor of Rayleigh scattering."""
    epsilon = permittivity(frequency_ghz, temperature_k, model)
    return (np.abs(epsilon - 1) / np.abs(epsilon + 2)) ** 2


def kappa_error(temperature_k: np.ndarray) -> np.ndarray:
    """Relative standard error of κ, which is assumed and not measured.

    It grows below freezing, where published permittivity models differ widely.
    """
    return 0.03 + 0.005 * np.maximum(FREEZING_K - temperature_k, 0)
