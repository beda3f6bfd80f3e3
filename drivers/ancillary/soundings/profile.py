"""What the sounding formats share: the raw profile, units, humidity and launch times."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np

from dualwave.drivers import netcdf
from dualwave.drivers.ancillary.formats import InputFile
from dualwave.drivers.ancillary.timestamps import MONTHS
from dualwave.drivers.units import unit_named
from dualwave.processor.errors import InputError
from dualwave.processor.propagation.atmosphere import FREEZING_K, saturation_hpa

LIMIT_LEVELS = 50_000  # in one ascent; a sonde gives some 7,000 at one a second
_LIMIT_VALUES = 500_000  # in one netCDF variable; a month of hourly model profiles has 100,000

_MOLAR_MASS_RATIO = 0.622  # of water to dry air
_DRY_AIR_M_PER_K = 29.271  # R / g for dry air
_DEPTH_TOLERANCE = 1.4  # a judgement: far beyond any weather, but short of feet taken for metres


@dataclass(frozen=True)
class RawProfile:
    """One profile as its file has it: a value a level, in any order, with NaN where missing.

    Geopotential heights are used as they stand. Relative humidity is taken to be over liquid
    water when it is converted to vapour pressure.
    """

    height_m: np.ndarray
    pressure_hpa: np.ndarray
    temperature_k: np.ndarray
    vapour_hpa: np.ndarray
    wind_m_s: np.ndarray
    time_ns: int | None
    above_ground: bool = False  # otherwise heights are above sea level
    sparse: bool = False  # the format leaves heights out, and has levels of wind alone


class Conversion(NamedTuple):
    """A value in our unit is the file's value times `factor`, plus `offset`."""

    factor: float
    offset: float = 0

    def apply(self, values: np.ndarray) -> np.ndarray:
        return values * self.factor + self.offset


Units = Mapping[str, Conversion]  # by the spellings of `unit_named`

TO_M: Units = {
    unit + datum: Conversion(factor)
    for datum in ("", "_agl", "_msl")
    for unit, factor in {"m": 1, "km": 1e3, "ft": 0.3048, "kft": 304.8}.items()
}
TO_HPA: Units = {
    "hPa": Conversion(1),
    "Pa": Conversion(0.01),
    "kPa": Conversion(10),
    "bar": Conversion(1e3),
    "inHg": Conversion(33.8639),
    "mmHg": Conversion(1.33322),
}
TO_K: Units = {
    "degC": Conversion(1, FREEZING_K),
    "K": Conversion(1),
    "degF": Conversion(5 / 9, FREEZING_K - 32 * 5 / 9),
}
TO_FRACTION: Units = {"%": Conversion(0.01), "1": Conversion(1)}
TO_KG_KG: Units = {"g/kg": Conversion(1e-3), "kg/kg": Conversion(1), "1": Conversion(1)}
TO_G_M3: Units = {"g/m3": Conversion(1), "kg/m3": Conversion(1e3)}
TO_M_S: Units = {
    "m/s": Conversion(1),
    "knot": Conversion(1852 / 3600),
    "km/h": Conversion(1 / 3.6),
    "mph": Conversion(0.44704),
}

_LAUNCH_TIMES = [
    re.compile(pattern)
    for pattern in (
        # Wyoming's "00Z 20 Jan 2006", SPC's "140616/1900", and ISO 8601 in UTC
        r"\b(?P<hour>\d\d)\s*(?:z|utc)\s+(?P<day>\d\d?)\s+(?P<month>[a-z]{3})\s+(?P<year>\d{4})",
        r"\b(?P<year>\d\d|\d{4})(?P<month>\d\d)(?P<day>\d\d)/(?P<hour>\d\d)(?P<minute>\d\d)",
        r"\b(?P<year>\d{4})-(?P<month>\d\d)-(?P<day>\d\d)[t ](?P<hour>\d\d)"
        r"(?::(?P<minute>\d\d)(?::\d\d)?)? ?(?:z|utc|gmt|\+00:?00)\b(?! ?[-+]\d)",
    )
]
_NOT_A_LAUNCH = re.compile(r"export|creat|generat|download|saved|print|process")


def read_variable(dataset: Any, name: str, units: Units, shape: tuple[int, ...]) -> np.ndarray:
    """A netCDF variable in our unit; all NaN if the file lacks it.

    Args:
        dataset: The open file.
        name: The variable. A datum after its unit, as in "m above sea level", is ignored.
        units: The units that it may be in.
        shape: The shape that it must have.
    """
    if np.prod(shape, dtype=float) > _LIMIT_VALUES:
        raise InputError(f"larger than the limit of {_LIMIT_VALUES} values a variable")
    if name not in dataset.variables:
        return np.full(shape, np.nan)
    variable = dataset[name]
    if variable.shape != shape:
        raise InputError(f"{name} has the shape {variable.shape}, not {shape}")
    stated_unit = netcdf.attribute(variable, "units")
    unit = unit_named(re.sub(r"(?i)\s+above\s.*", "", stated_unit))
    if unit not in units:
        raise InputError(f"{name} has the unit {stated_unit!r}, not one like {next(iter(units))!r}")
    return units[unit].apply(netcdf.measured(variable))


def check_line_count(file: InputFile) -> None:
    """Refuses a text file with more lines than an ascent can have, before it is parsed."""
    if file.text.count("\n") > LIMIT_LEVELS:
        raise InputError(f"{file.path}: longer than the limit of {LIMIT_LEVELS} lines")


def vapour_from_dew_point(dew_point_k: np.ndarray) -> np.ndarray:
    """Vapour pressure in hPa. It is −1 outside 100 to 350 K, for the cleaning to count."""
    impossible = np.abs(dew_point_k - 225) > 125
    vapour_hpa = saturation_hpa(np.where(impossible, np.nan, dew_point_k))
    return np.where(impossible, -1, vapour_hpa)


def vapour_from_mixing_ratio(kg_kg: np.ndarray, pressure_hpa: np.ndarray) -> np.ndarray:
    """Vapour pressure in hPa, from the mass of vapour per mass of dry air."""
    return pressure_hpa * kg_kg / (_MOLAR_MASS_RATIO + kg_kg)


def vapour_from_specific_humidity(kg_kg: np.ndarray, pressure_hpa: np.ndarray) -> np.ndarray:
    """Vapour pressure in hPa, from the mass of vapour per mass of moist air."""
    return pressure_hpa * kg_kg / (_MOLAR_MASS_RATIO + (1 - _MOLAR_MASS_RATIO) * kg_kg)


def first_valid(choices: list[np.ndarray]) -> np.ndarray:
    """At each level, the value from the first of `choices` that is not NaN there."""
    stacked = np.array(choices)
    choice = np.isnan(stacked).argmin(axis=0)
    return stacked[choice, np.arange(stacked.shape[1])]


def hypsometric_height_m(
    pressure_hpa: np.ndarray, temperature_k: np.ndarray, vapour_hpa: np.ndarray | float = 0.0
) -> np.ndarray:
    """Each level's height above the first, by the hypsometric equation.

    Args:
        pressure_hpa: Total pressure, shape (level,).
        temperature_k: Shape (level,). A layer takes the mean virtual temperature of its two levels.
        vapour_hpa: Vapour pressure. Where it is NaN, the air is taken to be dry.
    """
    moisture = (1 - _MOLAR_MASS_RATIO) * np.nan_to_num(vapour_hpa) / pressure_hpa
    virtual_k = temperature_k / (1 - moisture)
    scale_height_m = _DRY_AIR_M_PER_K * (virtual_k[1:] + virtual_k[:-1]) / 2
    thickness_m = -scale_height_m * np.diff(np.log(pressure_hpa))
    return np.append(0, np.cumsum(thickness_m))


def depths_agree(stated_m: float, hypsometric_m: float) -> bool:
    """Whether the span of a profile's heights suits the span of its pressures."""
    return hypsometric_m / _DEPTH_TOLERANCE <= stated_m <= hypsometric_m * _DEPTH_TOLERANCE


def launch_time_ns(titles: Iterable[str]) -> int | None:
    """The first time in these lines, in Unix nanoseconds. The time of an export does not count."""
    for title in titles:
        line = title[:200].lower()
        if _NOT_A_LAUNCH.search(line):
            continue
        for pattern in _LAUNCH_TIMES:
            match = pattern.search(line)
            if match:
                return _matched_time_ns(match)
    return None


def _matched_time_ns(match: re.Match[str]) -> int:
    year = int(match["year"])
    if year < 50:
        year += 2000
    elif year < 100:
        year += 1900
    minute = int(match.groupdict().get("minute") or 0)
    try:
        if match["month"] in MONTHS:
            month = MONTHS.index(match["month"]) + 1
        else:
            month = int(match["month"])
        return unix_time_ns(year, month, int(match["day"]), int(match["hour"]), minute)
    except ValueError:
        raise InputError(f"there is no such time as {match[0]!r}") from None


def unix_time_ns(year: int, month: int, day: int, hour: int, minute: int) -> int:
    """Raises `ValueError` for a UTC time that does not exist or lies outside 1900 to 2200."""
    if not 1900 <= year <= 2200:
        raise ValueError(year)
    return int(datetime(year, month, day, hour, minute, tzinfo=UTC).timestamp()) * 10**9
