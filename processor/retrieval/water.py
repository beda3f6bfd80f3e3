"""Liquid water content and path from attenuation."""

from dataclasses import replace

import numpy as np

from dualwave.processor.chain.eccles_mueller import Ratio
from dualwave.processor.chain.paths import path_error, sum_along
from dualwave.processor.chain.window import Window
from dualwave.processor.retrieval.rain import PUBLISHED, RainRelation, power_law, power_law_slope
from dualwave.processor.settings import WaterSettings


def choose_relation(
    settings: WaterSettings, long_ghz: float | None, short_ghz: float | None
) -> RainRelation | None:
    """The relation that the settings ask for, or else the one that suits the frequencies."""
    s_and_x = long_ghz and short_ghz and long_ghz < 4 and 8 <= short_ghz <= 12
    if settings.kind == "cloud" or not (s_and_x or settings.k or settings.relation):
        return None
    relation = PUBLISHED[settings.relation or "illinois"]
    if settings.k and settings.b:
        relation = replace(relation, source="from the settings", k=settings.k, b=settings.b)
    if settings.log_variance is not None:
        relation = replace(relation, log_variance=settings.log_variance)
    return relation


def liquid_water(
    attenuation: np.ndarray,
    error: np.ndarray,
    ratio: Ratio,
    window: Window,
    relation: RainRelation,
) -> dict[str, np.ndarray]:
    """The water fields. Drop sizes are taken to err the same way all along a ray."""
    content, slope = power_law(attenuation, relation.k, relation.b), np.empty_like(attenuation)
    power_law_slope(attenuation, error, relation.k, relation.b, slope)
    gate_m = 1e3 * window.gate_km
    path = gate_m * sum_along(content)
    path_noise = gate_m * path_error(slope, ratio.variance_db2, window)
    return {
        "liquid_water_content": content,
        "liquid_water_content_error": np.sqrt(
            (slope * error) ** 2 + (relation.scatter * content) ** 2
        ),
        "rain_rate": power_law(attenuation, relation.rate_k, relation.rate_b),
        "liquid_water_path": path,
        "liquid_water_path_error": np.hypot(path_noise, relation.scatter * path),
    }


def path_coverage(content: np.ndarray, long_dbz: np.ndarray) -> np.ndarray:
    """The share of each ray's echo that has a water content, and so is in its path."""
    given, echo = (np.count_nonzero(~np.isnan(values), axis=1) for values in (content, long_dbz))
    return (given / np.where(echo, echo, np.nan)).astype(np.float32)
