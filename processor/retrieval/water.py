"""Liquid water content and path from attenuation, in rain or in cloud."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from numpy import float32

from dualwave.processor.attenuation.estimate import Attenuation
from dualwave.processor.attenuation.paths import sum_along
from dualwave.processor.classification.classify import NOT_ATTENUATION
from dualwave.processor.compile.fastmath import signed_power
from dualwave.processor.compile.jit import FlagGrid, Floats, Grid, kernel
from dualwave.processor.fields import Flag
from dualwave.processor.propagation.tables import Beam
from dualwave.processor.radar import CLOUD_GHZ
from dualwave.processor.retrieval.rain import PUBLISHED, RainRelation, mie_relation
from dualwave.processor.settings import Settings

_GROUND = int(Flag.GROUND)


@dataclass(frozen=True)
class CloudRelation:
    """M = A / κ, as droplets of any size absorb by their mass (Colón-Díaz et al., eq. 14)."""

    kind: ClassVar[str] = "cloud"
    model: str

    def __str__(self) -> str:
        return f"cloud, M = A / κ at each gate's temperature ({self.model})"


Relation = RainRelation | CloudRelation


def is_cloud(settings: Settings, *frequencies_ghz: float | None) -> bool:
    water, known = settings.water, [ghz for ghz in frequencies_ghz if ghz]
    if water.kind or water.relation or water.k:
        return water.kind == "cloud"
    return min(known, default=0) > CLOUD_GHZ


def choose_relation(
    settings: Settings, long_ghz: float | None, short_ghz: float | None
) -> Relation | None:
    """The relation that the settings ask for, or else the one that suits the frequencies."""
    water, liquid = settings.water, settings.atmosphere.liquid
    if is_cloud(settings, long_ghz, short_ghz):
        apart = long_ghz and short_ghz and short_ghz > long_ghz
        return CloudRelation(liquid) if apart else None

    s_and_x = long_ghz and short_ghz and long_ghz < 4 and 8 <= short_ghz <= 12
    relation: RainRelation | None = PUBLISHED["illinois"]
    if water.relation in PUBLISHED:
        relation = PUBLISHED[water.relation]
    elif water.relation == "mie" or not s_and_x:
        derived = mie_relation(long_ghz, short_ghz, liquid) if long_ghz and short_ghz else None
        relation = derived or (relation if water.k else None)
    if relation and water.k and water.b:
        relation = replace(relation, source="from the settings", k=water.k, b=water.b)
    if relation and water.log_variance is not None:
        relation = replace(relation, log_variance=water.log_variance)
    return relation


def due_to_water(attenuation: Attenuation, flags: np.ndarray) -> Attenuation:
    """The attenuation, less each value that draws on a gate whose ratio is something else.

    Those values' gates are flagged.
    """
    if not np.bitwise_or.reduce(flags, axis=None) & NOT_ATTENUATION:
        return attenuation
    other = flags & NOT_ATTENUATION != 0
    withheld = other | (attenuation.resolved(other.astype(np.float32)) > 0)
    flags |= withheld * np.int32(Flag.WATER_WITHHELD)
    return replace(attenuation, db_km=np.where(withheld, np.float32(np.nan), attenuation.db_km))


def liquid_water(
    attenuation: Attenuation, beam: Beam, relation: Relation, gate_m: float
) -> dict[str, np.ndarray]:
    """The water fields. The relation and the humidity each err the same way all along a ray."""
    db_km, error_db_km = attenuation.db_km, attenuation.error_db_km
    if isinstance(relation, CloudRelation):
        (content, slope), fields = _in_cloud(db_km, beam.kappa), {}
        scatter = beam.kappa_error
    else:
        laws = relation.k, relation.b, relation.rate_k, relation.rate_b
        content, slope, rate, bound = _in_rain(db_km, error_db_km, beam.kappa, *laws)
        fields = {"rain_rate": rate, "liquid_water_content_upper_bound": bound}
        scatter = np.full((1, db_km.shape[1]), relation.scatter, float32)
    errors = error_db_km, attenuation.error_of_sum(slope), scatter, beam.gas_error_db_km
    error, path, path_error = _errors_and_path(content, slope, *errors, gate_m)
    return {
        "liquid_water_content": content,
        "liquid_water_content_error": error,
        "liquid_water_path": path,
        "liquid_water_path_error": path_error,
    } | fields


def _in_cloud(db_km: np.ndarray, kappa: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The water content, and its slope against the attenuation."""
    return db_km / kappa, np.where(np.isnan(db_km), db_km, 1 / kappa)


@kernel
def _in_rain(
    db_km: Grid, error: Grid, kappa: Grid, k: float, b: float, rate_k: float, rate_b: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Likewise; then the rain rate, and the content if it were cloud.

    The laws keep the sign: noise makes weak attenuation negative, and clipping would bias averages.
    The slope is taken between A − error and A + error, as the tangent at zero is infinite.
    """
    content, slope = np.empty_like(db_km), np.empty_like(db_km)
    rate, bound = np.empty_like(db_km), np.empty_like(db_km)
    for r in range(len(db_km)):
        row = min(r, len(kappa) - 1)
        for g in range(db_km.shape[1]):
            content[r, g] = float32(k) * signed_power(db_km[r, g], float32(b))
            rate[r, g] = float32(rate_k) * signed_power(db_km[r, g], float32(rate_b))
            bound[r, g] = db_km[r, g] / kappa[row, g]
        for g in range(db_km.shape[1]):
            high = signed_power(db_km[r, g] + error[r, g], float32(b))
            low = signed_power(db_km[r, g] - error[r, g], float32(b))
            slope[r, g] = float32(k / 2) * (high - low) / error[r, g]
    return content, slope, rate, bound


@kernel
def _errors_and_path(
    content: Grid,
    slope: Grid,
    error_db_km: Grid,
    error_of_sum: Floats,
    scatter: Grid,
    gas_error_db_km: Grid,
    gate_m: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The content's error, the path and its error. `scatter` is the relation's, as a share."""
    rays, gates = content.shape
    error, path, path_error = np.empty_like(content), np.empty(rays, "f4"), np.empty(rays, "f4")
    water, doubt, of_gas = np.empty(gates, "f4"), np.empty(gates, "f4"), np.empty(gates, "f4")
    for r in range(rays):
        share = scatter[min(r, len(scatter) - 1)]
        gas = gas_error_db_km[min(r, len(gas_error_db_km) - 1)]
        for g in range(gates):
            water[g], doubt[g] = content[r, g], share[g] * content[r, g]
            noise, of_gas[g] = slope[r, g] * error_db_km[r, g], slope[r, g] * gas[g]
            error[r, g] = np.sqrt(noise * noise + doubt[g] * doubt[g])
        variance = error_of_sum[r] ** 2 + sum_along(doubt) ** 2 + sum_along(of_gas) ** 2
        path[r], path_error[r] = gate_m * sum_along(water), gate_m * np.sqrt(variance)
    return error, path, path_error


def long_share(beam: Beam, relation: Relation) -> np.ndarray | float:
    """The long band's own attenuation by water, over the difference that is measured."""
    if isinstance(relation, CloudRelation):
        return beam.kappa_long / beam.kappa
    return relation.long_share


@kernel
def path_coverage(content: Grid, long_dbz: Grid, flags: FlagGrid) -> np.ndarray:
    """The share of each ray's weather echo that has a water content, and so is in its path."""
    out = np.empty(len(content), float32)
    for r in range(len(out)):
        given = weather = 0
        for g in range(content.shape[1]):
            given += not np.isnan(content[r, g])
            weather += (not np.isnan(long_dbz[r, g])) & (flags[r, g] & _GROUND == 0)
        out[r] = given / weather if weather else np.nan
    return out
