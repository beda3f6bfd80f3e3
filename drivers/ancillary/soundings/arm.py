"""ARM's radiosonde files (sondewnpn), with one ascent each. The `qc_` variables are not read."""

from typing import Any

import numpy as np

from dualwave.drivers import netcdf
from dualwave.drivers.ancillary.formats import InputFile
from dualwave.drivers.ancillary.soundings.profile import (
    LIMIT_LEVELS,
    TO_FRACTION,
    TO_HPA,
    TO_K,
    TO_M,
    TO_M_S,
    RawProfile,
    first_valid,
    read_variable,
    vapour_from_dew_point,
)
from dualwave.processor.errors import InputError
from dualwave.processor.propagation.atmosphere import saturation_hpa


def recognises(file: InputFile) -> bool:
    return file.has_variables("pres", "tdry")


def describe() -> str:
    return "an ARM sonde (pres, tdry)"


def read(file: InputFile) -> list[RawProfile]:
    """The ascent. Relative humidity is preferred to dew point, as the sonde measures it."""
    dataset = file.dataset
    if dataset["pres"].size > LIMIT_LEVELS:
        raise InputError(f"more than the limit of {LIMIT_LEVELS} levels")
    shape = (dataset["pres"].size,)
    temperature_k = read_variable(dataset, "tdry", TO_K, shape)
    relative_humidity = read_variable(dataset, "rh", TO_FRACTION, shape)
    dew_point_k = read_variable(dataset, "dp", TO_K, shape)
    vapour_hpa = first_valid(
        [relative_humidity * saturation_hpa(temperature_k), vapour_from_dew_point(dew_point_k)]
    )
    profile = RawProfile(
        pressure_hpa=read_variable(dataset, "pres", TO_HPA, shape),
        temperature_k=temperature_k,
        vapour_hpa=vapour_hpa,
        wind_m_s=read_variable(dataset, "wspd", TO_M_S, shape),
        height_m=read_variable(dataset, "alt", TO_M, shape),
        time_ns=_first_time_ns(dataset),
    )
    return [profile]


def _first_time_ns(dataset: Any) -> int | None:
    for name in "time", "time_offset":
        if name not in dataset.variables or dataset[name].ndim != 1:
            continue
        times = netcdf.floats(dataset[name], slice(LIMIT_LEVELS))
        times = times[np.isfinite(times)]
        if times.size:
            return int(netcdf.read_times(dataset, dataset[name], times[:1]).time_ns[0])
    return None
