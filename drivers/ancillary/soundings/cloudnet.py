"""Cloudnet's model files: a forecast profile over the site for each hour."""

from typing import Any

import numpy as np

from dualwave.drivers import netcdf
from dualwave.drivers.ancillary.soundings import quantities as unit
from dualwave.drivers.ancillary.soundings.levels import Levels, vapour_of_specific_humidity
from dualwave.processor.errors import InputError

_LIMIT_TIMES = 5000


def looks_like(dataset: Any) -> bool:
    return {"time", "height", "pressure", "temperature"} <= dataset.variables.keys()


def read(dataset: Any) -> list[Levels]:
    shape = dataset["pressure"].shape
    if len(shape) != 2 or dataset["time"].shape != shape[:1]:
        raise InputError("pressure is not by time and level, as in a Cloudnet model file")
    if shape[0] > _LIMIT_TIMES:
        raise InputError(f"more than the limit of {_LIMIT_TIMES} times")
    if "q" not in dataset.variables:  # its rh is over ice below freezing, in some models only
        raise InputError("no specific humidity, q")

    def values(name: str, units: unit.Units) -> np.ndarray:
        return unit.variable(dataset, name, units, shape)

    pressure_hpa = values("pressure", unit.HECTOPASCALS)
    height_m, temperature_k = values("height", unit.METRES), values("temperature", unit.KELVINS)
    vapour_hpa = vapour_of_specific_humidity(values("q", unit.KG_PER_KG), pressure_hpa)
    wind_m_s = np.hypot(values("uwind", unit.M_PER_S), values("vwind", unit.M_PER_S))
    ground = "sfc_height_amsl" if "sfc_height_amsl" in dataset.variables else "sfc_height"
    ground_m = unit.variable(dataset, ground, unit.METRES, shape[:1])
    height_m += np.nan_to_num(ground_m)[:, np.newaxis]

    times = netcdf.floats(dataset["time"])
    if not (rows := np.flatnonzero(np.isfinite(times))).size:
        return []
    times_ns, _ = netcdf.read_times(dataset, dataset["time"], times[rows])
    profiles = []
    for row, time_ns in zip(rows, times_ns.tolist(), strict=True):
        air = pressure_hpa[row], temperature_k[row], vapour_hpa[row]
        above_ground = bool(np.isnan(ground_m[row]))
        profiles.append(Levels(height_m[row], *air, wind_m_s[row], time_ns, above_ground))
    return profiles
