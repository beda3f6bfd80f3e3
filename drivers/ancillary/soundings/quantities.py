"""The units that soundings come in, and netCDF variables converted from them."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from dualwave.drivers import netcdf
from dualwave.drivers.ancillary.soundings.levels import KNOT_M_S
from dualwave.drivers.table import unit_named
from dualwave.processor.errors import InputError
from dualwave.processor.propagation.atmosphere import FREEZING_K

Units = Mapping[str, tuple[float, float]]  # to ours: times the first, plus the second

METRES: Units = {
    unit + datum: (factor, 0)
    for datum in ("", "_agl", "_msl")
    for unit, factor in {"m": 1, "km": 1e3, "ft": 0.3048, "kft": 304.8}.items()
}
HECTOPASCALS: Units = {
    "hPa": (1, 0),
    "Pa": (0.01, 0),
    "kPa": (10, 0),
    "bar": (1e3, 0),
    "inHg": (33.8639, 0),
    "mmHg": (1.33322, 0),
}
KELVINS: Units = {"degC": (1, FREEZING_K), "K": (1, 0), "degF": (5 / 9, FREEZING_K - 32 * 5 / 9)}
FRACTION: Units = {"%": (0.01, 0), "1": (1, 0)}
KG_PER_KG: Units = {"g/kg": (1e-3, 0), "kg/kg": (1, 0), "1": (1, 0)}
G_PER_M3: Units = {"g/m3": (1, 0), "kg/m3": (1e3, 0)}
M_PER_S: Units = {"m/s": (1, 0), "knot": (KNOT_M_S, 0), "km/h": (1 / 3.6, 0), "mph": (0.44704, 0)}

_LIMIT_VALUES = 500_000  # in one variable; a month of hourly model profiles has 100,000


def converted(values: np.ndarray, unit: str, units: Units) -> np.ndarray:
    factor, offset = units[unit]
    return values * factor + offset


def variable(dataset: Any, name: str, units: Units, shape: tuple[int, ...]) -> np.ndarray:
    """A netCDF variable in our unit; all NaN if the file lacks it."""
    if np.prod(shape, dtype=float) > _LIMIT_VALUES:
        raise InputError(f"larger than the limit of {_LIMIT_VALUES} values a variable")
    if name not in dataset.variables:
        return np.full(shape, np.nan)
    if dataset[name].shape != shape:
        raise InputError(f"{name} has the shape {dataset[name].shape}, not {shape}")
    given = netcdf.attribute(dataset[name], "units")
    if (unit := unit_named(re.sub(r"(?i)\s+above\s.*", "", given))) not in units:
        raise InputError(f"{name} has the unit {given!r}, not one like {next(iter(units))!r}")
    return converted(netcdf.measured(dataset[name]), unit, units)
