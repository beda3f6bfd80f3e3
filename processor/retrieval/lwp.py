"""The liquid water path (LWP): the integral of the liquid water content (LWC) along the beam.

The LWP is that of the whole cloud. Each ray is cut into *stretches* of liquid echo, and has:

    the LWC, summed        Wherever there is an LWC.
    the rest of the rise   The water at the window's edges and in short gaps; see stretches.py.
    left-out echo          Liquid echo whose DWR cannot be used. Its likely water is in the error.
    unseen edges           A cloud's base and top may be too faint to see. Their likely water is in
                           the error. It is in the value too if the echo fades into the noise, or a
                           ceilometer gives the base.

The last three are our own methods. They take the LWC to vary as √Z over a short distance, as it
does for a fixed number of drops. Calibration does not matter to that, and enters only the error.
"""

import numpy as np
from numpy import float32

from dualwave.processor.attenuation.estimator import Attenuation, Estimator, EstimatorInput
from dualwave.processor.attenuation.window import sum_along
from dualwave.processor.compile.jit import (
    FlagGrid,
    Floats,
    Grid,
    OutFloats,
    TargetGrid,
    helper,
    kernel,
)
from dualwave.processor.fields import Target
from dualwave.processor.retrieval.relations import Conversion, Relation
from dualwave.processor.retrieval.single_band import COEFFICIENTS
from dualwave.processor.retrieval.stretches import (
    DRY,
    VALUED,
    Ray,
    assign_roles,
    measure_stretch,
    next_stretch,
    root_reflectivity,
)

_HAIL = np.int8(Target.HAIL)
_INSECTS = np.int8(Target.INSECTS)
_CLUTTER = np.int8(Target.CLUTTER)
_UNKNOWN = np.int8(Target.UNKNOWN)

_DROPLET_Z = COEFFICIENTS["cloud"]  # Z over LWC², in cloud with no drizzle (Donaldson 1955)

# Our own judgements of a typical cloud. None is fitted.
_BASE_G_M4 = 1.5e-3  # the LWC's growth with height above the base, a little under adiabatic
_TOP_M = 30.0  # the depth over which the LWC falls to nothing at the top
_TYPICAL_G_M3 = 0.3  # the mean through a cloud, whose peak is twice this
_MIN_SINE = 0.1  # a flatter beam enters a cloud by its side
_MAX_UNSEEN_M = 500.0  # a base further below the echo is another cloud's
_UNSEEN_RELATIVE_ERROR = 0.5  # of the water between a ceilometer's base and the echo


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
    if attenuation.systematic_db_km is not None:
        systematic = np.where(
            np.isnan(noise_weights), 0, attenuation.systematic_db_km * water.slope
        )
        variance += (gate_m * np.nansum(systematic, axis=1)) ** 2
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
        ray = Ray(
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
        assign_roles(ray, flags[r], near_reach, far_reach)
        total = 0.0
        noise_variance = 0.0
        relation_error = 0.0
        gas_error = 0.0
        unseen_g_m2 = 0.0
        unseen_variance = 0.0
        first, end = next_stretch(role, 0, near_reach + far_reach)
        while first < end:
            water = measure_stretch(
                ray, first, end, cloud, far_reach, gate_m, noise_weights[r], scratch
            )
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
                role[first:end] = VALUED  # from here on, the role means "in the LWP"
            first, end = next_stretch(role, end, near_reach + far_reach)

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
def _count_echo(ray: Ray) -> tuple[int, int, int]:
    """The gates of echo that are in the LWP, that may hold liquid but are not, and of weather."""
    role = ray.role
    target = ray.target
    dbz = ray.dbz
    measured_gates = 0
    missed_gates = 0
    weather_gates = 0
    for g in range(len(role)):
        echo = not np.isnan(dbz[g])
        measured_gates += echo & (role[g] == VALUED)
        missed_gates += echo & (role[g] != VALUED) & (role[g] != DRY)
        weather_gates += echo & (target[g] != _INSECTS) & (target[g] != _CLUTTER)
    return measured_gates, missed_gates, weather_gates


@helper
def _left_out_water(
    ray: Ray, measured: float, measured_gates: int, cloud: bool, cloud_base_m: float
) -> float:
    """The likely water in the liquid echo that is not in the LWP, as a sum over gates of g m⁻³.

    It is scaled by √Z from the `measured` sum. Hail's Z says nothing of its rain, so hail gets the
    mean. In cloud the measured part may be mere drizzle, so a typical cloud's LWC is the least.
    """
    role = ray.role
    dbz = ray.dbz
    target = ray.target
    height_m = ray.height_m
    measured_root_z = 0.0
    for g in range(len(role)):
        if role[g] == VALUED:
            measured_root_z += float(root_reflectivity(dbz[g]))
    total = 0.0
    for g in range(len(role)):
        if role[g] == VALUED or role[g] == DRY or np.isnan(dbz[g]):
            continue
        root_z = float(root_reflectivity(dbz[g]))
        lwc = measured * root_z / measured_root_z
        if target[g] == _HAIL:
            lwc = measured / measured_gates
        if cloud and not height_m[g] < cloud_base_m < np.inf:
            lwc = max(lwc, min(root_z / np.sqrt(_DROPLET_Z), _TYPICAL_G_M3))
        total += lwc
    return total


@helper
def _unseen_edges(
    ray: Ray,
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
        scratch[g] = root_reflectivity(dbz[g])
    lwc_per_root_z = abs(total) / max(float(sum_along(scratch[: len(dbz)])), 1e-30)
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
        edge_lwc = min(lwc_per_root_z * root_reflectivity(ray.dbz[base]), _BASE_G_M4 * depth_m)
        base_g_m2 = edge_lwc * depth_m / 2
        base_error = _UNSEEN_RELATIVE_ERROR * max(edge_lwc, base_bound) * depth_m / 2
    else:
        base_g_m2 = base_lwc**2 / (2 * _BASE_G_M4)
        base_error = base_bound**2 / (2 * _BASE_G_M4)
    return slant * (base_g_m2 + top_lwc * _TOP_M / 2), slant * (base_error + top_bound * _TOP_M / 2)


@helper
def _hidden_lwc(ray: Ray, edge: int, outward: int, lwc_per_root_z: float) -> tuple[float, float]:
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
def _hidden_root_z(ray: Ray, edge: int, outward: int) -> float:
    """The most √Z that can go unseen beyond a stretch's edge: the edge's own, or else the noise's.

    It is 0 at the end of the ray, and where the stretch ends at other echo of weather.
    """
    while np.isnan(ray.dbz[edge]) and 0 <= edge - outward < len(ray.dbz):
        edge -= outward  # a value that was bridged has no echo
    beyond = edge + outward
    if not 0 <= beyond < len(ray.dbz):
        return 0.0
    if ray.target[beyond] == _INSECTS or ray.target[beyond] == _CLUTTER:
        return np.float64(root_reflectivity(ray.dbz[edge]))
    if not np.isnan(ray.dbz[beyond]):
        return 0.0
    over_noise_db = ray.snr_db[edge] if ray.snr_db[edge] > 0 else float32(0)
    return np.float64(root_reflectivity(ray.dbz[edge] - over_noise_db))


@helper
def _is_lowest(ray: Ray, base: int, downward: int, cloud_base_m: float) -> bool:
    """Whether no other stretch lies between this one and the ceilometer's base."""
    g = base + downward
    while 0 <= g < len(ray.role) and ray.height_m[g] > cloud_base_m:
        if ray.role[g] == VALUED:
            return False
        g += downward
    return True
