"""Liquid water content and path from attenuation, in rain or in cloud."""

from dataclasses import dataclass, replace

import numpy as np

from dualwave.processor.beam.tables import Beam
from dualwave.processor.chain.estimate import Attenuation
from dualwave.processor.chain.paths import sum_along
from dualwave.processor.fields import Flag
from dualwave.processor.retrieval.rain import (
    PUBLISHED,
    RainRelation,
    mie_relation,
    power_law,
    power_law_slope,
)
from dualwave.processor.scatterers.classify import NOT_ATTENUATION
from dualwave.processor.settings import Settings

_CLOUD_GHZ = 30  # radars that are all above this are cloud radars


@dataclass(frozen=True)
class CloudRelation:
    """M = A / κ, as droplets of any size absorb by their mass (Colón-Díaz et al., eq. 14)."""

    model: str

    def __str__(self) -> str:
        return f"cloud, M = A / κ at each gate's temperature ({self.model})"


Relation = RainRelation | CloudRelation


def is_cloud(settings: Settings, *frequencies_ghz: float | None) -> bool:
    water, known = settings.water, [ghz for ghz in frequencies_ghz if ghz]
    if water.kind or water.relation or water.k:
        return water.kind == "cloud"
    return min(known, default=0) > _CLOUD_GHZ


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
    other = flags & NOT_ATTENUATION != 0
    if not other.any():
        return attenuation
    withheld = other | (attenuation.resolved(other.astype(np.float32)) > 0)
    flags |= withheld * np.int32(Flag.WATER_WITHHELD)
    return replace(attenuation, db_km=np.where(withheld, np.float32(np.nan), attenuation.db_km))


def liquid_water(
    attenuation: Attenuation, beam: Beam, relation: Relation, gate_m: float
) -> dict[str, np.ndarray]:
    """The water fields. The relation and the humidity each err the same way all along a ray."""
    db_km, error = attenuation.db_km, attenuation.error_db_km
    as_cloud = db_km / beam.kappa
    if isinstance(relation, CloudRelation):
        content, slope = as_cloud, np.where(np.isnan(db_km), db_km, 1 / beam.kappa)
        doubt, fields = beam.kappa_error * content, {}
    else:
        content, slope = power_law(db_km, relation.k, relation.b), np.empty_like(db_km)
        power_law_slope(db_km, error, relation.k, relation.b, slope)
        doubt = relation.scatter * content
        fields = {
            "rain_rate": power_law(db_km, relation.rate_k, relation.rate_b),
            "liquid_water_content_upper_bound": as_cloud,
        }
    path_errors = (
        attenuation.error_of_sum(slope),
        sum_along(doubt),
        sum_along(slope * beam.gas_error_db_km),
    )
    return {
        "liquid_water_content": content,
        "liquid_water_content_error": np.sqrt((slope * error) ** 2 + doubt**2),
        "liquid_water_path": gate_m * sum_along(content),
        "liquid_water_path_error": gate_m * np.sqrt(sum(each**2 for each in path_errors)),
    } | fields


def long_share(beam: Beam, relation: Relation) -> np.ndarray | float:
    """The long band's own attenuation by water, over the difference that is measured."""
    if isinstance(relation, CloudRelation):
        return beam.kappa_long / beam.kappa
    return relation.long_share


def path_coverage(content: np.ndarray, long_dbz: np.ndarray, flags: np.ndarray) -> np.ndarray:
    """The share of each ray's weather echo that has a water content, and so is in its path."""
    weather = ~np.isnan(long_dbz) & (flags & int(Flag.GROUND) == 0)
    given, echo = (np.count_nonzero(gates, axis=1) for gates in (~np.isnan(content), weather))
    return (given / np.where(echo, echo, np.nan)).astype(np.float32)
