"""Finds insects: warm, low echo that depolarises, has a narrow spectrum, or is speckled in range.

Temperature, LDR and spectrum width are Cloudnet's signs (Hogan and O'Connor 2004), and as there,
precipitation is not searched. Cloudnet has a lidar to say where the cloud is. We use the texture
of the reflectivity instead: cloud and drizzle fill many gates smoothly, and an insect fills one.
That test is our own, and a threshold with no source is a judgement.
"""

import numpy as np
from numpy import float32

from dualwave.processor.classification.phase import CLASS_FLAGS, OutTargetGrid
from dualwave.processor.compile.jit import Floats, Grid, OutFlagGrid, helper, kernel
from dualwave.processor.fields import Flag, Target
from dualwave.processor.propagation.atmosphere import FREEZING_K

MAX_INSECT_HEIGHT_M = 3000.0  # above the first gate

# CloudnetPy's probability of insects, from LDR alone, passes its limit of 0.8 near this.
_MIN_LDR_DB = -15.0
_MAX_DROPS_LDR_DB = -25.0  # an echo that depolarises less is from drops, however rough it is
_MIN_LDR_SNR_DB = 0.0  # in a weaker echo, the cross-polar power may be noise
_MAX_WIDTH_M_S = 0.05  # turbulence makes cloud wider than this
_MIN_WIDTH_SNR_DB = 15.0  # in a weaker echo, cloud can read as narrow
_MAX_STILL_M_S = 0.01  # a point target slower than this is clutter

_MAX_GATE_M = 100.0  # with longer gates, weather is as rough as insects are
_MAX_BEND_DB = 4.0  # the second difference of cloud's dBZ in range, with no noise
_MIN_SMOOTH_GATES = 3  # this many small second differences in a row are weather
_MIN_SPIKE_DB = 5.0  # of an insect over its weaker neighbour
_NOISE_SIGMAS = 2.5
_SWARM_GATES = 6  # a gate with two spikes within this many gates is in a swarm
_LONE_GATES = 2  # a gate with no other echo within this many is a point target

_LIQUID_CLOUD = int(Target.LIQUID_CLOUD)
_DRIZZLE = int(Target.DRIZZLE)
_RAIN = int(Target.RAIN)
_HAIL = int(Target.HAIL)
_INSECTS = int(Target.INSECTS)
_CLUTTER = int(Target.CLUTTER)
_GROUND = int(Flag.GROUND)


@kernel
def mark_insects(
    dbz: Grid,
    dwr_variance_db2: Grid,
    velocity_m_s: Grid,
    width_m_s: Grid,
    snr_db: Grid,
    ldr_db: Grid,
    height_m: Grid,
    temperature_k: Grid,
    range_db: Floats,
    gate_m: float,
    has_ldr: bool,
    target: OutTargetGrid,
    flags: OutFlagGrid,
) -> None:
    """Turns LIQUID_CLOUD and DRIZZLE into INSECTS, or into CLUTTER where a point target is still.

    Args:
        dbz: The long band's reflectivity, shape (ray, gate).
        dwr_variance_db2: The DWR's variance, of which half is taken to be the long band's.
        velocity_m_s: Doppler velocity. This and the next three are NaN if they are unknown.
        width_m_s: Spectrum width.
        snr_db: SNR.
        ldr_db: Linear depolarisation ratio.
        height_m: Shape (ray, gate), or (1, gate) if the rays share it.
        temperature_k: Of the same shape as `height_m`.
        range_db: 20 log10 of each gate's range.
        gate_m: Gate spacing.
        has_ldr: Whether `ldr_db` may hold values.
        target: From `flag_phase`. Changed in place.
        flags: Shape (ray, gate). Changed in place, to agree with `target`.
    """
    gates = dbz.shape[1]
    resolved = gate_m <= _MAX_GATE_M
    if not (resolved or has_ldr):
        return
    suspect = np.empty(gates, np.bool_)
    narrow = np.empty(gates, np.bool_)
    weather = np.empty(gates, np.bool_)
    spike = np.empty(gates, np.bool_)
    for ray in range(len(dbz)):
        row = min(ray, len(height_m) - 1)
        end = _find_suspects(target[ray], height_m[row], temperature_k[row], suspect)
        if not end:
            continue
        _clear_precipitation(target[ray], end, suspect)
        if resolved:
            for gate in range(gates):
                is_faint = snr_db[ray, gate] < float32(_MIN_WIDTH_SNR_DB)
                narrow[gate] = (width_m_s[ray, gate] < float32(_MAX_WIDTH_M_S)) & (not is_faint)
            _find_weather(dbz[ray], dwr_variance_db2[ray], narrow, end, weather)
            _find_spikes(dbz[ray], dwr_variance_db2[ray], range_db, weather, end, spike)

        for gate in range(end):
            if not suspect[gate] or ldr_db[ray, gate] < _MAX_DROPS_LDR_DB:
                continue
            is_point = ldr_db[ray, gate] > _MIN_LDR_DB and not snr_db[ray, gate] < _MIN_LDR_SNR_DB
            if resolved and not (is_point or weather[gate]):
                is_point = narrow[gate] or _is_speckle(dbz[ray], spike, gate, end)
            if not is_point:
                continue
            target[ray, gate] = _INSECTS
            flags[ray, gate] &= ~CLASS_FLAGS
            if narrow[gate] & resolved and abs(velocity_m_s[ray, gate]) < _MAX_STILL_M_S:
                target[ray, gate] = _CLUTTER
                flags[ray, gate] |= _GROUND


@helper
def _find_suspects(
    target: np.ndarray, height_m: Floats, temperature_k: Floats, suspect: np.ndarray
) -> int:
    """Marks the weak echo that is warm and low. Returns the gate after the last of it, or 0."""
    ceiling_m = height_m[0] + float32(MAX_INSECT_HEIGHT_M)
    for gate in range(len(target)):
        is_weak = (target[gate] == _LIQUID_CLOUD) | (target[gate] == _DRIZZLE)
        is_warm = temperature_k[gate] > float32(FREEZING_K)
        suspect[gate] = is_weak & is_warm & (height_m[gate] < ceiling_m)
    end = len(target)
    while end and not suspect[end - 1]:
        end -= 1
    return end


@helper
def _clear_precipitation(target: np.ndarray, end: int, suspect: np.ndarray) -> None:
    """Clears each unbroken echo that holds rain, ice, melting snow or hail."""
    gate = 0
    while gate < end:
        start = gate
        precipitates = False
        while gate < len(target) and _LIQUID_CLOUD <= target[gate] <= _HAIL:
            precipitates |= target[gate] >= _RAIN
            gate += 1
        if precipitates:
            for each in range(start, gate):
                suspect[each] = False
        gate += 1


@helper
def _find_weather(
    dbz: Floats, dwr_variance_db2: Floats, narrow: np.ndarray, end: int, weather: np.ndarray
) -> None:
    """Marks each smooth stretch of echo, and its edges for as long as the echo keeps weakening."""
    gates = len(dbz)
    for gate in range(gates):
        weather[gate] = False
    smooth_gates = 0
    for gate in range(1, min(end + _MIN_SMOOTH_GATES, gates - 1)):
        bend_db = dbz[gate - 1] - 2 * dbz[gate] + dbz[gate + 1]
        is_smooth = bend_db**2 < _MAX_BEND_DB**2 + 6 * _noise_db2(dwr_variance_db2[gate])
        if is_smooth and not (narrow[gate - 1] and narrow[gate] and narrow[gate + 1]):
            smooth_gates += 1
        else:
            smooth_gates = 0
        if smooth_gates >= _MIN_SMOOTH_GATES:
            for each in range(gate - _MIN_SMOOTH_GATES, gate + 2):
                weather[each] = True

    for gate in range(1, end):
        if weather[gate - 1] and dbz[gate] < dbz[gate - 1] and not narrow[gate]:
            weather[gate] = True
    for gate in range(min(end, gates - 1) - 1, -1, -1):
        if weather[gate + 1] and dbz[gate] < dbz[gate + 1] and not narrow[gate]:
            weather[gate] = True


@helper
def _find_spikes(
    dbz: Floats,
    dwr_variance_db2: Floats,
    range_db: Floats,
    weather: np.ndarray,
    end: int,
    spike: np.ndarray,
) -> None:
    """Marks each gate outside the weather that is a peak, and stands well above one neighbour.

    A gate with no echo is given the ray's weakest received power. Faint cloud, which is detected
    in some gates and not in others, then has no spikes.
    """
    gates = len(dbz)
    weakest_db = float32(np.inf)
    for gate in range(gates):
        if dbz[gate] - range_db[gate] < weakest_db:
            weakest_db = dbz[gate] - range_db[gate]
    for gate in range(end):
        spike[gate] = False
        if weather[gate] or np.isnan(dbz[gate]):
            continue
        floor_dbz = weakest_db + range_db[gate]
        near_db = dbz[gate] - _dbz_or_floor(dbz, gate - 1, floor_dbz)
        far_db = dbz[gate] - _dbz_or_floor(dbz, gate + 1, floor_dbz)
        is_peak = min(near_db, far_db) > np.sqrt(2 * _noise_db2(dwr_variance_db2[gate]))
        spike[gate] = is_peak and max(near_db, far_db) > _MIN_SPIKE_DB


@helper
def _dbz_or_floor(dbz: Floats, gate: int, floor_dbz: float32) -> float:
    if 0 <= gate < len(dbz) and not np.isnan(dbz[gate]):
        return float(dbz[gate])
    return float(floor_dbz)


@helper
def _noise_db2(dwr_variance_db2: float32) -> float:
    """The square of the allowance for one gate's noise. It is 0 if the variance is unknown."""
    if np.isnan(dwr_variance_db2):
        return 0.0
    return float(_NOISE_SIGMAS**2 * dwr_variance_db2 / 2)


@helper
def _is_speckle(dbz: Floats, spike: np.ndarray, gate: int, end: int) -> bool:
    """Whether the gate is in a swarm, or is a lone echo. One spike alone may be a thin cloud."""
    spikes = 0
    for each in range(max(gate - _SWARM_GATES, 0), min(gate + _SWARM_GATES + 1, end)):
        spikes += spike[each]
    echoes = 0
    for each in range(max(gate - _LONE_GATES, 0), min(gate + _LONE_GATES + 1, len(dbz))):
        echoes += not np.isnan(dbz[each])
    return spikes >= 2 or echoes == 1
