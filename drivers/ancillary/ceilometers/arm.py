"""ARM's `ceil` files, from Vaisala ceilometers."""

import numpy as np

from dualwave.drivers.ancillary.ceilometers.cl31 import CLEAR_STATES, CLOUD_STATES
from dualwave.drivers.ancillary.ceilometers.series import TimeAxis
from dualwave.drivers.ancillary.formats import InputFile
from dualwave.processor.propagation.ancillary import CloudBases

_ALARM = 2  # of `status_flag`; 1 is only a warning


def recognises(file: InputFile) -> bool:
    return file.has_variables("first_cbh", "detection_status")


def describe() -> str:
    return "an ARM ceil file"


def read(file: InputFile) -> CloudBases:
    """`first_cbh`, where Vaisala's `detection_status` says that it is a cloud base.

    ARM runs its CL31s with their tilt correction off, so the tilt is corrected here. A base that
    fails a quality test, and any reading under an alarm, is unknown.
    """
    axis = TimeAxis(file.dataset)
    state = axis.values("detection_status")
    base_m = axis.metres("first_cbh") * np.cos(np.radians(axis.values("tilt_angle", default=0)))
    is_good = np.isin(state, CLOUD_STATES) & (axis.values("qc_first_cbh", default=0) == 0)
    base_m[~is_good | (base_m < 0)] = np.nan
    base_m[np.isin(state, CLEAR_STATES)] = np.inf
    base_m[axis.values("status_flag") == _ALARM] = np.nan
    return axis.bases(base_m, axis.altitude_m("alt"))
