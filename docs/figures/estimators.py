"""Both estimators against the truth, for accuracy.md."""

import functools
from dataclasses import dataclass, replace
from itertools import product
from typing import ClassVar

import numpy as np

from docs.figures.runs import Run, process, record, rms
from docs.figures.tables import Rows, percent
from dualwave.app.demo.comparison import ATTENUATION, ESTIMATORS, LWC, LWP
from dualwave.processor import Gates
from dualwave.simulators import Simulation
from dualwave.simulators.antenna import Points
from dualwave.simulators.scattering import Water

FIELDS = {  # a name, and decimals
    ATTENUATION: ("Attenuation, dB/km", 3),
    LWC: ("LWC, g/m³", 3),
    "path_integrated_attenuation": ("PIA, dB", 2),
    LWP: ("LWP, g/m²", 0),
    "corrected_reflectivity_short": ("Corrected reflectivity, dB", 2),
}
SCENES = {  # a name, the rays of each seed, and how far reflectivity wanders in dB
    "Rain": ("storm", 90, 3),
    "Cloud": ("cloud", 60, 0),
    "Uneven cloud": ("cloud", 60, 3),
}
SEEDS = 4


def both(sim: Simulation, rays: int) -> dict[str, Run]:
    pulses = record(sim, rays)
    return {
        label: process(sim, pulses, {"chain.estimator": name}) for name, label in ESTIMATORS.items()
    }


@functools.cache
def pooled(weather: str) -> dict[str, Run]:
    """The rays of several seeds, each with weather of its own."""
    scene, rays, wander_db = SCENES[weather]
    sims = (Simulation.of(scene, seed=seed) for seed in range(1, SEEDS + 1))
    seeds = [
        both(replace(sim, scene=replace(sim.scene, pattern=sim.seed, wander_db=wander_db)), rays)
        for sim in sims
    ]

    def joined(parts: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    runs = {label: [each[label] for each in seeds] for label in seeds[0]}
    return {
        label: Run(each[0].range_m, joined([r.found for r in each]), joined([r.true for r in each]))
        for label, each in runs.items()
    }


def _echo(run: Run, name: str) -> np.ndarray:
    """Where a value is wanted: the gates, or the rays, that hold water."""
    wet = run.true[LWC] > 0
    return wet.any(axis=1) if name == LWP else wet


def against_truth() -> Rows:
    shared = "Rms error where both give a value"
    yield "Scene", "Field", "Mean truth", "Estimator", "Given", "Bias", "Rms error", shared
    for weather, name in product(SCENES, (ATTENUATION, LWC, LWP)):
        runs, (title, decimals) = pooled(weather), FIELDS[name]
        in_both = np.isfinite(sum(run.found[name] for run in runs.values()))
        for number, (label, run) in enumerate(runs.items()):
            echo = _echo(run, name)
            miss, mean = run.miss(name)[echo], run.true[name][echo].mean()
            yield (
                *(("", "", "") if number else (weather, title, f"{mean:.{decimals}f}")),
                label,
                percent(np.isfinite(miss).mean()),
                f"{np.nanmean(miss):+.{decimals}f}",
                *(f"{rms(each):.{decimals}f}" for each in (miss, miss[in_both[echo]])),
            )


def coverage() -> Rows:
    yield "Scene", "Field", "Estimator", "Rms error", "Stated error", "Within 1", "Within 2"
    for weather, (name, (title, decimals)) in product(SCENES, FIELDS.items()):
        for label, run in pooled(weather).items():
            if (
                name in run.found
                and (given := _echo(run, name) & np.isfinite(run.miss(name))).any()
            ):
                miss, error = run.miss(name)[given], run.found[f"{name}_error"][given]
                errors = (f"{rms(each):.{decimals}f}" for each in (miss, error))
                within = (percent(np.mean(np.abs(miss) <= n * error)) for n in (1, 2))
                yield weather, title, label, *errors, *within


def coverage_by_strength() -> Rows:
    yield (
        "Scene",
        "True attenuation, dB/km",
        *(f"{label}: rms, within 2" for label in ESTIMATORS.values()),
    )
    for weather, (low, high) in product(SCENES, ((0, 0.1), (0.1, 0.5), (0.5, 2), (2, np.inf))):
        cells = []
        for run in pooled(weather).values():
            true, miss = run.true[ATTENUATION], np.abs(run.miss(ATTENUATION))
            gates = (low < true) & (true <= high) & np.isfinite(miss)
            within = (miss <= 2 * run.found[f"{ATTENUATION}_error"])[gates]
            enough = gates.sum() >= 100
            cells.append(f"{rms(miss[gates]):.3f}, {percent(within.mean())}" if enough else "")
        if any(cells):
            yield weather, f"{low} to {high}" if high < np.inf else f"Over {low}", *cells


def beneath_snow() -> Rows:
    yield "Estimator", "True LWC, g/m³", "Given", "Bias", "Rms error", "Within 2 errors"
    for label, run in both(Simulation.of("stratiform"), 120).items():
        rain = run.true[LWC] == run.true[LWC].max()
        given = rain & np.isfinite(run.found[LWC])
        miss, error = run.miss(LWC)[given], run.found[f"{LWC}_error"][given]
        figures = percent(given.sum() / rain.sum()), f"{miss.mean():+.3f}", f"{rms(miss):.3f}"
        yield (
            label,
            f"{run.true[LWC].max():.3f}",
            *figures,
            percent(np.mean(abs(miss) <= 2 * error)),
        )


@dataclass(frozen=True)
class Bump:
    """Even rain or cloud with a Gaussian bump in it, two gates wide at half its height."""

    cloud: bool
    gates: Gates
    even: float  # g/m³
    extra: float = 0.0
    shown: bool = False  # whether reflectivity follows the bump

    step_m: ClassVar[float] = 10.0

    def water(self, at: Points) -> Water:
        range_m = np.sqrt(at.east_m**2 + at.north_m**2 + at.height_m**2)
        away = (range_m - self.gates.range_m[self.gates.count // 2]) / self.gates.spacing_m
        amount = self.even + self.extra * 0.5 ** np.minimum(away**2, 60)
        seen, none = amount if self.shown else np.full_like(amount, self.even), 0 * amount
        if self.cloud:
            return Water(none, amount, 0.048 * seen**2)  # Donaldson 1955
        return Water(amount, none, 2.04e4 * seen**1.75)  # Marshall-Palmer


def _response(run: Run, without: Run) -> str:
    """The mean response's width at half its peak, and that peak over the true one."""
    true = (run.true[ATTENUATION] - without.true[ATTENUATION]).mean(axis=0)
    found = np.nan_to_num(run.found[ATTENUATION] - without.found[ATTENUATION]).mean(axis=0)
    fine_m = np.arange(run.range_m[0], run.range_m[-1])
    width_m = np.sum(np.interp(fine_m, run.range_m, found) > found.max() / 2)
    return f"{round(width_m, -1):,} m, {percent(found.max() / true.max())}"


def resolution() -> Rows:
    yield "Scene", "Bump", "In reflectivity", *ESTIMATORS.values()
    for weather, sim, gates, even, extras in (
        ("Rain", Simulation.of("storm", "pointing"), Gates(5000, 125, 128), 0.6, (2, 6)),
        ("Cloud", Simulation.of("cloud"), Gates(600, 30, 40), 0.3, (0.3, 1)),
    ):
        long, short = (replace(radar, gates=gates) for radar in (sim.long, sim.short))
        sim = replace(sim, scene=Bump(weather == "Cloud", gates, even), long=long, short=short)
        without = both(sim, 60)
        for extra, shown in product(extras, (True, False)):
            runs = both(replace(sim, scene=replace(sim.scene, extra=extra, shown=shown)), 60)
            bump = f"{2 * gates.spacing_m:g} m, {extra} g/m³ on {even}"
            cells = (_response(runs[label], without[label]) for label in runs)
            yield weather, bump, "shown" if shown else "hidden", *cells
