"""Paths in netCDF along a time axis: Cloudnet, ARM, RPG, and whatever is named as they are."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from dualwave.drivers import netcdf
from dualwave.drivers.ancillary.radiometers import rpg
from dualwave.drivers.ancillary.radiometers.series import MAX_READINGS, TO_G_M2, Readings
from dualwave.drivers.netcdf import attribute, floats
from dualwave.drivers.table import unit_named
from dualwave.processor.errors import InputError

# Names in any case, best first. ARM's mwrret has a best estimate, then a physical retrieval.
_LIQUID = "be_lwp lwp lwp_data clwvi liq phys_lwp stat2_lwp stat_lwp liquid_water_path"
_VAPOUR = "be_pwv iwv iwv_data prw pwv vap phys_pwv stat2_pwv stat_pwv integrated_water_vapor"
_LIQUID_STANDARD = r"atmosphere_(mass_content_of_cloud_liquid_water|cloud_liquid_water_content)"
_VAPOUR_STANDARD = r"atmosphere_(mass_content_of_water_vapor|water_vapor_content)"
_ELEVATION = "elevation_angle elang elevation ele elv"
_AZIMUTH = "azimuth_angle aziang azimuth azi azm"
_RAIN = "wet_window rain_detected rain rr rain_rate rainfall_rate rain_intensity"
_RPG_FLAGS = "rf rain_flag"
_CHANNEL_FLAGS = "qc_tbsky23 qc_tbsky31"  # ARM's three-channel radiometer
_RADARS_AXES = {"range", "range_layers"}
_MILLISECONDS = "sampletms timems time_ms"
_SLANT = re.compile(r"\bLOS\b|line.of.sight|slant", re.I)


def read(path: Path) -> Readings:
    with netcdf.opened(path) as dataset, netcdf.reading(path):
        return _File(dataset).readings()


class _File:
    """The variables that have one value for each time, or one for all."""

    def __init__(self, dataset: Any) -> None:
        self._dataset = dataset
        self._variables = {name.lower(): each for name, each in dataset.variables.items()}
        self._time: Any = self._variables.get("time", self._variables.get("time_offset"))
        if self._time is None:
            raise InputError("not a radiometer's file: it has no variable 'time'")
        if self._time.ndim != 1 or self._time.size > MAX_READINGS:
            raise InputError(f"we read one row of up to {MAX_READINGS} times")
        self._timed = np.isfinite(floats(self._time))

    def readings(self) -> Readings:
        liquid, vapour = (
            self._path(_LIQUID, _LIQUID_STANDARD),
            self._path(_VAPOUR, _VAPOUR_STANDARD),
        )
        if liquid is None and vapour is None:
            raise InputError("it has no liquid or vapour path along time, such as 'lwp' or 'iwv'")
        elevation_deg = self._elevation_deg()
        liquid_g_m2, liquid_rain = self._screened(liquid, elevation_deg)
        vapour_g_m2, vapour_rain = self._screened(vapour, elevation_deg)
        rainy = liquid_rain | vapour_rain
        for name in _RAIN.split():
            rainy |= self._values(self._find(name)) > 0
        return Readings(
            self._time_ns(),
            liquid_g_m2,
            self._error_g_m2(liquid) * _to_vertical(liquid, elevation_deg),
            vapour_g_m2 / 1e3,
            self._angle_deg(self._find(_AZIMUTH)),
            elevation_deg,
            rainy,
        )

    def _find(self, names: str) -> Any:
        for name in names.lower().split():
            each = self._variables.get(name)
            if each is not None and np.dtype(each.dtype).kind in "iuf":
                along = each.dimensions[:1] == self._time.dimensions
                if each.size == 1 or (along and each.size == self._time.size):
                    return each
        return None

    def _path(self, names: str, standard: str) -> Any:
        standards = [
            name
            for name, each in self._variables.items()
            if re.fullmatch(standard, attribute(each, "standard_name"))
        ]
        found = map(self._find, names.split() + standards)
        return next((v for v in found if v is not None and v.size == self._time.size), None)

    def _values(self, variable: Any) -> np.ndarray:
        """One for each reading that has a time; NaN if there is no such variable."""
        values = np.nan if variable is None else netcdf.measured(variable).ravel()
        return np.broadcast_to(values, self._timed.shape)[self._timed]

    def _time_ns(self) -> np.ndarray:
        if not self._timed.any():
            raise InputError("it holds no reading with a time")
        values = floats(self._time)[self._timed]
        time_ns, guessed = netcdf.read_times(self._dataset, self._time, values)
        if guessed:  # RPG's radiometers count from 2001
            raise InputError("time has no epoch; give it units like 'seconds since 1970-01-01'")
        if (time_ns % 10**9).any():  # Cloudnet keeps the milliseconds that it has added
            return time_ns
        milliseconds = np.nan_to_num(self._values(self._find(_MILLISECONDS)))
        return time_ns + (milliseconds * 1e6).astype(np.int64)

    def _angle_deg(self, variable: Any) -> np.ndarray:
        radians = variable is not None and attribute(variable, "units").lower().startswith("rad")
        return np.degrees(self._values(variable)) if radians else self._values(variable)

    def _elevation_deg(self) -> np.ndarray:
        for name in _ELEVATION.split():
            found = self._find(name)
            if found is not None and not netcdf.is_length(found):
                return self._angle_deg(found)
        zenith = self._find("zenith_angle")
        return np.full(self._timed.sum(), 90.0) if zenith is None else 90 - self._angle_deg(zenith)

    def _screened(self, variable: Any, elevation_deg: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A vertical path in g/m², NaN where a flag condemns it; and where a flag says rain."""
        values = self._values(variable)
        rainy = np.zeros(len(values), bool)
        if variable is None:
            return values, rainy
        own = self._find(f"qc_{variable.name} {variable.name}_quality_flag {variable.name}_flag")
        others = [self._find(name) for name in _CHANNEL_FLAGS.split()]
        if not self._variables.keys() & _RADARS_AXES:  # a cloud radar's flag is about its echo
            others.append(self._find("quality_flag flag"))
        for flag in (*(others if own is None else [own]), self._find(_RPG_FLAGS)):
            if flag is not None:
                wet, bad = self._decode(flag)
                values[bad], rainy = np.nan, rainy | wet
        return values * _to_g_m2(variable) * _to_vertical(variable, elevation_deg), rainy

    def _decode(self, flag: Any) -> tuple[np.ndarray, np.ndarray]:
        """Rain and bad readings, by the flag's own account of itself. Otherwise only 0 is good."""
        values = np.nan_to_num(self._values(flag)).astype(np.int64)
        words = " ".join(attribute(flag, name) for name in ("definition", "comment"))
        if flag.name.lower() in _RPG_FLAGS.split() or "quality level" in words.lower():
            return rpg.decode_flags(values)

        meanings = attribute(flag, "flag_meanings").lower().split()
        masks, states = (
            dict(zip(map(int, re.findall(r"\d+", attribute(flag, name))), meanings, strict=False))
            for name in ("flag_masks", "flag_values")
        )
        if states and not masks:
            wet = [state for state, meaning in states.items() if _is_rain(meaning)]
            good = [state for state, word in states.items() if re.match("good|ok|high|no_", word)]
            return np.isin(values, wet), ~np.isin(values, [0, *wet, *good])

        listed = {int(n): word for n, word in re.findall(r"(?i)bit (\d\d?): *(\w+)", words)}
        masks |= {1 << (n - min(1, *listed)): word for n, word in listed.items() if n < 32}
        rain = sum(mask for mask, meaning in masks.items() if _is_rain(meaning))
        doubtful = sum(  # ARM assesses each bit as Bad or Indeterminate
            1 << bit
            for bit in range(32)
            if "indeterminate"
            in (
                attribute(flag, f"bit_{bit + 1}_assessment")
                or attribute(self._dataset, f"qc_bit_{bit + 1}_assessment")
            ).lower()
        )
        return values & rain != 0, values & ~(rain | doubtful) != 0

    def _error_g_m2(self, liquid: Any) -> np.ndarray:
        ends = ("error", "err", "uncertainty", "random_error") if liquid is not None else ()
        error = self._find(" ".join(f"{liquid.name}_{end}" for end in ends))
        if error is None:
            return self._values(None)
        units = attribute(error, "units") or attribute(liquid, "units")
        return self._values(error) * TO_G_M2.get(unit_named(units), np.nan)  # not a % or a dB


def _is_rain(meaning: str) -> bool:
    return bool(re.search(r"(?i)(?<![a-z])(?<!no_)(rain|precip|wet)", meaning))


def _to_g_m2(variable: Any) -> float:
    units = attribute(variable, "units") or attribute(variable, "unit")
    if unit_named(units) not in TO_G_M2:
        fault = f"has units {units!r}" if units else "has no units"
        raise InputError(f"{variable.name} {fault}; it needs one of {', '.join(TO_G_M2)}")
    return TO_G_M2[unit_named(units)]


def _to_vertical(variable: Any, elevation_deg: np.ndarray) -> np.ndarray | float:
    """ARM's mwrlos gives paths along the line of sight, and says so."""
    slant = variable is not None and _SLANT.search(attribute(variable, "long_name"))
    return np.sin(np.radians(elevation_deg)) if slant else 1.0
