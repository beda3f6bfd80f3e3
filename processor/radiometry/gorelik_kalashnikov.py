"""Cloud water above rain, and the rain's depth, from the brightness at two wavelengths.

After Gorelik and Kalashnikov 1972. Their τ is here in dB, along the vertical, less the gas.
"""

import numpy as np

from dualwave.processor.errors import InputError
from dualwave.processor.propagation.atmosphere import FREEZING_K
from dualwave.processor.propagation.uncertainty import kappa_error
from dualwave.processor.radiometry import rain as ground
from dualwave.processor.radiometry.rain import GroundRain
from dualwave.processor.radiometry.series import STORE_S, Intervals, Record, Remark, Retrieved
from dualwave.processor.radiometry.sky import (
    SATURATED_DB,
    Cloud,
    Sky,
    opacity_db,
    shares,
    sine,
)
from dualwave.processor.retrieval.site_relation import Spectra

MAX_ERROR_KG_M2 = 1.0
BRIGHTNESS_ERROR_K = 0.5  # assumed, of each channel's calibration and noise

_RADIATING_ERROR_K = 2.0  # assumed, beyond the sounding's own error
_RAIN_HEIGHT_M = 1000.0  # whose temperature the drops have
_DEEPEST_RAIN_KM = 6.0
_ROUNDS = 3  # of placing the liquid, which sets the radiating temperature
_IMPOSSIBLE = 3.0  # standard errors
_STEP = 0.01  # of a standard error, for derivatives


def determinant(gamma: np.ndarray, kappa: np.ndarray) -> np.ndarray:
    """|A| of eq. 6, from rain's dB/km and cloud's dB per kg m⁻², each as (..., channel)."""
    return gamma[..., 0] * kappa[..., 1] - gamma[..., 1] * kappa[..., 0]


def solve(tau: np.ndarray, gamma: np.ndarray, kappa: np.ndarray) -> np.ndarray:
    """Cloud water Q in kg m⁻² and rain depth h in km, from τ = γ h + κ Q (eqs. 5 and 6).

    With no rain, Q is the least-squares fit to both channels.
    """
    dry = (gamma == 0).all(axis=-1)
    with np.errstate(divide="ignore", invalid="ignore"):
        both = np.array([determinant(gamma, tau), determinant(tau, kappa)])
        both = both / determinant(gamma, kappa)
    alone = (kappa * tau).sum(axis=-1) / (kappa**2).sum(axis=-1)
    return np.where(dry, [alone, 0 * alone], both)


def retrieve(
    record: Record,
    sky: Sky,
    spectra: Spectra | None = None,
    max_error_kg_m2: float = MAX_ERROR_KG_M2,
    brightness_error_k: float = BRIGHTNESS_ERROR_K,
) -> Retrieved:
    """Solves each minute's means. Measured `spectra` come before the record's rain rate."""
    if len(set(record.frequency_ghz)) != 2 or len(record.frequency_ghz) != 2:
        raise InputError("gorelik-kalashnikov needs the brightness at two frequencies")
    if spectra is None and record.rain_mm_h is None:
        raise InputError("gorelik-kalashnikov needs a 'rain rate (mm/h)' column, or drop spectra")
    stored = Intervals.at_least(record.time_ns, STORE_S)
    usable = np.isfinite(record.brightness_k).all(axis=1) & ~record.calibration
    brightness_k = np.transpose(
        [stored.mean(np.where(usable, each, np.nan)) for each in record.brightness_k.T]
    )
    drops = record.frequency_ghz, max(float(sky.temperature_k(_RAIN_HEIGHT_M)), FREEZING_K)
    if spectra is None:
        rain = ground.from_rate(stored.mean(record.rain_mm_h), *drops, sky.liquid)
    else:
        rain = ground.from_spectra(spectra, stored.time_ns, stored.length_s, *drops, sky.liquid)
    heights_m = stored.mean(record.cloud_base_m), stored.mean(record.cloud_top_m)
    cloud = sky.cloud(max(record.frequency_ghz), *heights_m)
    humidity = stored.mean(record.vapour_kg_m2) / sky.sounding.vapour_path_kg_m2(sky.altitude_m)

    column = _Column(record, sky, brightness_k, rain, cloud, humidity)
    found, error = column.with_errors(brightness_error_k)
    total_db = opacity_db(brightness_k, column.radiating_k)

    seen, known = np.isfinite(brightness_k[:, 0]), np.isfinite(rain.water_g_m3)
    calibrating = stored.count(record.calibration) > 0
    saturated = total_db.max(axis=1) > SATURATED_DB
    solvable = seen & known & ~saturated
    ill = solvable & ~(error[0] <= max_error_kg_m2)
    impossible = solvable & (found[:2] < -_IMPOSSIBLE * error[:2]).any(axis=0)
    impossible |= solvable & (found[1] > _DEEPEST_RAIN_KM + _IMPOSSIBLE * error[1])
    # Drizzle absorbs too little to show its depth, but then holds too little to matter to Q.
    unresolved = solvable & ~ill & (error[1] > _DEEPEST_RAIN_KM / 2)
    wet = stored.mean(record.wet) > 0
    flags = (
        Remark.GAP * (~seen & ~calibrating)
        | Remark.SELF_CALIBRATION * calibrating
        | Remark.SATURATED * saturated
        | Remark.RAIN * (rain.water_g_m3 > 0)
        | Remark.WET_ANTENNA * wet
        | Remark.ASSUMED_TEMPERATURE * (seen & ~cloud.located)
        | Remark.NO_SPECTRUM * (seen & ~known)
        | Remark.ILL_CONDITIONED * ill
        | Remark.INCONSISTENT * impossible
        | Remark.DEPTH_UNRESOLVED * unresolved
    )
    # The errors stay where a value is withheld for them, to show by how much it missed.
    error = np.where(solvable & np.isfinite(error), error, np.nan)
    found = np.where(solvable & ~ill & ~impossible & ~wet, found, np.nan)
    found[1, unresolved] = np.nan
    values = {}
    for row, name, unit, factor in (
        (3, "lwp", "g_m2", 1e3),
        (0, "cloud_water", "g_m2", 1e3),
        (2, "rain_water", "g_m2", 1e3),
        (1, "rain_depth", "km", 1),
    ):
        values[f"{name}_{unit}"] = factor * found[row]
        values[f"{name}_error_{unit}"] = factor * error[row]
    values["cloud_temperature_k"] = np.where(seen, cloud.temperature_k, np.nan)
    tau = np.where(saturated[:, None], np.nan, column.tau(brightness_k, column.radiating_k, 0))
    values |= {"opacity_long_db": tau[:, np.argmin(record.frequency_ghz)]}
    values |= {"opacity_short_db": tau[:, np.argmax(record.frequency_ghz)]}
    return Retrieved("gorelik-kalashnikov", stored.time_ns, values, flags)


class _Column:
    """The system of eq. 5 at each time, with radiating temperatures that suit its solution."""

    def __init__(
        self,
        record: Record,
        sky: Sky,
        brightness_k: np.ndarray,
        rain: GroundRain,
        cloud: Cloud,
        humidity: np.ndarray,
    ) -> None:
        self._sky, self._brightness_k, self._rain, self._cloud = sky, brightness_k, rain, cloud
        self._ghz, self._sine = np.array(record.frequency_ghz), sine(record.elevation_deg)
        scaled = humidity > 0
        doubt = np.where(scaled, sky.scaled_humidity_error, sky.humidity_error)
        humidity = np.where(scaled, humidity, 1)
        layers_db, moister_db = (
            np.stack([sky.gas_db(ghz, each) for ghz in self._ghz], axis=1)
            for each in (humidity, humidity * (1 + doubt))
        )
        self._gas_db = layers_db.sum(axis=-1)
        self._gas_error_db = moister_db.sum(axis=-1) - self._gas_db
        self.radiating_k = sky.radiating_k(layers_db / self._sine)
        for _ in range(_ROUNDS):
            self.radiating_k = sky.radiating_k((layers_db + self._liquid_db()) / self._sine)

    def tau(self, brightness_k: np.ndarray, radiating_k: np.ndarray, moister: float) -> np.ndarray:
        gas_db = self._gas_db + moister * self._gas_error_db
        return opacity_db(brightness_k, radiating_k) * self._sine - gas_db

    def with_errors(self, brightness_error_k: float) -> tuple[np.ndarray, np.ndarray]:
        """Q, h, the rain's water and all the water, as (4, time), and their standard errors."""
        found = self._solved(np.zeros(8), brightness_error_k)
        with np.errstate(invalid="ignore"):  # infinite where the determinant is zero
            changes = [self._solved(each, brightness_error_k) - found for each in _STEP * np.eye(8)]
        return found, np.linalg.norm(changes, axis=0) / _STEP

    def _solved(self, offsets: np.ndarray, brightness_error_k: float) -> np.ndarray:
        """The solution with each independent input so many of its standard errors off."""
        radiating, moister, warmer, absorbing, amount, ratio = offsets[2:]
        rain, cloud, sky = self._rain, self._cloud, self._sky
        radiating_error_k = np.hypot(_RADIATING_ERROR_K, sky.temperature_error_k)
        tau = self.tau(
            self._brightness_k + offsets[:2] * brightness_error_k,
            self.radiating_k + radiating * radiating_error_k,
            moister,
        )
        kappa = sky.kappa(self._ghz, (cloud.temperature_k + warmer * cloud.error_k)[:, None])
        kappa *= 1 + absorbing * kappa_error(cloud.temperature_k)[:, None]
        share = (
            amount * rain.amount_error[:, None] + np.outer(rain.ratio_error, [ratio, -ratio]) / 2
        )
        cloud_kg_m2, depth_km = solve(tau, rain.attenuation_db_km * (1 + share), kappa)
        rain_kg_m2 = rain.water_g_m3 * depth_km
        with np.errstate(invalid="ignore"):
            return np.array([cloud_kg_m2, depth_km, rain_kg_m2, cloud_kg_m2 + rain_kg_m2])

    def _liquid_db(self) -> np.ndarray:
        """The liquid's opacity as (time, channel, layer), placed as the last solution has it."""
        tau = np.nan_to_num(self.tau(self._brightness_k, self.radiating_k, 0)).clip(0)
        depth_km = np.nan_to_num(self._solved(np.zeros(8), 0)[1]).clip(0.1, _DEEPEST_RAIN_KM)
        rain_db = np.minimum(np.nan_to_num(self._rain.attenuation_db_km) * depth_km[:, None], tau)
        below = shares(0 * depth_km, 1e3 * depth_km)[:, None]
        above = shares(self._cloud.base_m, self._cloud.top_m)[:, None]
        return rain_db[..., None] * below + (tau - rain_db)[..., None] * above
