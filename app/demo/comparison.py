"""Each estimator's rays beside their truth."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from dualwave.drivers import Ray
from dualwave.simulators import Simulation

ESTIMATORS = {"eccles-mueller": "1971 chain", "guided": "Guided"}  # as set, and as shown
ATTENUATION, WATER, PATH = "specific_attenuation", "liquid_water_content", "liquid_water_path"

Fields = Mapping[str, np.ndarray]  # as (ray, gate), or one value a ray


@dataclass(frozen=True)
class Comparison:
    """The rays that every estimator's daemon published."""

    sim: Simulation
    time_s: np.ndarray  # since the start
    range_m: np.ndarray
    retrieved: Mapping[str, Fields]  # by estimator
    true: Fields

    @classmethod
    def of(cls, sim: Simulation, rays: Mapping[str, list[Ray]]) -> Self:
        by_time = {name: {ray.time_ns: ray for ray in each} for name, each in rays.items()}
        time_ns = sorted(set.intersection(*map(set, by_time.values())))
        retrieved = {name: _stacked([each[t] for t in time_ns]) for name, each in by_time.items()}
        range_m = next(iter(rays.values()))[0].range_m
        true = sim.truth(time_ns, range_m)
        true[PATH] = np.trapezoid(true[WATER], range_m)
        return cls(sim, (np.array(time_ns) - sim.start_ns) / 1e9, range_m, retrieved, true)

    def shared(self, name: str) -> np.ndarray:
        """Where there is water, and every estimator gives a value."""
        given = [np.isfinite(fields[name]) for fields in self.retrieved.values()]
        return np.logical_and.reduce([self.true[name] > 0, *given])

    def scores(self, name: str, edges: tuple[float, ...]) -> list[dict[str, Any]]:
        """How each estimator did in each class of true value, in all, and where both give one."""
        return [
            {"where": where, "estimator": estimator, **self.score(estimator, name, gates)}
            for where, gates in self._classes(name, edges)
            for estimator, fields in self.retrieved.items()
            if np.isfinite(fields[name][gates]).any()
        ]

    def score(self, estimator: str, name: str, gates: np.ndarray) -> dict[str, float]:
        """Over those of `gates` that have a value."""
        fields = self.retrieved[estimator]
        given = gates & np.isfinite(fields[name])
        true, value = self.true[name][given], fields[name][given]
        error = fields[f"{name}_error"][given]
        return {
            "gates": int(given.sum()),
            "given": float(given.sum() / gates.sum()),
            "true": float(true.mean()),
            "retrieved": float(value.mean()),
            "rms_error": float(np.sqrt(np.mean((value - true) ** 2))),
            "stated_error": float(np.sqrt(np.mean(error**2))),
            "within_two_errors": float(np.mean(abs(value - true) <= 2 * error)),
        }

    def _classes(self, name: str, edges: tuple[float, ...]) -> Iterator[tuple[str, np.ndarray]]:
        wet, shared = self.true[name] > 0, self.shared(name)
        index = np.digitize(self.true[name].round(6), edges)
        if len(present := np.unique(index[wet])) > 1:
            names = [f"{low:g} to {high:g}" for low, high in zip((0, *edges), edges, strict=False)]
            names.append(f"{edges[-1]:g} and over")
            yield from ((names[each], wet & (index == each)) for each in present)
        yield "all", wet
        if (shared != wet).any():
            yield "both give", shared


def _stacked(rays: list[Ray]) -> Fields:
    fields = {name: np.array([ray.fields[name] for ray in rays]) for name in rays[0].fields}
    return fields | {name: fields[name].ravel() for name in fields if name.startswith(PATH)}
