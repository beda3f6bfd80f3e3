"""Prints the simulated figures of scatterers.md."""

from dataclasses import replace
from typing import Any

import numpy as np

from dualwave.processor import Gates, Pipeline, Settings
from dualwave.processor.fields import Flag
from dualwave.processor.radar import BANDS
from dualwave.simulators import Antenna, Hail, Simulation, Stratiform, Uniform

WATER, RAYS = "liquid_water_content", 300
KEPT = {"scatterers.withhold_water": False}


def run(sim: Simulation, seconds: float, settings: dict[str, Any]) -> dict[str, np.ndarray]:
    """The fields, with each gate's range and the error of its water."""
    pipeline = Pipeline(Settings.of({**sim.settings, **settings}))
    blocks = ((band, block) for band in BANDS for block in sim.pulses(band, seconds))
    rays = [each for block in blocks for each in pipeline.push(*block)] + pipeline.finish()
    out = {name: np.concatenate([each.fields[name] for each in rays]) for name in rays[0].fields}
    range_m = rays[0].provenance.gates.range_m
    truth = sim.truth(np.concatenate([each.time_ns for each in rays]), range_m)
    return out | {"range_m": range_m, "error": out[WATER] - truth[WATER]}


def share(out: dict[str, np.ndarray], flag: Flag, gates: Any = slice(None)) -> str:
    echo = np.isfinite(out["dual_wavelength_ratio"][:, gates])
    return f"{np.mean(out['flags'][:, gates][echo] & flag != 0):.3%}"


def rms(out: dict[str, np.ndarray]) -> str:
    return f"{np.sqrt(np.nanmean(out['error'] ** 2)):.2f} g/m³"


def false_alarms() -> None:
    for db_km, dbz in (0, 50), (1, 50), (3, 55):
        sim = replace(Simulation.of("uniform"), scene=Uniform(db_km, dbz))
        for rate in 1e-1, 1e-2, 1e-3:
            out = run(sim, 64, {"scatterers.hail_false_alarm_rate": rate})
            print(f"rain of {dbz} dBZ, {db_km} dB/km, rate {rate}: {share(out, Flag.HAIL)}")


def shafts() -> None:
    rain = Uniform(0.3, 42)
    for name, scene in {
        "dry": Hail(rain, 0, 8000),
        "small": Hail(rain, 0, 8000, diameter_mm=15),
        "wet": Hail(rain, 0, 8000, wet_g_m3=5),
        "first": Hail(rain, 0, 1500),
        "last": Hail(rain, 0, 16_300),
        "in 55 dBZ": Hail(Uniform(2, 55), 0, 5000),
        "65 dBZ in 55 dBZ": Hail(Uniform(2, 55), 0, 5000, reflectivity_dbz=65),
    }.items():
        sim = replace(Simulation.of("uniform"), scene=scene)
        out, kept = (run(sim, 0.032 * RAYS, settings) for settings in ({}, KEPT))
        away = np.abs(out["range_m"] - scene.range_m) / scene.radius_m
        print(
            f"hail, {name}: {share(out, Flag.HAIL, away < 1)} of the shaft,",
            f"{share(out, Flag.HAIL, away > 1.5)} of the rain,",
            f"signal {np.nanmean(out['hail_signal'][:, away < 1]):.1f} dB,",
            f"water {rms(kept)} to {rms(out)}",
        )


def bright_band() -> None:
    sim = Simulation.of("cloud")
    long = replace(sim.long, frequency_ghz=13.6, gates=Gates(300, 60, 100))
    short = replace(long, frequency_ghz=35.5)
    sim = replace(sim, long=long, short=short, antenna=Antenna("vertical"))
    window = {"chain.dwell_s": 0.5, "chain.delay_m": 300, "chain.accumulate_m": 240}
    for level_m in 1500, 2300, 3500:
        sim = replace(sim, scene=Stratiform(level_m))
        out, kept = (run(sim, 20, window | settings) for settings in ({}, KEPT))
        below_m = level_m - out["range_m"]
        print(
            f"melting from {level_m} m: ice {share(out, Flag.ICE, below_m < -400)},",
            f"layer {share(out, Flag.MELTING_LAYER, np.abs(below_m - 250) < 250)},",
            f"rain withheld {share(out, Flag.WATER_WITHHELD, below_m > 1000)},",
            f"water {rms(kept)} to {rms(out)}",
        )


def clean() -> None:
    flags = Flag.HAIL | Flag.ICE | Flag.MELTING_LAYER | Flag.GROUND | Flag.DRIZZLE
    for name, sim, settings in (
        ("storm", Simulation.of("storm"), {}),
        ("stratus", Simulation.of("cloud"), {}),
        ("cold stratus", Simulation.of("cloud"), {"atmosphere.freezing_level_m": 0}),
    ):
        out = run(sim, 60, settings)
        print(name, {flag.name: share(out, flag) for flag in flags | Flag.WATER_WITHHELD})


if __name__ == "__main__":
    for measure in false_alarms, shafts, bright_band, clean:
        measure()
