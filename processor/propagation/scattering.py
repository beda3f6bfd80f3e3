"""Mie scattering by spherical raindrops, and its integrals over drop size distributions."""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dualwave.processor.compile.fastmath import DB_PER_NEPER
from dualwave.processor.propagation.permittivity import DEFAULT_MODEL, k_squared, permittivity

RAIN_K = 283.15  # the temperature of Eccles and Mueller's relations
_LIGHT_MM_GHZ = 299.792458
_DB_KM_PER_MM2_M3 = 1e-3 * DB_PER_NEPER  # attenuation for 1 mm² of extinction in 1 m³


class CrossSections(NamedTuple):
    """Cross-sections of one drop of each diameter."""

    backscatter_mm2: np.ndarray  # radar convention: 4π times the cross-section per steradian
    extinction_mm2: np.ndarray


class Rain(NamedTuple):
    """Bulk properties at one frequency, with one value for each drop size distribution."""

    attenuation_db_km: np.ndarray  # one-way
    reflectivity_mm6_m3: np.ndarray  # equivalent: small drops give ΣD⁶ at every frequency
    water_g_m3: np.ndarray
    rate_mm_h: np.ndarray  # in still air at sea level


def cross_sections(
    diameter_mm: ArrayLike,
    frequency_ghz: float,
    temperature_k: float = RAIN_K,
    model: str = DEFAULT_MODEL,
) -> CrossSections:
    """Mie cross-sections of water spheres. `model` is that of the permittivity."""
    diameter_mm = np.asarray(diameter_mm, float)
    index = complex(np.sqrt(permittivity(frequency_ghz, temperature_k, model)))
    size = np.pi * diameter_mm * frequency_ghz / _LIGHT_MM_GHZ
    extinction, backscatter = np.zeros((2, size.size))
    for i in np.flatnonzero(size):
        extinction[i], backscatter[i] = _efficiencies(index, size.flat[i])
    area_mm2 = np.pi / 4 * diameter_mm**2
    return CrossSections(
        backscatter_mm2=area_mm2 * backscatter.reshape(size.shape),
        extinction_mm2=area_mm2 * extinction.reshape(size.shape),
    )


@functools.lru_cache(maxsize=1024)  # a plan's relations and tables all use the same drops
def _efficiencies(refractive_index: complex, size: float) -> tuple[float, float]:
    """A sphere's extinction and backscatter efficiencies, at the size parameter πD/λ."""
    # miepython's JIT is left off: compiling takes far longer than our few hundred drops.
    import miepython

    extinction, _, backscatter, _ = miepython.efficiencies_mx(refractive_index, size)
    return extinction, backscatter


def fall_speed_m_s(diameter_mm: ArrayLike) -> np.ndarray:
    """Terminal speed at sea level (Atlas, Srivastava and Sekhon 1973); 0 below 0.11 mm."""
    return np.maximum(9.65 - 10.3 * np.exp(-0.6 * np.asarray(diameter_mm, float)), 0)


def gamma_spectra(
    diameter_mm: ArrayLike, water_g_m3: ArrayLike, intercept: ArrayLike = 8000, shape: ArrayLike = 0
) -> np.ndarray:
    """Normalised gamma drop size distributions. The defaults are Marshall and Palmer's.

    Args:
        diameter_mm: The diameters, shape (bin,).
        water_g_m3: The LWC of each distribution. It broadcasts with the next two.
        intercept: N_w, in m⁻³ mm⁻¹.
        shape: μ.

    Returns:
        N(D) in m⁻³ mm⁻¹, shape (..., bin).
    """
    water, n_w, mu = (np.asarray(v, float)[..., np.newaxis] for v in (water_g_m3, intercept, shape))
    mean_mm = 4 * (1e3 * water / (np.pi * n_w)) ** 0.25  # weighted by mass
    x = np.asarray(diameter_mm, float) / mean_mm
    norm = 6 / 4**4 * (4 + mu) ** (4 + mu) / np.vectorize(math.gamma)(4 + mu)
    return n_w * norm * x**mu * np.exp(-(4 + mu) * x)


def integrate_spectra(
    spectra: ArrayLike,
    diameter_mm: ArrayLike,
    width_mm: ArrayLike,
    frequency_ghz: float,
    temperature_k: float = RAIN_K,
    model: str = DEFAULT_MODEL,
    *,
    parts: int = 1,
) -> Rain:
    """Attenuation, reflectivity, LWC and rain rate of drop size distributions.

    Args:
        spectra: N(D) in m⁻³ mm⁻¹, shape (..., bin).
        diameter_mm: The centre of each bin.
        width_mm: The width of each bin.
        frequency_ghz: The radar's frequency.
        temperature_k: The drops' temperature.
        model: The permittivity model.
        parts: Each bin's drops are spread evenly over this many sizes. A disdrometer's wide bins
            need about five. With their centres alone, reflectivity is 0.1 to 0.5 dB too low.
    """
    width_mm = np.asarray(width_mm, float)
    offsets = (np.arange(parts) + 0.5) / parts - 0.5
    diameter_mm = np.ravel(np.reshape(diameter_mm, (-1, 1)) + np.outer(width_mm, offsets))
    drops_m3 = np.repeat(np.asarray(spectra, float) * width_mm / parts, parts, axis=-1)
    sections = cross_sections(diameter_mm, frequency_ghz, temperature_k, model)
    dielectric = k_squared(frequency_ghz, temperature_k, model)
    echo_mm6 = sections.backscatter_mm2 * (_LIGHT_MM_GHZ / frequency_ghz) ** 4 / np.pi**5
    volume_mm3 = np.pi / 6 * diameter_mm**3
    return Rain(
        attenuation_db_km=_DB_KM_PER_MM2_M3 * (drops_m3 @ sections.extinction_mm2),
        reflectivity_mm6_m3=drops_m3 @ echo_mm6 / dielectric,
        water_g_m3=1e-3 * (drops_m3 @ volume_mm3),
        rate_mm_h=3.6e-3 * (drops_m3 @ (volume_mm3 * fall_speed_m_s(diameter_mm))),
    )
