"""Hail raises the ratio and gives it back; attenuation never gives it back.

Only differences of the ratio along a ray are used, so its calibration does not matter.
"""

import functools
from statistics import NormalDist

import numpy as np
from numpy import float32, int64, uint64

from dualwave.processor.attenuation.estimate import Ratio
from dualwave.processor.classification.hail_signs import (
    RAIN_DB,
    core,
    mean_dbz,
    mean_ratio,
    onset_step,
)
from dualwave.processor.compile.jit import FlagGrid, Grid, Integers, OutFlagGrid, OutGrid, kernel
from dualwave.processor.fields import Flag

_LEAST_DBZ = 45.0  # of the long band; a weaker echo is not tested
_SHAFT_M = 450.0  # the ratio is averaged over this at the gate that is tested
_BEYOND_M = 1200.0  # over this to find what it falls back to
_ONSET_M = 600.0  # and over three of these at the front of a shaft
_REACH_M = 2000.0  # how far towards the radar a shaft is followed by its reflectivity alone
_CORE_REACHES = 3  # and how many times as far a smooth core is, either way
_STILL_M_S = 1.0  # an echo slower and narrower than this is not weather
_LEAST_VARIANCE_DB2 = 1e-4

_HAIL, _GROUND = int(Flag.HAIL), int(Flag.GROUND)


def flag_hail(
    dbz: np.ndarray,
    ratio: Ratio,
    doppler: tuple[np.ndarray, np.ndarray],
    gate_m: float,
    false_alarm_rate: float,
    flags: np.ndarray,
) -> None:
    """Sets HAIL, or GROUND where the velocity and width in `doppler` show a still target."""
    test = _test(gate_m, false_alarm_rate)
    _flag_shafts(dbz, ratio.db, ratio.variance_db2, *doppler, *test, flags)


@functools.lru_cache(8)
def _test(gate_m: float, false_alarm_rate: float) -> tuple[np.ndarray, float]:
    """The lengths in gates, and the standard errors by which a gate must pass."""
    lengths = np.array([_gates(m, gate_m) for m in (_SHAFT_M, _BEYOND_M, _ONSET_M, _REACH_M)])
    return lengths, -NormalDist().inv_cdf(false_alarm_rate)


def hail_signal(ratio: Ratio, gate_m: float, flags: np.ndarray) -> np.ndarray:
    """The ratio less the attenuation so far, in dB.

    That attenuation is the closest never-falling curve to the ratio outside hail and ground. It
    is straight across a shaft, and level in one that begins or ends the echo.
    """
    signal_db = np.empty_like(ratio.db)
    _above_rising_fit(ratio.db, ratio.variance_db2, flags, _gates(_SHAFT_M, gate_m), signal_db)
    return signal_db


def _gates(length_m: float, gate_m: float) -> int:
    return max(int(length_m / gate_m + 0.5), 1)


@kernel
def _flag_shafts(
    dbz: Grid,
    ratio: Grid,
    variance: Grid,
    velocity: Grid,
    width: Grid,
    lengths: Integers,
    errors: float,
    flags: OutFlagGrid,
) -> None:
    """Finds gates that pass a test by `errors` standard errors, then the shafts around them.

    Hail with a signal of H dB is at least H dB brighter than its rain at the long band. So a
    shaft's edge is where the ratio, or the echo, has fallen by H / 2.
    """
    gates, half, beyond, onset = dbz.shape[1], lengths[0] // 2, lengths[1], lengths[2]
    sums = np.empty((gates + 1, 3))  # running: of weights, of weighted ratio, of dBZ
    edges = np.empty((gates, 2))  # at a gate that passes, the ratio and dBZ that end its shaft
    for r in range(len(dbz)):
        strong = 0
        for g in range(gates):
            strong += dbz[r, g] >= float32(_LEAST_DBZ)
        if not strong:
            continue

        weights = total = echo = 0.0
        sums[0, 0] = sums[0, 1] = sums[0, 2] = 0.0
        for g in range(gates):
            if ratio[r, g] + variance[r, g] > -np.inf and not flags[r, g] & _GROUND:
                weight = 1 / (variance[r, g] + _LEAST_VARIANCE_DB2)
                weights, total = weights + weight, total + weight * ratio[r, g]
            echo += dbz[r, g] if dbz[r, g] > 0 else 0.0
            sums[g + 1, 0], sums[g + 1, 1], sums[g + 1, 2] = weights, total, echo

        # Towards the radar, keeping the lowest ratio beyond: the attenuation so far is no more.
        floor = floor_variance = bound = edge_db = edge_dbz = np.inf
        reach = 0
        for g in range(gates - 1, -1, -1):
            end = min(g + half + 1, gates)
            mean, spread = mean_ratio(sums, end, min(end + beyond, gates))
            if mean < bound and mean + errors * np.sqrt(spread) < bound:
                floor, floor_variance, bound = mean, spread, mean + errors * np.sqrt(spread)
            edges[g, 0] = np.inf
            if not dbz[r, g] >= _LEAST_DBZ or flags[r, g] & _GROUND:
                edge_db, reach = np.inf, 0
                continue
            first = max(g - half, 0)
            mean, spread = mean_ratio(sums, first, end)
            signal, level = mean - floor, floor
            if not (
                signal > RAIN_DB and signal > RAIN_DB + errors * np.sqrt(spread + floor_variance)
            ):
                signal = 0.0
                if onset <= g <= gates - 2 * onset:
                    signal, level = onset_step(sums, g, onset, errors)
            if signal and ratio[r, g] > level + signal / 2:
                edge_db = level + signal / 2
                edge_dbz = mean_dbz(sums, g, half) - signal / 2
                edges[g, 0], edges[g, 1] = edge_db, edge_dbz
                reach = lengths[3] if level == floor else 0
            # The front of a wet shaft can lie below the floor, by what the shaft attenuates.
            elif not (ratio[r, g] > edge_db or (reach > 0 and dbz[r, g] > edge_dbz)):
                edge_db, reach = np.inf, 0
                continue
            reach -= 1
            flags[r, g] |= _HAIL

        for g in range(gates):
            if dbz[r, g] >= _LEAST_DBZ and not flags[r, g] & (_HAIL | _GROUND):
                first, end = core(sums, g, (half, beyond, _CORE_REACHES * lengths[3]), errors)
                for at in range(first, end):
                    if dbz[r, at] >= _LEAST_DBZ and not flags[r, at] & _GROUND:
                        flags[r, at] |= _HAIL

        # Away from the radar, to the back of each shaft.
        edge_db = np.inf
        for g in range(gates):
            if edges[g, 0] < np.inf:
                edge_db, edge_dbz = edges[g, 0], max(edges[g, 1], _LEAST_DBZ)
            elif ratio[r, g] > edge_db and dbz[r, g] > edge_dbz and not flags[r, g] & _GROUND:
                flags[r, g] |= _HAIL
            else:
                edge_db = np.inf
            if flags[r, g] & _HAIL and abs(velocity[r, g]) + width[r, g] < _STILL_M_S:
                flags[r, g] ^= _HAIL | _GROUND


@kernel
def _above_rising_fit(
    ratio: Grid, variance: Grid, flags: FlagGrid, block: int, out: OutGrid
) -> None:
    """Isotonic regression on the means of `block` gates, by pooling adjacent violators."""
    gates = ratio.shape[1]
    centres = np.empty(gates)  # of the blocks that have a ratio
    pools = np.empty((gates, 3))  # weight, mean, and the count of blocks up to the pool's end
    weight, weighted = np.empty(gates, float32), np.empty(gates, float32)
    for r in range(len(ratio)):
        for g in range(gates):
            used = (ratio[r, g] + variance[r, g] > -np.inf) & (flags[r, g] & (_HAIL | _GROUND) == 0)
            inverse = float32(1) / (variance[r, g] + float32(_LEAST_VARIANCE_DB2))
            weight[g] = inverse if used else float32(0)
            weighted[g] = inverse * ratio[r, g] if used else float32(0)
        blocks = count = 0
        for first in range(0, gates, block):
            weights = total = moment = 0.0
            for g in range(uint64(first), uint64(min(first + block, gates))):
                weights, total = weights + weight[g], total + weighted[g]
                moment += weight[g] * int64(g)
            if weights:
                centres[blocks] = moment / weights
                blocks += 1
                while count and pools[count - 1, 1] * weights > total:
                    count -= 1
                    weights += pools[count, 0]
                    total += pools[count, 0] * pools[count, 1]
                pools[count, 0], pools[count, 1], pools[count, 2] = weights, total / weights, blocks
                count += 1

        # Level within a pool, and straight from its last block to the next pool's first.
        at, level = 0, pools[0, 1] if count else np.nan
        for pool in range(1, count):
            place = centres[int(pools[pool - 1, 2]) - 1]
            start = centres[int(pools[pool - 1, 2])]
            slope, end = (pools[pool, 1] - level) / (start - place), min(int(start) + 1, gates)
            for g in range(uint64(at), uint64(end)):
                out[r, g] = ratio[r, g] - (level + slope * max(int64(g) - place, 0.0))
            at, level = end, pools[pool, 1]
        for g in range(uint64(at), uint64(gates)):
            out[r, g] = ratio[r, g] - level
