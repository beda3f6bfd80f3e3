"""The liquid water path (LWP): the integral of the liquid water content (LWC) along the beam.

The LWP is that of the whole cloud. Each ray is cut into *stretches* of liquid echo, and has:

    the LWC, summed        where there is one
    the rest of the rise   The DWR's total rise over a stretch (Eccles and Mueller 1971, eq. 4) also
                           holds the water at the window's edges, and in short gaps.
    left-out echo          Liquid echo whose DWR cannot be used. Its likely water is in the error.
    unseen edges           A cloud's base and top may be too faint to see. Their likely water is in
                           the error. It is in the value too if the echo fades into the noise, or a
                           ceilometer gives the base.

The last three are our own methods. They take the LWC to vary as √Z over a short distance, as it
does for a fixed number of drops. Calibration does not matter to that, and enters only the error.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32

from dualwave.processor.attenuation.estimator import Attenuation, Estimator, EstimatorInput
from dualwave.processor.attenuation.pia import TargetGrid
from dualwave.processor.attenuation.window import sum_along
from dualwave.processor.compile.fastmath import DB_PER_NEPER, exp
from dualwave.processor.compile.jit import FlagGrid, Floats, Grid, OutFloats, helper, kernel
from dualwave.processor.fields import Flag, Target
from dualwave.processor.retrieval.relations import Conversion, Relation
from dualwave.processor.retrieval.single_band import COEFFICIENTS

# A gate's role in the LWP. The last two end a stretch.
_VALUED = 0  # it has an LWC
_EDGE = 1  # liquid echo with a usable DWR, but no LWC
_BLIND = 2  # liquid echo with no DWR
_CLEAR = 3  # no echo
_LEFT_OUT = 4  # echo that may hold liquid, but whose DWR is not attenuation
_DRY = 5  # ice, melting snow, insects or clutter

_INCONSISTENT = int(Flag.INCONSISTENT)
_UNTRUSTED = int(Flag.INCONSISTENT | Flag.WATER_WITHHELD)
_RAIN = int(Target.RAIN)
_ICE = int(Target.ICE)
_HAIL = int(Target.HAIL)
_INSECTS = int(Target.INSECTS)
_CLUTTER = int(Target.CLUTTER)
_UNKNOWN = int(Target.UNKNOWN)

_DROPLET_Z = COEFFICIENTS["cloud"]  # Z over LWC², in cloud with no drizzle (Donaldson 1955)
_MIN_RISE_GATES = 3  # the fewest that a line is fitted to
_MIN_VARIANCE_DB2 = 1e-6

# Our own judgements of a typical cloud. None is fitted.
_BASE_G_M4 = 1.5e-3  # the LWC's growth with height above the base, a little under adiabatic
_TOP_M = 30.0  # the depth over which the LWC falls to nothing at the top
_TYPICAL_G_M3 = 0.3  # the mean through a cloud, whose peak is twice this
_MIN_SINE = 0.1  # a flatter beam enters a cloud by its side
_MAX_UNSEEN_M = 500.0  # a base further below the echo is another cloud's
_UNSEEN_RELATIVE_ERROR = 0.5  # of the water between a ceilometer's base and the echo


class _Ray(NamedTuple):
    """One ray's gates."""

    role: np.ndarray
    target: np.ndarray
    dbz: np.ndarray
    dwr_db: np.ndarray
    variance: np.ndarray
    db_km: np.ndarray
    lwc: np.ndarray
    slope: np.ndarray
    relative_error: np.ndarray
    gas_error_db_km: np.ndarray
    kappa: np.ndarray
    kappa_error: np.ndarray
    height_m: np.ndarray
    snr_db: np.ndarray


class _Water(NamedTuple):
    """A stretch's water and its errors, as sums over gates of g m⁻³. NaN if it is not measured."""

    total: float
    noise_variance: float  # of the part that `Attenuation.error_of_sum` does not give
    relation_error: float
    gas_error: float


def liquid_water_path(
    rays: EstimatorInput,
    estimator: Estimator,
    attenuation: Attenuation,
    relation: Relation,
    water: Conversion,
    snr_db: np.ndarray | None = None,
) -> dict[str, np.ndarray]:
    """Each ray's LWP in g m⁻², its standard error, and its coverage, by field name.

    The relation and the humidity are each wrong in the same sense all along a ray, so their errors
    add linearly.

    Args:
        rays: What the estimator was given.
        estimator: The estimator.
        attenuation: Its result, with NaN where the water is withheld.
        relation: Between attenuation and LWC.
        water: What `relation` made of `attenuation`.
        snr_db: The long band's SNR, if it is known. It tells a sharp edge from one that fades out.
    """
    beam = rays.beam
    cloud_base_m = rays.hints.cloud_base_m
    if cloud_base_m is None:
        cloud_base_m = np.full(len(rays.flags), np.nan, float32)
    if snr_db is None:
        snr_db = np.full_like(beam.height_m[:1], np.nan)
    gate_m = estimator.gate_km * 1e3
    lwp, variance, coverage, noise_weights = _sum_rays(
        rays.flags,
        rays.target,
        rays.long_dbz,
        snr_db,
        rays.dwr.db,
        rays.dwr.variance,
        attenuation.db_km,
        water.lwc_g_m3,
        water.slope,
        water.relative_error,
        beam.gas_error_db_km,
        beam.kappa,
        beam.kappa_error,
        beam.height_m,
        np.ascontiguousarray(cloud_base_m, float32),
        relation.kind == "cloud",
        estimator.lead,
        estimator.lead + (estimator.attributes["range_offset_m"] > 0),
        gate_m,
    )
    noise = float32(gate_m) * np.fmax(attenuation.error_of_sum(noise_weights), float32(0))
    return {
        "liquid_water_path": lwp,
        "liquid_water_path_error": np.sqrt(variance + noise**2).astype(float32),
        "liquid_water_path_coverage": coverage,
    }


@kernel
def _sum_rays(
    flags: FlagGrid,
    target: TargetGrid,
    dbz: Grid,
    snr_db: Grid,
    dwr_db: Grid,
    dwr_variance: Grid,
    db_km: Grid,
    lwc: Grid,
    slope: Grid,
    relative_error: Grid,
    gas_error_db_km: Grid,
    kappa: Grid,
    kappa_error: Grid,
    height_m: Grid,
    cloud_base_m: Floats,
    cloud: bool,
    near_reach: int,
    far_reach: int,
    gate_m: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Sums each ray's stretches. An LWC depends on the DWR within the two reaches, in gates.

    Returns:
        The LWP, its variance, its coverage, and (ray, gate) weights. The variance lacks the noise
        of the sum of those weights times the attenuation.
    """
    rays, gates = lwc.shape
    lwp = np.full(rays, np.nan, float32)
    lwp_variance = np.full(rays, np.nan, float32)
    coverage = np.full(rays, np.nan, float32)
    noise_weights = np.full_like(lwc, np.nan)
    role = np.empty(gates, np.int8)
    scratch = np.empty(gates, float32)
    for r in range(rays):
        ray = _Ray(
            role,
            target[r],
            dbz[r],
            dwr_db[r],
            dwr_variance[r],
            db_km[r],
            lwc[r],
            slope[r],
            _row(relative_error, r),
            _row(gas_error_db_km, r),
            _row(kappa, r),
            _row(kappa_error, r),
            _row(height_m, r),
            _row(snr_db, r),
        )
        _assign_roles(ray, flags[r], near_reach, far_reach)
        total = 0.0
        noise_variance = 0.0
        relation_error = 0.0
        gas_error = 0.0
        unseen_g_m2 = 0.0
        unseen_variance = 0.0
        first, end = _next_stretch(role, 0, near_reach + far_reach)
        while first < end:
            water = _measure(ray, first, end, cloud, far_reach, gate_m, noise_weights[r], scratch)
            if not np.isnan(water.total):
                total += water.total
                noise_variance += water.noise_variance
                relation_error += water.relation_error
                gas_error += water.gas_error
                if cloud:
                    edges_g_m2, edges_error = _unseen_edges(
                        ray, first, end, water.total, cloud_base_m[r], gate_m, scratch
                    )
                    unseen_g_m2 += edges_g_m2
                    unseen_variance += edges_error**2
                role[first:end] = _VALUED  # from here on, the role means "in the LWP"
            first, end = _next_stretch(role, end, near_reach + far_reach)

        measured_gates, missed_gates, weather_gates = _count_echo(ray)
        if weather_gates:
            coverage[r] = measured_gates / weather_gates
        if not measured_gates:
            continue
        missed = 0.0
        if missed_gates:
            rms_total = np.sqrt(total**2 + noise_variance)
            missed = _left_out_water(ray, rms_total, measured_gates, cloud, cloud_base_m[r])
        variance = noise_variance + relation_error**2 + gas_error**2 + missed**2
        lwp[r] = gate_m * total + unseen_g_m2
        lwp_variance[r] = gate_m**2 * variance + unseen_variance
    return lwp, lwp_variance, coverage, noise_weights


@helper
def _row(values: Grid, r: int) -> np.ndarray:
    """Ray `r` of an array that may have one row for all rays."""
    return values[min(r, len(values) - 1)]


@helper
def _root_z(dbz: float32) -> float32:
    """√Z, or 0 where there is no echo."""
    return float32(0) if np.isnan(dbz) else exp(dbz * float32(0.5 / DB_PER_NEPER))


@helper
def _assign_roles(ray: _Ray, flags: np.ndarray, near_reach: int, far_reach: int) -> None:
    """Fills `ray.role`."""
    role = ray.role
    target = ray.target
    dbz = ray.dbz
    dwr_db = ray.dwr_db
    lwc = ray.lwc
    gates = len(role)
    left_out_gates = 0
    for g in range(gates):
        stray = (target[g] == _INSECTS) | (target[g] == _CLUTTER)
        non_liquid = (target[g] >= _ICE) & (target[g] <= _CLUTTER)
        valued = (not np.isnan(lwc[g])) & (flags[g] & _INCONSISTENT == 0) & (not stray)
        part = _BLIND if np.isnan(dwr_db[g]) | (far_reach == 0) else _EDGE
        part = _LEFT_OUT if (flags[g] & _UNTRUSTED != 0) & (not np.isnan(dwr_db[g])) else part
        part = _CLEAR if np.isnan(dbz[g]) else part
        part = _DRY if non_liquid else part
        part = _LEFT_OUT if target[g] == _HAIL else part
        part = _VALUED if valued else part
        role[g] = part
        left_out_gates += part == _LEFT_OUT
    if not left_out_gates:
        return

    # A gate is also flagged when only its window is spoiled. Its own DWR is sound if it lies in
    # the window of a good value.
    for g in range(gates):
        if role[g] == _LEFT_OUT and target[g] != _HAIL:
            for other in range(max(g - far_reach, 0), min(g + near_reach + 1, gates)):
                if role[other] == _VALUED:
                    role[g] = _EDGE


@helper
def _next_stretch(role: np.ndarray, start: int, max_clear_gates: int) -> tuple[int, int]:
    """The first gate of the next stretch, and the gate after its last. Equal if there is none."""
    first = start
    while first < len(role) and role[first] > _EDGE:
        first += 1
    end = first
    clear_gates = 0
    for g in range(first, len(role)):
        if role[g] <= _EDGE:
            end = g + 1
            clear_gates = 0
            continue
        clear_gates += role[g] == _CLEAR
        if role[g] > _CLEAR or clear_gates > max_clear_gates:
            break
    return first, end


@helper
def _measure(
    ray: _Ray,
    first: int,
    end: int,
    cloud: bool,
    reach: int,
    gate_m: float,
    noise_weights: OutFloats,
    scratch: OutFloats,
) -> _Water:
    """The water in one stretch. It also fills the stretch's `noise_weights`.

    A gate with no LWC is first given that of the last gate with one, or of the next. What is then
    left of the DWR's rise is converted with the mean dM/dA of those gates. In cloud, the LWP is
    thus the rise over 2κ, whatever the gates' own values.
    """
    source = first
    while source < end and ray.role[source] != _VALUED:
        source += 1
    if source == end:
        return _measure_thin_cloud(ray, first, end, cloud, reach, gate_m, scratch)

    total = 0.0
    total_db_km = 0.0
    relation_error = 0.0
    gas_error = 0.0
    filled_gates = 0
    filled_slope = 0.0
    filled_relative_error = 0.0
    for g in range(first, end):
        if ray.role[g] == _VALUED:
            source = g
        else:
            filled_gates += 1
            filled_slope += ray.slope[source]
            filled_relative_error += ray.relative_error[source]
        total += ray.lwc[source]
        total_db_km += ray.db_km[source]
        relation_error += ray.relative_error[source] * ray.lwc[source]
        gas_error += ray.slope[source] * ray.gas_error_db_km[g]

    slope = 0.0
    noise_variance = 0.0
    if reach and filled_gates:
        rise_db_km, rise_variance = _total_rise(ray, first, end, reach, gate_m, scratch)
        slope = filled_slope / filled_gates
        rest = slope * (rise_db_km - total_db_km)
        total += rest
        relation_error += rest * filled_relative_error / filled_gates
        noise_variance = slope**2 * rise_variance
    role = ray.role[first:end]
    slopes = ray.slope[first:end]
    weights = noise_weights[first:end]
    for g in range(len(role)):
        weights[g] = slopes[g] - float32(slope) if role[g] == _VALUED else float32(np.nan)
    return _Water(total, noise_variance, relation_error, gas_error)


@helper
def _measure_thin_cloud(
    ray: _Ray, first: int, end: int, cloud: bool, reach: int, gate_m: float, scratch: OutFloats
) -> _Water:
    """The water in a stretch that fills no window. Only in cloud does the rise alone give it."""
    dwr_gates = 0
    rain = not cloud
    for g in range(first, end):
        dwr_gates += ray.role[g] == _EDGE
        rain |= ray.target[g] == _RAIN
    if rain or dwr_gates < max(reach, _MIN_RISE_GATES):
        return _Water(np.nan, np.nan, np.nan, np.nan)
    middle = (first + end) // 2
    slope = 1.0 / ray.kappa[middle]
    rise_db_km, rise_variance = _total_rise(ray, first, end, reach, gate_m, scratch)
    total = slope * rise_db_km
    gas_error = slope * ray.gas_error_db_km[middle] * (end - first)
    return _Water(total, slope**2 * rise_variance, total * ray.kappa_error[middle], gas_error)


@helper
def _total_rise(
    ray: _Ray, first: int, end: int, reach: int, gate_m: float, weights: OutFloats
) -> tuple[float, float]:
    """The DWR's rise over a stretch, as a sum over gates of one-way dB/km, and its variance.

    At each edge, a window's length of the DWR is extrapolated in two ways: as if the LWC were
    constant, and as if it varied as √Z. We take the mean, and put the difference in the variance.
    """
    weights[first:end] = 0
    fit_gates = 2 * reach + 1
    rise_db = 0.0
    variance = 0.0
    for edge, stop, inward in (first, end, 1), (end - 1, first - 1, -1):
        difference_db = 0.0
        for by_echo in range(2):
            level_db = _fit_edge(ray, edge, stop, inward, fit_gates, by_echo > 0, weights)
            rise_db -= inward * level_db / 2
            difference_db = level_db - difference_db
        variance += (difference_db / 2) ** 2
    for g in range(first, end):
        if weights[g]:  # the edges of a thin stretch share gates, and so share their noise
            variance += (weights[g] / 2) ** 2 * ray.variance[g]
    per_db = 1e3 / (2 * gate_m)
    return rise_db * per_db, variance * per_db**2


@helper
def _fit_edge(
    ray: _Ray, edge: int, stop: int, inward: int, fit_gates: int, by_echo: bool, weights: OutFloats
) -> float:
    """The DWR at the outer side of gate `edge`, by a weighted least-squares line.

    The line is against range, or against ∫√Z dr if `by_echo`. Each gate's weight in the result is
    added to `weights`, and is negative at the near edge.
    """
    sum_w = 0.0
    sum_wx = 0.0
    sum_wxx = 0.0
    level_db = 0.0
    for sums_are_known in range(2):
        depth = 0.0
        used_gates = 0
        g = edge
        while g != stop and used_gates < fit_gates:
            step = _root_z(ray.dbz[g]) if by_echo else float32(1)
            x = depth + step / 2
            depth += step
            if ray.role[g] <= _EDGE and not np.isnan(ray.dwr_db[g]):
                used_gates += 1
                w = 1.0 / (ray.variance[g] + _MIN_VARIANCE_DB2)
                if sums_are_known:
                    weight = w * (sum_wxx - sum_wx * x) / (sum_w * sum_wxx - sum_wx**2)
                    weights[g] -= inward * weight
                    level_db += weight * ray.dwr_db[g]
                else:
                    sum_w += w
                    sum_wx += w * x
                    sum_wxx += w * x * x
            g += inward
    return level_db


@helper
def _count_echo(ray: _Ray) -> tuple[int, int, int]:
    """The gates of echo that are in the LWP, that may hold liquid but are not, and of weather."""
    role = ray.role
    target = ray.target
    dbz = ray.dbz
    measured_gates = 0
    missed_gates = 0
    weather_gates = 0
    for g in range(len(role)):
        echo = not np.isnan(dbz[g])
        measured_gates += echo & (role[g] == _VALUED)
        missed_gates += echo & (role[g] != _VALUED) & (role[g] != _DRY)
        weather_gates += echo & (target[g] != _INSECTS) & (target[g] != _CLUTTER)
    return measured_gates, missed_gates, weather_gates


@helper
def _left_out_water(
    ray: _Ray, measured: float, measured_gates: int, cloud: bool, cloud_base_m: float
) -> float:
    """The likely water in the liquid echo that is not in the LWP, as a sum over gates of g m⁻³.

    It is scaled by √Z from the `measured` sum. Hail's Z says nothing of its rain, so hail gets the
    mean. In cloud the measured part may be mere drizzle, so a typical cloud's LWC is the least.
    """
    measured_root_z = 0.0
    for g in range(len(ray.role)):
        if ray.role[g] == _VALUED:
            measured_root_z += _root_z(ray.dbz[g])
    total = 0.0
    for g in range(len(ray.role)):
        if ray.role[g] == _VALUED or ray.role[g] == _DRY:
            continue
        root_z = _root_z(ray.dbz[g])
        lwc = measured * root_z / measured_root_z
        if ray.target[g] == _HAIL:
            lwc = measured / measured_gates
        if cloud and not ray.height_m[g] < cloud_base_m < np.inf:
            lwc = max(lwc, min(root_z / np.sqrt(_DROPLET_Z), _TYPICAL_G_M3))
        total += lwc
    return total


@helper
def _unseen_edges(
    ray: _Ray,
    first: int,
    end: int,
    total: float,
    cloud_base_m: float,
    gate_m: float,
    scratch: OutFloats,
) -> tuple[float, float]:
    """The water beyond a stretch of cloud, in g m⁻²: what to add to the LWP, and the error.

    The LWC grows linearly from the base, so a cloud first seen at M hides M² / 2Γ below that.
    """
    dbz = ray.dbz[first:end]
    for g in range(len(dbz)):
        scratch[g] = _root_z(dbz[g])
    lwc_per_root_z = abs(total) / max(sum_along(scratch[: len(dbz)]), 1e-30)
    last = end - 1
    climb_m = ray.height_m[min(end, len(ray.role) - 1)] - ray.height_m[max(first - 1, 0)]
    sine = abs(climb_m) / (gate_m * max(min(end, len(ray.role) - 1) - max(first - 1, 0), 1))
    upward = 1 if climb_m >= 0 else -1
    base = first if upward > 0 else last
    top = last if upward > 0 else first
    level = sine < _MIN_SINE
    slant = 1.0 if level else 1 / sine

    top_lwc, top_bound = _hidden_lwc(ray, top, upward, lwc_per_root_z)
    base_lwc, base_bound = _hidden_lwc(ray, base, -upward, lwc_per_root_z)
    depth_m = ray.height_m[base] - sine * gate_m / 2 - cloud_base_m
    if level:
        base_g_m2 = base_lwc * _TOP_M / 2
        base_error = base_bound * _TOP_M / 2
    elif depth_m <= 0 and cloud_base_m < ray.height_m[top]:
        base_g_m2 = 0.0
        base_error = 0.0
    elif 0 < depth_m < _MAX_UNSEEN_M and _is_lowest(ray, base, -upward, cloud_base_m):
        edge_lwc = min(lwc_per_root_z * _root_z(ray.dbz[base]), _BASE_G_M4 * depth_m)
        base_g_m2 = edge_lwc * depth_m / 2
        base_error = _UNSEEN_RELATIVE_ERROR * max(edge_lwc, base_bound) * depth_m / 2
    else:
        base_g_m2 = base_lwc**2 / (2 * _BASE_G_M4)
        base_error = base_bound**2 / (2 * _BASE_G_M4)
    return slant * (base_g_m2 + top_lwc * _TOP_M / 2), slant * (base_error + top_bound * _TOP_M / 2)


@helper
def _hidden_lwc(ray: _Ray, edge: int, outward: int, lwc_per_root_z: float) -> tuple[float, float]:
    """The LWC just beyond a stretch's edge: what is known to be there, and what may be.

    Water is known to go on only where the SNR shows that the echo fades into the noise. A faint
    stretch measures its own water poorly, so as much as droplets of that Z hold may be there too.
    """
    root_z = _hidden_root_z(ray, edge, outward)
    lwc = lwc_per_root_z * root_z
    bound = lwc
    if ray.target[edge] != _UNKNOWN:  # else Z is not calibrated
        bound = max(lwc, min(root_z / np.sqrt(_DROPLET_Z), 2 * _TYPICAL_G_M3))
    return (lwc if ray.snr_db[edge] <= 0 else 0.0), bound


@helper
def _hidden_root_z(ray: _Ray, edge: int, outward: int) -> float:
    """The most √Z that can go unseen beyond a stretch's edge: the edge's own, or else the noise's.

    It is 0 at the end of the ray, and where the stretch ends at other echo of weather.
    """
    while np.isnan(ray.dbz[edge]) and 0 <= edge - outward < len(ray.dbz):
        edge -= outward  # a value that was bridged has no echo
    beyond = edge + outward
    if not 0 <= beyond < len(ray.dbz):
        return 0.0
    if ray.target[beyond] == _INSECTS or ray.target[beyond] == _CLUTTER:
        return np.float64(_root_z(ray.dbz[edge]))
    if not np.isnan(ray.dbz[beyond]):
        return 0.0
    over_noise_db = ray.snr_db[edge] if ray.snr_db[edge] > 0 else float32(0)
    return np.float64(_root_z(ray.dbz[edge] - over_noise_db))


@helper
def _is_lowest(ray: _Ray, base: int, downward: int, cloud_base_m: float) -> bool:
    """Whether no other stretch lies between this one and the ceilometer's base."""
    g = base + downward
    while 0 <= g < len(ray.role) and ray.height_m[g] > cloud_base_m:
        if ray.role[g] == _VALUED:
            return False
        g += downward
    return True
