"""Profiles of pressure, temperature and humidity, and the uncertainty that we assume for them."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dualwave.processor.errors import InputError
from dualwave.processor.settings import AtmosphereSettings

FREEZING_K = 273.15
COLDEST_LIQUID_K = 233.15  # −40 °C: homogeneous freezing
VAPOUR_G_M3 = 216.7  # vapour density is this times e / T, in hPa and K (ITU-R P.676, eq. 4)
_HYDROSTATIC_K_M = 0.034163  # g / R for dry air

# The mean annual global reference atmosphere (ITU-R P.835).
_STANDARD_M = (-1000, 0, 11_000, 20_000, 32_000, 47_000)
_STANDARD_K = (294.65, 288.15, 216.65, 216.65, 228.65, 270.65)
_SEA_LEVEL_HPA = 1013.25
_SEA_LEVEL_VAPOUR_G_M3 = 7.5
_VAPOUR_SCALE_HEIGHT_M = 2000.0
_LAPSE_K_M = 0.0065
_LEVELS_M = np.arange(-1000.0, 47_001, 100)


class Air(NamedTuple):
    """The air at some points. The pressure is the total, of dry air and vapour."""

    pressure_hpa: np.ndarray
    temperature_k: np.ndarray
    vapour_hpa: np.ndarray


@dataclass(frozen=True, eq=False)
class Sounding:
    """One vertical profile of the atmosphere, from a radiosonde, a model or a climatology.

    Each array has a value for each of two or more levels. Only the wind may have missing values.

    Attributes:
        height_m: Strictly increasing heights, above sea level unless `above_ground` is set.
        pressure_hpa: Total pressure, between 0 and 1200 hPa.
        temperature_k: Temperature, from 150 to 350 K.
        vapour_hpa: Partial pressure of water vapour, from 0 to 100 hPa.
        wind_m_s: Wind speed, with NaN where it is unknown. It is used only for a warning.
        time_ns: Nanoseconds since 1970 UTC, or a `datetime64`. It is needed if there are several
            soundings.
        source: The name that the output and error messages give this profile.
        above_ground: Whether the heights are above the ground at the radar.
        measured: True for a measurement or a forecast. False gives the profile the larger
            uncertainty of a climatology.

    Raises:
        InputError: An array has the wrong shape, or a value is missing or out of range.
    """

    height_m: np.ndarray
    pressure_hpa: np.ndarray
    temperature_k: np.ndarray
    vapour_hpa: np.ndarray
    wind_m_s: np.ndarray | None = None
    time_ns: int | None = None
    source: str = "arrays"
    above_ground: bool = False
    measured: bool = True

    def __post_init__(self) -> None:
        time = np.asarray(self.time_ns)
        if time.dtype.kind == "M":
            time_ns = None
            if not np.isnat(time):
                time_ns = int(time.astype("datetime64[ns]").astype(np.int64))
            object.__setattr__(self, "time_ns", time_ns)

        names = ["height_m", "pressure_hpa", "temperature_k", "vapour_hpa"]
        if self.wind_m_s is not None:
            names.append("wind_m_s")
        for name in names:
            values: np.ndarray = np.ma.filled(np.ma.asarray(getattr(self, name), float), np.nan)
            object.__setattr__(self, name, values)
            if values.shape != (max(self.height_m.size, 2),):
                raise InputError(
                    f"{self.source}: {name} needs a value for each of two or more levels"
                )

        rules = {
            "heights must rise": np.diff(self.height_m) > 0,
            "pressure must be 0 to 1200 hPa": (self.pressure_hpa > 0) & (self.pressure_hpa < 1200),
            "temperature must be 150 to 350 K": np.abs(self.temperature_k - 250) <= 100,
            "vapour pressure must be 0 to 100 hPa": np.abs(self.vapour_hpa - 50) <= 50,
        }
        for rule, holds in rules.items():
            if not holds.all():
                raise InputError(f"{self.source}, level {holds.argmin()}: {rule}")

    def at(self, height_m: ArrayLike) -> Air:
        """Interpolates the profile. Beyond its ends it follows the standard atmosphere's trends.

        Args:
            height_m: Heights of any shape, on the same datum as the profile's.

        Returns:
            `pressure_hpa`, `temperature_k` and `vapour_hpa`, each shaped like `height_m`.
        """
        profile = self._extended
        height_m = np.asarray(height_m, float)
        above_top_m = np.maximum(height_m - profile.height_m[-1], 0)
        thinning = np.exp(-_HYDROSTATIC_K_M * above_top_m / profile.temperature_k[-1]) + 1e-9
        log_pressure = np.interp(height_m, profile.height_m, np.log(profile.pressure_hpa))
        return Air(
            pressure_hpa=np.exp(log_pressure) * thinning,
            temperature_k=np.interp(height_m, profile.height_m, profile.temperature_k),
            vapour_hpa=np.interp(height_m, profile.height_m, profile.vapour_hpa) * thinning,
        )

    def vapour_path_kg_m2(self, above_m: float) -> float:
        """Integrated water vapour, in kg/m², in a vertical column from the height `above_m` up."""
        levels_m = self._extended.height_m
        height_m = np.append(above_m, levels_m[levels_m > above_m])
        air = self.at(height_m)
        density_g_m3 = VAPOUR_G_M3 * air.vapour_hpa / air.temperature_k
        return float(np.trapezoid(density_g_m3, height_m) / 1e3)

    @functools.cached_property
    def _extended(self) -> "Sounding":
        """This profile, continued down to −1 km and up to 47 km."""
        below = self._continuation(0, _LEVELS_M[self.height_m[0] > _LEVELS_M][::-1])
        above = self._continuation(-1, _LEVELS_M[self.height_m[-1] < _LEVELS_M])
        own = np.array([self.height_m, self.pressure_hpa, self.temperature_k, self.vapour_hpa])
        height_m, pressure_hpa, temperature_k, vapour_hpa = np.hstack([below[:, ::-1], own, above])
        return Sounding(height_m, pressure_hpa, temperature_k, vapour_hpa, source=self.source)

    def _continuation(self, level: int, beyond_m: np.ndarray) -> np.ndarray:
        """Rows of height, pressure, temperature and vapour at heights that lead from `level`."""
        height_m = np.append(self.height_m[level], beyond_m)
        trend_k = _standard_temperature_k(height_m) - _standard_temperature_k(height_m[0])
        temperature_k = np.clip(self.temperature_k[level] + trend_k, 180, 340)
        pressure_hpa = _hydrostatic_hpa(height_m, temperature_k, self.pressure_hpa[level])
        decay = np.exp((height_m[0] - height_m) / _VAPOUR_SCALE_HEIGHT_M)
        max_vapour_hpa = np.minimum(saturation_hpa(temperature_k), 100)
        vapour_hpa = np.minimum(self.vapour_hpa[level] * decay, max_vapour_hpa)
        rows = np.array([height_m, np.minimum(pressure_hpa, 1199), temperature_k, vapour_hpa])
        return rows[:, 1:]


def saturation_hpa(temperature_k: ArrayLike) -> np.ndarray:
    """Saturation vapour pressure over liquid water, even supercooled (ITU-R P.453, after Buck)."""
    celsius = np.subtract(temperature_k, FREEZING_K)
    return 6.1121 * np.exp((18.678 - celsius / 234.5) * celsius / (celsius + 257.14))


def standard_atmosphere(freezing_level_m: float | None = None) -> Sounding:
    """The reference atmosphere of ITU-R P.835.

    Args:
        freezing_level_m: If given, the profile is warmed or cooled to put 0 °C at this height
            above sea level. Its relative humidity is kept.
    """
    height_m = _LEVELS_M[_LEVELS_M >= 0]
    standard_k = _standard_temperature_k(height_m)
    temperature_k = standard_k
    source = "the standard atmosphere"
    if freezing_level_m is not None:
        temperature_k = standard_k + FREEZING_K + _LAPSE_K_M * freezing_level_m - standard_k[0]
        temperature_k = np.maximum(temperature_k, 180)
        source += f" with its freezing level at {freezing_level_m:g} m"
    density_g_m3 = _SEA_LEVEL_VAPOUR_G_M3 * np.exp(-height_m / _VAPOUR_SCALE_HEIGHT_M)
    vapour_hpa = density_g_m3 * standard_k / VAPOUR_G_M3
    vapour_hpa *= saturation_hpa(temperature_k) / saturation_hpa(standard_k)
    pressure_hpa = _hydrostatic_hpa(height_m, temperature_k, _SEA_LEVEL_HPA)
    return Sounding(
        height_m, pressure_hpa, temperature_k, vapour_hpa, source=source, measured=False
    )


def humidity_error(settings: AtmosphereSettings, sounded: bool, scaled: bool) -> float:
    """Relative standard error of the humidity. The defaults are assumed, not measured.

    Args:
        settings: Its `humidity_error` overrides the defaults.
        sounded: Whether the profile is a sounding, and not a climatology.
        scaled: Whether the profile was scaled to a measured integrated water vapour.
    """
    if settings.humidity_error is not None:
        return settings.humidity_error
    if sounded:
        return 0.05 if scaled else 0.08
    return 0.2 if scaled else 0.5


def temperature_error_k(settings: AtmosphereSettings, sounded: bool) -> float:
    """Standard error of the temperature. The values are assumed, not measured."""
    if sounded:
        return 1.0
    if settings.freezing_level_m is not None:
        return 3.0
    return 10.0


def _standard_temperature_k(height_m: ArrayLike) -> np.ndarray:
    return np.interp(np.asarray(height_m), _STANDARD_M, _STANDARD_K)


def _hydrostatic_hpa(
    height_m: np.ndarray, temperature_k: np.ndarray, first_hpa: float
) -> np.ndarray:
    layer_k = (temperature_k[1:] + temperature_k[:-1]) / 2
    integral_m_k = np.append(0, np.cumsum(np.diff(height_m) / layer_k))
    return first_hpa * np.exp(-_HYDROSTATIC_K_M * integral_m_k)
