"""Simulated pulses through the pipeline, with the truth beside the fields."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dualwave.processor import Pipeline, Pulses, Settings
from dualwave.processor.radar import BANDS, Band
from dualwave.simulators import Simulation

Recording = dict[Band, list[Pulses]]
MOST_RAYS = 10_000  # the test of these tables lowers it


@dataclass(frozen=True)
class Run:
    """Fields by name, as (ray, gate) or one value a ray."""

    range_m: np.ndarray
    found: dict[str, np.ndarray]
    true: dict[str, np.ndarray]

    def miss(self, name: str) -> np.ndarray:
        return self.found[name] - self.true[name]


def record(sim: Simulation, rays: int, start_s: float = 0) -> Recording:
    seconds = min(rays, MOST_RAYS) * sim.settings["chain.dwell_s"]
    return {band: list(sim.pulses(band, seconds, start_s=start_s)) for band in BANDS}


def process(sim: Simulation, pulses: Recording, settings: Mapping[str, Any] | None = None) -> Run:
    """Under the simulation's own settings, with these laid over them."""
    pipeline = Pipeline(Settings.of({**sim.settings, **(settings or {})}))
    blocks = [rays for band in BANDS for each in pulses[band] for rays in pipeline.push(band, each)]
    blocks += pipeline.finish()
    found = {
        name: np.concatenate([each.fields[name] for each in blocks]) for name in blocks[0].fields
    }
    range_m = blocks[0].provenance.gates.range_m
    time_ns = np.concatenate([each.time_ns for each in blocks])
    true = sim.truth(time_ns, range_m)
    true["liquid_water_path"] = np.trapezoid(true["liquid_water_content"], range_m)
    echo = sim.scene.water(sim.antenna.points((time_ns - sim.start_ns) / 1e9, range_m)).reflectivity
    true["corrected_reflectivity_short"] = 10 * np.log10(np.where(echo > 0, echo, np.nan))
    return Run(range_m, found, true)


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.nanmean(np.square(values))))
