"""What a netCDF file says of its radar and its rays, under any dialect's names."""

import logging
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from dualwave.drivers.netcdf import (
    TO_HZ,
    TO_M,
    TO_S,
    attribute,
    floats,
    length_unit,
    meaning,
    measured,
    printable,
    read_times,
    stamped_edge,
    units,
)
from dualwave.drivers.reflectivity.fields import named_band_ghz
from dualwave.processor.errors import InputError
from dualwave.processor.propagation.atmosphere import FREEZING_K
from dualwave.processor.propagation.permittivity import k_squared
from dualwave.processor.radar import LIGHT_M_S, MAX_GATES, Gates, Radar, Site
from dualwave.processor.settings import BandSettings

log = logging.getLogger(__name__)

MAX_RAYS = 5_000_000  # in one file; their times and angles are held in memory

_SUBSECOND_NS = {"sampleTms": 10**6, "Timems": 10**6, "time_ms": 10**6, "microsec": 10**3}
_POSITION = ("latitude lat gps_latitude gpslat", "longitude lon gps_longitude gpslong gpslon")
_FREQUENCY = "frequency radar_frequency freq radar_operating_frequency"
_NUMBER = re.compile(r"\s*([-+]?\d+\.?\d*(?:e[-+]?\d+)?)\s*([a-z]*)", re.I)
_TO_DEG = dict.fromkeys(("deg", "degree", "degrees", "°"), 1.0)
_TO_DEG |= dict.fromkeys(("rad", "radian", "radians"), 180 / np.pi)


def named(dataset: Any, names: str) -> Any | None:
    """The first of the variables in `names` that exists, whatever its case."""
    variables = {name.lower(): each for name, each in dataset.variables.items()} | dataset.variables
    return next((variables[name] for name in names.split() if name in variables), None)


def each(variable: Any | None, count: int) -> np.ndarray:
    """A variable given once or `count` times, as `count` values; otherwise NaN."""
    if variable is None or variable.size not in (1, count):
        return np.full(count, np.nan)
    return np.broadcast_to(measured(variable).ravel(), count)


def usual(variable: Any | None, scale: float = 1.0) -> float | None:
    """The median of a variable that must be positive."""
    values = np.empty(0) if variable is None else floats(variable).ravel()
    values = values[np.isfinite(values) & (values > 0)]
    return float(f"{np.median(values) * scale:.6g}") if len(values) else None


def factor(variable: Any | None, factors: Mapping[str, float]) -> float:
    """For the variable's units. With none that we know, they are s, Hz, m or degrees."""
    unit = "" if variable is None else units(variable)
    if variable is not None and unit not in (*factors, "", "1", "unitless"):
        usual_unit = next(name for name, scale in factors.items() if scale == 1)
        place = printable(f"{variable.group().filepath()}: {variable.name}")
        log.warning("%s has the unknown units %r, taken as %s", place, unit, usual_unit)
    return factors.get(unit, 1.0)


def _usual_in(
    dataset: Any, names: str, factors: Mapping[str, float], scale: float = 1.0
) -> float | None:
    variable = named(dataset, names)
    return usual(variable, factor(variable, factors) * scale)


def stated(dataset: Any, names: str) -> tuple[float | None, str]:
    """The number and the word after it in a global attribute such as "34.83 GHz"."""
    found = (_NUMBER.match(attribute(dataset, name)) for name in names.split())
    return next(((float(one[1]), one[2].lower()) for one in found if one), (None, ""))


def refuse_if_huge(rays: int, gates: int) -> None:
    if rays > MAX_RAYS or gates > MAX_GATES:
        raise InputError(f"we read one row of up to {MAX_RAYS} times, and {MAX_GATES} gates")


def ray_times(
    dataset: Any, variable: Any, settings: BandSettings, notes: dict[str, str]
) -> tuple[np.ndarray, np.ndarray]:
    """Each ray's time, and whether it has one."""
    times = np.ma.masked_invalid(variable[:])
    timed = ~np.ma.getmaskarray(times)
    if not timed.any():
        raise InputError("it holds no ray with a time")
    time_ns = np.zeros(len(times), np.int64)
    try:
        time_ns[timed], guessed = read_times(
            dataset, variable, times.compressed(), settings.time_units
        )
    except InputError as error:
        raise InputError(f"{error}; the band's `time_units` setting can state them") from None
    if guessed:
        notes["time"] = "no epoch is stated, so it is taken as 1970; `time_units` sets another"
    if edge := stamped_edge(variable):
        notes["ray_time"] = (
            f"it marks each ray's {edge}, but is taken as its centre; if the other band's times "
            "are not as far from theirs, set `clock_offset_s`"
        )
    for name, unit_ns in _SUBSECOND_NS.items():
        if name in dataset.variables and not (time_ns % 10**9).any():
            parts = np.nan_to_num(each(dataset[name], len(times))) * unit_ns
            time_ns += np.clip(parts, 0, 10**9).astype(np.int64)
    return time_ns, timed


def metres(variable: Any) -> np.ndarray:
    """Lengths in metres. With no unit, those too small for a radar's metres are kilometres."""
    unit, values = length_unit(variable), floats(variable)
    if not unit:
        return values * (1e3 if np.nanmedian(np.abs(np.diff(values.ravel()))) < 0.5 else 1)
    if unit not in TO_M:
        raise InputError(f"{variable.name} has units {units(variable)!r}, not meters or km")
    return values * TO_M[unit]


def angles_deg(variable: Any | None, count: int) -> np.ndarray:
    if variable is None:
        return np.full(count, np.nan)
    if variable.size not in (1, count):
        raise InputError(f"{variable.name} has {variable.size} values for {count} rays")
    angles = each(variable, count)
    return np.degrees(angles) if units(variable).startswith("rad") else angles


def positions(dataset: Any, time: Any) -> np.ndarray:
    """(ray, 3) of latitude, longitude and altitude."""
    columns = []
    for names in (*_POSITION, "altitude alt site_altitude msl"):
        found = (named(dataset, name) for name in names.split())
        # An `altitude` along the beam is not the antenna's.
        fit = [v for v in found if v is not None and (v.size == 1 or v.shape == time.shape)]
        fit = [v for v in fit if v.size == 1 or v.dimensions == time.dimensions]
        values = each(fit[0] if fit else None, time.size)
        if fit and fit[0].name == "MSL" and not values.any():  # RPG's way to leave it unset
            values = each(None, time.size)
        if fit:
            values = values * TO_M.get(length_unit(fit[0]), 1)
        number, word = stated(dataset, names.split()[0])
        if np.isnan(values).all() and number is not None:
            sign = -1 if word in ("s", "w", "south", "west") else 1
            values = np.full(time.size, -abs(number) if sign < 0 else number * TO_M.get(word, 1))
        columns.append(values)
    height = named(dataset, "height")
    if np.isnan(columns[2]).all() and height is not None and height.size == 1:
        said = meaning(height)
        if "sea level" in said and "cloud" not in said.replace("cloud radar", ""):
            columns[2] = each(height, time.size) * TO_M.get(length_unit(height), 1)
    return np.stack(columns, axis=1)


def describe_radar(dataset: Any, gates: Gates, reflectivity: str) -> Radar:
    """The radar whose reflectivity is in the variable of that name."""
    frequency_ghz = _frequency_ghz(dataset)
    if in_name := re.search(r"(\d+(?:\.\d+)?)_?ghz", reflectivity, re.I):
        frequency_ghz = float(in_name[1]) or None
    elif (
        frequency_ghz
        and not 0.7 < frequency_ghz / (named_band_ghz(reflectivity) or frequency_ghz) < 1.4
    ):
        frequency_ghz = None  # it is that of another band in the file
    k2 = usual(named(dataset, "r_calib_k_squared_water"))
    said = meaning(dataset[reflectivity]) if reflectivity in dataset.variables else ""
    if frequency_ghz and re.search(r"cloud at 273 ?k", said):  # Cloudnet's convention
        k2 = float(k_squared(frequency_ghz, FREEZING_K))
    rate, word = stated(dataset, "pulse_repetition_frequency")
    prf_hz = _usual_in(dataset, "prf", TO_HZ) or (rate or 0) * TO_HZ.get(word, 1)
    return Radar(
        gates,
        frequency_ghz=frequency_ghz,
        prt_s=_usual_in(dataset, "prt", TO_S) or (1 / prf_hz if prf_hz > 0 else None),
        pulse_width_us=_usual_in(dataset, "pulse_width", TO_S, 1e6),
        beam_width_deg=_usual_in(dataset, "radar_beam_width_h half_power_beam_width hpbw", _TO_DEG),
        k_squared=k2,
        name=attribute(dataset, "instrument_name") or attribute(dataset, "system"),
        site=Site(attribute(dataset, "site_name") or attribute(dataset, "location")),
    )


def _frequency_ghz(dataset: Any) -> float | None:
    variable = named(dataset, _FREQUENCY)
    if variable is not None and (frequency := usual(variable)):
        # Of several frequencies far apart, we cannot tell which is this field's.
        if np.nanmax(floats(variable)) > 1.05 * frequency:
            return None
        return _ghz(frequency, units(variable))
    if wavelength_m := _usual_in(dataset, "lambda", TO_M):  # MIRA
        return float(f"{LIGHT_M_S / wavelength_m / 1e9:.6g}") if wavelength_m < 0.2 else None
    frequency, unit = stated(dataset, f"{_FREQUENCY} radar_operating_frequency_chirp")
    return _ghz(frequency, unit) if frequency and frequency > 0 else None


def _ghz(frequency: float, unit: str) -> float:
    """No radar's frequency could be taken for another's in the wrong unit, and labels do err."""
    return frequency / (1e9 if frequency > 1e6 else 1e3 if unit == "mhz" or frequency > 1e3 else 1)
