"""Detects hail from the dual-wavelength ratio (DWR).

Attenuation can only raise the DWR with range. Hail raises it inside a shaft, and the DWR falls
back behind the shaft. The main test looks for that fall, and `hail_signs` has two more for shafts
that show none. The tests are our own. They use only differences along a ray, so the DWR need not
be calibrated. Hail that the short band does not reach is not detected.
"""

import functools
from statistics import NormalDist
from typing import NamedTuple, Protocol

import numpy as np
from numpy import float32, int64, uint64

from dualwave.processor.classification.hail_signs import (
    DBZ,
    RAIN_ALLOWANCE_DB,
    WEIGHT,
    WEIGHTED_DWR,
    mean_dbz,
    mean_dwr,
    onset_step,
    smooth_core,
)
from dualwave.processor.compile.jit import FlagGrid, Grid, OutFlagGrid, OutGrid, helper, kernel
from dualwave.processor.fields import Flag

# These are judgements. They were checked on simulated shafts, and for false alarms on measured
# drop spectra and a measured squall line, but on no measured hail.
_MIN_HAIL_DBZ = 45.0  # a weaker long-band echo is not tested
_SHAFT_M = 450.0  # the DWR is averaged over this length at the gate under test
_BEYOND_M = 1200.0  # and over this length to find the level that it falls back to
_ONSET_M = 600.0  # and over three of these at the front of a shaft
_REACH_M = 2000.0  # a shaft is followed this far towards the radar by reflectivity alone
_CORE_REACHES = 3  # a smooth core is followed this many times as far, on each side
_MAX_CLUTTER_M_S = 1.0  # an echo whose speed and spectrum width sum to less is not weather
_MIN_VARIANCE_DB2 = 1e-4  # keeps the weights finite

_HAIL = int(Flag.HAIL)
_GROUND = int(Flag.GROUND)


class DwrLike(Protocol):
    """The gas-corrected DWR in dB and its variance in dB², each of shape (ray, gate)."""

    @property
    def db(self) -> np.ndarray: ...

    @property
    def variance(self) -> np.ndarray: ...


class _Test(NamedTuple):
    """The lengths above in gates, and the number of standard errors by which a gate must pass."""

    half_shaft: int
    beyond: int
    onset: int
    reach: int
    sigmas: float


def flag_hail(
    dbz: np.ndarray,
    dwr: DwrLike,
    velocity_m_s: np.ndarray,
    width_m_s: np.ndarray,
    gate_m: float,
    false_alarm_rate: float,
    flags: np.ndarray,
) -> None:
    """Sets HAIL in each shaft, or GROUND where the Doppler moments show a stationary target.

    Args:
        dbz: The long band's reflectivity, shape (ray, gate).
        dwr: The DWR and its variance.
        velocity_m_s: The long band's Doppler velocity. NaN if it is unknown.
        width_m_s: The long band's spectrum width. NaN if it is unknown.
        gate_m: Gate spacing.
        false_alarm_rate: Upper bound on the chance that a gate of rain passes a test.
        flags: Shape (ray, gate). Changed in place.
    """
    test = _test_for(gate_m, false_alarm_rate)
    _flag_shafts(dbz, dwr.db, dwr.variance, velocity_m_s, width_m_s, *test, flags)


def hail_signal(dwr: DwrLike, gate_m: float, flags: np.ndarray) -> np.ndarray:
    """The DWR less the differential PIA, in dB, shape (ray, gate). In rain it is noise about zero.

    The PIA is the closest non-decreasing curve to the DWR outside hail and ground. It is a
    straight line across a shaft, and level in a shaft that begins or ends the echo.
    """
    signal_db = np.empty_like(dwr.db)
    _subtract_isotonic_fit(dwr.db, dwr.variance, flags, _gates(_SHAFT_M, gate_m), signal_db)
    return signal_db


@functools.lru_cache(8)
def _test_for(gate_m: float, false_alarm_rate: float) -> _Test:
    return _Test(
        half_shaft=_gates(_SHAFT_M, gate_m) // 2,
        beyond=_gates(_BEYOND_M, gate_m),
        onset=_gates(_ONSET_M, gate_m),
        reach=_gates(_REACH_M, gate_m),
        sigmas=-NormalDist().inv_cdf(false_alarm_rate),
    )


def _gates(length_m: float, gate_m: float) -> int:
    return max(int(length_m / gate_m + 0.5), 1)


@kernel
def _flag_shafts(
    dbz: Grid,
    dwr_db: Grid,
    variance: Grid,
    velocity_m_s: Grid,
    width_m_s: Grid,
    half_shaft: int,
    beyond: int,
    onset: int,
    reach: int,
    sigmas: float,
    flags: OutFlagGrid,
) -> None:
    """Finds the gates that pass a test for hail, and then the shafts around them.

    Hail with a signal of H dB is at least H dB brighter than its rain at the long band. So a
    shaft ends where the DWR, or the reflectivity, has fallen by H / 2.
    """
    gates = dbz.shape[1]
    test = _Test(half_shaft, beyond, onset, reach, sigmas)  # a kernel cannot take a record
    sums = np.empty((gates + 1, 3))
    # At a gate that passes, the DWR and reflectivity at which its shaft ends. Elsewhere infinite.
    edges_db = np.empty(gates)
    edges_dbz = np.empty(gates)
    for ray in range(len(dbz)):
        strong_gates = 0
        for gate in range(gates):
            strong_gates += dbz[ray, gate] >= float32(_MIN_HAIL_DBZ)
        if not strong_gates:
            continue
        _accumulate(dbz[ray], dwr_db[ray], variance[ray], flags[ray], sums)
        _flag_inwards(dbz[ray], dwr_db[ray], sums, test, edges_db, edges_dbz, flags[ray])
        _flag_smooth_cores(dbz[ray], sums, test, flags[ray])
        _flag_outwards(dbz[ray], dwr_db[ray], edges_db, edges_dbz, flags[ray])
        for gate in range(gates):
            motion_m_s = abs(velocity_m_s[ray, gate]) + width_m_s[ray, gate]
            if flags[ray, gate] & _HAIL and motion_m_s < _MAX_CLUTTER_M_S:
                flags[ray, gate] ^= _HAIL | _GROUND


@helper
def _accumulate(
    dbz: np.ndarray, dwr_db: np.ndarray, variance: np.ndarray, flags: np.ndarray, sums: np.ndarray
) -> None:
    """Fills one ray's running sums, which `hail_signs` describes."""
    total_weight = total_dwr = total_dbz = 0.0
    sums[0, WEIGHT] = sums[0, WEIGHTED_DWR] = sums[0, DBZ] = 0.0
    for gate in range(len(dbz)):
        has_dwr = dwr_db[gate] + variance[gate] > -np.inf
        if has_dwr and not flags[gate] & _GROUND:
            weight = 1 / (variance[gate] + _MIN_VARIANCE_DB2)
            total_weight += weight
            total_dwr += weight * dwr_db[gate]
        if dbz[gate] > 0:
            total_dbz += dbz[gate]
        sums[gate + 1, WEIGHT] = total_weight
        sums[gate + 1, WEIGHTED_DWR] = total_dwr
        sums[gate + 1, DBZ] = total_dbz


@helper
def _flag_inwards(
    dbz: np.ndarray,
    dwr_db: np.ndarray,
    sums: np.ndarray,
    test: _Test,
    edges_db: np.ndarray,
    edges_dbz: np.ndarray,
    flags: np.ndarray,
) -> None:
    """Tests each gate from the far end towards the radar, and follows each shaft to its front.

    The PIA at a gate is no more than the lowest mean DWR beyond it. The hail signal is the
    excess over that lowest DWR.
    """
    gates = len(dbz)
    lowest_db = lowest_variance = lowest_bound_db = np.inf
    edge_db = edge_dbz = np.inf
    reach = 0
    for gate in range(gates - 1, -1, -1):
        end = min(gate + test.half_shaft + 1, gates)
        mean_db, variance = mean_dwr(sums, end, min(end + test.beyond, gates))
        if mean_db < lowest_bound_db:
            bound_db = mean_db + test.sigmas * np.sqrt(variance)
            if bound_db < lowest_bound_db:
                lowest_db = mean_db
                lowest_variance = variance
                lowest_bound_db = bound_db

        edges_db[gate] = np.inf
        if not dbz[gate] >= _MIN_HAIL_DBZ or flags[gate] & _GROUND:
            edge_db = np.inf
            reach = 0
            continue

        mean_db, variance = mean_dwr(sums, max(gate - test.half_shaft, 0), end)
        signal_db = mean_db - lowest_db
        base_db = lowest_db
        falls_back = signal_db > RAIN_ALLOWANCE_DB and (
            signal_db > RAIN_ALLOWANCE_DB + test.sigmas * np.sqrt(variance + lowest_variance)
        )
        if not falls_back:
            signal_db = 0.0
            if test.onset <= gate <= gates - 2 * test.onset:
                signal_db, base_db = onset_step(sums, gate, test.onset, test.sigmas)

        if signal_db and dwr_db[gate] > base_db + signal_db / 2:
            edge_db = base_db + signal_db / 2
            edge_dbz = mean_dbz(sums, gate, test.half_shaft) - signal_db / 2
            edges_db[gate] = edge_db
            edges_dbz[gate] = edge_dbz
            reach = test.reach if base_db == lowest_db else 0
        # A wet shaft attenuates, so its front can lie below the lowest DWR beyond it. Within
        # `reach`, the reflectivity alone keeps a gate in the shaft.
        elif not (dwr_db[gate] > edge_db or (reach > 0 and dbz[gate] > edge_dbz)):
            edge_db = np.inf
            reach = 0
            continue
        reach -= 1
        flags[gate] |= _HAIL


@helper
def _flag_smooth_cores(dbz: np.ndarray, sums: np.ndarray, test: _Test, flags: np.ndarray) -> None:
    reach = _CORE_REACHES * test.reach
    for peak in range(len(dbz)):
        if dbz[peak] >= _MIN_HAIL_DBZ and not flags[peak] & (_HAIL | _GROUND):
            first, end = smooth_core(sums, peak, test.half_shaft, test.beyond, reach, test.sigmas)
            for gate in range(first, end):
                if dbz[gate] >= _MIN_HAIL_DBZ and not flags[gate] & _GROUND:
                    flags[gate] |= _HAIL


@helper
def _flag_outwards(
    dbz: np.ndarray,
    dwr_db: np.ndarray,
    edges_db: np.ndarray,
    edges_dbz: np.ndarray,
    flags: np.ndarray,
) -> None:
    """Follows each shaft away from the radar, to its back."""
    edge_db = edge_dbz = np.inf
    for gate in range(len(dbz)):
        if edges_db[gate] < np.inf:
            edge_db = edges_db[gate]
            edge_dbz = max(edges_dbz[gate], _MIN_HAIL_DBZ)
        elif dwr_db[gate] > edge_db and dbz[gate] > edge_dbz and not flags[gate] & _GROUND:
            flags[gate] |= _HAIL
        else:
            edge_db = np.inf


@kernel
def _subtract_isotonic_fit(
    dwr_db: Grid, variance: Grid, flags: FlagGrid, block_gates: int, out: OutGrid
) -> None:
    """Fills `out` with the DWR less its weighted isotonic regression on range.

    The regression pools adjacent violators among the means of blocks of `block_gates`.
    """
    gates = dwr_db.shape[1]
    weight = np.empty(gates, float32)
    weighted_dwr = np.empty(gates, float32)
    block_centres = np.empty(gates)  # in gates; only of the blocks that have a DWR
    pool_weight = np.empty(gates)
    pool_db = np.empty(gates)
    pool_end = np.empty(gates, int64)  # the number of blocks up to the end of the pool
    for ray in range(len(dwr_db)):
        for gate in range(gates):
            has_dwr = dwr_db[ray, gate] + variance[ray, gate] > -np.inf
            usable = has_dwr & (flags[ray, gate] & (_HAIL | _GROUND) == 0)
            inverse = float32(1) / (variance[ray, gate] + float32(_MIN_VARIANCE_DB2))
            weight[gate] = inverse if usable else float32(0)
            weighted_dwr[gate] = inverse * dwr_db[ray, gate] if usable else float32(0)

        blocks = pools = 0
        for first in range(0, gates, block_gates):
            total_weight = total_dwr = total_gate = 0.0
            # An unsigned index needs no test for wrap-around, so the loop is vectorised.
            for gate in range(uint64(first), uint64(min(first + block_gates, gates))):
                total_weight += weight[gate]
                total_dwr += weighted_dwr[gate]
                total_gate += weight[gate] * int64(gate)
            if not total_weight:
                continue
            block_centres[blocks] = total_gate / total_weight
            blocks += 1
            while pools and pool_db[pools - 1] * total_weight > total_dwr:
                pools -= 1
                total_weight += pool_weight[pools]
                total_dwr += pool_weight[pools] * pool_db[pools]
            pool_weight[pools] = total_weight
            pool_db[pools] = total_dwr / total_weight
            pool_end[pools] = blocks
            pools += 1

        # The fit is level within a pool, and straight from its last block to the next pool's first.
        first = 0
        level_db = pool_db[0] if pools else np.nan
        for pool in range(1, pools):
            ramp_start = block_centres[pool_end[pool - 1] - 1]
            ramp_end = block_centres[pool_end[pool - 1]]
            slope = (pool_db[pool] - level_db) / (ramp_end - ramp_start)
            end = min(int(ramp_end) + 1, gates)
            for gate in range(uint64(first), uint64(end)):
                fit_db = level_db + slope * max(int64(gate) - ramp_start, 0.0)
                out[ray, gate] = dwr_db[ray, gate] - fit_db
            first = end
            level_db = pool_db[pool]
        for gate in range(uint64(first), uint64(gates)):
            out[ray, gate] = dwr_db[ray, gate] - level_db
