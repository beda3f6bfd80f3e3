"""The state of the air by height: measured, standard, or one continued by the other."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dualwave.processor.errors import InputError

FREEZING_K = 273.15
COLDEST_LIQUID_K = 233.15  # −40 °C: homogeneous freezing
VAPOUR_G_M3 = 216.7  # times hPa over kelvin (ITU-R P.676, eq. 4)
_HYDROSTATIC_K_M = 0.034163  # g / R for dry air

# The mean annual global reference atmosphere (ITU-R P.835).
_STANDARD_M = (-1000, 0, 11_000, 20_000, 32_000, 47_000)
_STANDARD_K = (294.65, 288.15, 216.65, 216.65, 228.65, 270.65)
_STANDARD_HPA, _STANDARD_G_M3, _VAPOUR_SCALE_M = 1013.25, 7.5, 2000.0
_LAPSE_K_M = 0.0065
_LEVELS_M = np.arange(-1000.0, 47_001, 100)


class Air(NamedTuple):
    """The air at some points."""

    pressure_hpa: np.ndarray  # total
    temperature_k: np.ndarray
    vapour_hpa: np.ndarray


@dataclass(frozen=True, eq=False)
class Sounding:
    """One profile of the air. Heights rise, and no value but the wind is missing."""

    height_m: np.ndarray  # above sea level, unless `above_ground`
    pressure_hpa: np.ndarray  # total
    temperature_k: np.ndarray
    vapour_hpa: np.ndarray
    wind_m_s: np.ndarray | None = None  # speed; NaN where unknown
    time_ns: int | None = None
    source: str = "arrays"  # as the output is to name it
    above_ground: bool = False
    measured: bool = True  # or forecast; otherwise its errors are those of a climatology

    def __post_init__(self) -> None:
        if (when := np.asarray(self.time_ns)).dtype.kind == "M":
            time_ns = (
                None if np.isnat(when) else int(when.astype("datetime64[ns]").astype(np.int64))
            )
            object.__setattr__(self, "time_ns", time_ns)
        names = ["height_m", *Air._fields] + ["wind_m_s"] * (self.wind_m_s is not None)
        for name in names:
            values: np.ndarray = np.ma.filled(np.ma.asarray(getattr(self, name), float), np.nan)
            object.__setattr__(self, name, values)
            if values.shape != (max(self.height_m.size, 2),):
                raise InputError(f"{self.source}: {name} needs a value a level, at two or more")
        for name, holds in {
            "heights must rise": np.diff(self.height_m) > 0,
            "pressure must be 0 to 1200 hPa": (self.pressure_hpa > 0) & (self.pressure_hpa < 1200),
            "temperature must be 150 to 350 K": np.abs(self.temperature_k - 250) <= 100,
            "vapour pressure must be 0 to 100 hPa": np.abs(self.vapour_hpa - 50) <= 50,
        }.items():
            if not holds.all():
                raise InputError(f"{self.source}, level {holds.argmin()}: {name}")

    def at(self, height_m: ArrayLike) -> Air:
        """The air at any heights. Beyond its levels, the standard atmosphere's trends go on."""
        whole, height_m = self._extended, np.asarray(height_m, float)
        above_top = np.maximum(height_m - whole.height_m[-1], 0)
        thinning = np.exp(-_HYDROSTATIC_K_M * above_top / whole.temperature_k[-1]) + 1e-9
        return Air(
            np.exp(np.interp(height_m, whole.height_m, np.log(whole.pressure_hpa))) * thinning,
            np.interp(height_m, whole.height_m, whole.temperature_k),
            np.interp(height_m, whole.height_m, whole.vapour_hpa) * thinning,
        )

    def vapour_path_kg_m2(self, above_m: float) -> float:
        """The vapour in a vertical column from this height up."""
        levels_m = self._extended.height_m
        height_m = np.append(above_m, levels_m[levels_m > above_m])
        air = self.at(height_m)
        return float(np.trapezoid(VAPOUR_G_M3 * air.vapour_hpa / air.temperature_k, height_m) / 1e3)

    @functools.cached_property
    def _extended(self) -> "Sounding":
        ends = []
        for end, beyond in (0, self.height_m[0] > _LEVELS_M), (-1, self.height_m[-1] < _LEVELS_M):
            height_m = np.append(self.height_m[end], _LEVELS_M[beyond][:: 1 if end else -1])
            # A measured stratosphere is not cooled further, nor a cold tropopause.
            trend_k = _standard_k(height_m) - _standard_k(height_m[0])
            temperature_k = np.clip(self.temperature_k[end] + trend_k, 180, 340)
            pressure_hpa = _hydrostatic(height_m, temperature_k, self.pressure_hpa[end])
            vapour_hpa = np.minimum(
                self.vapour_hpa[end] * np.exp((height_m[0] - height_m) / _VAPOUR_SCALE_M),
                np.minimum(saturation_hpa(temperature_k), 100),
            )
            levels = np.array([height_m, np.minimum(pressure_hpa, 1199), temperature_k, vapour_hpa])
            ends.append(levels[:, 1:] if end else levels[:, :0:-1])
        own = np.array([self.height_m, self.pressure_hpa, self.temperature_k, self.vapour_hpa])
        height_m, pressure_hpa, temperature_k, vapour_hpa = np.hstack([ends[0], own, ends[1]])
        return Sounding(height_m, pressure_hpa, temperature_k, vapour_hpa, source=self.source)


def saturation_hpa(temperature_k: ArrayLike) -> np.ndarray:
    """Vapour pressure over liquid water, supercooled or not (ITU-R P.453, after Buck)."""
    celsius = np.subtract(temperature_k, FREEZING_K)
    return 6.1121 * np.exp((18.678 - celsius / 234.5) * celsius / (celsius + 257.14))


def standard_atmosphere(freezing_level_m: float | None = None) -> Sounding:
    """ITU-R P.835's, warmed or cooled to the freezing level at the same relative humidity."""
    height_m = _LEVELS_M[_LEVELS_M >= 0]
    usual_k = temperature_k = _standard_k(height_m)
    source = "the standard atmosphere"
    if freezing_level_m is not None:
        temperature_k = usual_k + FREEZING_K + _LAPSE_K_M * freezing_level_m - usual_k[0]
        temperature_k = np.maximum(temperature_k, 180)
        source += f" with its freezing level at {freezing_level_m:g} m"
    vapour_hpa = _STANDARD_G_M3 * np.exp(-height_m / _VAPOUR_SCALE_M) * usual_k / VAPOUR_G_M3
    vapour_hpa *= saturation_hpa(temperature_k) / saturation_hpa(usual_k)
    pressure_hpa = _hydrostatic(height_m, temperature_k, _STANDARD_HPA)
    return Sounding(
        height_m, pressure_hpa, temperature_k, vapour_hpa, source=source, measured=False
    )


def _standard_k(height_m: ArrayLike) -> np.ndarray:
    return np.interp(np.asarray(height_m), _STANDARD_M, _STANDARD_K)


def _hydrostatic(height_m: np.ndarray, temperature_k: np.ndarray, first_hpa: float) -> np.ndarray:
    layers = np.diff(height_m) / ((temperature_k[1:] + temperature_k[:-1]) / 2)
    return first_hpa * np.exp(-_HYDROSTATIC_K_M * np.append(0, np.cumsum(layers)))
