"""Cloudnet's lidar files, which hold backscatter and no cloud base.

Liquid cloud shows as a strong, narrow peak above which the signal dies. The search follows
CloudnetPy's, after Tuononen et al. (2019). The two limits that are marked as ours differ from it.
"""

import numpy as np

from dualwave.drivers import netcdf
from dualwave.drivers.ancillary.ceilometers.series import TimeAxis
from dualwave.drivers.ancillary.formats import InputFile
from dualwave.drivers.units import squeezed
from dualwave.processor.errors import InputError
from dualwave.processor.propagation.ancillary import CloudBases

_MAX_VALUES = 2**27  # two days of a CL61
_VALUES_PER_READ = 2**20
_UNITS = {"srm", "msr", "1srm", "1msr"}  # sr⁻¹ m⁻¹, as `squeezed` spells it

# Ours, in sr⁻¹ m⁻¹: ten times CloudnetPy's, as we have no radiometer to rule out aerosol.
_MIN_PEAK = 1e-5
# Ours, in sr⁻¹: about a fifth of the integrated backscatter of a cloud that the beam cannot pass.
_MAX_CLEAR_INTEGRAL = 0.005
_PEAK_GATES = 9  # a peak is the largest of so many
_MIN_LAYER_GATES = 3
_BELOW_PEAK_M = 200  # how far the base is sought
_ABOVE_PEAK_M = 150  # and the top
_EDGE_FRACTION = 0.25  # of the steepest slope, at the base and at the top
_MAX_WIDTH_M = 300
_MIN_FALL = 1e-7  # from the peak to the top, in sr⁻¹ m⁻²


def recognises(file: InputFile) -> bool:
    return file.has_variables("beta", "range")


def describe() -> str:
    return "a Cloudnet lidar file"


def read(file: InputFile) -> CloudBases:
    """The base of the lowest liquid layer in the noise-screened attenuated backscatter, `beta`."""
    axis = TimeAxis(file.dataset)
    beta = axis.grid("beta", _MAX_VALUES)
    units = netcdf.attribute(beta, "units")
    if squeezed(units) not in _UNITS:
        raise InputError(f"beta has units {units!r}; it needs sr-1 m-1")
    range_m = axis.gates_m("range", beta)

    base_range_m = np.empty(axis.count)
    rows_per_read = _VALUES_PER_READ // len(range_m)
    for first in range(0, axis.count, rows_per_read):
        rows = slice(first, first + rows_per_read)
        backscatter = np.nan_to_num(netcdf.floats(beta, rows), posinf=0, neginf=0)
        base_range_m[rows] = _base_ranges_m(backscatter, range_m)

    tilt_name = "zenith_angle" if file.has_variables("zenith_angle") else "tilt_angle"
    base_m = base_range_m * np.abs(np.cos(np.radians(axis.values(tilt_name, default=0))))
    return axis.bases(base_m, axis.altitude_m("altitude"))


def _base_ranges_m(backscatter: np.ndarray, range_m: np.ndarray) -> np.ndarray:
    """The range of each profile's lowest liquid base.

    Args:
        backscatter: In sr⁻¹ m⁻¹, shape (time, gate). 0 where there is no signal.
        range_m: Of each gate.

    Returns:
        Shape (time,). With no liquid layer, infinity if the profile is transparent. NaN if it is
        empty, or if fog, precipitation or ice may hide a layer.
    """
    from scipy.ndimage import maximum_filter1d  # slow to import, and seldom needed

    integral = backscatter @ np.gradient(range_m)
    is_clear = (integral > 0) & (integral < _MAX_CLEAR_INTEGRAL)
    base_m = np.where(is_clear, np.inf, np.nan)
    is_peak = backscatter == maximum_filter1d(backscatter, _PEAK_GATES, axis=1)
    is_peak &= backscatter > _MIN_PEAK
    is_peak[:, [0, -1]] = False
    for row in np.flatnonzero(is_peak.any(axis=1)):
        for peak in np.flatnonzero(is_peak[row]):
            base = _liquid_base(backscatter[row], range_m, int(peak))
            if base is not None:
                base_m[row] = range_m[base]
                break
    return base_m


def _liquid_base(profile: np.ndarray, range_m: np.ndarray, peak: int) -> int | None:
    """The gate at which the rise to this peak begins, or None if the peak is not of liquid."""
    first = min(int(np.searchsorted(range_m, range_m[peak] - _BELOW_PEAK_M)), peak - 1)
    end = max(int(np.searchsorted(range_m, range_m[peak] + _ABOVE_PEAK_M, "right")), peak + 2)
    rises = np.diff(profile[first : peak + 1])
    falls = -np.diff(profile[peak:end])
    if rises.max() <= 0 or falls.max() <= 0:
        return None
    base = first + int(np.flatnonzero(rises >= _EDGE_FRACTION * rises.max())[0])
    top = peak + int(np.flatnonzero(falls >= _EDGE_FRACTION * falls.max())[-1]) + 1
    fall = (profile[peak] - profile[top]) / (range_m[top] - range_m[peak])
    is_narrow = range_m[top] - range_m[base] < _MAX_WIDTH_M
    is_resolved = np.count_nonzero(profile[base : top + 1]) >= _MIN_LAYER_GATES
    if is_narrow and is_resolved and fall > _MIN_FALL:
        return base
    return None
