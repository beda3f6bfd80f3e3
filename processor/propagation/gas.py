"""Absorption by oxygen and water vapour. Symbols are the sources': p is dry pressure, e vapour."""

import numpy as np

from dualwave.processor.errors import InputError
from dualwave.processor.propagation import lines
from dualwave.processor.propagation.atmosphere import Air

# The paper's scales for the vapour line's strength, its width and the continuum, by band in GHz.
_CRUZ_POL_SCALES = {(26.5, 40.0): (1.064, 1.066, 1.234), (75.0, 110.0): (1.0, 1.0, 1.2)}
_CRUZ_POL_OXYGEN_SCALE = 1.074


def gas_attenuation(frequency_ghz: float, air: Air, model: str = "itu-p676") -> np.ndarray:
    """One-way attenuation in dB/km at each point of the air."""
    # The last axis is for the lines.
    total, temperature_k, e = (np.asarray(values, float)[..., np.newaxis] for values in air)
    state = float(frequency_ghz), np.maximum(total - e, 0), e, 300 / temperature_k
    if model == "itu-p676":
        attenuation = _itu_oxygen(*state) + _itu_vapour(*state)
    elif model == "cruz-pol":
        attenuation = _cruz_pol_vapour(*state) + _rosenkranz_oxygen(*state)
    else:
        raise InputError(f"atmosphere.gas: no gas model is called {model!r}")
    return attenuation[..., 0]


def _itu_oxygen(f: float, p: np.ndarray, e: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """ITU-R P.676-13, annex 1: the lines, oxygen's Debye spectrum and nitrogen's continuum."""
    centre, a1, a2, a3, a4, a5, a6 = np.transpose(lines.OXYGEN)
    strength = a1 * 1e-7 * p * theta**3 * np.exp(a2 * (1 - theta))
    width = a3 * 1e-4 * (p * theta ** (0.8 - a4) + 1.1 * e * theta)
    width = np.sqrt(width**2 + 2.25e-6)  # Zeeman splitting
    interference = (a5 + a6 * theta) * 1e-4 * (p + e) * theta**0.8
    d = 5.6e-4 * (p + e) * theta**0.8
    debye = 6.14e-5 * d / (d**2 + f**2)
    nitrogen = 1.4e-12 * p * theta**1.5 / (1 + 1.9e-5 * f**1.5)
    continuum = f * p * theta**2 * (debye + nitrogen)
    return 0.1820 * f * (_sum_lines(f, centre, strength, width, interference) + continuum)


def _itu_vapour(f: float, p: np.ndarray, e: np.ndarray, theta: np.ndarray) -> np.ndarray:
    centre, b1, b2, b3, b4, b5, b6 = np.transpose(lines.VAPOUR)
    strength = b1 * 0.1 * e * theta**3.5 * np.exp(b2 * (1 - theta))
    width = b3 * 1e-4 * (p * theta**b4 + b5 * e * theta**b6)
    width = 0.535 * width + np.sqrt(0.217 * width**2 + 2.1316e-12 * centre**2 / theta)  # Doppler
    return 0.1820 * f * _sum_lines(f, centre, strength, width, 0.0)


def _sum_lines(
    f: float,
    centre: np.ndarray,
    strength: np.ndarray,
    width: np.ndarray,
    interference: np.ndarray | float,
) -> np.ndarray:
    shape = sum((width - interference * x) / (x**2 + width**2) for x in (centre - f, centre + f))
    return np.sum(strength * (f / centre) * shape, axis=-1, keepdims=True)


def _cruz_pol_vapour(f: float, p: np.ndarray, e: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """Colón-Díaz, Cruz-Pol and Sekelsky, eqs. 1 to 4. They omit the width, which is Liebe's."""
    scales = [scales for (low, high), scales in _CRUZ_POL_SCALES.items() if low <= f <= high]
    if not scales:
        raise InputError(
            f"atmosphere.gas: cruz-pol holds at Ka band (26.5 to 40 GHz) and W band "
            f"(75 to 110 GHz), not at {f:g} GHz; use itu-p676"
        )
    (c_line, c_width, c_continuum), centre = scales[0], 22.235
    strength = 0.0109 * c_line * e * theta**3.5 * np.exp(2.143 * (1 - theta))
    width = 0.002784 * c_width * (p * theta**0.6 + 4.8 * e * theta**1.1)
    shape = width / centre * sum(1 / (x**2 + width**2) for x in (centre - f, centre + f))
    continuum = c_continuum * (1.13e-8 * e * p * theta**3 + 3.57e-7 * e**2 * theta**10.5)
    return 0.182 * f**2 * (strength * shape + continuum)


def _rosenkranz_oxygen(f: float, p: np.ndarray, e: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """The same paper's eqs. 5 to 12, after Rosenkranz 1975."""
    n, plus_ghz, minus_ghz, y_plus, y_minus = np.transpose(lines.ROSENKRANZ_OXYGEN)
    atmospheres = (p + e) / 1013
    population = 4.6e-3 * theta * (2 * n + 1) * np.exp(-6.89e-3 * n * (n + 1) * theta)
    width = 1.18 * atmospheres * theta**0.85
    debye_width = 0.49 * atmospheres * theta**0.89  # eq. 10 misprints this as 1.18
    shape = sum(
        (width * d_squared + (p + e) * x * y) / (x**2 + width**2)
        for centre, y, d_squared in (
            (plus_ghz, y_plus, n * (2 * n + 3) / ((n + 1) * (2 * n + 1))),
            (minus_ghz, y_minus, (n + 1) * (2 * n - 1) / (n * (2 * n + 1))),
        )
        for x in (f - centre, -f - centre)
    )
    spectrum = np.sum(population * shape, axis=-1, keepdims=True)
    spectrum += 0.7 * debye_width / (f**2 + debye_width**2)
    return _CRUZ_POL_OXYGEN_SCALE * 1.61e-2 * f**2 * atmospheres * theta**2 * spectrum
