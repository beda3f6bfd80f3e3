"""The ground, seen from above. No map is needed: it is the bright echo with nothing behind it."""

from dualwave.processor.fields import Flag
from dualwave.processor.jit import Floats, Grid, OutFlagGrid, kernel
from dualwave.processor.scatterers.phase import STEEP

_LEAST_DBZ = 30.0
_HIGHEST_M = 6000.0  # above sea level
_SPREAD_M = 600.0  # in height, of the echo either side of its peak
_RISE_DB, _FALL_DB = 10.0, 20.0  # a bright band may rise as much, but has rain beneath it
_FOOT_DB = 3.0  # above the weather, where the ground's echo begins

_GROUND = int(Flag.GROUND)


@kernel
def flag_ground(dbz: Grid, height_m: Grid, rise: Floats, gate_m: float, flags: OutFlagGrid) -> None:
    """Flags each steep downward ray from the foot of its ground echo on, mirror images and all."""
    gates = dbz.shape[1]
    for r in range(len(dbz)):
        row = min(r, len(rise) - 1)
        if not rise[row] <= -STEEP:
            continue
        spread = max(int(_SPREAD_M / (gate_m * -rise[row]) + 0.5), 1)
        peak, peak_dbz = 0, _LEAST_DBZ
        for g in range(1, gates):
            if dbz[r, g] > peak_dbz and height_m[row, g] < _HIGHEST_M:
                rises = not dbz[r, max(g - spread, 0)] > dbz[r, g] - _RISE_DB
                if rises and not (g + spread < gates and dbz[r, g + spread] > dbz[r, g] - _FALL_DB):
                    peak, peak_dbz = g, dbz[r, g]
        if peak:
            first, foot = max(peak - spread, 0), peak
            while foot > first and not dbz[r, foot] < dbz[r, first] + _FOOT_DB:
                foot -= 1
            for g in range(foot, gates):
                flags[r, g] |= _GROUND
