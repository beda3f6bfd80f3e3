"""Drop size distributions in netCDF, as DISDRODB and ARM name them."""

from typing import Any

import numpy as np

from dualwave.drivers import netcdf
from dualwave.drivers.ancillary.disdrometer.dsd import RAW_COUNTS, TO_MM, RawDsd
from dualwave.drivers.ancillary.formats import InputFile
from dualwave.processor.errors import InputError

# DISDRODB's names, then ARM's for its laser, video and impact disdrometers.
_DENSITIES = (
    "drop_number_concentration",
    "number_density_drops",
    "num_density",
    "nd",
    "number_density",
)
_DIAMETERS = "diameter_bin_center", "particle_size", "drop_diameter", "mean_diam_drop_class"
_WIDTHS = "diameter_bin_width", "class_size_width", "delta_diam"
_COUNTS = "raw_drop_number", "drop_number", "raw_spectrum"
_STILL_AIR = {"theoretical_velocity", "fall_velocity"}  # DISDRODB's name, and its earlier one


def recognises(file: InputFile) -> bool:
    return file.is_netcdf


def describe() -> str:
    return "netCDF with N(D) by time and size"


def read(file: InputFile) -> RawDsd:
    """N(D). Of DISDRODB's versions, the one for fall speeds in still air is preferred."""
    dataset = file.dataset
    if _find(dataset, _DENSITIES) is None and _find(dataset, _COUNTS) is not None:
        raise InputError(RAW_COUNTS)
    density = _require(dataset, _DENSITIES)
    diameter = _require(dataset, (*_DIAMETERS, "diameter"))
    time = _require(dataset, ("time", "time_offset"))
    values = _by_time_and_size(dataset, density, time, diameter)
    times = netcdf.floats(time)
    if not times.size or np.isnan(times).any():
        raise InputError(f"{time.name} is empty or has gaps")
    time_ns = netcdf.read_times(dataset, time, times).time_ns
    diameter_mm = _millimetres(diameter)
    width = _find(dataset, _WIDTHS)
    width_mm = None
    if width is not None:
        width_mm = np.broadcast_to(_millimetres(width), diameter.shape)
    return RawDsd(time_ns, values, netcdf.attribute(density, "units"), diameter_mm, width_mm)


def _find(dataset: Any, names: tuple[str, ...]) -> Any:
    variables = {name.lower(): each for name, each in dataset.variables.items()}
    return next((variables[name] for name in names if name in variables), None)


def _require(dataset: Any, names: tuple[str, ...]) -> Any:
    variable = _find(dataset, names)
    if variable is None:
        raise InputError(f"no variable is called {' or '.join(names)}")
    return variable


def _millimetres(variable: Any) -> np.ndarray:
    unit = netcdf.units(variable)
    if unit not in TO_MM:
        raise InputError(f"{variable.name} is in {unit!r}, not one of {', '.join(TO_MM)}")
    return netcdf.floats(variable) * TO_MM[unit]


def _by_time_and_size(dataset: Any, density: Any, time: Any, diameter: Any) -> np.ndarray:
    """N(D) in the shape (time, class), whichever way round the file has it."""
    values = netcdf.floats(density)
    dimensions = list(density.dimensions)
    if "velocity_method" in dimensions:
        methods = netcdf.strings(_require(dataset, ("velocity_method",)))
        method = next((i for i, name in enumerate(methods) if name in _STILL_AIR), 0)
        values = values.take(method, dimensions.index("velocity_method"))
        dimensions.remove("velocity_method")
    expected = [*time.dimensions, *diameter.dimensions]
    if time.ndim != 1 or diameter.ndim != 1 or sorted(dimensions) != sorted(expected):
        raise InputError(f"{density.name} is by {', '.join(dimensions)}, not by time and size")
    if dimensions == expected:
        return values
    return values.T
