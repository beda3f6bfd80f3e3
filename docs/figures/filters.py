"""The tables of filters.md, from simulated pulses."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice, product
from typing import Any

import numpy as np

from docs.figures.runs import Recording, process, record, rms
from docs.figures.tables import Rows, percent
from dualwave.processor import Gates, Pulses, Settings
from dualwave.processor.blocks import Moments
from dualwave.processor.iq.front_end import FrontEnd
from dualwave.simulators import SimulatedRadar, Simulation, echoes
from dualwave.simulators.faults import FaultName

NO_CURE = {"clean.noise": False, "clean.offset": False}
FILTERS: dict[FaultName, dict[str, Any]] = {
    "noise": {"clean.noise": True},
    "drift": {"clean.noise": True},
    "offset": {"clean.offset": True},
    "clutter": {"clean.clutter": True},
    "interference": {"clean.interference": True},
    "saturation": {"short.saturation_dbm": -35},
    "full-scale": {},
}
STORM = Simulation.of("storm", seed=1)
RADAR = SimulatedRadar(2.8, 1000, Gates(5000, 150, 100), noise_dbm=0, radar_constant_db=0)
DWELL, ECHO_DB = 64, 20


def storm_error(sim: Simulation, pulses: Recording, filters: dict[str, Any]) -> str:
    """The attenuation's rms error, and the share of the rain that has a value."""
    run = process(replace(sim, settings=STORM.settings), pulses, NO_CURE | filters)
    miss = run.miss("specific_attenuation")[run.true["specific_attenuation"] > 0.02]
    return f"{rms(miss):.3f} ({percent(np.isfinite(miss).mean())})"


def echo(db: float, seed: int, **radar: Any) -> np.ndarray:
    chunks = echoes.fading(replace(RADAR, **radar), (seed,), 0)
    return np.concatenate(list(islice(chunks, 2)))[: 8 * DWELL] * 10 ** (db / 20)


def moments(iq: np.ndarray, ghz: float, filters: dict[str, Any]) -> tuple[np.ndarray, Moments]:
    """The echo's power over the truth's, and the moments, once noise is added."""
    radar = replace(RADAR, frequency_ghz=ghz).described(STORM.site)
    end = FrontEnd("long", Settings.of({"chain.dwell_s": DWELL / 1000, **NO_CURE, **filters}))
    pulses = Pulses.from_iq(radar, iq + echo(0, 0), 10**6 * np.arange(len(iq)))
    found = Moments.join([*end.push(pulses), *end.close()])
    return found.reflectivity / (radar.gates.range_m / 1e3) ** 2 / 10 ** (ECHO_DB / 10), found


def filtered(ghz: float, width: float, over_db: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Power over the truth, and whether it is within two errors, from rest to the Nyquist."""
    for seed, velocity in enumerate(np.linspace(0, 75 / ghz, 16), 2):
        iq = echo(ECHO_DB, seed, frequency_ghz=ghz, spectrum_width_m_s=width, velocity_m_s=velocity)
        iq += echo(ECHO_DB + over_db, seed + 100, frequency_ghz=ghz, spectrum_width_m_s=0.15)
        ratio, found = moments(iq, ghz, FILTERS["clutter"])
        yield ratio, (np.log(ratio) + found.variance / 2) ** 2 < 4 * found.variance


def bias(ratio: np.ndarray) -> str:
    return f"{10 * np.log10(np.nanmean(ratio)):+.1f}"


def with_and_without() -> Rows:
    yield "`--fault`", "Filter off", "Filter on", "Filter on, with no fault"
    clean = record(STORM, 48, start_s=4)
    yield "none", storm_error(STORM, clean, {}), "", ""
    for name, filters in FILTERS.items():
        faulty = STORM.with_fault(name)
        pulses = record(faulty, 48, start_s=4)
        uncured = storm_error(faulty, pulses, {}) if filters else "always on"
        cost = "" if name in ("saturation", "full-scale") else storm_error(STORM, clean, filters)
        yield f"`{name}`", uncured, storm_error(faulty, pulses, filters), cost


def clutter() -> Rows:
    levels_db = {"No clutter": -np.inf, "−5 dB": -5, "0 dB": 0, "20 dB": 20, "40 dB": 40}
    yield "GHz", "Width, m/s", *levels_db
    for ghz, width in product((2.8, 9.4), (1, 2, 4)):
        trials = (zip(*filtered(ghz, width, db), strict=True) for db in levels_db.values())
        cells = (f"{bias(r)} / {bias(r[0])} / {percent(np.mean(within))}" for r, within in trials)
        yield ghz, width, *cells


def widths() -> Rows:
    yield "SNR, dB", "1 m/s", "2 m/s", "4 m/s"
    for db in 0, 5, 10, 20:
        found = (moments(echo(db, 1, spectrum_width_m_s=w), 2.8, {})[1] for w in (1, 2, 4))
        yield db, *(f"{np.nanmean(each.fields['spectrum_width']):.1f}" for each in found)
