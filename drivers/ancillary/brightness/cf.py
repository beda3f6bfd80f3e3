"""Brightness temperatures in netCDF: a variable a channel, or one by time and `frequency`.

Variables have the same names as a table's columns, with underscores.
"""

import re
from typing import Any

import numpy as np

from dualwave.drivers import netcdf
from dualwave.drivers.ancillary.brightness.quantities import (
    BRIGHTNESS,
    QUANTITIES,
    Channel,
    Samples,
    frequency_in_name_ghz,
    is_brightness,
)
from dualwave.drivers.ancillary.formats import InputFile
from dualwave.drivers.units import unit_named
from dualwave.processor.errors import InputError

_LIMIT_VALUES = 50_000_000  # in one variable
_TO_GHZ = {"GHz": 1.0, "MHz": 1e-3, "Hz": 1e-9, "s-1": 1e-9}


def recognises(file: InputFile) -> bool:
    return file.is_netcdf


def describe() -> str:
    return "netCDF with brightness temperatures along time"


def read(file: InputFile) -> Samples:
    """Every sample that has a time."""
    dataset = file.dataset
    variables = {_key(name): each for name, each in dataset.variables.items()}
    time = variables.get("time", variables.get("timeoffset"))
    if time is None or time.ndim != 1 or time.size > _LIMIT_VALUES:
        raise InputError(f"it needs a variable 'time', one row of up to {_LIMIT_VALUES} values")
    times = netcdf.floats(time)
    has_time = np.isfinite(times)
    if not has_time.any():
        raise InputError("it holds no sample with a time")

    frequency = variables.get("frequency", variables.get("freq"))
    channels = []
    for name, variable in dataset.variables.items():
        if is_brightness(name) and time.dimensions[0] in variable.dimensions:
            for channel in _channels(variable, time, frequency):
                channels.append(Channel(channel.frequency_ghz, channel.brightness_k[has_time]))
    auxiliary = {field: values[has_time] for field, values in _auxiliary(variables, time).items()}
    time_ns = netcdf.read_times(dataset, time, times[has_time]).time_ns
    return Samples(time_ns, channels, auxiliary)


def _channels(variable: Any, time: Any, frequency: Any) -> list[Channel]:
    """The channels in one variable. A lone channel may have its frequency in its name."""
    if variable.ndim > 2 or variable.size > _LIMIT_VALUES:
        raise InputError(
            f"{variable.name} must be by time and channel, up to {_LIMIT_VALUES} values"
        )
    brightness_k = _scaled(variable, BRIGHTNESS.factors)
    if variable.ndim == 1:
        frequency_ghz = frequency_in_name_ghz(f"{variable.name} ; {netcdf.meaning(variable)}")
        if np.isnan(frequency_ghz) and frequency is not None and frequency.size == 1:
            frequency_ghz = _scaled(frequency, _TO_GHZ).item()
        return [Channel(frequency_ghz, brightness_k)]
    brightness_k = np.moveaxis(brightness_k, variable.dimensions.index(time.dimensions[0]), -1)
    if frequency is None or frequency.shape != brightness_k.shape[:1]:
        raise InputError(f"{variable.name} needs a variable 'frequency', with one value a channel")
    frequencies_ghz = _scaled(frequency, _TO_GHZ).round(4).tolist()
    return [Channel(ghz, row) for ghz, row in zip(frequencies_ghz, brightness_k, strict=True)]


def _auxiliary(variables: dict[str, Any], time: Any) -> dict[str, np.ndarray]:
    """Each quantity from its first variable. For a yes or no, a yes in any variable counts."""
    auxiliary: dict[str, np.ndarray] = {}
    for field, quantity in QUANTITIES.items():
        for name in quantity.names:
            variable = variables.get(_key(name))
            if variable is None or (field == "elevation_deg" and netcdf.is_length(variable)):
                continue
            if variable.size != 1 and variable.dimensions != time.dimensions:
                raise InputError(f"{variable.name} needs one value, or one for each time")
            values = np.broadcast_to(_scaled(variable, quantity.factors).ravel(), time.shape)
            if field not in auxiliary:
                auxiliary[field] = values
            elif not quantity.factors:
                auxiliary[field] = np.fmax(auxiliary[field], values)
    return auxiliary


def _scaled(variable: Any, factors: dict[str, float]) -> np.ndarray:
    """The values in our unit; with no `factors`, 1 for yes and 0 for no."""
    values = netcdf.measured(variable)
    if not factors:
        return np.sign(values).clip(0)
    unit = unit_named(netcdf.attribute(variable, "units"))
    if unit not in factors:
        raise InputError(f"{variable.name} is in {unit!r}, not one of {', '.join(factors)}")
    return values * factors[unit]


def _key(name: str) -> str:
    return re.sub(r"[\s_]", "", name.lower())
