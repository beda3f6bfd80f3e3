"""Finds echo that does not move: the transmitter's leak, and still targets such as masts or hills.

Cloudnet calls any still echo in the first ten gates clutter (Hogan and O'Connor 2004). Fog, and
rain that drifts across the beam, are still too. So our own tests also ask for a profile that
weather does not have. The thresholds are judgements.
"""

import numpy as np
from numpy import float32

from dualwave.processor.classification.phase import MIN_STEEP_SINE
from dualwave.processor.compile.jit import Floats, Grid, OutFlagGrid, helper, kernel
from dualwave.processor.fields import Flag

_MAX_LEAK_M = 2000.0  # a ray that begins further out shows no leak
_MAX_LEAK_M_S = 0.05  # Cloudnet's limit for clutter
_MAX_LEAK_WIDTH_M_S = 0.3  # the transmitter's phase noise widens it
_MIN_LEAK_STEP_DB = 1.0  # the leak falls by this much from each gate to the next
_MIN_LEAK_FALL_DB = 10.0  # and by this much in all
# With no velocity, it must fall further and faster than the top of a shaft of drizzle does.
_MIN_BLIND_FALL_DB = 25.0
_MIN_BLIND_DB_KM = 100.0
_NEGLIGIBLE_DB = 15.0  # a leak this far under the weather adds 0.14 dB to it

_MAX_STILL_M_S = 0.5  # speed plus spectrum width, on a shallow beam
_MIN_JUMP_DB = 10.0  # of a still target over the next gate

_GROUND = int(Flag.GROUND)
_SATURATED = int(Flag.SATURATED)


@kernel
def flag_leak(
    dbz: Grid,
    velocity_m_s: Grid,
    width_m_s: Grid,
    first_m: float,
    gate_m: float,
    flags: OutFlagGrid,
) -> None:
    """Sets GROUND on a still echo that dies away steeply from the first gate.

    The leak's decay is extrapolated under any weather that it meets, until it is negligible.

    Args:
        dbz: One band's reflectivity, shape (ray, gate).
        velocity_m_s: That band's Doppler velocity. NaN if it is unknown.
        width_m_s: That band's spectrum width. NaN if it is unknown.
        first_m: Range of the first gate.
        gate_m: Gate spacing.
        flags: Shape (ray, gate). Changed in place.
    """
    gates = dbz.shape[1]
    if first_m > _MAX_LEAK_M:
        return
    for ray in range(len(dbz)):
        # Gates at no range have no reflectivity, and saturated gates do not show the decay.
        peak = 0
        while peak < gates - 1:
            if first_m + peak * gate_m > 0 and not flags[ray, peak] & _SATURATED:
                break
            peak += 1
        # The range correction can outgrow the decay over the first gate.
        if peak < gates - 1 and dbz[ray, peak + 1] > dbz[ray, peak] - _MIN_LEAK_STEP_DB:
            peak += 1
        last = peak
        while last < gates - 1 and dbz[ray, last + 1] < dbz[ray, last] - _MIN_LEAK_STEP_DB:
            last += 1

        fall_db = dbz[ray, peak] - dbz[ray, last]
        if last == peak or fall_db < _MIN_LEAK_FALL_DB:
            continue
        step_db = fall_db / (last - peak)
        speed_m_s = abs(velocity_m_s[ray, peak])
        if np.isnan(speed_m_s):
            is_leak = fall_db > _MIN_BLIND_FALL_DB and step_db > _MIN_BLIND_DB_KM * gate_m / 1e3
        else:
            is_leak = speed_m_s < _MAX_LEAK_M_S and not width_m_s[ray, peak] > _MAX_LEAK_WIDTH_M_S
        if not is_leak:
            continue

        leak_dbz = dbz[ray, last] - step_db
        while last < gates - 1 and leak_dbz > dbz[ray, last + 1] - _NEGLIGIBLE_DB:
            last += 1
            leak_dbz -= step_db
        for gate in range(last + 1):
            flags[ray, gate] |= _GROUND


@kernel
def flag_still_targets(
    dbz: Grid, velocity_m_s: Grid, width_m_s: Grid, sin_elevation: Floats, flags: OutFlagGrid
) -> None:
    """Sets GROUND on each run of still gates in which the echo jumps, on a shallow beam.

    On a steep beam cloud is as still as that, so `insects` tells the two apart.

    Args:
        dbz: The long band's reflectivity, shape (ray, gate).
        velocity_m_s: Doppler velocity. NaN if it is unknown.
        width_m_s: Spectrum width. NaN if it is unknown.
        sin_elevation: One value for each ray, or one for all.
        flags: Shape (ray, gate). Changed in place.
    """
    gates = dbz.shape[1]
    for ray in range(len(dbz)):
        if abs(sin_elevation[min(ray, len(sin_elevation) - 1)]) >= MIN_STEEP_SINE:
            continue
        still_gates = 0
        for gate in range(gates):
            still_gates += _is_still(velocity_m_s[ray, gate], width_m_s[ray, gate])

        gate = 0
        while still_gates:
            start = gate
            jumps = False
            while gate < gates and _is_still(velocity_m_s[ray, gate], width_m_s[ray, gate]):
                level_dbz = dbz[ray, gate] - _MIN_JUMP_DB
                jumps |= dbz[ray, max(gate - 1, 0)] < level_dbz
                jumps |= dbz[ray, min(gate + 1, gates - 1)] < level_dbz
                gate += 1
            if jumps:
                for each in range(start, gate):
                    flags[ray, each] |= _GROUND
            still_gates -= gate - start
            gate += 1


@helper
def _is_still(velocity_m_s: float32, width_m_s: float32) -> bool:
    return bool(abs(velocity_m_s) + width_m_s < float32(_MAX_STILL_M_S))
