"""Finds the surface in rays that look down, from an aircraft or a mountain. The method is our own.

There are two tests. On a steep ray, the surface is a bright echo with nothing behind it. From a
known altitude, it is also wherever the beam's lower edge reaches sea level. Higher land is missed
if it is faint, seen at a shallow angle, or smeared by a wide footprint.
"""

import numpy as np

from dualwave.processor.classification.phase import MIN_STEEP_SINE
from dualwave.processor.compile.jit import Doubles, Floats, Grid, OutFlagGrid, helper, kernel
from dualwave.processor.fields import Flag

# The echo test. These are judgements, checked on the IPHEx airborne Ku/Ka profiles.
_MIN_PEAK_DBZ = 30.0
_MAX_HEIGHT_M = 6000.0  # above sea level
_SPREAD_M = 600.0  # the surface echo spreads this far in height on either side of its peak
_MIN_RISE_DB = 10.0  # of the peak over the echo above it
_MIN_FALL_DB = 20.0  # and over the echo below. A bright band rises as much, but has rain beneath
_FOOT_DB = 3.0  # the surface echo begins where it is this far above the weather

# The sea-level test.
# As _FOOT_DB, where the geometry says that the surface must be near. It is small because in faint
# cloud a few tenths of a dB of DWR read as much water.
_SKIRT_DB = 0.3
_BEAM_EDGE_WIDTHS = 1.2  # this far off axis, a Gaussian beam's two-way gain is 35 dB down
_MIN_DEPRESSION_SINE = 0.1  # a shallower beam is not followed to sea level

_GROUND = int(Flag.GROUND)


@kernel
def flag_ground(
    dbz: Grid,
    height_m: Grid,
    sin_elevation: Floats,
    width_m: Doubles,
    gate_m: float,
    aloft: bool,
    flags: OutFlagGrid,
) -> None:
    """Sets GROUND from the start of the surface echo to the end of the ray, mirror image included.

    Args:
        dbz: The long band's reflectivity, shape (ray, gate).
        height_m: Height above sea level, shape (ray, gate), or (1, gate) if the rays share it.
        sin_elevation: One value for each row of `height_m`.
        width_m: Beam width at each gate.
        gate_m: Gate spacing.
        aloft: Whether the altitude is known, so that the heights tell where sea level is.
        flags: Shape (ray, gate). Changed in place.
    """
    gates = dbz.shape[1]
    for ray in range(len(dbz)):
        row = min(ray, len(sin_elevation) - 1)
        sin_depression = -sin_elevation[row]
        if not sin_depression >= _MIN_DEPRESSION_SINE:
            continue
        start = gates
        if sin_depression >= MIN_STEEP_SINE:
            spread_gates = max(int(_SPREAD_M / (gate_m * sin_depression) + 0.5), 1)
            start = _surface_echo_start(dbz[ray], height_m[row], spread_gates)
        if aloft:
            cos_depression = np.sqrt(max(1 - sin_depression * sin_depression, 0))
            edge_widths = _BEAM_EDGE_WIDTHS * cos_depression
            start = min(start, _sea_level_start(dbz[ray], height_m[row], width_m, edge_widths))
        for gate in range(start, gates):
            flags[ray, gate] |= _GROUND


@helper
def _surface_echo_start(dbz: Floats, height_m: Floats, spread_gates: int) -> int:
    """The first gate of the surface echo, or the ray's length if there is none.

    The spread does not grow with the beam's footprint, because cells and bright bands would then
    pass the test. The comparisons are negated so that a gate with no echo (NaN) counts as weak.
    """
    gates = len(dbz)
    peak = 0
    peak_dbz = _MIN_PEAK_DBZ
    for gate in range(1, gates):
        if dbz[gate] > peak_dbz and height_m[gate] < _MAX_HEIGHT_M:
            above = max(gate - spread_gates, 0)
            below = gate + spread_gates
            rises = not dbz[above] > dbz[gate] - _MIN_RISE_DB
            falls = not (below < gates and dbz[below] > dbz[gate] - _MIN_FALL_DB)
            if rises and falls:
                peak = gate
                peak_dbz = dbz[gate]
    if not peak:
        return gates
    weather = max(peak - spread_gates, 0)
    start = peak
    while start > weather and not dbz[start] < dbz[weather] + _FOOT_DB:
        start -= 1
    return start


@helper
def _sea_level_start(dbz: Floats, height_m: Floats, width_m: Doubles, edge_widths: float) -> int:
    """The first gate at which the beam's edge, `edge_widths` below its axis, is under sea level.

    Beside faint cloud the sea's echo shows sooner. So the start moves towards the radar while the
    echo stays raised, at most to where the beam is twice as high.
    """
    start = 0
    last_clear = 0
    while start < len(dbz) and not height_m[start] < edge_widths * width_m[start]:
        if height_m[start] > 2 * edge_widths * width_m[start]:
            last_clear = start
        start += 1
    while last_clear < start < len(dbz) and dbz[start - 1] > dbz[last_clear] + _SKIRT_DB:
        start -= 1
    return start
