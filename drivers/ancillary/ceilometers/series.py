"""What the ceilometers' readers share: a netCDF time axis, and the joining of files."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from dualwave.drivers import netcdf
from dualwave.processor.errors import InputError
from dualwave.processor.propagation.ancillary import CloudBases

_MAX_TIMES = 2**20  # a month, at one reading in 3 s
_MAX_GATES = 2**14
_MAX_BASE_M = 30_000  # anything higher is a code
_LOWEST_SITE_M = -500
_HIGHEST_SITE_M = 9000


def join_bases(parts: Sequence[CloudBases]) -> CloudBases:
    """One series in order of time. Of readings with the same time, the first is kept."""
    all_ns = np.concatenate([np.empty(0, np.int64), *(part.time_ns for part in parts)])
    time_ns, rows = np.unique(all_ns, return_index=True)
    base_m = np.concatenate([[], *(part.base_m for part in parts)])[rows]
    altitude_m = np.concatenate([[], *(part.altitude_m for part in parts)])[rows]
    base_m[np.isfinite(base_m) & (base_m > _MAX_BASE_M)] = np.nan
    return CloudBases(time_ns, base_m, altitude_m)


class TimeAxis:
    """Reads a dataset's variables along its `time`. Each one's size is checked before it is read.

    Attributes:
        count: The length of the axis, with any rows that have no time.
    """

    def __init__(self, dataset: Any) -> None:
        self._dataset = dataset
        self._time = self._variable("time")
        self.count = math.prod(self._time.shape)
        if self._time.ndim != 1 or self.count > _MAX_TIMES:
            raise InputError(f"we read one row of up to {_MAX_TIMES} times")

    def values(self, name: str, default: float = np.nan) -> np.ndarray:
        """A variable with one value for each time, or one for all. `default` where it has none."""
        if name not in self._dataset.variables:
            return np.full(self.count, default)
        variable = self._variable(name)
        if variable.dimensions != self._time.dimensions and math.prod(variable.shape) != 1:
            raise InputError(f"{name} must hold one value for each time, or one for all")
        values = np.broadcast_to(netcdf.measured(variable).ravel(), self.count)
        return np.where(np.isnan(values), default, values)

    def metres(self, name: str, default: float = np.nan) -> np.ndarray:
        """As `values`, for a length."""
        values = self.values(name, default)
        if name not in self._dataset.variables:
            return values
        return values * metres_per_unit(self._dataset[name])

    def altitude_m(self, name: str) -> np.ndarray:
        """The site's altitude. NaN if it is absent or 0, as on an instrument never set up."""
        altitude_m = self.metres(name)
        if ((altitude_m < _LOWEST_SITE_M) | (altitude_m > _HIGHEST_SITE_M)).any():
            raise InputError(f"{name} lies outside {_LOWEST_SITE_M} to {_HIGHEST_SITE_M} m")
        return np.where(altitude_m == 0, np.nan, altitude_m)

    def grid(self, name: str, max_values: int) -> Any:
        """A variable of shape (time, layer) or (time, gate), still unread."""
        variable = self._variable(name)
        if variable.ndim != 2 or variable.dimensions[:1] != self._time.dimensions:
            raise InputError(f"{name} must have two dimensions, of which time is the first")
        if not 0 < variable.shape[1] <= _MAX_GATES or math.prod(variable.shape) > max_values:
            raise InputError(
                f"{name} has the shape {variable.shape}; we read up to {_MAX_GATES} values for "
                f"each time, and {max_values} in all"
            )
        return variable

    def first_layer(self, name: str) -> np.ndarray:
        """The lowest layer of a variable of shape (time, layer), in its own unit."""
        return netcdf.floats(self.grid(name, 16 * _MAX_TIMES), np.s_[:, 0])

    def gates_m(self, name: str, grid: Any) -> np.ndarray:
        """The heights or ranges along the second dimension of a `grid`."""
        variable = self._variable(name)
        if variable.dimensions != grid.dimensions[1:]:
            raise InputError(f"{name} must lie along the second dimension of {grid.name}")
        gates_m = netcdf.measured(variable) * metres_per_unit(variable)
        if len(gates_m) < 2 or not (np.diff(gates_m) > 0).all():
            raise InputError(f"{name} must hold two or more values, each above the last")
        return gates_m

    def dated_rows(self) -> tuple[np.ndarray, np.ndarray]:
        """The times in ascending order, and the row of each. Rows with no time are left out."""
        values = netcdf.measured(self._time)
        rows = np.flatnonzero(np.isfinite(values))
        if not len(rows):
            raise InputError("it holds no reading with a time")
        time_ns = netcdf.read_times(self._dataset, self._time, values[rows]).time_ns
        order = np.argsort(time_ns, kind="stable")
        return time_ns[order], rows[order]

    def bases(self, base_m: np.ndarray, altitude_m: np.ndarray) -> CloudBases:
        """The series of these values, which have one entry for each row of the file."""
        time_ns, rows = self.dated_rows()
        return CloudBases(time_ns, base_m[rows], altitude_m[rows])

    def _variable(self, name: str) -> Any:
        variable = self._dataset.variables.get(name)
        if variable is None or np.dtype(variable.dtype).kind not in "iuf":
            raise InputError(f"it has no numeric variable {name!r}")
        return variable


def metres_per_unit(variable: Any) -> float:
    """The factor from a length's stated unit to metres."""
    unit = netcdf.length_unit(variable)
    if unit not in netcdf.TO_M:
        fault = f"has units {unit!r}" if unit else "has no units"
        raise InputError(f"{variable.name} {fault}; it needs m, km or ft")
    return netcdf.TO_M[unit]
