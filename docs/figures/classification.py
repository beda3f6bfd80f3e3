"""The simulated tables of classification.md."""

from dataclasses import replace
from typing import Any

import numpy as np

from docs.figures.runs import Run, process, record, rms
from docs.figures.tables import Rows, percent
from dualwave.processor import Flag
from dualwave.simulators import Hail, Simulation, Stratiform, Uniform

WATER = "liquid_water_content"
KEPT = {"scatterers.withhold_water": False}
ERRORS = "Error if kept, g/m³", "If withheld"


def share(run: Run, flag: Flag, gates: Any = slice(None), decimals: int = 0) -> str:
    echo = np.isfinite(run.found["dual_wavelength_ratio"][:, gates])
    return percent(np.mean(run.found["flags"][:, gates][echo] & flag != 0), decimals)


def withheld(sim: Simulation, rays: int) -> tuple[Run, list[str]]:
    """The run, and the water's error if it is kept and if it is withheld."""
    pulses = record(sim, rays)
    kept, run = process(sim, pulses, KEPT), process(sim, pulses)
    return run, [f"{rms(each.miss(WATER)):.1f}" for each in (kept, run)]


def false_alarms() -> Rows:
    yield "Rain", "Stated rate 10 %", "1 %", "0.1 %, the default"
    for db_km, dbz in (0, 50), (1, 50), (3, 55):
        sim = replace(Simulation.of("uniform"), scene=Uniform(db_km, dbz))
        pulses, key = record(sim, 2000), "scatterers.hail_false_alarm_rate"
        runs = (process(sim, pulses, {key: rate}) for rate in (1e-1, 1e-2, 1e-3))
        yield f"{dbz} dBZ, {db_km} dB/km", *(share(run, Flag.HAIL, decimals=3) for run in runs)


def shafts() -> Rows:
    yield "Shaft", "Flagged", "Rain flagged", "Signal, dB", *ERRORS
    rain, heavy = Uniform(0.3, 42), Uniform(2, 55)
    for name, scene in {
        "Dry": Hail(rain, 0, 8000),
        "Wet, attenuating by 2.8 dB/km more": Hail(rain, 0, 8000, wet_g_m3=5),
        "At the start of the echo": Hail(rain, 0, 1500),
        "At the end of the echo": Hail(rain, 0, 16_300),
        "Of 15 mm stones": Hail(rain, 0, 8000, diameter_mm=15),
        "Of 65 dBZ, in rain of 55 dBZ and 2 dB/km": Hail(heavy, 0, 5000, reflectivity_dbz=65),
        "Of 60 dBZ, in that rain": Hail(heavy, 0, 5000),
    }.items():
        run, errors = withheld(replace(Simulation.of("uniform"), scene=scene), 300)
        away = np.abs(run.range_m - scene.range_m) / scene.radius_m
        signal = f"{np.nanmean(run.found['hail_signal'][:, away < 1]):.1f}"
        flagged = share(run, Flag.HAIL, away < 1), share(run, Flag.HAIL, away > 1.5, 1)
        yield name, *flagged, signal, *errors


def bright_band() -> Rows:
    yield "Melts from, m", "Snow flagged", "Layer flagged", "Rain withheld", *ERRORS
    for level_m in 1500, 2300, 3500:
        run, errors = withheld(replace(Simulation.of("stratiform"), scene=Stratiform(level_m)), 40)
        below_m = level_m - run.range_m
        yield (
            f"{level_m:,}",
            share(run, Flag.ICE, below_m < -400),
            share(run, Flag.MELTING_LAYER, np.abs(below_m - 250) < 250),
            share(run, Flag.WATER_WITHHELD, below_m > 1000),
            *errors,
        )


def clean() -> Rows:
    yield "A minute of", "`water_withheld`", "`drizzle`"
    for name, scene, rays, settings in (
        ("The storm", "storm", 240, {}),
        ("The stratus", "cloud", 30, {}),
        ("The stratus, said to be supercooled", "cloud", 30, {"atmosphere.freezing_level_m": 0}),
    ):
        sim = Simulation.of(scene)
        run = process(sim, record(sim, rays), settings)
        yield name, *(share(run, flag, decimals=1) for flag in (Flag.WATER_WITHHELD, Flag.DRIZZLE))
