"""What is worked out once for a pair of radars, and not again for each ray."""

import functools
import logging
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from dualwave.processor.blocks import Moments, Provenance
from dualwave.processor.chain.window import Window
from dualwave.processor.errors import InputError
from dualwave.processor.front.matching import Regrid, match_volumes
from dualwave.processor.radar import Gates, Radar
from dualwave.processor.retrieval.rain import RainRelation
from dualwave.processor.retrieval.water import choose_relation
from dualwave.processor.settings import Settings

log = logging.getLogger(__name__)

_WINDOWED = (
    "specific_attenuation",
    "specific_attenuation_error",
    "liquid_water_content",
    "liquid_water_content_error",
    "rain_rate",
)


@dataclass(frozen=True, eq=False)
class Plan:
    """The gates, filters and relations for one pair of radars."""

    match_long: Regrid
    match_short: Regrid
    window: Window
    variance_gains: tuple[float, float]  # long, short
    relation: RainRelation | None
    contoured: str
    provenance: Provenance


class Planner:
    """Makes plans, and keeps the recent ones."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._plan = functools.lru_cache(maxsize=8)(self._make)
        self._warn = functools.cache(log.warning)

    def __call__(self, long: Moments, short: Moments) -> Plan:
        notes = tuple(_by_band(long.notes, short.notes).items())
        return self._plan(long.radar.uncalibrated, short.radar.uncalibrated, notes)

    def _make(self, long: Radar, short: Radar, band_notes: tuple[tuple[str, str], ...]) -> Plan:
        settings, frequencies = self._settings, (long.frequency_ghz, short.frequency_ghz)
        if long.frequency_ghz and short.frequency_ghz and long.frequency_ghz > short.frequency_ghz:
            raise InputError(
                f"the long band is at {long.frequency_ghz:.4g} GHz and the short at "
                f"{short.frequency_ghz:.4g} GHz: give the lower frequency first"
            )
        gates, match_long, match_short = match_volumes(long, short)
        window = self._window(gates, short)
        relation = choose_relation(settings.water, *frequencies)
        notes = dict(band_notes) | {
            "gas": "not removed",
            "water": str(relation or "not given: there is no relation for these frequencies"),
        }
        if relation is None:
            self._warn(f"liquid water is {notes['water']}")

        contoured = settings.contours.field if relation else "specific_attenuation"
        attributes: dict[str, dict[str, Any]] = {
            name: {
                "delay_m": window.delay * gates.spacing_m,
                "accumulate_m": window.accumulate * gates.spacing_m,
                "range_offset_m": window.offset_m,
            }
            for name in (_WINDOWED if relation else _WINDOWED[:2])
        }
        attributes["contour_level"] = {
            "contoured_field": contoured,
            "levels": settings.contours.levels,
        }
        instrument = " / ".join(dict.fromkeys(filter(None, (long.name, short.name))))
        return Plan(
            match_long,
            match_short,
            window,
            (
                window.variance_gain(match_long.correlation),
                window.variance_gain(match_short.correlation),
            ),
            relation,
            contoured,
            Provenance(gates, long.site, instrument, frequencies, notes, attributes),
        )

    def _window(self, gates: Gates, short: Radar) -> Window:
        # Higher frequencies attenuate more, so they can afford a finer window.
        ghz, chain = short.frequency_ghz or 0, self._settings.chain
        delay_m = chain.delay_m or (150 if ghz > 60 else 300 if ghz > 12 else 1000)
        window = Window.of(gates.spacing_m, delay_m, chain.accumulate_m)
        if window.length > gates.count:
            self._warn(
                f"no attenuation: chain.delay_m and chain.accumulate_m span {window.length} "
                f"gates, but a ray has only {gates.count}"
            )
            return Window(gates.count, 1, window.gate_km)
        return window


def _by_band(long: Mapping[str, str], short: Mapping[str, str]) -> dict[str, str]:
    """One note a topic, naming the bands where they differ."""
    notes = {}
    for topic in sorted({*long, *short}):
        said = {"long": long.get(topic), "short": short.get(topic)}
        each = (f"{band} band: {note}" for band, note in said.items() if note)
        notes[topic] = long[topic] if said["long"] == said["short"] else "; ".join(each)
    return notes
