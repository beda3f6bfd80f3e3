"""The netCDF files of a Lufft CHM15k."""

import numpy as np

from dualwave.drivers.ancillary.ceilometers.series import TimeAxis, metres_per_unit
from dualwave.drivers.ancillary.formats import InputFile
from dualwave.processor.propagation.ancillary import CloudBases

_NO_CLOUD = -1  # other negative values stand for a fault


def recognises(file: InputFile) -> bool:
    return file.has_variables("cbh", "zenith")


def describe() -> str:
    return "a CHM15k's netCDF"


def read(file: InputFile) -> CloudBases:
    """The first layer of `cbh`, less the offset `cho` that the instrument has added to it.

    `cbh` is taken to be a height, already corrected for the tilt that the instrument was told of.
    With no base in rain, fog or snow (`sci` above 0), the sky is unknown and not clear.
    """
    axis = TimeAxis(file.dataset)
    first_layer = axis.first_layer("cbh")
    base_m = first_layer * metres_per_unit(file.dataset["cbh"]) - axis.metres("cho", default=0)
    base_m[(first_layer < 0) | (base_m < 0)] = np.nan
    base_m[(first_layer == _NO_CLOUD) & (axis.values("sci", default=0) == 0)] = np.inf
    return axis.bases(base_m, axis.altitude_m("altitude"))
