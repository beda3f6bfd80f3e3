"""Cloudnet's model files: a forecast profile over the site for each hour."""

from typing import Any

import numpy as np

from dualwave.drivers import netcdf
from dualwave.drivers.ancillary.formats import InputFile
from dualwave.drivers.ancillary.soundings.profile import (
    TO_HPA,
    TO_K,
    TO_KG_KG,
    TO_M,
    TO_M_S,
    RawProfile,
    read_variable,
    vapour_from_specific_humidity,
)
from dualwave.processor.errors import InputError

_LIMIT_TIMES = 5000


def recognises(file: InputFile) -> bool:
    return file.has_variables("time", "height", "pressure", "temperature")


def describe() -> str:
    return "a Cloudnet model file (height, pressure, temperature)"


def read(file: InputFile) -> list[RawProfile]:
    """A profile for each time. With no surface height, heights count from the antenna."""
    dataset = file.dataset
    shape = _checked_shape(dataset)
    pressure_hpa = read_variable(dataset, "pressure", TO_HPA, shape)
    height_m = read_variable(dataset, "height", TO_M, shape)
    temperature_k = read_variable(dataset, "temperature", TO_K, shape)
    specific_humidity = read_variable(dataset, "q", TO_KG_KG, shape)
    vapour_hpa = vapour_from_specific_humidity(specific_humidity, pressure_hpa)
    eastward_m_s = read_variable(dataset, "uwind", TO_M_S, shape)
    northward_m_s = read_variable(dataset, "vwind", TO_M_S, shape)
    wind_m_s = np.hypot(eastward_m_s, northward_m_s)
    surface_name = "sfc_height"
    if file.has_variables("sfc_height_amsl"):
        surface_name = "sfc_height_amsl"
    surface_m = read_variable(dataset, surface_name, TO_M, shape[:1])
    height_m += np.nan_to_num(surface_m)[:, np.newaxis]

    times = netcdf.floats(dataset["time"])
    rows = np.flatnonzero(np.isfinite(times))
    if not rows.size:
        return []
    times_ns = netcdf.read_times(dataset, dataset["time"], times[rows]).time_ns
    return [
        RawProfile(
            height_m=height_m[row],
            pressure_hpa=pressure_hpa[row],
            temperature_k=temperature_k[row],
            vapour_hpa=vapour_hpa[row],
            wind_m_s=wind_m_s[row],
            time_ns=time_ns,
            above_ground=bool(np.isnan(surface_m[row])),
        )
        for row, time_ns in zip(rows, times_ns.tolist(), strict=True)
    ]


def _checked_shape(dataset: Any) -> tuple[int, ...]:
    shape = dataset["pressure"].shape
    if len(shape) != 2 or dataset["time"].shape != shape[:1]:
        raise InputError("pressure is not by time and level, as in a Cloudnet model file")
    if shape[0] > _LIMIT_TIMES:
        raise InputError(f"more than the limit of {_LIMIT_TIMES} times")
    if "q" not in dataset.variables:  # `rh` will not do: some models give it over ice
        raise InputError("no specific humidity, q")
    return shape
