"""The ground, seen from above. It is the bright echo with nothing behind it, or else sea level."""

import numpy as np

from dualwave.processor.classification.phase import STEEP
from dualwave.processor.compile.jit import Doubles, Floats, Grid, OutFlagGrid, helper, kernel
from dualwave.processor.fields import Flag

_LEAST_DBZ = 30.0
_HIGHEST_M = 6000.0  # above sea level
_SPREAD_M = 600.0  # in height, of the echo either side of its peak
_RISE_DB, _FALL_DB = 10.0, 20.0  # a bright band may rise as much, but has rain beneath it
_FOOT_DB = 3.0  # above the weather, where the ground's echo begins

_SKIRT_DB = 1.0  # likewise where the heights say that it must
_FOOTPRINT = 1.2  # beam widths off its axis, where a beam's two-way gain is 35 dB down
_DOWN = 0.1  # sine of the least depression at which a beam is followed to sea level

_GROUND = int(Flag.GROUND)


@kernel
def flag_ground(
    dbz: Grid,
    height_m: Grid,
    rise: Floats,
    width_m: Doubles,
    gate_m: float,
    aloft: bool,
    flags: OutFlagGrid,
) -> None:
    """Flags each downward ray from the foot of its ground echo on, mirror images and all.

    `width_m` is the beam's at each gate. Only if the antenna is known to be `aloft` do the heights
    tell where the sea is.
    """
    gates = dbz.shape[1]
    for r in range(len(dbz)):
        row = min(r, len(rise) - 1)
        down = -rise[row]
        if not down >= _DOWN:
            continue
        foot = gates
        if down >= STEEP:
            foot = _foot(dbz[r], height_m[row], max(int(_SPREAD_M / (gate_m * down) + 0.5), 1))
        if aloft:
            slant = _FOOTPRINT * np.sqrt(max(1 - down * down, 0))  # how far the beam's edge dips
            foot = min(foot, _sea(dbz[r], height_m[row], width_m, slant))
        for g in range(foot, gates):
            flags[r, g] |= _GROUND


@helper
def _foot(dbz: Floats, height_m: Floats, spread: int) -> int:
    """Where the ground's echo begins; the ray's length if it has none.

    A spread that grew with the beam's footprint would let cells and bright bands pass.
    """
    gates, peak, peak_dbz = len(dbz), 0, _LEAST_DBZ
    for g in range(1, gates):
        if dbz[g] > peak_dbz and height_m[g] < _HIGHEST_M:
            rises = not dbz[max(g - spread, 0)] > dbz[g] - _RISE_DB
            if rises and not (g + spread < gates and dbz[g + spread] > dbz[g] - _FALL_DB):
                peak, peak_dbz = g, dbz[g]
    first, foot = max(peak - spread, 0), peak
    while foot > first and not dbz[foot] < dbz[first] + _FOOT_DB:
        foot -= 1
    return foot if peak else gates


@helper
def _sea(dbz: Floats, height_m: Floats, width_m: Doubles, slant: float) -> int:
    """Where the beam's edge meets sea level. Beside faint cloud, the sea's echo begins sooner."""
    foot = clear = 0
    while foot < len(dbz) and not height_m[foot] < slant * width_m[foot]:
        clear = foot if height_m[foot] > 2 * slant * width_m[foot] else clear
        foot += 1
    while clear < foot < len(dbz) and dbz[foot - 1] > dbz[clear] + _SKIRT_DB:
        foot -= 1
    return foot
