"""Spectra in netCDF, as DISDRODB and ARM name them."""

from pathlib import Path
from typing import Any

import numpy as np

from dualwave.drivers import netcdf
from dualwave.drivers.ancillary.disdrometer.density import COUNTS, TO_MM, as_spectra
from dualwave.processor.errors import InputError
from dualwave.processor.retrieval.site_relation import Spectra

# DISDRODB's, then ARM's for its laser, video and impact disdrometers.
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


def read_dataset(path: Path, default_unit: str) -> Spectra:
    with netcdf.opened(path) as dataset, netcdf.reading(path):
        if _find(dataset, _DENSITIES) is None and _find(dataset, _COUNTS) is not None:
            raise InputError(COUNTS)
        density = _required(dataset, _DENSITIES)
        diameter = _required(dataset, (*_DIAMETERS, "diameter"))
        time, width = _required(dataset, ("time", "time_offset")), _find(dataset, _WIDTHS)
        values = _by_time_and_size(dataset, density, (*time.dimensions, *diameter.dimensions))
        times = netcdf.floats(time)
        if not times.size or np.isnan(times).any():
            raise InputError(f"{time.name} is empty or has gaps")
        return as_spectra(
            netcdf.read_times(dataset, time, times)[0],
            values,
            netcdf.attribute(density, "units") or default_unit,
            _millimetres(diameter),
            None if width is None else np.broadcast_to(_millimetres(width), diameter.shape),
            path,
        )


def _find(dataset: Any, names: tuple[str, ...]) -> Any:
    variables = {name.lower(): each for name, each in dataset.variables.items()}
    return next((variables[name] for name in names if name in variables), None)


def _required(dataset: Any, names: tuple[str, ...]) -> Any:
    if (variable := _find(dataset, names)) is None:
        raise InputError(f"no variable is called {' or '.join(names)}")
    return variable


def _millimetres(variable: Any) -> np.ndarray:
    if (unit := netcdf.units(variable)) not in TO_MM:
        raise InputError(f"{variable.name} is in {unit!r}, not one of {', '.join(TO_MM)}")
    return netcdf.floats(variable) * TO_MM[unit]


def _by_time_and_size(dataset: Any, density: Any, wanted: tuple[str, ...]) -> np.ndarray:
    values, dimensions = netcdf.floats(density), list(density.dimensions)
    if "velocity_method" in dimensions:
        methods = netcdf.strings(_required(dataset, ("velocity_method",)))
        chosen = next((i for i, method in enumerate(methods) if method in _STILL_AIR), 0)
        values = values.take(chosen, dimensions.index("velocity_method"))
        dimensions.remove("velocity_method")
    if len(wanted) != 2 or sorted(dimensions) != sorted(wanted):
        raise InputError(f"{density.name} is by {', '.join(dimensions)}, not by time and size")
    return values if tuple(dimensions) == wanted else values.T
