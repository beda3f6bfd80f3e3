"""Gas, liquid and dielectric terms at each gate (Colón-Díaz, Cruz-Pol and Sekelsky, section 1)."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dualwave.processor.propagation.atmosphere import FREEZING_K, Sounding
from dualwave.processor.propagation.gas import gas_attenuation
from dualwave.processor.propagation.geometry import height_m
from dualwave.processor.propagation.permittivity import k_squared, liquid_absorption
from dualwave.processor.propagation.uncertainty import (
    humidity_error,
    kappa_error,
    temperature_error_k,
)
from dualwave.processor.radar import Gates, Radar
from dualwave.processor.settings import AtmosphereSettings, BandSettings

USUAL_K_SQUARED = 0.93
_ELEVATIONS_A_DEGREE = 10  # so heights are within 90 m at 100 km
_LEVELS_M = np.append(np.arange(-1000.0, 12_000, 100), np.arange(12_000.0, 47_001, 1000))
_GATES_KEPT = 1 << 19  # in all of one atmosphere's tables together


class Beam(NamedTuple):
    """The air at each gate, as (ray, gate). Where the rays share one row, it is not repeated."""

    height_m: np.ndarray  # above sea level
    temperature_k: np.ndarray
    air_db: np.ndarray  # what gas and |K|² add to the ratio
    long_loss_db: np.ndarray  # what they take from the long band's dBZ
    gas_error_db_km: np.ndarray  # one way, short minus long, from the doubt in the humidity
    kappa: np.ndarray  # dB/km per g/m³ of cloud, one way, short minus long
    kappa_long: np.ndarray
    kappa_short: np.ndarray
    kappa_error: np.ndarray  # as a share of `kappa`


@dataclass(frozen=True)
class Wave:
    """What the tables need to know of one band. No frequency means no terms."""

    frequency_ghz: float | None
    k_squared: float | str  # as in the settings

    @classmethod
    def of(cls, radar: Radar, settings: BandSettings) -> "Wave":
        return cls(radar.frequency_ghz, settings.k_squared or radar.k_squared or USUAL_K_SQUARED)


class _Terms(NamedTuple):
    """One band's terms at each level."""

    gas_db_km: np.ndarray
    vapour_db_km: np.ndarray  # the part of that which is due to vapour
    dielectric_db: np.ndarray  # its dBZ less that of the drops' sixth moment
    kappa: np.ndarray
    kappa_a_kelvin: np.ndarray


class BeamTables:
    """One atmosphere seen by one pair of bands. Each table is made when a ray first needs it."""

    def __init__(
        self,
        sounding: Sounding,
        settings: AtmosphereSettings,
        waves: tuple[Wave, Wave],
        gates: Gates,
        altitude_m: float,
        coldest_k: float,
    ) -> None:
        self._sounding, self._settings, self._waves = sounding, settings, waves
        self._altitude_m, self._coldest_k = altitude_m, coldest_k
        self._levels_m = np.union1d(_LEVELS_M, sounding.height_m)
        # Gas counts from the antenna, so the steps begin there.
        self._steps_m = np.linspace(0, max(gates.first_m, 0), 64, endpoint=False)
        self._steps_m = np.append(self._steps_m, np.maximum(gates.range_m, 0))
        self._gates = slice(-gates.count, None)
        self._profile = functools.lru_cache(64)(self._make_profile)
        self._table = functools.lru_cache(_GATES_KEPT // gates.count)(self._make_table)

    def __call__(self, elevation_deg: np.ndarray, vapour_scale: np.ndarray) -> Beam:
        """The tables for these rays. `vapour_scale` multiplies the humidity; NaN leaves it."""
        elevations = np.rint(elevation_deg * _ELEVATIONS_A_DEGREE).tolist()
        percents = np.rint(np.fmax(vapour_scale, 0) * 100).tolist()
        keys = list(zip(elevations, percents, strict=True))
        if len(set(keys)) == 1:
            return self._table(*keys[0])
        return Beam(*map(np.concatenate, zip(*(self._table(*key) for key in keys), strict=True)))

    def _make_table(self, elevation: float, percent: float) -> Beam:
        heights_m = self._altitude_m + height_m(self._steps_m, elevation / _ELEVATIONS_A_DEGREE)

        def along(values: np.ndarray) -> np.ndarray:
            return np.interp(heights_m, self._levels_m, values)

        long, short = (_Terms(*map(along, terms)) for terms in self._profile(percent))
        temperature_k = self._sounding.at(heights_m).temperature_k
        long_loss_db, short_loss_db = (
            self._two_way_db(band.gas_db_km) - band.dielectric_db for band in (long, short)
        )
        kappa = np.where(short.kappa > long.kappa, short.kappa - long.kappa, np.nan)
        known = self._settings, self._sounding.measured
        error_k = temperature_error_k(*known)
        beam = Beam(
            heights_m,
            temperature_k,
            short_loss_db - long_loss_db,
            long_loss_db,
            humidity_error(*known, scaled=percent > 0)
            * np.abs(short.vapour_db_km - long.vapour_db_km),
            kappa,
            long.kappa,
            short.kappa,
            np.hypot(
                kappa_error(temperature_k),
                error_k * (short.kappa_a_kelvin - long.kappa_a_kelvin) / kappa,
            ),
        )
        return Beam(*(row[None, self._gates].astype(np.float32) for row in beam))

    def _two_way_db(self, db_km: np.ndarray) -> np.ndarray:
        return np.append(0, np.cumsum((db_km[1:] + db_km[:-1]) * np.diff(self._steps_m) / 1e3))

    def _make_profile(self, percent: float) -> tuple[_Terms, ...]:
        air = self._sounding.at(self._levels_m)
        air = air._replace(vapour_hpa=air.vapour_hpa * (percent / 100 or 1))
        dry = air._replace(pressure_hpa=air.pressure_hpa - air.vapour_hpa)
        dry = dry._replace(vapour_hpa=np.zeros_like(air.vapour_hpa))
        liquid_k = np.maximum(air.temperature_k, self._coldest_k)
        gas, liquid, none = self._settings.gas, self._settings.liquid, np.zeros_like(liquid_k)

        def terms(wave: Wave) -> _Terms:
            if not (ghz := wave.frequency_ghz):
                return _Terms(none, none, none, none + np.nan, none + np.nan)
            moist_db_km, dry_db_km = (
                none if gas == "none" else gas_attenuation(ghz, each, gas) for each in (air, dry)
            )
            kappa = liquid_absorption(ghz, liquid_k, liquid)
            return _Terms(
                moist_db_km,
                moist_db_km - dry_db_km,
                _dielectric_db(wave, lambda kelvin: k_squared(ghz, kelvin, liquid), liquid_k),
                kappa,
                liquid_absorption(ghz, liquid_k + 1, liquid) - kappa,
            )

        return tuple(map(terms, self._waves))


def _dielectric_db(wave: Wave, water: Callable, temperature_k: np.ndarray) -> np.ndarray:
    actual = water(temperature_k)
    conventions: dict = {"freezing": water(FREEZING_K), "local": actual}
    return 10 * np.log10(actual / conventions.get(wave.k_squared, wave.k_squared))
