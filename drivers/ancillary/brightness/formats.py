"""Brightness and what goes with it, from a table's columns or netCDF's variables."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from dualwave.drivers import netcdf
from dualwave.drivers.ancillary.brightness.quantities import (
    BRIGHTNESS,
    QUANTITIES,
    Quantity,
    Samples,
    frequency_ghz,
    is_brightness,
)
from dualwave.drivers.ancillary.radiometers.plain import any_set, without_site
from dualwave.drivers.ancillary.timestamps import NO_TIME, row_times_ns
from dualwave.drivers.table import Column, read_table, unit_named
from dualwave.processor.errors import InputError

_LIMIT_BYTES = 64 * 2**20  # a day at 10 Hz
_LIMIT_VALUES = 50_000_000  # in one variable
_TO_GHZ = {"GHz": 1.0, "MHz": 1e-3, "Hz": 1e-9, "s-1": 1e-9}


def from_table(path: Path) -> Samples:
    table = without_site(read_table(path, _LIMIT_BYTES))
    time_ns = row_times_ns(table)
    timed = time_ns != NO_TIME

    def values(column: Column, quantity: Quantity) -> np.ndarray:
        if quantity.factors:
            return table.scaled(column, quantity.factors)[timed]
        return any_set(table, quantity.names)[timed]

    def kelvin(column: Column) -> np.ndarray:
        # In "tb (23.8 GHz) (K)" and "tb [23.8 GHz, K]" the brackets hold more than the unit.
        if column.unit in ("GHz", "cm", "mm"):  # the channel's, and not the brightness's
            column = column._replace(name=column.heading, unit="")
        in_kelvin = re.search(r"(?i)[\s(\[,]k[)\]]\s*$", column.heading)
        return values(column._replace(unit="K") if in_kelvin else column, BRIGHTNESS)

    channels = [
        (frequency_ghz(column.heading), kelvin(column))
        for column in table.columns
        if is_brightness(column.heading)
    ]
    others = {
        field: values(column, quantity)
        for field, quantity in QUANTITIES.items()
        if (column := table.find(*quantity.names))
    }
    return Samples(time_ns[timed], channels, others)


def from_netcdf(path: Path) -> Samples:
    with netcdf.opened(path) as dataset, netcdf.reading(path):
        variables = {_key(name): each for name, each in dataset.variables.items()}
        time = variables.get("time", variables.get("timeoffset"))
        if time is None or time.ndim != 1 or time.size > _LIMIT_VALUES:
            raise InputError(f"it needs a variable 'time', one row of up to {_LIMIT_VALUES} values")
        times = netcdf.floats(time)
        if not (timed := np.isfinite(times)).any():
            raise InputError("it holds no sample with a time")
        channels = [
            (ghz, kelvin[timed])
            for name, each in dataset.variables.items()
            if is_brightness(name) and time.dimensions[0] in each.dimensions
            for ghz, kelvin in _channels(each, time, variables)
        ]
        others: dict[str, np.ndarray] = {}
        for field, quantity in QUANTITIES.items():
            for each in (variables[_key(n)] for n in quantity.names if _key(n) in variables):
                if field == "elevation_deg" and netcdf.is_length(each):
                    continue
                if each.size != 1 and each.dimensions != time.dimensions:
                    raise InputError(f"{each.name} needs one value, or one for each time")
                values = np.broadcast_to(_scaled(each, quantity.factors).ravel(), timed.shape)
                first = others.setdefault(field, values[timed])
                if not quantity.factors:  # a yes in any of them counts
                    others[field] = np.fmax(first, values[timed])
        return Samples(netcdf.read_times(dataset, time, times[timed])[0], channels, others)


def _channels(
    variable: Any, time: Any, variables: dict[str, Any]
) -> list[tuple[float, np.ndarray]]:
    if variable.ndim > 2 or variable.size > _LIMIT_VALUES:
        raise InputError(
            f"{variable.name} must be by time and channel, up to {_LIMIT_VALUES} values"
        )
    kelvin = _scaled(variable, BRIGHTNESS.factors)
    kelvin = np.moveaxis(kelvin, variable.dimensions.index(time.dimensions[0]), -1)
    frequency = variables.get("frequency", variables.get("freq"))
    if variable.ndim == 1:
        ghz = frequency_ghz(f"{variable.name} ; {netcdf.meaning(variable)}")
        if np.isnan(ghz) and frequency is not None and frequency.size == 1:
            ghz = _scaled(frequency, _TO_GHZ).item()
        return [(ghz, kelvin)]
    if frequency is None or frequency.shape != kelvin.shape[:1]:
        raise InputError(f"{variable.name} needs a variable 'frequency', with one value a channel")
    return list(zip(_scaled(frequency, _TO_GHZ).round(4).tolist(), kelvin, strict=True))


def _scaled(variable: Any, factors: dict[str, float]) -> np.ndarray:
    values, unit = netcdf.measured(variable), unit_named(netcdf.attribute(variable, "units"))
    if not factors:
        return np.sign(values).clip(0)
    if unit not in factors:
        raise InputError(f"{variable.name} is in {unit!r}, not one of {', '.join(factors)}")
    return values * factors[unit]


def _key(name: str) -> str:
    return re.sub(r"[\s_]", "", name.lower())
