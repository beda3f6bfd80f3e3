"""What `dualwave fit` finds, as TOML and as JSON."""

import logging
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from dualwave.processor.errors import InputError
from dualwave.processor.propagation.atmosphere import FREEZING_K
from dualwave.processor.retrieval.rain import PUBLISHED, RainRelation
from dualwave.processor.retrieval.site_relation import (
    Conditions,
    Samples,
    SiteFit,
    Spectra,
    bias,
    fit_site,
    select,
)
from dualwave.processor.retrieval.water import choose_relation
from dualwave.processor.settings import Settings

log = logging.getLogger(__name__)

_KEYS = "k", "b", "log_variance"
_DAY_NS = 86_400 * 10**9
_REASONS = {
    "missing_values": "with missing values",
    "repeated": "given twice",
    "oversize": "with particles too large for rain",
    "above_max_rate": "above {0.max_rate_mm_h:g} mm/h (hail or a fault)",
    "below_min_water": "below {0.min_water_g_m3:g} g/m³",
    "no_attenuation": "that attenuate the short band no more than the long",
}


class Report(NamedTuple):
    conditions: Conditions
    samples: Samples
    fit: SiteFit
    default: RainRelation | None  # what the chain uses for rain when it is told nothing


def conditions_of(
    settings: Settings, temperature_c: float, min_water_g_m3: float, max_rate_mm_h: float
) -> Conditions:
    long_ghz, short_ghz = settings.long.frequency_ghz, settings.short.frequency_ghz
    if not short_ghz:
        raise InputError("no frequency: give --short-ghz, or set short.frequency_ghz")
    if long_ghz and long_ghz >= short_ghz:
        raise InputError(f"the long band, {long_ghz:g} GHz, must be below the short, {short_ghz:g}")
    liquid = temperature_c + FREEZING_K, settings.atmosphere.liquid
    return Conditions(long_ghz, short_ghz, *liquid, min_water_g_m3, max_rate_mm_h)


def fitted(records: Iterable[Spectra], conditions: Conditions) -> Report:
    samples = select(records, conditions)
    try:
        fit = fit_site(samples)
        if not (0 < fit.relation.b <= 2 and fit.relation.log_variance <= 1):
            raise InputError(f"this attenuation does not measure the water: b {fit.relation.b:.2f}")
    except InputError as error:
        raise InputError(f"{error}; left out: {_left_out(samples, conditions)}") from None
    if samples.left_out["no_attenuation"]:
        log.warning("this pair is blind to some of the rain, and the fit leaves that rain out")
    return Report(conditions, samples, fit, _default(conditions))


def _default(conditions: Conditions) -> RainRelation | None:
    if not conditions.long_ghz:  # table 1 is for X band alone
        return PUBLISHED["illinois"] if 8 <= conditions.short_ghz <= 12 else None
    settings = Settings.of({"water.kind": "rain", "atmosphere.liquid": conditions.liquid_model})
    relation = choose_relation(settings, conditions.long_ghz, conditions.short_ghz)
    return relation if isinstance(relation, RainRelation) else None


def _left_out(samples: Samples, conditions: Conditions) -> str:
    counts = samples.left_out.items()
    return ", ".join(f"{n} {_REASONS[why].format(conditions)}" for why, n in counts if n) or "none"


def describe_attenuation(conditions: Conditions) -> str:
    long = f"minus {conditions.long_ghz:g} GHz" if conditions.long_ghz else "alone"
    return f"{conditions.short_ghz:g} GHz {long}, {conditions.temperature_k - FREEZING_K:.3g} °C"


def summary(report: Report) -> dict[str, Any]:
    conditions, samples, fit, default = report
    attenuation, water = samples.attenuation_db_km, samples.water_g_m3

    def law(relation: RainRelation) -> dict[str, Any]:
        biases = zip(("median_bias", "total_bias"), bias(relation, samples), strict=True)
        return {key: getattr(relation, key) for key in _KEYS} | dict(biases)

    return law(fit.relation) | {
        "errors": dict(zip(_KEYS, fit.errors, strict=True)),
        "blocks": fit.blocks,
        "block_minutes": fit.block_minutes,
        "correlation": np.corrcoef(np.log(attenuation), np.log(water))[0, 1],
        "spectra": len(water),
        "days": len(np.unique(samples.time_ns // _DAY_NS)),
        "left_out": samples.left_out,
        "water_g_m3": [water.min(), water.max()],
        "attenuation_db_km": [attenuation.min(), attenuation.max()],
        "long_ghz": conditions.long_ghz,
        "short_ghz": conditions.short_ghz,
        "temperature_c": round(conditions.temperature_k - FREEZING_K, 6),
        "default": default and {"source": default.source} | law(default),
    }


def as_toml(report: Report) -> str:
    found = summary(report)
    bias_line = (
        "# {}: {median_bias:+.0%} on the median spectrum, {total_bias:+.0%} on all the water."
    )
    lines = [
        f"# M = K Aᵇ, for A one-way at {describe_attenuation(report.conditions)}.",
        "# {spectra} spectra on {days} day(s): M {water_g_m3[0]:.3g} to {water_g_m3[1]:.3g} g/m³, "
        "A {attenuation_db_km[0]:.3g} to {attenuation_db_km[1]:.3g} dB/km, "
        "correlation {correlation:.2f}.".format(**found),
        f"# Left out: {_left_out(report.samples, report.conditions)}.",
        bias_line.format("This fit's bias", **found),
    ]
    if default := found["default"]:
        lines += [
            "# The default is M = {k:.3g} A^{b:.3g} ({source}).".format(**default),
            bias_line.format("Its bias", **default),
        ]
    lines += ["# Standard errors are from {blocks} blocks of {block_minutes} min.".format(**found)]
    if report.fit.block_minutes < 1440:
        lines += ["# That is too few days to show how storms differ, so they may be too small."]
    values = [f"{key} = {found[key]:#.4g}  # ± {found['errors'][key]:.2g}" for key in _KEYS]
    return "\n".join([*lines, "[water]", *values])
