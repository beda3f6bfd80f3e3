"""Both estimators in simulated weather and faults that their model leaves out, for accuracy.md."""

import functools
from dataclasses import replace

import numpy as np

from docs.figures.runs import Recording, Run, process, record
from docs.figures.tables import Rows, percent
from dualwave.app.demo.comparison import ESTIMATORS
from dualwave.processor import Flag
from dualwave.simulators import Antenna, Simulation

LWC = "liquid_water_content"
LWP = "liquid_water_path"
CASES = {  # the scene, and any fault
    "Stratus": ("cloud", None),
    "Faint base": ("faint", None),
    "Large drizzle": ("drizzle", None),
    "Supercooled": ("supercooled", None),
    "Cirrus": ("cirrus", None),
    "Insects": ("insects", None),
    "Transmit leak": ("cloud", "leak"),
    "Bragg scatter": ("bragg", None),
    "Storm": ("storm", None),
    "Second-trip echo": ("storm", "second-trip"),
    "Unstated STC": ("storm", "stc"),
}


@functools.lru_cache(1)
def _recorded(case: str, rays: int) -> tuple[Simulation, Recording]:
    scene, fault = CASES[case]
    sim = Simulation.of(scene, seed=1)
    if scene == "storm":  # begin at the cells, as a short run would otherwise miss them
        sim = replace(sim, antenna=Antenna("ppi", 20))
    if fault:
        sim = sim.with_fault(fault)
    return sim, record(sim, rays)


@functools.cache
def run_case(case: str, estimator: str, rays: int) -> Run:
    """The simulated air is the standard atmosphere, so its freezing level is stated."""
    sim, pulses = _recorded(case, rays)
    settings = {"chain.estimator": estimator, "atmosphere.freezing_level_m": 2308}
    return process(sim, pulses, settings)


def confidently_wrong(run: Run) -> float:
    """The share of the echo whose LWC is over three stated errors out, and is not flagged."""
    echo = np.isfinite(run.found["dual_wavelength_ratio"])
    wrong = np.abs(run.miss(LWC)) > 3 * run.found[f"{LWC}_error"]
    trusted = run.found["flags"] & Flag.INCONSISTENT == 0
    return float((wrong & trusted)[echo].mean())


def lwp_covered(run: Run) -> float:
    """The share of the LWPs given that are within two stated errors. NaN if none is given."""
    given = np.isfinite(run.found[LWP])
    if not given.any():
        return np.nan
    return float((np.abs(run.miss(LWP)) < 2 * run.found[f"{LWP}_error"])[given].mean())


def honesty() -> Rows:
    yield (
        "Case",
        "Estimator",
        "LWC given",
        "Inconsistent",
        "Wrong and unflagged",
        "LWP given",
        "LWP within 2 errors",
    )
    for case in CASES:
        for estimator, label in ESTIMATORS.items():
            run = run_case(case, estimator, 60)
            echo = np.isfinite(run.found["dual_wavelength_ratio"])
            covered = lwp_covered(run)
            yield (
                case,
                label,
                percent(np.isfinite(run.found[LWC])[echo].mean()),
                percent((run.found["flags"] & Flag.INCONSISTENT != 0)[echo].mean()),
                percent(confidently_wrong(run)),
                percent(np.isfinite(run.found[LWP]).mean()),
                "" if np.isnan(covered) else percent(covered),
            )
