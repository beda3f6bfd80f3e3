"""The netCDF files of a Vaisala CL61 (its user guide, M212475EN)."""

import numpy as np

from dualwave.drivers.ancillary.ceilometers.series import TimeAxis, metres_per_unit
from dualwave.drivers.ancillary.formats import InputFile
from dualwave.processor.propagation.ancillary import CloudBases


def recognises(file: InputFile) -> bool:
    return file.has_variables("cloud_base_heights")


def describe() -> str:
    return "a CL61's netCDF"


def read(file: InputFile) -> CloudBases:
    """The first layer of `cloud_base_heights`, above the ground at `elevation`.

    The instrument has added its `height_offset` above that ground. Where its `tilt_correction` is
    off, the rest is a range along the beam. With no base, the sky is clear unless the instrument
    reports a vertical visibility, fog or precipitation.
    """
    axis = TimeAxis(file.dataset)
    first_layer = axis.first_layer("cloud_base_heights")
    reported_m = first_layer * metres_per_unit(file.dataset["cloud_base_heights"])
    offset_m = axis.metres("height_offset", default=0)
    is_range = axis.values("tilt_correction", default=1) == 0
    tilt_deg = np.where(is_range, axis.values("tilt_angle", default=0), 0)
    base_m = offset_m + (reported_m - offset_m) * np.cos(np.radians(tilt_deg))

    is_obscured = np.zeros(axis.count, bool)
    for name in "vertical_visibility", "fog_detection", "precipitation_detection":
        is_obscured |= axis.values(name) > 0
    without_base_m = np.where(is_obscured, np.nan, np.inf)
    base_m = np.where(first_layer >= 0, base_m, without_base_m)
    return axis.bases(base_m, axis.altitude_m("elevation"))
