"""Ice, the melting layer, drizzle and large drops, from temperature and the long band's echo."""

import numpy as np
from numpy import float32

from dualwave.processor.compile.jit import FlagGrid, Floats, Grid, OutFlagGrid, helper, kernel
from dualwave.processor.fields import Flag
from dualwave.processor.propagation.atmosphere import COLDEST_LIQUID_K, FREEZING_K

STEEP = 0.5  # sine of the least elevation at which layers can be told from cells
_VERTICAL = 0.996  # and of that at which wind adds under a tenth of itself to the fall speed
_MELTING_K = 4.0  # snow has melted by this much above freezing, about 600 m down
_FOUND_ERROR_K = 1.0  # the doubt that is left once the layer has been seen
_USABLE_ERROR_K = 5.0  # with more doubt than this, temperature alone cannot place the layer

# Cloud has Z = 0.048 M² (Donaldson 1955): these are 1 and 1.5 g/m³.
_DRIZZLE_DBZ, _CLOUD_DBZ = -13.0, -10.0
_RAIN_DBZ = 10.0  # about 0.1 mm/h
_BRIGHTEST_DBZ = 50.0  # a brighter peak is a convective core

_SIDE_M = 450.0  # snow and rain are looked for this far above and below the layer's middle
_PEAK_DB, _RATIO_PEAK_DB = 3.0, 1.5  # over both; half as much will do if the ratio peaks too
_STEADY_DB = 4.0  # rain changes by less than this over the next such step down
_SNOW_M_S, _SPEEDING_M_S = 2.0, 2.0  # snow falls slower than one, and gains the other as it melts

_ICE, _MELTING_LAYER = int(Flag.ICE), int(Flag.MELTING_LAYER)
_DRIZZLE, _NON_RAYLEIGH = int(Flag.DRIZZLE), int(Flag.NON_RAYLEIGH)
_GROUND, _HAIL = int(Flag.GROUND), int(Flag.HAIL)


def rayleigh_limit_dbz(wavelength_m: float | None) -> float:
    """The Marshall-Palmer rain whose echo comes from drops a twelfth of a wavelength across.

    Their mean diameter by echo is 7 / Λ, and Z = 720 N₀ / Λ⁷. Below 0 dBZ that spectrum
    overstates the drops, so the limit is never lower.
    """
    if not wavelength_m:
        return np.inf
    return max(10 * float(np.log10(720 * 8000 * (1e3 * wavelength_m / 12 / 7) ** 7)), 0.0)


@helper
def _peak(values: np.ndarray, r: int, g: int, up: int) -> float:
    """How far gate g stands above the gates on both sides; NaN if either is."""
    above, below = values[r, g + up], values[r, g - up]
    return values[r, g] - (above + below + abs(above - below)) / 2


@kernel
def find_melting(
    dbz: Grid,
    ratio: Grid,
    velocity: Grid,
    temperature_k: Grid,
    rise: Floats,
    gate_m: float,
    error_k: float,
    flags: FlagGrid,
) -> np.ndarray:
    """The stated temperature at the middle of each ray's melting layer; NaN if it shows none.

    `rise` is the sine of each ray's elevation. Within two errors of the stated melting layer, a
    steep ray is searched for a bright band over steady rain, and for snow that gathers speed.
    """
    out = np.empty(len(dbz), float32)
    gates = dbz.shape[1]
    for r in range(len(dbz)):
        out[r], row = np.nan, min(r, len(rise) - 1)
        if not abs(rise[row]) >= STEEP:
            continue
        side = max(int(_SIDE_M / (gate_m * abs(rise[row])) + 0.5), 1)
        up, best = side if rise[row] > 0 else -side, 0.0
        for g in range(side, gates - side):
            if not (_CLOUD_DBZ < dbz[r, g] < _BRIGHTEST_DBZ) or flags[r, g - up] & _GROUND:
                continue
            stated_k = temperature_k[row, g]
            if abs(stated_k - FREEZING_K - _MELTING_K / 2) > _MELTING_K / 2 + 2 * error_k:
                continue
            score, peak = 0.0, _peak(dbz, r, g, up)
            lower = min(max(g - 2 * up, 0), gates - 1)
            if dbz[r, g] > _RAIN_DBZ and abs(dbz[r, g - up] - dbz[r, lower]) < _STEADY_DB:
                least = _PEAK_DB / 2 if _peak(ratio, r, g, up) > _RATIO_PEAK_DB else _PEAK_DB
                score = peak if peak > least else 0.0
            # Rain's speed may be folded, so only the size of the change is used.
            snow, change = velocity[r, g + up], abs(velocity[r, g - up] - velocity[r, g + up])
            falling = abs(rise[row]) > _VERTICAL and 0 < -snow * rise[row] < _SNOW_M_S
            if falling and change > _SPEEDING_M_S:
                gained = abs(velocity[r, g] - snow)
                score += max(min(gained, change - gained) - _SPEEDING_M_S / 4, 0.0)
            if score > best:
                best, out[r] = score, stated_k
    return out


@kernel
def flag_phase(
    dbz: Grid,
    temperature_k: Grid,
    melting_k: Floats,
    error_k: float,
    rayleigh_dbz: float,
    flags: OutFlagGrid,
) -> None:
    """Sets ICE, MELTING_LAYER, DRIZZLE and NON_RAYLEIGH. A weak cold echo is supercooled cloud."""
    for r in range(len(dbz)):
        row, found = min(r, len(temperature_k) - 1), not np.isnan(melting_k[r])
        freezing_k = melting_k[r] - _MELTING_K / 2 if found else FREEZING_K
        doubt_k = _FOUND_ERROR_K if found else error_k
        top_k = float32(freezing_k - doubt_k)
        base_k = float32(freezing_k + _MELTING_K + doubt_k) if doubt_k < _USABLE_ERROR_K else top_k

        # A weak echo just above freezing is drizzle, unless there is snow to fall into it.
        snow = 0
        for g in range(dbz.shape[1]):
            cold = (temperature_k[row, g] < top_k) & (temperature_k[row, g] > top_k - float32(3))
            snow += cold & (dbz[r, g] > float32(_CLOUD_DBZ))
        melting_dbz = float32(_CLOUD_DBZ if snow else _RAIN_DBZ)

        for g in range(dbz.shape[1]):
            echo, kelvin, given = dbz[r, g], temperature_k[row, g], flags[r, g]
            ice = (kelvin < top_k) & (echo > float32(_CLOUD_DBZ))
            ice |= (kelvin < float32(COLDEST_LIQUID_K)) & (echo == echo)
            melting = (kelvin < base_k) & (echo > melting_dbz)
            drizzle = (echo > float32(_DRIZZLE_DBZ)) & (echo < float32(_RAIN_DBZ))
            liquid = drizzle * _DRIZZLE | (echo > float32(rayleigh_dbz)) * _NON_RAYLEIGH
            bits = _ICE if ice else _MELTING_LAYER if melting else 0 if given & _HAIL else liquid
            flags[r, g] = given if given & _GROUND else given | bits
