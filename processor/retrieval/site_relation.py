"""A site's own M = K Aᵇ from its drop spectra (Eccles and Mueller 1971, section 5 and table 1)."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dualwave.processor.errors import InputError
from dualwave.processor.propagation.scattering import integrate_spectra
from dualwave.processor.retrieval.rain import RainRelation, fit_power_law

_LARGEST_DROP_MM = 10  # larger ones break up, so such a particle is hail or snow
_PARTS = 5  # sizes to a class; see `integrate_spectra`
_MINUTE_NS = 60 * 10**9
_BLOCK_MINUTES = 1440, 360, 180, 60, 30, 10
_FEWEST_BLOCKS = 8  # with which a standard error is itself uncertain by a quarter


class Spectra(NamedTuple):
    """A disdrometer's record."""

    time_ns: np.ndarray
    density_m3_mm: np.ndarray  # N(D), shaped (time, class); NaN where missing
    diameter_mm: np.ndarray  # each class's centre
    width_mm: np.ndarray


@dataclass(frozen=True)
class Conditions:
    """What the radar measures, and which spectra count."""

    long_ghz: float | None  # without it, A is the short band's alone, as in the paper
    short_ghz: float
    temperature_k: float
    liquid_model: str
    min_water_g_m3: float
    max_rate_mm_h: float


class Samples(NamedTuple):
    """The spectra that count, and how many were left out for each reason."""

    time_ns: np.ndarray
    attenuation_db_km: np.ndarray  # one-way, short band minus long
    water_g_m3: np.ndarray
    left_out: dict[str, int]


class SiteFit(NamedTuple):
    relation: RainRelation
    errors: tuple[float, float, float]  # standard errors of k, b and log_variance
    blocks: int  # spans of time that the errors take to be independent
    block_minutes: int


def select(records: Iterable[Spectra], conditions: Conditions) -> Samples:
    """Each spectrum's attenuation and water. One that is left out counts under one reason."""
    parts = [(each.time_ns, *_bulk(each, conditions)) for each in records]
    time_ns, attenuation, water, rate, oversize = map(np.concatenate, zip(*parts, strict=True))
    # Two instruments may share a minute, but only overlapping files share its water too.
    repeated = np.ones(len(water), bool)
    keys = np.column_stack([time_ns, water.astype(np.float32)])
    repeated[np.unique(keys, axis=0, return_index=True)[1]] = False
    reasons = {
        "missing_values": np.isnan(water),
        "repeated": repeated,
        "oversize": oversize,
        "above_max_rate": rate > conditions.max_rate_mm_h,
        "below_min_water": water <= conditions.min_water_g_m3,
        "no_attenuation": attenuation <= 0,
    }
    kept, left_out = np.ones(len(water), bool), {}
    for reason, applies in reasons.items():
        left_out[reason] = int((kept & applies).sum())
        kept &= ~applies
    return Samples(time_ns[kept], attenuation[kept], water[kept], left_out)


def _bulk(spectra: Spectra, conditions: Conditions) -> tuple[np.ndarray, ...]:
    """Attenuation, water, rain rate, and whether any particle is too large for rain."""
    rain = spectra.diameter_mm <= _LARGEST_DROP_MM
    drops = spectra.density_m3_mm[:, rain], spectra.diameter_mm[rain], spectra.width_mm[rain]
    liquid = conditions.temperature_k, conditions.liquid_model
    short = integrate_spectra(*drops, conditions.short_ghz, *liquid, parts=_PARTS)
    attenuation = short.attenuation_db_km
    if conditions.long_ghz:
        long = integrate_spectra(*drops, conditions.long_ghz, *liquid, parts=_PARTS)
        attenuation = attenuation - long.attenuation_db_km
    oversize = np.count_nonzero(spectra.density_m3_mm[:, ~rain] > 0, axis=1) > 0
    return attenuation, short.water_g_m3, short.rate_mm_h, oversize


def fit_site(samples: Samples) -> SiteFit:
    """The regression of log M on log A, with errors by a jackknife over blocks of time.

    Drop sizes persist for hours, so the blocks are the longest of which there are enough.
    """
    attenuation, water = samples.attenuation_db_km, samples.water_g_m3
    for minutes in _BLOCK_MINUTES:
        blocks, block = np.unique(samples.time_ns // (minutes * _MINUTE_NS), return_inverse=True)
        if (count := len(blocks)) >= _FEWEST_BLOCKS:
            break
    else:
        raise InputError(
            f"too little rain to fit: {len(water)} spectra in {count} spans of {minutes} minutes, "
            f"where {_FEWEST_BLOCKS} spans are needed"
        )
    others = [block != each for each in range(count)]
    if min(np.ptp(np.log10(attenuation[kept])) for kept in others) < np.log10(2):
        raise InputError("the attenuation varies too little to fit: by less than a factor of two")
    without_each = [fit_power_law(attenuation[kept], water[kept]) for kept in others]
    k_error, b_error, variance_error = np.sqrt((count - 1) * np.var(without_each, axis=0)).tolist()
    relation = RainRelation("fitted", *fit_power_law(attenuation, water))
    return SiteFit(relation, (k_error, b_error, variance_error), count, minutes)


def bias(relation: RainRelation, samples: Samples) -> tuple[float, float]:
    """By what share a relation overstates the water: of the median spectrum, and of them all."""
    retrieved = relation.k * samples.attenuation_db_km**relation.b
    median = np.median(retrieved / samples.water_g_m3)
    return float(median - 1), float(retrieved.sum() / samples.water_g_m3.sum() - 1)
