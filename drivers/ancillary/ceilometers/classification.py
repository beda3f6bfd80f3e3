"""Cloudnet's classification files."""

import numpy as np

from dualwave.drivers import netcdf
from dualwave.drivers.ancillary.ceilometers.series import TimeAxis
from dualwave.drivers.ancillary.formats import InputFile
from dualwave.processor.errors import InputError
from dualwave.processor.fields import Target
from dualwave.processor.propagation.ancillary import CloudBases, TargetProfiles

_VARIABLE = "target_classification"
_MAX_VALUES = 2**24  # about ten days
_TARGETS = {
    0: Target.UNKNOWN,  # clear sky, in which another radar may still see echo
    1: Target.LIQUID_CLOUD,
    2: Target.DRIZZLE,  # or rain
    3: Target.DRIZZLE,  # or rain, with droplets
    4: Target.ICE,
    5: Target.ICE,  # with supercooled droplets; the ice makes the echo, and may move the DWR
    6: Target.MELTING,
    7: Target.MELTING,  # with droplets
    8: Target.UNKNOWN,  # aerosol, which only the lidar sees
    9: Target.INSECTS,
    10: Target.INSECTS,  # with aerosol
}
_WITH_DROPLETS = 1, 3, 5, 7
_TRANSPARENT = 0, 8, 9, 10  # anything else may hide a liquid base from the lidar


def recognises(file: InputFile) -> bool:
    """Our own output has a variable of the same name, whose values mean other things."""
    if not file.has_variables(_VARIABLE):
        return False
    file_type = netcdf.attribute(file.dataset, "cloudnet_file_type")
    definition = netcdf.attribute(file.dataset[_VARIABLE], "definition")
    return file_type == "classification" or "droplets" in definition.lower()


def describe() -> str:
    return "a Cloudnet classification file"


def read(file: InputFile) -> TargetProfiles:
    """The classes as `Target` values, and the lower edge of the lowest cell with droplets.

    The file's own `cloud_base_height_amsl` is not used, as it counts ice cloud too.
    """
    axis = TimeAxis(file.dataset)
    variable = axis.grid(_VARIABLE, _MAX_VALUES)
    time_ns, rows = axis.dated_rows()
    altitude_m = axis.metres("altitude")[0]
    if np.isnan(altitude_m):
        raise InputError("it does not state the site's altitude")
    edges_m = _edges_m(axis.gates_m("height", variable)) - altitude_m
    classes = netcdf.floats(variable, dtype=np.float32)[rows]

    target = np.full(classes.shape, Target.UNKNOWN, np.int8)
    for value, meaning in _TARGETS.items():
        target[classes == value] = meaning
    has_droplets = np.isin(classes, _WITH_DROPLETS)
    without_base_m = np.where(np.isin(classes, _TRANSPARENT).all(axis=1), np.inf, np.nan)
    lowest_m = edges_m[has_droplets.argmax(axis=1)]
    base_m = np.where(has_droplets.any(axis=1), lowest_m, without_base_m)
    bases = CloudBases(time_ns, base_m, np.full(len(time_ns), altitude_m))
    return TargetProfiles(bases, edges_m, target)


def _edges_m(centres_m: np.ndarray) -> np.ndarray:
    padded_m = np.pad(centres_m, 1, "reflect", reflect_type="odd")
    return (padded_m[:-1] + padded_m[1:]) / 2
