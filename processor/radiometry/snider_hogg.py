"""Liquid temperature and path from a beacon's absorption and the sky's brightness.

After Snider and Hogg 1981, NOAA Technical Memorandum ERL WPL-72.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dualwave.processor.compile.fastmath import DB_PER_NEPER
from dualwave.processor.errors import InputError
from dualwave.processor.propagation.atmosphere import COLDEST_LIQUID_K
from dualwave.processor.propagation.uncertainty import kappa_error
from dualwave.processor.radiometry.reference import JUMP_DB, ClearSpells
from dualwave.processor.radiometry.series import (
    COSMIC_K,
    SOLVE_S,
    STORE_S,
    Intervals,
    Record,
    Remark,
    Retrieved,
)
from dualwave.processor.radiometry.sky import SATURATED_DB, Cloud, Sky, opacity_db, sine

RAIN_DB, RAIN_MM = 2.0, 6.0  # along the path; cloud alone seldom has more (sections 3 and 4.3)
WET_MM = 0.4  # what a wet reflector adds (section 3)
DRYING_S = 1800  # assumed

# Assumed standard errors.
_GAIN_ERROR = 0.005  # of a rise in brightness
_NOISE_K, _NOISE_DB = 0.2, 0.01  # of a 10 s mean, where no clear spell shows them
_GIVEN_ABSORPTION_DB = 0.03  # of a clear-sky level that somebody else has taken off
_IMPLAUSIBLE = 3.0  # standard errors
_STEP = 0.01  # of a standard error, for derivatives


class _Seen(NamedTuple):
    """The measurements, or one standard error's change in them."""

    absorption_db: np.ndarray | float
    brightness_k: np.ndarray | float
    clear_k: np.ndarray | float


def liquid_temperature_k(
    absorption_db: ArrayLike, rise_k: ArrayLike, clear_k: ArrayLike
) -> np.ndarray:
    """Eq. 2, plus the clear sky's brightness, which the cloud hides and the paper omits."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.add(np.divide(rise_k, _emissivity(absorption_db)), clear_k)


def retrieve(record: Record, sky: Sky) -> Retrieved:
    """Solves each 10 s and stores each 60 s, or as often as a slower record allows."""
    received_db = record.beacon_db if record.absorption_db is None else record.absorption_db
    if received_db is None or len(record.frequency_ghz) != 1:
        raise InputError("snider-hogg needs a beacon's level or absorption, and one brightness")
    to_vertical, ghz = sine(record.elevation_deg), record.frequency_ghz[0]
    solved = Intervals(record.time_ns, SOLVE_S)
    filled = np.unique(solved.index)
    time_ns = solved.time_ns[filled]

    def mean(values: np.ndarray | None) -> np.ndarray:
        return solved.mean(values)[filled]

    # A mean that touches a calibration is dropped whole, as the switch takes time.
    calibrating = mean(record.calibration) > 0
    usable = np.isfinite(received_db + record.brightness_k[:, 0])
    usable &= solved.count(record.calibration)[solved.index] == 0
    level_db, brightness_k = (
        mean(np.where(usable, each, np.nan)) for each in (received_db, record.brightness_k[:, 0])
    )
    seen, noises, lasting, radiating_k = _against_clear_sky(
        record, sky, time_ns, level_db, brightness_k, mean(record.clear)
    )
    # No sky strengthens the beacon, so this is a logger's fill.
    too_strong = np.less(seen.absorption_db, -JUMP_DB)
    # Nor does one swallow it and stay dark, so this is a loss of lock.
    sign, means = -1 if record.absorption_db is None else 1, np.searchsorted(filled, solved.index)
    each_db = np.asarray(seen.absorption_db)[means] + sign * (received_db - level_db[means])
    liquid_db = opacity_db(brightness_k, radiating_k) - opacity_db(seen.clear_k, radiating_k)
    lost = too_strong | ((mean(each_db > SATURATED_DB) > 0) & (liquid_db < RAIN_DB))
    seen = seen._replace(absorption_db=np.where(lost, np.nan, seen.absorption_db))
    level_db = np.where(lost, np.nan, level_db)
    cloud = sky.cloud(ghz, mean(record.cloud_base_m), mean(record.cloud_top_m))
    found, flags = _solve(seen, noises, lasting, cloud, sky, ghz)

    rain = (seen.absorption_db > RAIN_DB) | (found["path"][0] > RAIN_MM)
    gauged = mean(record.rain_mm_h)
    wet = mean(record.wet) > 0
    if record.wet is None:  # with no gauge either, rain on the path may be rain at the site
        wet = _soon_after(time_ns, np.where(np.isnan(gauged), rain, gauged > 0))
    saturated = np.fmax(opacity_db(brightness_k, radiating_k), seen.absorption_db) > SATURATED_DB
    found["path"][2] = np.hypot(found["path"][2], WET_MM * wet)
    for each in found.values():
        each[:, saturated] = np.nan
    flags = np.where(saturated, Remark.SATURATED, flags)
    flags |= Remark.RAIN * (rain | (gauged > 0)) | Remark.WET_ANTENNA * wet
    flags |= Remark.SELF_CALIBRATION * calibrating
    flags |= Remark.NO_REFERENCE * (np.isfinite(level_db) & np.isnan(seen.absorption_db))

    stored = Intervals.at_least(time_ns, STORE_S)
    flags = stored.union(flags)
    flags[(stored.count(np.isfinite(level_db) | calibrating) == 0)] |= Remark.GAP
    # Half a minute of a swamped record would pass for the whole, and read too low.
    path_mm, liquid_k = (
        np.where(flags[stored.index] & Remark.SATURATED, np.nan, found[name])
        for name in ("path", "temperature")
    )
    values = {
        "lwp_g_m2": 1e3 * to_vertical * stored.mean(path_mm[0]),
        "lwp_error_g_m2": 1e3 * to_vertical * stored.error(*path_mm[1:]),
        "slant_liquid_mm": stored.mean(path_mm[0]),
        "liquid_temperature_k": stored.mean(liquid_k[0]),
        "liquid_temperature_error_k": stored.error(*liquid_k[1:]),
        "absorption_db": stored.mean(np.asarray(seen.absorption_db)),
        "brightness_k": stored.mean(brightness_k),
        "clear_sky_brightness_k": stored.mean(np.asarray(seen.clear_k)),
    }
    return Retrieved("snider-hogg", stored.time_ns, values, flags)


def _against_clear_sky(
    record: Record,
    sky: Sky,
    time_ns: np.ndarray,
    level_db: np.ndarray,
    brightness_k: np.ndarray,
    told_clear: np.ndarray,
) -> tuple[_Seen, list[_Seen], list[_Seen], float]:
    """The measurements, their noises, their lasting errors, and the gas's radiating temperature."""
    gas_db = sky.gas_db(record.frequency_ghz[0], [0, 1]) / sine(record.elevation_deg)
    radiating_k = float(sky.radiating_k(gas_db[1]))
    dry_k, usual_k = COSMIC_K + (radiating_k - COSMIC_K) * _emissivity(gas_db.sum(axis=1))
    vapour_k = usual_k - dry_k
    doubt_k = float(np.hypot(sky.humidity_error * vapour_k, 1.0))
    spells = ClearSpells(time_ns, brightness_k, usual_k + 3 * doubt_k, told_clear)
    clear_k, clear_error_k = spells.brightness(brightness_k, vapour_k)

    if record.absorption_db is None:
        # The gas is put back first, so that a change in humidity is not taken for the daily cycle.
        free_db, free_error_db = spells.beacon(level_db + opacity_db(brightness_k, radiating_k))
        absorption_db = free_db - opacity_db(clear_k, radiating_k) - level_db
        # Unseen vapour brightens the clear sky and dims the beacon together.
        vapour = _Seen(-DB_PER_NEPER * clear_error_k / (radiating_k - clear_k), 0, clear_error_k)
        level = _Seen(free_error_db, 0, 0)
    else:
        absorption_db = level_db
        vapour = _Seen(0, 0, np.nan_to_num(clear_error_k, nan=doubt_k))
        clear_k, level = np.nan_to_num(clear_k, nan=usual_k), _Seen(_GIVEN_ABSORPTION_DB, 0, 0)
    noises = [
        _Seen(spells.noise(level_db, _NOISE_DB), 0, 0),
        _Seen(0, spells.noise(brightness_k, _NOISE_K), 0),
    ]
    gain = _Seen(0, _GAIN_ERROR * (brightness_k - clear_k), 0)
    return _Seen(absorption_db, brightness_k, clear_k), noises, [vapour, level, gain], radiating_k


def _solve(
    seen: _Seen, noises: list[_Seen], lasting: list[_Seen], cloud: Cloud, sky: Sky, ghz: float
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Slant path in mm and temperature, each as (value, noise, lasting error); and the flags."""

    def both(at: _Seen, measured: np.ndarray, warmer_k: np.ndarray | float = 0) -> np.ndarray:
        liquid_k = liquid_temperature_k(at[0], at.brightness_k - at.clear_k, at.clear_k)
        used_k = np.where(measured, liquid_k, cloud.temperature_k + warmer_k)
        return np.array([at.absorption_db / sky.kappa(ghz, used_k), used_k])  # eq. 5

    def moved(error: _Seen) -> _Seen:
        return _Seen(*(value + _STEP * each for value, each in zip(seen, error, strict=True)))

    def excess_k(at: _Seen, liquid_k: np.ndarray | float) -> np.ndarray:
        """Brightness beyond that of a cloud this warm. Unlike eq. 2, it is finite in clear air."""
        return at.brightness_k - at.clear_k - _emissivity(at[0]) * (liquid_k - at.clear_k)

    expected = excess_k(seen, cloud.temperature_k)
    changes = [excess_k(moved(each), cloud.temperature_k) - expected for each in noises + lasting]
    doubt_k = np.linalg.norm(changes, axis=0) / _STEP
    warmest_k = sky.layers_k.max() + 2 * sky.temperature_error_k
    limits = np.array([excess_k(seen, COLDEST_LIQUID_K), excess_k(seen, warmest_k)])
    outside_k = np.maximum(limits.min(axis=0), -limits.max(axis=0))
    part_filled = outside_k > _IMPLAUSIBLE * doubt_k
    # Thin cloud gives its temperature worse than a guess does, and κ changes 2.4 % a kelvin.
    guess_k = np.maximum(cloud.error_k, 5.0) * _emissivity(seen.absorption_db)
    measured = (outside_k <= 0) & (doubt_k < guess_k)

    found = both(seen, measured)
    noise, drift = (
        np.linalg.norm([both(moved(each), measured) - found for each in errors], axis=0) / _STEP
        for errors in (noises, lasting)
    )
    assumed = (both(seen, measured, _STEP * cloud.error_k) - found)[0] / _STEP
    drift[0] = np.linalg.norm([drift[0], assumed, found[0] * kappa_error(found[1])], axis=0)
    path, temperature = np.stack([found, noise, drift], axis=1)
    temperature[:, ~measured] = np.nan
    flags = Remark.PART_FILLED * part_filled
    flags |= Remark.ASSUMED_TEMPERATURE * (~measured & np.isfinite(path[0]))
    return {"path": path, "temperature": temperature}, flags


def _emissivity(absorption_db: ArrayLike) -> np.ndarray:
    return -np.expm1(-np.asarray(absorption_db) / DB_PER_NEPER)


def _soon_after(time_ns: np.ndarray, raining: np.ndarray) -> np.ndarray:
    time_s = (time_ns - time_ns[0]) / 1e9
    return time_s - np.maximum.accumulate(np.where(raining, time_s, -np.inf)) <= DRYING_S
