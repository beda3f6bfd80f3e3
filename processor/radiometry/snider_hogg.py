"""Liquid temperature and LWP from a satellite beacon's absorption and the sky's brightness.

The method is that of Snider and Hogg (1981), NOAA Technical Memorandum ERL WPL-72. The beacon
gives the cloud's emissivity. With that, the brightness gives the liquid's temperature, and so its
absorption coefficient κ. The LWP is the absorption divided by κ.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dualwave.processor.compile.fastmath import DB_PER_NEPER
from dualwave.processor.errors import InputError
from dualwave.processor.propagation.atmosphere import COLDEST_LIQUID_K
from dualwave.processor.propagation.permittivity import kappa_error
from dualwave.processor.radiometry.clear_sky import JUMP_DB, ClearSpells
from dualwave.processor.radiometry.series import (
    COSMIC_K,
    SOLVE_S,
    STORE_S,
    Intervals,
    Record,
    Remark,
    Retrieved,
)
from dualwave.processor.radiometry.sky import SATURATED_DB, Cloud, Sky, opacity_db, sin_elevation

# Cloud alone seldom exceeds these along the slant path (sections 3 and 4.3).
RAIN_DB = 2.0
RAIN_MM = 6.0
WET_MM = 0.4  # the false liquid that a wet reflector adds (section 3)
DRYING_S = 1800  # assumed

# Assumed standard errors.
_GAIN_ERROR = 0.005  # relative, of a rise in brightness
_NOISE_K = 0.2  # of a 10 s mean, if no clear spell shows the noise
_NOISE_DB = 0.01  # likewise
_GIVEN_ABSORPTION_DB = 0.03  # of a clear-sky level that was subtracted before we got the record
_MIN_ASSUMED_ERROR_K = 5.0  # of a cloud temperature that is assumed and not measured

_PART_FILLED_SIGMAS = 3.0
_STEP = 0.01  # of a standard error, for numerical derivatives


class _Inputs(NamedTuple):
    """The inputs of eq. 2 at each time, or the change in them for one standard error."""

    absorption_db: np.ndarray | float = 0
    brightness_k: np.ndarray | float = 0
    clear_k: np.ndarray | float = 0


class _Measurement(NamedTuple):
    """The inputs, their independent sources of error, and the gas's mean radiating temperature."""

    inputs: _Inputs
    noises: list[_Inputs]
    biases: list[_Inputs]
    radiating_k: float


class _Series(NamedTuple):
    """A value at each time. Its standard error has a random part and a systematic part."""

    value: np.ndarray
    noise: np.ndarray
    bias: np.ndarray

    def without(self, mask: np.ndarray) -> "_Series":
        return _Series._make(np.where(mask, np.nan, self))


def liquid_temperature_k(
    absorption_db: ArrayLike, rise_k: ArrayLike, clear_k: ArrayLike
) -> np.ndarray:
    """The liquid's temperature, by eq. 2.

    We add the clear sky's brightness, which the cloud hides and which the paper omits.

    Args:
        absorption_db: The cloud's absorption of the beacon.
        rise_k: The brightness temperature less that of the clear sky.
        clear_k: The clear sky's brightness temperature.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.add(np.divide(rise_k, _emissivity(absorption_db)), clear_k)


def retrieve(record: Record, sky: Sky) -> Retrieved:
    """Solves each 10 s and stores each 60 s, or as often as a slower record allows.

    Args:
        record: A beacon's level or absorption, and the brightness at the beacon's frequency.
        sky: The atmosphere, and what is assumed of cloud too thin to show its temperature.

    Raises:
        InputError: The record has no beacon, or has several channels.
    """
    received_db = record.beacon_db if record.absorption_db is None else record.absorption_db
    if received_db is None or len(record.frequency_ghz) != 1:
        raise InputError("snider-hogg needs a beacon's level or absorption, and one brightness")
    to_vertical = sin_elevation(record.elevation_deg)
    ghz = record.frequency_ghz[0]
    intervals = Intervals(record.time_ns, SOLVE_S)
    occupied = np.unique(intervals.index)
    time_ns = intervals.time_ns[occupied]

    def mean(values: np.ndarray | None) -> np.ndarray:
        return intervals.mean(values)[occupied]

    # An interval that touches a self-calibration is dropped whole, as the switch takes time.
    calibrating = mean(record.calibration) > 0
    usable = np.isfinite(received_db + record.brightness_k[:, 0])
    usable &= intervals.count(record.calibration)[intervals.index] == 0
    level_db = mean(np.where(usable, received_db, np.nan))
    brightness_k = mean(np.where(usable, record.brightness_k[:, 0], np.nan))
    measurement = _measure(record, sky, time_ns, level_db, brightness_k, mean(record.clear))
    absorption_db = np.asarray(measurement.inputs.absorption_db)
    clear_k = np.asarray(measurement.inputs.clear_k)
    sky_opacity_db = opacity_db(brightness_k, measurement.radiating_k)
    liquid_opacity_db = sky_opacity_db - opacity_db(clear_k, measurement.radiating_k)

    # No sky strengthens the beacon, so a large negative absorption is a logger's fill value.
    fill_value = absorption_db < -JUMP_DB
    # No sky absorbs the beacon and stays cold, so a sample that does so is a loss of lock.
    sign = -1 if record.absorption_db is None else 1
    row = np.searchsorted(occupied, intervals.index)
    sample_absorption_db = absorption_db[row] + sign * (received_db - level_db[row])
    lost_lock = (mean(sample_absorption_db > SATURATED_DB) > 0) & (liquid_opacity_db < RAIN_DB)
    absorption_db = np.where(fill_value | lost_lock, np.nan, absorption_db)
    has_level = np.isfinite(level_db) & ~fill_value & ~lost_lock
    inputs = measurement.inputs._replace(absorption_db=absorption_db)

    cloud = sky.cloud(ghz, mean(record.cloud_base_m), mean(record.cloud_top_m))
    slant_mm, liquid_k, flags = _solve(measurement._replace(inputs=inputs), cloud, sky, ghz)

    rain_on_path = (absorption_db > RAIN_DB) | (slant_mm.value > RAIN_MM)
    gauge_mm_h = mean(record.rain_mm_h)
    wet = mean(record.wet) > 0
    if record.wet is None:  # with no gauge either, rain on the path may be rain at the site
        wet = _still_wet(time_ns, np.where(np.isnan(gauge_mm_h), rain_on_path, gauge_mm_h > 0))
    slant_mm = slant_mm._replace(bias=np.hypot(slant_mm.bias, WET_MM * wet))
    saturated = np.fmax(sky_opacity_db, absorption_db) > SATURATED_DB
    flags = np.where(saturated, Remark.SATURATED, flags)
    flags |= Remark.RAIN * (rain_on_path | (gauge_mm_h > 0))
    flags |= Remark.WET_ANTENNA * wet
    flags |= Remark.SELF_CALIBRATION * calibrating
    flags |= Remark.NO_REFERENCE * (has_level & np.isnan(absorption_db))

    minutes = Intervals.at_least(time_ns, STORE_S)
    flags = minutes.union(flags)
    flags[minutes.count(has_level | calibrating) == 0] |= Remark.GAP
    # A partly saturated minute is withheld whole. The mean of the rest would read too low.
    withheld = flags[minutes.index] & Remark.SATURATED
    slant_mm = slant_mm.without(withheld)
    liquid_k = liquid_k.without(withheld)
    values = {
        "lwp_g_m2": 1e3 * to_vertical * minutes.mean(slant_mm.value),
        "lwp_error_g_m2": 1e3 * to_vertical * minutes.error(slant_mm.noise, slant_mm.bias),
        "slant_liquid_mm": minutes.mean(slant_mm.value),
        "liquid_temperature_k": minutes.mean(liquid_k.value),
        "liquid_temperature_error_k": minutes.error(liquid_k.noise, liquid_k.bias),
        "absorption_db": minutes.mean(absorption_db),
        "brightness_k": minutes.mean(brightness_k),
        "clear_sky_brightness_k": minutes.mean(clear_k),
    }
    return Retrieved("snider-hogg", minutes.time_ns, values, flags)


def _measure(
    record: Record,
    sky: Sky,
    time_ns: np.ndarray,
    level_db: np.ndarray,
    brightness_k: np.ndarray,
    stated_clear: np.ndarray,
) -> _Measurement:
    """Refers the beacon's level and the brightness to their clear-sky values."""
    gas_db = sky.gas_db(record.frequency_ghz[0], [0, 1]) / sin_elevation(record.elevation_deg)
    radiating_k = float(sky.radiating_k(gas_db[1]))
    dry_k, model_k = COSMIC_K + (radiating_k - COSMIC_K) * _emissivity(gas_db.sum(axis=1))
    vapour_k = model_k - dry_k
    model_error_k = float(np.hypot(sky.humidity_error * vapour_k, 1.0))
    spells = ClearSpells(time_ns, brightness_k, model_k + 3 * model_error_k, stated_clear)
    clear_k, clear_error_k = spells.brightness(brightness_k, vapour_k)

    if record.absorption_db is None:
        # The gas's loss is added back, so that a change in humidity is not taken for the beacon's
        # daily cycle.
        vacuum_db, vacuum_error_db = spells.beacon(level_db + opacity_db(brightness_k, radiating_k))
        absorption_db = vacuum_db - opacity_db(clear_k, radiating_k) - level_db
        # Unmeasured vapour brightens the clear sky and dims the beacon together.
        vapour_error = _Inputs(
            absorption_db=-DB_PER_NEPER * clear_error_k / (radiating_k - clear_k),
            clear_k=clear_error_k,
        )
        level_error = _Inputs(absorption_db=vacuum_error_db)
    else:
        absorption_db = level_db
        clear_k = np.nan_to_num(clear_k, nan=model_k)
        vapour_error = _Inputs(clear_k=np.nan_to_num(clear_error_k, nan=model_error_k))
        level_error = _Inputs(absorption_db=_GIVEN_ABSORPTION_DB)
    gain_error = _Inputs(brightness_k=_GAIN_ERROR * (brightness_k - clear_k))
    return _Measurement(
        inputs=_Inputs(absorption_db, brightness_k, clear_k),
        noises=[
            _Inputs(absorption_db=spells.noise(level_db, _NOISE_DB)),
            _Inputs(brightness_k=spells.noise(brightness_k, _NOISE_K)),
        ],
        biases=[vapour_error, level_error, gain_error],
        radiating_k=radiating_k,
    )


def _solve(
    measurement: _Measurement, cloud: Cloud, sky: Sky, ghz: float
) -> tuple[_Series, _Series, np.ndarray]:
    """The slant LWP in mm (eq. 5), the liquid's temperature where it is measured, and the flags."""
    inputs = measurement.inputs
    measurable, part_filled = _judge_temperature(measurement, cloud, sky)

    def lwp_and_temperature(at: _Inputs, warming_k: np.ndarray | float = 0) -> np.ndarray:
        liquid_k = liquid_temperature_k(at.absorption_db, at.brightness_k - at.clear_k, at.clear_k)
        liquid_k = np.where(measurable, liquid_k, cloud.temperature_k + warming_k)
        return np.array([at.absorption_db / sky.kappa(ghz, liquid_k), liquid_k])

    solution = lwp_and_temperature(inputs)

    def propagate(errors: list[_Inputs]) -> np.ndarray:
        changes = [lwp_and_temperature(_nudged(inputs, error)) - solution for error in errors]
        return np.linalg.norm(changes, axis=0) / _STEP

    slant_mm, liquid_k = solution
    noise_mm, noise_k = propagate(measurement.noises)
    bias_mm, bias_k = propagate(measurement.biases)
    warmer_mm, _ = lwp_and_temperature(inputs, _STEP * cloud.error_k)
    assumption_error_mm = (warmer_mm - slant_mm) / _STEP
    kappa_error_mm = slant_mm * kappa_error(liquid_k)
    bias_mm = np.linalg.norm([bias_mm, assumption_error_mm, kappa_error_mm], axis=0)
    flags = Remark.PART_FILLED * part_filled
    flags |= Remark.ASSUMED_TEMPERATURE * (~measurable & np.isfinite(slant_mm))
    temperature = _Series(liquid_k, noise_k, bias_k).without(~measurable)
    return _Series(slant_mm, noise_mm, bias_mm), temperature, flags


def _judge_temperature(
    measurement: _Measurement, cloud: Cloud, sky: Sky
) -> tuple[np.ndarray, np.ndarray]:
    """Where eq. 2 beats the assumed temperature, and where no liquid could give the brightness.

    The second happens when cloud fills only part of the radiometer's beam.
    """
    inputs = measurement.inputs
    residual_k = _residual_k(inputs, cloud.temperature_k)
    changes_k = [
        _residual_k(_nudged(inputs, error), cloud.temperature_k) - residual_k
        for error in measurement.noises + measurement.biases
    ]
    error_k = np.linalg.norm(changes_k, axis=0) / _STEP
    warmest_k = sky.layers_k.max() + 2 * sky.temperature_error_k
    limits_k = np.array([_residual_k(inputs, COLDEST_LIQUID_K), _residual_k(inputs, warmest_k)])
    outside_k = np.maximum(limits_k.min(axis=0), -limits_k.max(axis=0))
    # Thin cloud gives its temperature less well than a guess does, and κ changes by 2.4 % per K.
    emissivity = _emissivity(inputs.absorption_db)
    guess_error_k = np.maximum(cloud.error_k, _MIN_ASSUMED_ERROR_K) * emissivity
    measurable = (outside_k <= 0) & (error_k < guess_error_k)
    return measurable, outside_k > _PART_FILLED_SIGMAS * error_k


def _residual_k(inputs: _Inputs, liquid_k: np.ndarray | float) -> np.ndarray:
    """The brightness less that of cloud at `liquid_k`. Unlike eq. 2, it is finite in clear air."""
    rise_k = inputs.brightness_k - inputs.clear_k
    return rise_k - _emissivity(inputs.absorption_db) * (liquid_k - inputs.clear_k)


def _nudged(inputs: _Inputs, error: _Inputs) -> _Inputs:
    return _Inputs._make(value + _STEP * sigma for value, sigma in zip(inputs, error, strict=True))


def _emissivity(absorption_db: ArrayLike) -> np.ndarray:
    return -np.expm1(-np.asarray(absorption_db) / DB_PER_NEPER)


def _still_wet(time_ns: np.ndarray, raining: np.ndarray) -> np.ndarray:
    time_s = (time_ns - time_ns[0]) / 1e9
    last_rain_s = np.maximum.accumulate(np.where(raining, time_s, -np.inf))
    return time_s - last_rain_s <= DRYING_S
