"""Decides whether a weak echo below freezing is ice or supercooled cloud.

Cloudnet calls all cold echo ice unless a lidar sees droplets (Hogan and O'Connor 2004). With no
lidar we look for other reasons to think a layer liquid: a DWR that rises as attenuation makes it,
or the form of a stratus. Those rules are our own, and their thresholds are judgements.
"""

import numpy as np
from numpy import float32

from dualwave.processor.classification.phase import CLASS_FLAGS, MAX_CLOUD_DBZ, MIN_VERTICAL_SINE
from dualwave.processor.compile.jit import (
    Floats,
    Grid,
    OutFlagGrid,
    OutTargetGrid,
    helper,
    kernel,
)
from dualwave.processor.fields import Flag, Target
from dualwave.processor.propagation.atmosphere import FREEZING_K

MAX_STRATUS_DEPTH_M = 1500.0

_MAX_GAP_M = 200.0  # a shorter gap in the echo does not end a layer
_MILD_TOP_K = FREEZING_K - 10  # a layer with a warmer top seldom makes ice
_COLDEST_STRATUS_K = FREEZING_K - 25  # a layer with a colder top usually does
_MIN_STRATUS_GATES = 3
_MAX_STRATUS_FALL_M_S = 0.5  # droplets do not fall, so this allows for a downdraught
# Droplets grow upwards and ice grows downwards. This allows for attenuation in the layer.
_MAX_WEAKER_TOP_DB = 4.0

_SLOPE_SIGMAS = 3.0
_MIN_LWC_G_M3 = 0.05  # a gentler slope of the DWR may come from the crystals' size, or from gas
_MIN_VARIANCE_DB2 = 1e-4  # keeps the weights finite

_LIQUID_CLOUD = int(Target.LIQUID_CLOUD)
_DRIZZLE = int(Target.DRIZZLE)
_ICE = int(Target.ICE)
_HAIL = int(Target.HAIL)
_ICE_FLAG = int(Flag.ICE)


@kernel
def mark_weak_ice(
    dbz: Grid,
    dwr_db: Grid,
    variance_db2: Grid,
    velocity_m_s: Grid,
    temperature_k: Grid,
    kappa: Grid,
    sin_elevation: Floats,
    ice_below_k: Floats,
    gate_m: float,
    target: OutTargetGrid,
    flags: OutFlagGrid,
) -> None:
    """Turns each cold layer's LIQUID_CLOUD and DRIZZLE into ICE, unless the layer looks liquid.

    Args:
        dbz: The long band's reflectivity, shape (ray, gate).
        dwr_db: The gas-corrected DWR.
        variance_db2: Its variance.
        velocity_m_s: Doppler velocity, away from the radar. NaN if it is unknown.
        temperature_k: Shape (ray, gate), or (1, gate) if the rays share it.
        kappa: Cloud's differential attenuation in dB/km per g/m³, shaped like `temperature_k`.
        sin_elevation: One value for each row of `temperature_k`.
        ice_below_k: From `flag_phase`, shape (ray,).
        gate_m: Gate spacing.
        target: From `flag_phase`. Changed in place.
        flags: Shape (ray, gate). Changed in place, to agree with `target`.
    """
    gates = dbz.shape[1]
    max_gap = int(_MAX_GAP_M / gate_m)
    cold = np.empty(gates, np.bool_)
    for ray in range(len(dbz)):
        row = min(ray, len(temperature_k) - 1)
        sine = sin_elevation[row]
        undecided_gates = 0
        for gate in range(gates):
            kind = target[ray, gate]
            is_cold = temperature_k[row, gate] < ice_below_k[ray]
            cold[gate] = is_cold & (kind >= _LIQUID_CLOUD) & (kind <= _HAIL)
            undecided_gates += cold[gate] & (kind <= _DRIZZLE)

        gate = 0
        while undecided_gates:
            while not cold[gate]:
                gate += 1
            start = gate
            end = gate
            has_snow = False
            while gate < gates and gate <= end + max_gap:
                if cold[gate]:
                    end = gate + 1
                    has_snow |= dbz[ray, gate] > float32(MAX_CLOUD_DBZ)
                gate += 1

            is_liquid = False
            if not has_snow:
                least_db = 2 * _MIN_LWC_G_M3 * kappa[row, start] * gate_m / 1e3
                trend = _dwr_trend(dwr_db[ray], variance_db2[ray], start, end, least_db)
                top_k = min(temperature_k[row, start], temperature_k[row, end - 1])
                # Seen from above, ice that grows as it falls raises the DWR too.
                is_liquid = top_k > _MILD_TOP_K or (trend > 0 and sine >= 0)
                if not is_liquid and trend >= 0 and top_k > _COLDEST_STRATUS_K:
                    is_liquid = _is_stratus(dbz[ray], velocity_m_s[ray], start, end, sine, gate_m)

            for each in range(start, end):
                if cold[each] and target[ray, each] <= _DRIZZLE:
                    undecided_gates -= 1
                    if not is_liquid:
                        target[ray, each] = _ICE
                        flags[ray, each] = flags[ray, each] & ~CLASS_FLAGS | _ICE_FLAG


@helper
def _dwr_trend(dwr_db: Floats, variance_db2: Floats, start: int, end: int, least_db: float) -> int:
    """1 if the DWR rises through the layer, -1 if it falls, and 0 if neither is significant.

    The slope must exceed `least_db` a gate. A rise must also hold in each half of the layer,
    because the DWR of ice rises through a base that sublimates, and then falls.
    """
    slope_db, error_db = _slope(dwr_db, variance_db2, start, end)
    if not abs(slope_db) > max(_SLOPE_SIGMAS * error_db, least_db):
        return 0
    if slope_db < 0:
        return -1
    middle = (start + end) // 2
    near_db, near_error_db = _slope(dwr_db, variance_db2, start, middle)
    far_db, far_error_db = _slope(dwr_db, variance_db2, middle, end)
    return int(near_db > -near_error_db and far_db > -far_error_db)


@helper
def _slope(dwr_db: Floats, variance_db2: Floats, start: int, end: int) -> tuple[float, float]:
    """The weighted least-squares slope in dB a gate, and its standard error. NaN if it has none."""
    count = 0
    sum_w = sum_x = sum_y = sum_xx = sum_xy = 0.0
    for gate in range(start, end):
        if np.isnan(dwr_db[gate] + variance_db2[gate]):
            continue
        weight = 1 / (variance_db2[gate] + _MIN_VARIANCE_DB2)
        x = gate - start
        count += 1
        sum_w += weight
        sum_x += weight * x
        sum_y += weight * dwr_db[gate]
        sum_xx += weight * x * x
        sum_xy += weight * x * dwr_db[gate]
    if count < 2:
        return np.nan, np.nan
    spread = sum_xx - sum_x * sum_x / sum_w
    return (sum_xy - sum_x * sum_y / sum_w) / spread, 1 / np.sqrt(spread)


@helper
def _is_stratus(
    dbz: Floats, velocity_m_s: Floats, start: int, end: int, sine: float, gate_m: float
) -> bool:
    """Whether a layer is thin, does not fall, and is not much weaker in its upper half."""
    if end - start < _MIN_STRATUS_GATES or (end - start) * gate_m * abs(sine) > MAX_STRATUS_DEPTH_M:
        return False
    if sine > MIN_VERTICAL_SINE and -_mean(velocity_m_s, start, end) > _MAX_STRATUS_FALL_M_S:
        return False
    middle = (start + end) // 2
    weaker_top_db = np.sign(sine) * (_mean(dbz, start, middle) - _mean(dbz, middle, end))
    return not weaker_top_db > _MAX_WEAKER_TOP_DB


@helper
def _mean(values: Floats, start: int, end: int) -> float:
    """The mean of the values that are not NaN."""
    total = 0.0
    count = 0
    for gate in range(start, end):
        if not np.isnan(values[gate]):
            total += values[gate]
            count += 1
    return total / count
