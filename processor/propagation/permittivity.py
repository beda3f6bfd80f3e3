"""The permittivity of liquid water, and the absorption and |K|² of Rayleigh droplets.

Frequency and temperature broadcast together. Every model is used down to −40 °C. No cloud is
liquid below that, so colder air gets that value.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from dualwave.processor.errors import InputError
from dualwave.processor.propagation.atmosphere import COLDEST_LIQUID_K, FREEZING_K

DEFAULT_MODEL = "blended"
_SUPERCOOLED_MODELS = "turner-2016", "rosenkranz-2015"
# Our choice: narrow, as P.840 is not fitted below 0 °C, but wide enough to leave no step in κ.
_BLEND_K = 5.0
_WARM_KAPPA_ERROR = 0.03  # assumed
_KAPPA_ERROR_PER_K = 0.005  # of supercooling; assumed


def permittivity(
    frequency_ghz: ArrayLike, temperature_k: ArrayLike, model: str = DEFAULT_MODEL
) -> np.ndarray:
    """Complex relative permittivity ε′ − iε″.

    Args:
        frequency_ghz: The frequency.
        temperature_k: The water's temperature. NaN gives NaN.
        model: A choice of the setting `atmosphere.liquid`.
    """
    if model not in _MODELS:
        raise InputError(f"the liquid water model is one of {', '.join(_MODELS)}, not {model!r}")
    liquid_k = np.maximum(np.asarray(temperature_k, float), COLDEST_LIQUID_K)
    with np.errstate(invalid="ignore"):  # a missing temperature stays missing, quietly
        return _MODELS[model](np.asarray(frequency_ghz, float), liquid_k)


def liquid_absorption(
    frequency_ghz: ArrayLike, temperature_k: ArrayLike, model: str = DEFAULT_MODEL
) -> np.ndarray:
    """κ, cloud's one-way attenuation in dB/km per g m⁻³: 0.819 f / (ε″ (1 + η²)) (ITU-R P.840)."""
    epsilon = permittivity(frequency_ghz, temperature_k, model)
    return 0.819 * np.asarray(frequency_ghz, float) * -epsilon.imag / np.abs(epsilon + 2) ** 2


def k_squared(
    frequency_ghz: ArrayLike, temperature_k: ArrayLike, model: str = DEFAULT_MODEL
) -> np.ndarray:
    """|K|² = |(ε − 1) / (ε + 2)|², the dielectric factor of Rayleigh scattering."""
    epsilon = permittivity(frequency_ghz, temperature_k, model)
    return (np.abs(epsilon - 1) / np.abs(epsilon + 2)) ** 2


def supercooled_spread(
    long_ghz: float, short_ghz: float, temperature_k: np.ndarray, model: str = DEFAULT_MODEL
) -> np.ndarray:
    """How far the two models of supercooled water lie from `model`, in κ(short) − κ(long).

    Returns:
        The rms of their two departures, in dB/km per g m⁻³. It fades to 0 at 0 °C.
    """

    def differential_kappa(name: str) -> np.ndarray:
        short_kappa = liquid_absorption(short_ghz, temperature_k, name)
        return short_kappa - liquid_absorption(long_ghz, temperature_k, name)

    kappas = np.array([differential_kappa(name) for name in _SUPERCOOLED_MODELS])
    departures = kappas - differential_kappa(model)
    return _supercooled_weight(temperature_k) * np.sqrt(np.mean(departures**2, axis=0))


def kappa_error(temperature_k: np.ndarray, relative_spread: np.ndarray | float = 0.0) -> np.ndarray:
    """Relative standard error of κ, from an assumed 3 % and the `supercooled_spread`.

    Two models can agree by chance, as these do near −10 °C at Ka/W. So the error is never less
    than an assumed floor that grows with supercooling.
    """
    floor = _WARM_KAPPA_ERROR + _KAPPA_ERROR_PER_K * np.maximum(FREEZING_K - temperature_k, 0)
    return np.fmax(floor, np.hypot(_WARM_KAPPA_ERROR, relative_spread))


def _supercooled_weight(temperature_k: np.ndarray) -> np.ndarray:
    return np.clip((FREEZING_K - temperature_k) / _BLEND_K, 0, 1)


def _blended(ghz: np.ndarray, kelvin: np.ndarray) -> np.ndarray:
    """P.840 from 0 °C up, going linearly to the mean of the two supercooled models at −5 °C."""
    warm = _itu_p840(ghz, kelvin)
    supercooled = (_turner_2016(ghz, kelvin) + _rosenkranz_2015(ghz, kelvin)) / 2
    return warm + _supercooled_weight(kelvin) * (supercooled - warm)


def _itu_p840(ghz: np.ndarray, kelvin: np.ndarray) -> np.ndarray:
    """The double Debye law of ITU-R P.840."""
    cooling = 300 / kelvin - 1
    static = 77.66 + 103.3 * cooling
    middle = 0.0671 * static
    optical = 3.52
    principal_ghz = 20.20 - 146 * cooling + 316 * cooling**2
    secondary_ghz = 39.8 * principal_ghz
    principal = _debye(static - middle, ghz / principal_ghz)
    return principal + _debye(middle - optical, ghz / secondary_ghz) + optical


def _liebe_1989(ghz: np.ndarray, kelvin: np.ndarray) -> np.ndarray:
    """The double Debye law in Colón-Díaz, Cruz-Pol and Sekelsky, eqs. 19 to 21."""
    cooling = 300 / kelvin - 1
    static = 77.66 + 103.3 * cooling
    middle = 5.48
    optical = 3.51
    principal_ghz = 20.09 - 142 * cooling + 294 * cooling**2
    secondary_ghz = 590 - 1500 * cooling
    principal = _debye(static - middle, ghz / principal_ghz)
    return principal + _debye(middle - optical, ghz / secondary_ghz) + optical


def _turner_2016(ghz: np.ndarray, kelvin: np.ndarray) -> np.ndarray:
    """The double Debye law of Turner, Kneifel and Cadeddu (2016)."""
    celsius = kelvin - FREEZING_K
    epsilon = 87.9144 - 0.404399 * celsius + 9.58726e-4 * celsius**2 - 1.32802e-6 * celsius**3
    for a, b, c, d in (81.11, 4.434e-3, 1.302e-13, 662.7), (2.025, 1.073e-2, 1.012e-14, 608.9):
        strength = a * np.exp(-b * celsius)
        relaxation_s = c * np.exp(d / (celsius + 134.2))
        epsilon = epsilon - strength + _debye(strength, 2e9 * np.pi * ghz * relaxation_s)
    return epsilon


def _rosenkranz_2015(ghz: np.ndarray, kelvin: np.ndarray) -> np.ndarray:
    """Rosenkranz (2015): one Debye term and a band of relaxations. Stated to hold to −25 °C."""
    celsius = kelvin - FREEZING_K
    theta = 300 / kelvin
    static = (
        -43.7527 * theta**0.05
        + 299.504 * theta**1.47
        - 399.364 * theta**2.11
        + 221.327 * theta**2.31
    )
    debye_strength = 80.69715 * np.exp(-celsius / 226.45)
    debye_ghz = 1164.023 * np.exp(-651.4728 / (celsius + 133.07))
    debye = _debye(debye_strength, ghz / debye_ghz)

    band_strength = 4.008724 * np.exp(-celsius / 103.05)
    band_ghz = (
        10.46012 + 0.1454962 * celsius + 6.3267156e-2 * celsius**2 + 9.3786645e-4 * celsius**3
    )
    z = 1j * ghz
    z1 = (-0.75 + 1j) * band_ghz
    z2 = -4500 + 2000j
    upper = np.log((z - z2) / (z - z1)) / np.log(z2 / z1)
    lower = np.log((z - np.conj(z2)) / (z - np.conj(z1))) / np.log(np.conj(z2 / z1))
    band = band_strength * (upper + lower) / 2
    return static - debye_strength + debye - band_strength + band


def _debye(strength: np.ndarray | float, relative_frequency: np.ndarray) -> np.ndarray:
    """One relaxation, at a frequency that is given as a multiple of its own."""
    return strength / (1 + 1j * relative_frequency)


_MODELS: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "blended": _blended,
    "itu-p840": _itu_p840,
    "liebe-1989": _liebe_1989,
    "turner-2016": _turner_2016,
    "rosenkranz-2015": _rosenkranz_2015,
}
