"""ARM's radiosonde files (sondewnpn)."""

from typing import Any

import numpy as np

from dualwave.drivers import netcdf
from dualwave.drivers.ancillary.soundings import quantities as unit
from dualwave.drivers.ancillary.soundings.levels import (
    LIMIT_LEVELS,
    Levels,
    first_known,
    vapour_at_dew_point,
)
from dualwave.processor.errors import InputError
from dualwave.processor.propagation.atmosphere import saturation_hpa


def looks_like(dataset: Any) -> bool:
    return {"pres", "tdry"} <= dataset.variables.keys()


def read(dataset: Any) -> list[Levels]:
    count = dataset["pres"].size
    if count > LIMIT_LEVELS:
        raise InputError(f"more than the limit of {LIMIT_LEVELS} levels")

    def values(name: str, units: unit.Units) -> np.ndarray:
        return unit.variable(dataset, name, units, (count,))

    temperature_k = values("tdry", unit.KELVINS)
    vapour_hpa = first_known(  # the sonde measures relative humidity
        values("rh", unit.FRACTION) * saturation_hpa(temperature_k),
        vapour_at_dew_point(values("dp", unit.KELVINS)),
    )
    air = values("pres", unit.HECTOPASCALS), temperature_k, vapour_hpa
    wind_m_s = values("wspd", unit.M_PER_S)
    return [Levels(values("alt", unit.METRES), *air, wind_m_s, _launch_ns(dataset))]


def _launch_ns(dataset: Any) -> int | None:
    for name in "time", "time_offset":
        if name in dataset.variables and dataset[name].ndim == 1:
            times = netcdf.floats(dataset[name], slice(LIMIT_LEVELS))
            if (times := times[np.isfinite(times)]).size:
                return int(netcdf.read_times(dataset, dataset[name], times[:1])[0][0])
    return None
