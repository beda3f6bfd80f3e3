"""What is added to the errors of either estimator, beyond the noise of the ratio."""

import numpy as np
from numpy import float32

from dualwave.processor.compile.jit import FlagGrid, Floats, Grid, OutGrid, helper, kernel
from dualwave.processor.fields import Flag

_HIDES_WATER = int(Flag.SATURATED | Flag.HAIL | Flag.GROUND)
_BRIDGED, _HAIL = int(Flag.BRIDGED), int(Flag.HAIL)
_WET_HAIL_DB_KM = 2.0  # at X band; dry hail takes far less
_AS_STRONG_DB = 6.0  # an echo this much weaker attenuates a third as much


@helper
def _origin(path: Floats) -> int:
    """The first gate that has a path, or the ray's length."""
    g = 0
    while g < len(path) and np.isnan(path[g]):
        g += 1
    return g


@kernel
def add_gas_error(
    gas_error_db_km: Grid, gate_km: float, error_db_km: OutGrid, path_error_db: OutGrid
) -> None:
    """The humidity errs the same way all along a ray, so its errors add up along the path."""
    gates = error_db_km.shape[1]
    path, summed = np.empty(gates, float32), (-1, -1)  # for which row of the gas, and which origin
    for r in range(len(error_db_km)):
        row, origin = min(r, len(gas_error_db_km) - 1), _origin(path_error_db[r])
        gas = gas_error_db_km[row]
        if (row, origin) != summed:  # a running sum is slow, and neighbouring rays often share it
            total, summed = float32(0), (row, origin)
            for g in range(gates):
                path[g] = total
                total += float32(2 * gate_km) * gas[g] if g >= origin else float32(0)
        for g in range(gates):
            error_db_km[r, g] = np.sqrt(error_db_km[r, g] * error_db_km[r, g] + gas[g] * gas[g])
        for g in range(gates):
            own = path_error_db[r, g]
            path_error_db[r, g] = np.sqrt(own * own + path[g] * path[g])


@kernel
def add_unseen_start(
    long_dbz: Grid,
    flags: FlagGrid,
    gate_km: float,
    lead: int,
    db_km: Grid,
    error_db_km: Grid,
    path_error_db: OutGrid,
) -> None:
    """The path misses what was lost before its origin, as in a cell that saturates the receiver.

    Gates there that are blinded, or have as strong an echo, may attenuate as the first value does
    that draws on none of them. A value draws on the `lead` gates before it. Hail may be wet too.
    """
    gates = db_km.shape[1]
    for r in range(len(db_km)):
        origin = _origin(path_error_db[r])
        first, unseen, hail = origin + lead, 0, 0
        while first < gates and (np.isnan(db_km[r, first]) or flags[r, first] & _BRIDGED):
            first += 1
        for g in range(origin if first < gates else 0):
            strong = long_dbz[r, g] > long_dbz[r, first] - float32(_AS_STRONG_DB)
            unseen += strong | (flags[r, g] & _HIDES_WATER != 0)
            hail += flags[r, g] & _HAIL != 0
        if unseen:
            rate = np.hypot(db_km[r, first], error_db_km[r, first])
            lost = float32(2 * gate_km * np.hypot(unseen * rate, hail * _WET_HAIL_DB_KM))
            for g in range(gates):
                path_error_db[r, g] = np.sqrt(path_error_db[r, g] ** 2 + lost * lost)
