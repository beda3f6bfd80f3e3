"""The liquid water path (LWP): the integral of the liquid water content along the beam."""

import numpy as np

from dualwave.processor.attenuation.estimator import Attenuation, Estimator, EstimatorInput
from dualwave.processor.attenuation.window import sum_along
from dualwave.processor.compile.jit import FlagGrid, Floats, Grid, kernel
from dualwave.processor.fields import Flag, Target
from dualwave.processor.retrieval.relations import Conversion, Relation

_GROUND = int(Flag.GROUND)


def liquid_water_path(
    rays: EstimatorInput,
    estimator: Estimator,
    attenuation: Attenuation,
    relation: Relation,
    water: Conversion,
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
    """
    left_out = (rays.target == Target.INSECTS) | (rays.target == Target.CLUTTER)
    left_out |= rays.flags & Flag.INCONSISTENT != 0
    water = water._replace(
        lwc_g_m3=np.where(left_out, np.float32(np.nan), water.lwc_g_m3),
        slope=np.where(left_out, np.float32(np.nan), water.slope),
    )
    lwp, lwp_error = _sum_lwc(
        water.lwc_g_m3,
        water.slope,
        attenuation.error_of_sum(water.slope),
        water.relative_error,
        rays.beam.gas_error_db_km,
        estimator.gate_km * 1e3,
    )
    return {
        "liquid_water_path": lwp,
        "liquid_water_path_error": lwp_error,
        "liquid_water_path_coverage": lwp_coverage(water.lwc_g_m3, rays.long_dbz, rays.flags),
    }


@kernel
def _sum_lwc(
    lwc: Grid,
    slope: Grid,
    noise_of_sum: Floats,
    relative_error: Grid,
    gas_error_db_km: Grid,
    gate_m: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Returns the LWP and its error."""
    rays, gates = lwc.shape
    lwp = np.empty(rays, np.float32)
    lwp_error = np.empty(rays, np.float32)
    # One ray's terms, in g m⁻³. `sum_along` overwrites them.
    ray_lwc = np.empty(gates, np.float32)
    relation_error = np.empty(gates, np.float32)
    gas_error = np.empty(gates, np.float32)
    for r in range(rays):
        fraction = relative_error[min(r, len(relative_error) - 1)]
        gas_db_km = gas_error_db_km[min(r, len(gas_error_db_km) - 1)]
        for g in range(gates):
            ray_lwc[g] = lwc[r, g]
            relation_error[g] = fraction[g] * lwc[r, g]
            gas_error[g] = slope[r, g] * gas_db_km[g]
        variance = noise_of_sum[r] ** 2 + sum_along(relation_error) ** 2 + sum_along(gas_error) ** 2
        lwp[r] = gate_m * sum_along(ray_lwc)
        lwp_error[r] = gate_m * np.sqrt(variance)
    return lwp, lwp_error


@kernel
def lwp_coverage(lwc: Grid, long_dbz: Grid, flags: FlagGrid) -> np.ndarray:
    """The fraction of each ray's weather echo that has an LWC, and so is in the LWP."""
    out = np.full(len(lwc), np.nan, np.float32)
    for r in range(len(out)):
        water_gates = 0
        weather_gates = 0
        for g in range(lwc.shape[1]):
            water_gates += not np.isnan(lwc[r, g])
            weather_gates += (not np.isnan(long_dbz[r, g])) & (flags[r, g] & _GROUND == 0)
        if weather_gates:
            out[r] = water_gates / weather_gates
    return out
