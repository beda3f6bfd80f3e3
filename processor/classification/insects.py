"""Finds insects: warm, low echo that depolarises, has a narrow spectrum, or is speckled in range.

Temperature, LDR and spectrum width are Cloudnet's signs (Hogan and O'Connor 2004), and as there,
precipitation is not searched. Cloudnet has a lidar to say where the cloud is. We use the texture
of the reflectivity instead: cloud and drizzle fill many gates smoothly, and an insect fills one.
That test is our own, and a threshold with no source is a judgement.
"""

import numpy as np
from numpy import float32

from dualwave.processor.classification.phase import CLASS_FLAGS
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
    resolved = gate_m <= _MAX_GATE_M and gates > 1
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
        # Most rays show no sign of insects, and these vectorised loops let them leave early.
        signs = 0
        for gate in range(min(end + _MIN_SMOOTH_GATES + 1, gates)):
            is_faint = snr_db[ray, gate] < float32(_MIN_WIDTH_SNR_DB)
            is_narrow = width_m_s[ray, gate] < float32(_MAX_WIDTH_M_S)
            narrow[gate] = resolved & is_narrow & (not is_faint)
            signs += suspect[gate] & (narrow[gate] | (ldr_db[ray, gate] > float32(_MIN_LDR_DB)))
        if not (signs or (resolved and _may_be_speckled(dbz[ray], dwr_variance_db2[ray], end))):
            continue

        _clear_precipitation(target[ray], end, suspect)
        if resolved:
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
            if narrow[gate] and abs(velocity_m_s[ray, gate]) < _MAX_STILL_M_S:
                target[ray, gate] = _CLUTTER
                flags[ray, gate] |= _GROUND


@helper
def _find_suspects(
    target: np.ndarray, height_m: Floats, temperature_k: Floats, suspect: np.ndarray
) -> int:
    """Marks the weak echo that is warm and low. Returns the gate after the last of it, or 0."""
    ceiling_m = height_m[0] + float32(MAX_INSECT_HEIGHT_M)
    end = 0
    for gate in range(len(target)):
        is_weak = (target[gate] == _LIQUID_CLOUD) | (target[gate] == _DRIZZLE)
        is_warm = temperature_k[gate] > float32(FREEZING_K)
        suspect[gate] = is_weak & is_warm & (height_m[gate] < ceiling_m)
        end = max(end, (gate + 1) * suspect[gate])
    return end


@helper
def _may_be_speckled(dbz: Floats, dwr_variance_db2: Floats, end: int) -> bool:
    """Whether the gates before `end` may hold two spikes, or a lone echo."""
    score = _spike_score(dbz[1], dbz[0], dbz[1], dwr_variance_db2[0])
    if end == len(dbz):
        score += _spike_score(dbz[-2], dbz[-1], dbz[-2], dwr_variance_db2[-1])
    for near in range(min(end - 1, len(dbz) - 2)):
        score += _spike_score(dbz[near], dbz[near + 1], dbz[near + 2], dwr_variance_db2[near + 1])
    return score >= 2


@helper
def _spike_score(near_dbz: float32, dbz: float32, far_dbz: float32, variance_db2: float32) -> int:
    """1 for a peak that stands well above one neighbour, 2 if neither has an echo, and else 0.

    The comparisons are negated so that a gate with no echo (NaN) counts as weak.
    """
    near_db = dbz - near_dbz
    far_db = dbz - far_dbz
    noise_db2 = float32(2) * _noise_db2(variance_db2)
    is_peak = (dbz == dbz) & (not near_db * abs(near_db) <= noise_db2)
    is_peak &= not far_db * abs(far_db) <= noise_db2
    is_low = (near_db <= float32(_MIN_SPIKE_DB)) & (far_db <= float32(_MIN_SPIKE_DB))
    is_alone = (near_dbz != near_dbz) & (far_dbz != far_dbz)
    return int(is_peak & (not is_low)) + int(is_peak & is_alone)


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
        near_dbz = _or_floor(dbz[gate - 1 if gate else 1], floor_dbz)
        far_dbz = _or_floor(dbz[gate + 1 if gate < gates - 1 else gate - 1], floor_dbz)
        spike[gate] = _spike_score(near_dbz, dbz[gate], far_dbz, dwr_variance_db2[gate]) > 0


@helper
def _or_floor(dbz: float32, floor_dbz: float32) -> float32:
    return floor_dbz if np.isnan(dbz) else dbz


@helper
def _noise_db2(dwr_variance_db2: float32) -> float32:
    """The square of the allowance for one gate's noise. It is 0 if the variance is unknown."""
    if np.isnan(dwr_variance_db2):
        return float32(0)
    return float32(_NOISE_SIGMAS**2 / 2) * dwr_variance_db2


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
