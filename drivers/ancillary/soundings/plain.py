"""A table of levels with units in its header, such as Wyoming's CSV or a site's own."""

import logging
import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from dualwave.drivers.ancillary.soundings import levels
from dualwave.drivers.ancillary.soundings import quantities as unit
from dualwave.drivers.ancillary.soundings.launch import launch_ns
from dualwave.drivers.ancillary.timestamps import NO_TIME, row_times_ns
from dualwave.drivers.table import Column, Table, parse_table, unit_named
from dualwave.processor.errors import InputError
from dualwave.processor.propagation.atmosphere import VAPOUR_G_M3, saturation_hpa

log = logging.getLogger(__name__)

_NAMES = {
    "height": "height, altitude, alt, hght, hgt, z, h, geometric height, geopotential height, "
    "gph, geopot, gps height, gps altitude, elevation",
    "pressure": "pressure, pres, press, p, air pressure, atmospheric pressure, prs, level",
    "temperature": "temperature, temp, t, air temperature, air temp, tdry, tair, ta, tmp, tmpc",
    "dew point": "dew point, dew point temperature, dew point temp, dwpt, dewpt, dewp, td, tdew, "
    "dp, dpt, dwpc",
    "relative humidity": "relative humidity, rh, relh, rel hum, rel humidity, humidity, hum",
    "mixing ratio": "mixing ratio, mixr, mr, water vapour mixing ratio, water vapor mixing ratio, "
    "humidity mixing ratio",
    "specific humidity": "specific humidity, q, qv",
    "vapour pressure": "vapour pressure, vapor pressure, water vapour pressure, "
    "water vapor pressure, e",
    "vapour density": "vapour density, vapor density, water vapour density, water vapor density, "
    "absolute humidity",
    "wind": "wind speed, wspd, sknt, sped, speed, ws, ff, wind",
}
_GROUND = "agl", "above ground", "above ground level"
_SEA = "msl", "asl", "amsl", "above sea level", "above mean sea level", "above msl"
_INSTANT = re.compile(r"\d:\d\d|\d{8}|^4\d{4}[.,]\d{3}")  # the last, a spreadsheet's day number
_HPA_PER_M = 0.11  # near the ground
_LIMIT_CHARACTERS = 8 * 2**20  # tables are slow to read, so their limit is lower

Guess = Callable[[np.ndarray], str]  # the only unit that these values could be in, or nothing


def parse(text: str, path: Path) -> list[levels.Levels]:
    if len(text) > _LIMIT_CHARACTERS:
        raise InputError(f"{path}: larger than the limit of 8 MiB for a table")
    table = parse_table(text, path)
    profile = levels_of(table, table.notes)
    return [replace(profile, time_ns=_first_time_ns(table) or profile.time_ns)]


def levels_of(table: Table, titles: Iterable[str]) -> levels.Levels:
    """The profile in a table, at the first time that `titles` give."""
    pressure_hpa = _values(table, _needed(table, "pressure"), unit.HECTOPASCALS, _pressure_unit)
    temperature_k = _values(table, _needed(table, "temperature"), unit.KELVINS, _kelvin)
    vapour_hpa = _vapour_hpa(table, pressure_hpa, temperature_k)
    height_m, above_ground = _heights(table, pressure_hpa, temperature_k)
    wind, wind_m_s = _find(table, "wind"), np.full(len(height_m), np.nan)
    if wind and wind.unit in unit.M_PER_S:  # it serves only a warning, so it may go unread
        wind_m_s = _values(table, wind, unit.M_PER_S)
    try:
        time_ns = launch_ns(titles)
    except InputError as error:
        raise InputError(f"{table.path}: {error}") from None
    air = pressure_hpa, temperature_k, vapour_hpa
    return levels.Levels(height_m, *air, wind_m_s, time_ns, above_ground)


def _find(table: Table, quantity: str) -> Column | None:
    names = _NAMES[quantity].split(", ")
    if quantity == "height":
        names = [f"{name} {datum}" for datum in (*_SEA, "", *_GROUND) for name in names]
    return table.find(*names)


def _needed(table: Table, quantity: str) -> Column:
    if column := _find(table, quantity):
        return column
    raise _lacks(table, quantity)


def _lacks(table: Table, quantity: str) -> InputError:
    headings = ", ".join(repr(each.heading) for each in table.columns[:12])
    return InputError(f"{table.path}: no column of {quantity} among {headings}")


def _values(
    table: Table, column: Column, units: unit.Units, guess: Guess | None = None
) -> np.ndarray:
    values = table.numbers(column)
    if np.isnan(values).all():
        return values
    given = column.unit or (guess(values[~np.isnan(values)]) if guess else "")
    if given not in units:
        fault = f"is in {given!r}" if given else "has no unit"
        choices = [each for each in units if "_" not in each]
        raise InputError(
            f"{table.path}: column {column.heading!r} {fault}; head it like "
            f"'{column.name} ({choices[0]})', with one of {', '.join(choices)}"
        )
    return unit.converted(values, given, units)


def _pressure_unit(values: np.ndarray) -> str:
    # Under 800, it might be millimetres of mercury.
    return "hPa" if 800 < values.max() < 1100 else "Pa" if 5e4 < values.max() < 11e4 else ""


def _kelvin(values: np.ndarray) -> str:
    """Celsius cannot be told from Fahrenheit."""
    return "K" if np.median(values) > 150 else ""


def _percent(values: np.ndarray) -> str:
    return "%" if np.median(values) > 1.2 else ""


def _vapour_hpa(table: Table, pressure_hpa: np.ndarray, temperature_k: np.ndarray) -> np.ndarray:
    """From the first measure of humidity that each level has. Dew points are rounded least."""

    def of_relative(fraction: np.ndarray) -> np.ndarray:
        known = np.unique(fraction[~np.isnan(fraction)])
        if len(known) > 2 and known[-1] < 0.012:
            raise InputError(f"{table.path}: its relative humidity looks like a fraction, not %")
        return fraction * saturation_hpa(temperature_k)

    ways: dict[str, tuple[unit.Units, Guess | None, Callable[[np.ndarray], np.ndarray]]] = {
        "dew point": (unit.KELVINS, _kelvin, levels.vapour_at_dew_point),
        "relative humidity": (unit.FRACTION, _percent, of_relative),
        "mixing ratio": (
            unit.KG_PER_KG,
            None,
            lambda r: levels.vapour_of_mixing_ratio(r, pressure_hpa),
        ),
        "specific humidity": (
            unit.KG_PER_KG,
            None,
            lambda q: levels.vapour_of_specific_humidity(q, pressure_hpa),
        ),
        "vapour pressure": (unit.HECTOPASCALS, None, lambda e: e),
        "vapour density": (unit.G_PER_M3, None, lambda rho: rho * temperature_k / VAPOUR_G_M3),
    }
    found = [(column, *way) for name, way in ways.items() if (column := _find(table, name))]
    if not found:
        raise _lacks(table, "relative humidity, dew point or mixing ratio")
    found = [each for each in found if each[0].unit in each[1]] or found[:1]
    return levels.first_known(
        *(to_hpa(_values(table, column, units, guess)) for column, units, guess, to_hpa in found)
    )


def _heights(
    table: Table, pressure_hpa: np.ndarray, temperature_k: np.ndarray
) -> tuple[np.ndarray, bool]:
    """In metres, and whether they count from the ground."""
    column = _find(table, "height")
    if column is None:
        return np.full(len(pressure_hpa), np.nan), True
    if column.unit.lower() in _GROUND + _SEA:  # as in "height (AGL)"
        column = column._replace(unit="")
    elif column.unit not in unit.METRES:  # as in "height (feet above ground)"
        column = column._replace(unit=unit_named("".join(re.split("[ ,]", column.unit)[:1])))

    def by_depth(_: np.ndarray) -> str:
        rows = np.array([table.numbers(column), pressure_hpa, temperature_k])
        rows = rows[:, np.isfinite(rows).all(axis=0)]
        if not rows.size:
            return ""
        depth_m = abs(levels.thickness_m(rows[1], rows[2])[-1])
        spans_m = {name: np.ptp(rows[0]) * unit.METRES[name][0] for name in ("m", "km", "ft")}
        return next((n for n, span in spans_m.items() if levels.depths_agree(span, depth_m)), "")

    height_m = _values(table, column, unit.METRES, by_depth)
    said = re.sub(r"[\W_]", "", f"{column.heading} {column.unit}".lower())
    if re.search("agl|ground", said):
        return height_m, True
    if re.search("msl|asl|sea", said) or np.isnan(height_m + pressure_hpa).all():
        return height_m, False
    lowest_m, row = np.nanmin(height_m), np.nanargmin(height_m + 0 * pressure_hpa)
    ground_hpa = pressure_hpa[row] + _HPA_PER_M * (height_m[row] - lowest_m)
    # Outside a cyclone's core, sea level has over 930 hPa.
    if lowest_m < 100 and ground_hpa < (1000 if lowest_m == 0 else 930):
        log.info("%s: its heights are taken to be above the ground", table.path)
        return height_m, True
    return height_m, False


def _first_time_ns(table: Table) -> int | None:
    """The earliest in a column of instants. Seconds since launch are no use."""
    clocks = [each for each in table.columns if re.search("time|date|utc", each.name)]
    instants = [each for each in clocks if any(map(_INSTANT.search, each.cells[:20]))]
    if not instants:
        return None
    elapsed = [
        c for c in clocks if c.name == "time" and c not in instants and "since" not in c.unit
    ]
    try:
        times_ns = row_times_ns(
            replace(table, columns=[c for c in table.columns if c not in elapsed])
        )
    except InputError as error:
        log.warning("%s; its times are left out", error)
        return None
    return min(times_ns[times_ns != NO_TIME].tolist(), default=None)
