"""Separates cloud water from the rain beneath it, by brightness temperature at two wavelengths.

The method is that of Gorelik and Kalashnikov (1972). Each channel's liquid opacity is
τ = γ h + κ Q, where γ is the rain's specific attenuation, h the rain's depth, κ the cloud's
absorption and Q the cloud's LWP. Here τ is in dB, along the vertical, with the gas removed.
"""

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from dualwave.processor.errors import InputError
from dualwave.processor.propagation.atmosphere import FREEZING_K
from dualwave.processor.propagation.permittivity import kappa_error
from dualwave.processor.radiometry.rain import GroundRain, from_rate, from_spectra
from dualwave.processor.radiometry.series import STORE_S, Intervals, Record, Remark, Retrieved
from dualwave.processor.radiometry.sky import (
    SATURATED_DB,
    Cloud,
    Sky,
    layer_fractions,
    opacity_db,
    sin_elevation,
)
from dualwave.processor.retrieval.site_relation import DropSpectra

MAX_ERROR_KG_M2 = 1.0
BRIGHTNESS_ERROR_K = 0.5  # assumed, of each channel's calibration and noise

_RADIATING_ERROR_K = 2.0  # assumed, beyond the sounding's own error
_RAIN_HEIGHT_M = 1000.0  # the drops are given the air temperature at this height
_MAX_RAIN_DEPTH_KM = 6.0
_ITERATIONS = 3  # of placing the liquid, which sets the mean radiating temperature
_INCONSISTENT_SIGMAS = 3.0  # a solution this far outside the possible is withheld
_STEP = 0.01  # of a standard error, for numerical derivatives


class _Solution(NamedTuple):
    """The solution at each time, or its standard errors."""

    cloud_kg_m2: np.ndarray
    depth_km: np.ndarray
    rain_kg_m2: np.ndarray
    total_kg_m2: np.ndarray


@dataclass(frozen=True)
class _Perturbation:
    """How many standard errors are added to each independent input."""

    first_brightness: float = 0.0
    second_brightness: float = 0.0
    radiating_temperature: float = 0.0
    humidity: float = 0.0
    cloud_temperature: float = 0.0
    kappa: float = 0.0
    rain_amount: float = 0.0
    rain_ratio: float = 0.0


def determinant(gamma: np.ndarray, kappa: np.ndarray) -> np.ndarray:
    """|A| of eq. 6, from rain's γ in dB/km and cloud's κ in dB per kg/m², each (..., channel)."""
    return gamma[..., 0] * kappa[..., 1] - gamma[..., 1] * kappa[..., 0]


def solve(tau: np.ndarray, gamma: np.ndarray, kappa: np.ndarray) -> np.ndarray:
    """Solves τ = γ h + κ Q by Cramer's rule (eqs. 5 and 6). The inputs are (..., channel).

    Returns:
        Q in kg/m² and h in km, shape (2, ...). With no rain, Q is the least-squares fit to both
        channels, and h is 0.
    """
    no_rain = (gamma == 0).all(axis=-1)
    with np.errstate(divide="ignore", invalid="ignore"):
        numerators = np.array([determinant(gamma, tau), determinant(tau, kappa)])
        with_rain = numerators / determinant(gamma, kappa)
    cloud_only_kg_m2 = (kappa * tau).sum(axis=-1) / (kappa**2).sum(axis=-1)
    return np.where(no_rain, [cloud_only_kg_m2, 0 * cloud_only_kg_m2], with_rain)


def retrieve(
    record: Record,
    sky: Sky,
    spectra: DropSpectra | None = None,
    max_error_kg_m2: float = MAX_ERROR_KG_M2,
    brightness_error_k: float = BRIGHTNESS_ERROR_K,
) -> Retrieved:
    """Retrieves cloud water, rain water and rain depth from each minute's means.

    Args:
        record: Brightness temperatures at two frequencies.
        sky: The atmosphere, and what is assumed of the cloud.
        spectra: A disdrometer's drop size distributions. Without them, γ is from the record's
            rain rate.
        max_error_kg_m2: A solution whose cloud water is less certain than this is withheld.
        brightness_error_k: Standard error of each channel.

    Raises:
        InputError: The record lacks two frequencies, or nothing describes the rain.
    """
    if len(set(record.frequency_ghz)) != 2 or len(record.frequency_ghz) != 2:
        raise InputError("gorelik-kalashnikov needs the brightness at two frequencies")
    if spectra is None and record.rain_mm_h is None:
        raise InputError("gorelik-kalashnikov needs a 'rain rate (mm/h)' column, or drop spectra")
    minutes = Intervals.at_least(record.time_ns, STORE_S)
    usable = np.isfinite(record.brightness_k).all(axis=1) & ~record.calibration
    brightness_k = np.transpose(
        [minutes.mean(np.where(usable, channel, np.nan)) for channel in record.brightness_k.T]
    )
    rain = _ground_rain(record, sky, spectra, minutes)
    base_m = minutes.mean(record.cloud_base_m)
    top_m = minutes.mean(record.cloud_top_m)
    cloud = sky.cloud(max(record.frequency_ghz), base_m, top_m)
    sounding_vapour_kg_m2 = sky.sounding.vapour_path_kg_m2(sky.altitude_m)
    humidity_scale = minutes.mean(record.vapour_kg_m2) / sounding_vapour_kg_m2

    column = _Column(record, sky, brightness_k, rain, cloud, humidity_scale)
    solution, error = column.solve_with_errors(brightness_error_k)

    has_data = np.isfinite(brightness_k[:, 0])
    has_rain_data = np.isfinite(rain.water_g_m3)
    calibrating = minutes.count(record.calibration) > 0
    saturated = opacity_db(brightness_k, column.radiating_k).max(axis=1) > SATURATED_DB
    solvable = has_data & has_rain_data & ~saturated
    ill_conditioned = solvable & ~(error.cloud_kg_m2 <= max_error_kg_m2)
    inconsistent = solvable & _is_impossible(solution, error)
    # Drizzle absorbs too little to show its depth, but then it also matters little to Q.
    depth_unresolved = solvable & ~ill_conditioned & (error.depth_km > _MAX_RAIN_DEPTH_KM / 2)
    wet = minutes.mean(record.wet) > 0
    flags = (
        Remark.GAP * (~has_data & ~calibrating)
        | Remark.SELF_CALIBRATION * calibrating
        | Remark.SATURATED * saturated
        | Remark.RAIN * (rain.water_g_m3 > 0)
        | Remark.WET_ANTENNA * wet
        | Remark.ASSUMED_TEMPERATURE * (has_data & ~cloud.located)
        | Remark.NO_SPECTRUM * (has_data & ~has_rain_data)
        | Remark.ILL_CONDITIONED * ill_conditioned
        | Remark.INCONSISTENT * inconsistent
        | Remark.DEPTH_UNRESOLVED * depth_unresolved
    )

    # A withheld value keeps its error, which shows by how much it missed the limit.
    error = _Solution._make(np.where(solvable & np.isfinite(error), error, np.nan))
    trusted = solvable & ~ill_conditioned & ~inconsistent & ~wet
    solution = _Solution._make(np.where(trusted, solution, np.nan))
    tau_db = np.where(saturated[:, None], np.nan, column.tau_db(brightness_k, column.radiating_k))
    values = {
        "lwp_g_m2": 1e3 * solution.total_kg_m2,
        "lwp_error_g_m2": 1e3 * error.total_kg_m2,
        "cloud_water_g_m2": 1e3 * solution.cloud_kg_m2,
        "cloud_water_error_g_m2": 1e3 * error.cloud_kg_m2,
        "rain_water_g_m2": 1e3 * solution.rain_kg_m2,
        "rain_water_error_g_m2": 1e3 * error.rain_kg_m2,
        "rain_depth_km": np.where(depth_unresolved, np.nan, solution.depth_km),
        "rain_depth_error_km": error.depth_km,
        "cloud_temperature_k": np.where(has_data, cloud.temperature_k, np.nan),
        "opacity_long_db": tau_db[:, np.argmin(record.frequency_ghz)],
        "opacity_short_db": tau_db[:, np.argmax(record.frequency_ghz)],
    }
    return Retrieved("gorelik-kalashnikov", minutes.time_ns, values, flags)


def _ground_rain(
    record: Record, sky: Sky, spectra: DropSpectra | None, minutes: Intervals
) -> GroundRain:
    ghz = record.frequency_ghz
    drop_k = max(float(sky.temperature_k(_RAIN_HEIGHT_M)), FREEZING_K)
    if spectra is None:
        return from_rate(minutes.mean(record.rain_mm_h), ghz, drop_k, sky.liquid)
    return from_spectra(spectra, minutes.time_ns, minutes.length_s, ghz, drop_k, sky.liquid)


def _is_impossible(solution: _Solution, error: _Solution) -> np.ndarray:
    return (
        (solution.cloud_kg_m2 < -_INCONSISTENT_SIGMAS * error.cloud_kg_m2)
        | (solution.depth_km < -_INCONSISTENT_SIGMAS * error.depth_km)
        | (solution.depth_km > _MAX_RAIN_DEPTH_KM + _INCONSISTENT_SIGMAS * error.depth_km)
    )


class _Column:
    """Eq. 5 at each time, with mean radiating temperatures that agree with its solution."""

    def __init__(
        self,
        record: Record,
        sky: Sky,
        brightness_k: np.ndarray,
        rain: GroundRain,
        cloud: Cloud,
        humidity_scale: np.ndarray,
    ) -> None:
        self._sky = sky
        self._brightness_k = brightness_k
        self._rain = rain
        self._cloud = cloud
        self._ghz = np.array(record.frequency_ghz)
        self._sine = sin_elevation(record.elevation_deg)

        scaled = humidity_scale > 0
        humidity_error = np.where(scaled, sky.scaled_humidity_error, sky.humidity_error)
        humidity_scale = np.where(scaled, humidity_scale, 1)
        gas_layers_db = self._gas_layers_db(humidity_scale)
        moister_layers_db = self._gas_layers_db(humidity_scale * (1 + humidity_error))
        self._gas_db = gas_layers_db.sum(axis=-1)
        self._gas_error_db = moister_layers_db.sum(axis=-1) - self._gas_db

        self.radiating_k = sky.radiating_k(gas_layers_db / self._sine)
        for _ in range(_ITERATIONS):
            layers_db = gas_layers_db + self._liquid_layers_db()
            self.radiating_k = sky.radiating_k(layers_db / self._sine)

    def tau_db(
        self, brightness_k: np.ndarray, radiating_k: np.ndarray, humidity_sigmas: float = 0
    ) -> np.ndarray:
        """The liquid's vertical opacity, shape (time, channel)."""
        gas_db = self._gas_db + humidity_sigmas * self._gas_error_db
        return opacity_db(brightness_k, radiating_k) * self._sine - gas_db

    def solve_with_errors(self, brightness_error_k: float) -> tuple[_Solution, _Solution]:
        """The solution, and its standard errors by linear propagation from each input."""
        solution = self._solve(_Perturbation(), brightness_error_k)
        changes = []
        with np.errstate(invalid="ignore"):  # the solution is infinite where the determinant is 0
            for field in fields(_Perturbation):
                perturbed = self._solve(_Perturbation(**{field.name: _STEP}), brightness_error_k)
                changes.append(np.subtract(perturbed, solution))
        return solution, _Solution._make(np.linalg.norm(changes, axis=0) / _STEP)

    def _solve(self, sigmas: _Perturbation, brightness_error_k: float) -> _Solution:
        rain = self._rain
        cloud = self._cloud
        brightness_sigmas = np.array([sigmas.first_brightness, sigmas.second_brightness])
        radiating_error_k = np.hypot(_RADIATING_ERROR_K, self._sky.temperature_error_k)
        tau_db = self.tau_db(
            self._brightness_k + brightness_sigmas * brightness_error_k,
            self.radiating_k + sigmas.radiating_temperature * radiating_error_k,
            sigmas.humidity,
        )
        cloud_k = cloud.temperature_k + sigmas.cloud_temperature * cloud.error_k
        kappa = self._sky.kappa(self._ghz, cloud_k[:, None])
        kappa *= 1 + sigmas.kappa * kappa_error(cloud.temperature_k)[:, None]
        common_change = sigmas.rain_amount * rain.amount_error[:, None]
        opposite_change = np.outer(rain.ratio_error, [sigmas.rain_ratio, -sigmas.rain_ratio]) / 2
        gamma = rain.attenuation_db_km * (1 + (common_change + opposite_change))
        cloud_kg_m2, depth_km = solve(tau_db, gamma, kappa)
        rain_kg_m2 = rain.water_g_m3 * depth_km
        with np.errstate(invalid="ignore"):
            return _Solution(cloud_kg_m2, depth_km, rain_kg_m2, cloud_kg_m2 + rain_kg_m2)

    def _gas_layers_db(self, humidity_scale: np.ndarray) -> np.ndarray:
        return np.stack([self._sky.gas_db(ghz, humidity_scale) for ghz in self._ghz], axis=1)

    def _liquid_layers_db(self) -> np.ndarray:
        """The liquid's opacity, shape (time, channel, layer), where the latest solution puts it."""
        tau_db = np.nan_to_num(self.tau_db(self._brightness_k, self.radiating_k)).clip(0)
        depth_km = self._solve(_Perturbation(), 0).depth_km
        depth_km = np.nan_to_num(depth_km).clip(0.1, _MAX_RAIN_DEPTH_KM)
        gamma = np.nan_to_num(self._rain.attenuation_db_km)
        rain_db = np.minimum(gamma * depth_km[:, None], tau_db)
        in_rain = layer_fractions(np.zeros_like(depth_km), 1e3 * depth_km)[:, None]
        in_cloud = layer_fractions(self._cloud.base_m, self._cloud.top_m)[:, None]
        return rain_db[..., None] * in_rain + (tau_db - rain_db)[..., None] * in_cloud
