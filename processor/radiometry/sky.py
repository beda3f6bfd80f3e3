"""The air along a radiometer's line of sight, and what is assumed of the cloud in it."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dualwave.processor.compile.fastmath import DB_PER_NEPER
from dualwave.processor.errors import InputError
from dualwave.processor.propagation.atmosphere import Sounding
from dualwave.processor.propagation.gas import gas_attenuation
from dualwave.processor.propagation.permittivity import DEFAULT_MODEL, liquid_absorption
from dualwave.processor.radiometry.series import COSMIC_K

SATURATED_DB = 10.0  # at this opacity, the brightness is 90 % of the air's temperature
_MIN_ELEVATION_DEG = 10.0  # below this elevation, flat layers are a poor model

_EDGES_M = np.concatenate([np.arange(0.0, 6000, 100), np.geomspace(6000, 30_000, 20)])
_CENTRES_M = (_EDGES_M[1:] + _EDGES_M[:-1]) / 2

# Assumed for a cloud whose heights are not given.
_DEFAULT_BASE_M = 500.0
_DEFAULT_TOP_M = 2500.0
_DEFAULT_ERROR_K = 7.0  # a kilometre of height

_LEVELS_IN_CLOUD = (np.arange(20) + 0.5) / 20

Weighting = Literal["mean", "adiabatic"]


class Cloud(NamedTuple):
    """The cloud's heights, effective temperature and its standard error, at each time."""

    base_m: np.ndarray
    top_m: np.ndarray
    temperature_k: np.ndarray
    error_k: np.ndarray
    located: np.ndarray  # whether its heights were given


@dataclass(frozen=True)
class Sky:
    """Flat layers of air above a radiometer. Heights in its methods are above the antenna.

    Attributes:
        sounding: The atmosphere, with heights above sea level.
        altitude_m: The antenna's height above sea level.
        humidity_error: Relative standard error of the sounding's humidity.
        scaled_humidity_error: The same, once it is scaled to a measured integrated water vapour.
        temperature_error_k: Standard error of the sounding's temperature.
        gas: The gas model, or "none".
        liquid: The permittivity model.
        cloud_k: The temperature of a cloud of unknown height. By default it is from the sounding.
        weighting: Whether a cloud's temperature is the mean of its base's and top's, or is
            weighted by an adiabatic LWC.
    """

    sounding: Sounding
    altitude_m: float = 0.0
    humidity_error: float = 0.08
    scaled_humidity_error: float = 0.05
    temperature_error_k: float = 1.0
    gas: str = "itu-p676"
    liquid: str = DEFAULT_MODEL
    cloud_k: float | None = None
    weighting: Weighting = "mean"

    def temperature_k(self, height_m: ArrayLike) -> np.ndarray:
        return self.sounding.at(np.add(self.altitude_m, height_m)).temperature_k

    @property
    def layers_k(self) -> np.ndarray:
        return self.temperature_k(_CENTRES_M)

    def gas_db(self, frequency_ghz: float, humidity: ArrayLike = 1.0) -> np.ndarray:
        """Each layer's vertical absorption, as (..., layer), at these multiples of the humidity."""
        air = self.sounding.at(self.altitude_m + _CENTRES_M)
        scale = np.asarray(humidity, float)[..., np.newaxis]
        if self.gas == "none":
            return 0 * scale * air.vapour_hpa
        dry, nominal, doubled = (
            gas_attenuation(frequency_ghz, air._replace(vapour_hpa=n * air.vapour_hpa), self.gas)
            for n in range(3)
        )
        # Line absorption is linear in the vapour and the continuum quadratic, so a parabola fits.
        curvature = doubled - 2 * nominal + dry
        db_km = dry + scale * (nominal - dry) + scale * (scale - 1) * curvature / 2
        return db_km * np.diff(_EDGES_M) / 1e3

    def radiating_k(self, layers_db: np.ndarray) -> np.ndarray:
        """The mean radiating temperature T_mr, from each layer's slant absorption in dB."""
        depth = np.maximum(layers_db, 1e-12) / DB_PER_NEPER
        weight = -np.expm1(-depth) * np.exp(depth - depth.cumsum(axis=-1))
        return weight @ self.layers_k / weight.sum(axis=-1)

    def kappa(self, frequency_ghz: ArrayLike, temperature_k: ArrayLike) -> np.ndarray:
        """Cloud's absorption in dB per kg m⁻², which is per mm of liquid."""
        return liquid_absorption(frequency_ghz, temperature_k, self.liquid)

    def cloud(self, frequency_ghz: float, base_m: np.ndarray, top_m: np.ndarray) -> Cloud:
        """The cloud between these heights at each time, or a default where they are missing."""
        located = top_m > base_m
        base_m = np.where(located, base_m, _DEFAULT_BASE_M)
        top_m = np.where(located, top_m, _DEFAULT_TOP_M)
        base_k = self.temperature_k(base_m)
        top_k = self.temperature_k(top_m)
        temperature_k = (base_k + top_k) / 2
        if self.weighting == "adiabatic":
            within_k = self.temperature_k(
                base_m[:, None] + np.outer(top_m - base_m, _LEVELS_IN_CLOUD)
            )
            temperature_k = self.effective_k(frequency_ghz, within_k, _LEVELS_IN_CLOUD)
        # Adiabatic water has its centre a sixth of the depth above that of even water.
        error_k = np.where(located, np.abs(base_k - top_k) / 6, _DEFAULT_ERROR_K)
        error_k = np.hypot(error_k, self.temperature_error_k)
        if self.cloud_k is not None:
            temperature_k = np.where(located, temperature_k, self.cloud_k)
            error_k = np.where(located, error_k, _DEFAULT_ERROR_K)
        return Cloud(base_m, top_m, temperature_k, error_k, located)

    def effective_k(
        self, frequency_ghz: float, temperature_k: np.ndarray, water_g_m3: np.ndarray
    ) -> np.ndarray:
        """The κw-weighted mean over even levels (Gorelik and Kalashnikov 1972, section 2)."""
        weight = self.kappa(frequency_ghz, temperature_k) * water_g_m3
        return (weight * temperature_k).sum(axis=-1) / weight.sum(axis=-1)


def layer_fractions(base_m: np.ndarray, top_m: np.ndarray) -> np.ndarray:
    """The fraction of a uniform slab that lies in each layer, shape (time, layer)."""
    return np.diff(np.clip((_EDGES_M - base_m[:, None]) / (top_m - base_m)[:, None], 0, 1))


def opacity_db(brightness_k: ArrayLike, radiating_k: ArrayLike) -> np.ndarray:
    """τ = ln[(T_mr − 2.7 K) / (T_mr − T_b)], in dB. It stops rising 1 K short of T_mr."""
    deficit_k = np.maximum(np.subtract(radiating_k, brightness_k), 1)
    return DB_PER_NEPER * np.log(np.subtract(radiating_k, COSMIC_K) / deficit_k)


def sin_elevation(elevation_deg: float) -> float:
    """The factor from a slant path to a vertical one. Too low an elevation is refused."""
    if not _MIN_ELEVATION_DEG <= elevation_deg <= 180 - _MIN_ELEVATION_DEG:
        raise InputError(
            f"the elevation is {elevation_deg:g}°; it must be {_MIN_ELEVATION_DEG:g}° or more"
        )
    return float(np.sin(np.radians(elevation_deg)))
