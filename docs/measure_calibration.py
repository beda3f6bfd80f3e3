"""The tables of calibration.md: `python docs/measure_calibration.py accuracy|cures`."""

import logging
import sys
from dataclasses import replace

import numpy as np

from dualwave.app.calibration import calibrated
from dualwave.processor import Pipeline, Settings
from dualwave.processor.radar import BANDS, Gates
from dualwave.simulators import Simulation
from dualwave.simulators.faults import Faults

SEEDS = 12
SCENES = {  # scene, scan, seconds
    "storm, PPI": ("storm", "ppi", 22),
    "storm, RHI": ("storm", "rhi", 20),
    "stratus, zenith": ("stratus", "vertical", 60),
}
BY_ANGLE = {"chain.dwell_s": None, "chain.dwell_deg": 1}
CURES = (
    ("storm, PPI", Faults(), {}),
    ("storm, PPI", Faults(range_offset_m=50), {}),
    ("storm, PPI", Faults(clock_offset_s=0.1), {}),
    ("storm, PPI", Faults(pointing_offset_deg=(0.4, 0)), {}),
    ("storm, RHI", Faults(), {}),
    ("storm, RHI", Faults(clock_offset_s=0.1), {}),
    ("storm, RHI", Faults(pointing_offset_deg=(0, 0.3)), {}),
    ("storm, RHI", Faults(pointing_offset_deg=(0, 0.3)), BY_ANGLE),
    ("stratus, zenith", Faults(), {}),
    ("stratus, zenith", Faults(range_offset_m=9), {}),
    ("stratus, zenith", Faults(clock_offset_s=3), {}),
)


def recorded(name: str, faults: Faults, seed: int = 0) -> tuple[Simulation, dict]:
    """Each seed has weather of its own. On odd ones the short band's gates are finer."""
    scene, scan, seconds = SCENES[name]
    sim = Simulation.of(scene, scan, seed)
    short = replace(sim.short, faults=faults)
    if seed % 2:
        first_m, spacing_m, count = short.gates.first_m, short.gates.spacing_m, short.gates.count
        short = replace(short, gates=Gates(first_m, 0.8 * spacing_m, count * 5 // 4))
    sim = replace(sim, scene=replace(sim.scene, pattern=seed + 1), short=short)
    return sim, {band: list(sim.pulses(band, seconds)) for band in BANDS}


def accuracy() -> None:
    for name, (scene, scan, _) in SCENES.items():
        misses: dict[str, list] = {}
        for seed in range(SEEDS):
            rng, gate_m = np.random.default_rng(seed), 125 if scene == "storm" else 30
            range_m, clock_s, angle_deg, noise_db = rng.uniform(-1, 1, 4) * [5 * gate_m, 5, 0.5, 3]
            pointing = {"ppi": (angle_deg, 0), "rhi": (0, angle_deg)}.get(scan, (0, 0))
            faults = Faults(
                noise_db,
                range_offset_m=range_m,
                pointing_offset_deg=pointing,
                clock_offset_s=clock_s,
            )
            sim, pulses = recorded(name, faults, seed)
            truth = {
                "range_offset_m": range_m,
                "clock_offset_s": clock_s + pointing[0] / sim.antenna.rate_deg_s,
                "noise_dbm": sim.short.noise_dbm + noise_db,
                "calibration_db": 0,
            }
            if any(pointing):
                truth["azimuth_offset_deg" if scan == "ppi" else "elevation_offset_deg"] = angle_deg
            found = calibrated(pulses, Settings.of(sim.settings)).estimates
            for key, true in truth.items():
                if (each := found[f"short.{key}"]).value is not None:
                    misses.setdefault(key, []).append((each.value - true, each.error))
        for key, pairs in misses.items():
            miss, error = np.transpose(pairs)
            figures = miss.mean(), np.sqrt(np.mean(miss**2)), np.median(error)
            within = f"{np.sum(np.abs(miss) < 2 * error)} of {len(miss)}"
            print(
                f"| {name} | `{key}` |", *(f"{x:.2g} |" for x in figures), within, "|", flush=True
            )


def attenuation_error(sim: Simulation, pulses: dict, settings: dict) -> float:
    pipeline = Pipeline(Settings.of(settings))
    blocks = [rays for band in BANDS for each in pulses[band] for rays in pipeline.push(band, each)]
    misses = [
        rays.fields["specific_attenuation"]
        - sim.truth(rays.time_ns, rays.provenance.gates.range_m)["specific_attenuation"]
        for rays in blocks + pipeline.finish()
    ]
    return float(np.sqrt(np.nanmean(np.concatenate(misses) ** 2)))


def cures() -> None:
    for name, faults, extra in CURES:
        sim, pulses = recorded(name, faults)
        settings = {**sim.settings, **extra}
        found = calibrated(pulses, Settings.of(settings)).estimates
        pasted = {key: each.value for key, each in found.items() if each.value is not None}
        errors = (attenuation_error(sim, pulses, each) for each in (settings, settings | pasted))
        fault = {key: value for key, value in vars(faults).items() if value != vars(Faults())[key]}
        print(f"| {name} | {fault | extra} |", *(f"{x:.3f} |" for x in errors), flush=True)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    {"accuracy": accuracy, "cures": cures}[sys.argv[1]]()
