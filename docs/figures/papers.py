"""Each paper's figures beside ours, for accuracy.md."""

from dataclasses import replace

import numpy as np

from docs.figures.runs import process, record, rms
from docs.figures.tables import Rows
from dualwave.processor import Gates, accumulate_cube, degrees_of_freedom, detection_limit
from dualwave.processor.propagation.atmosphere import FREEZING_K, Air, standard_atmosphere
from dualwave.processor.propagation.gas import gas_attenuation
from dualwave.processor.propagation.permittivity import k_squared, liquid_absorption
from dualwave.simulators import Simulation, Uniform

ATTENUATION, WATER = "specific_attenuation", "liquid_water_content"
EXAMPLE = Simulation.of("uniform")  # Eccles and Mueller's: k = 32, s = 1 km, 8 gates a km
PIE_SLICE = {"chain.dwell_s": 8 * EXAMPLE.settings["chain.dwell_s"]}


def eccles_mueller_precision() -> Rows:
    yield "Averaging", "Scatter", "Stated error", "Detection limit", "The paper's limit"
    pulses = record(EXAMPLE, 4096)

    def attenuation(settings: dict[str, float]) -> list[np.ndarray]:
        found = process(EXAMPLE, pulses, settings).found
        return [found[ATTENUATION], found[f"{ATTENUATION}_error"]]

    beams = attenuation({})
    cubes = accumulate_cube(*(each.reshape(-1, 64, each.shape[1]) for each in beams), 8, 8)
    for name, (value, error), paper in (
        ("One pair of gates", attenuation({"chain.accumulate_m": 0}), "1.7"),
        ("8 gates", beams, "0.65, dividing by u − 1"),
        ("Pie slice, 8 × 8", attenuation(PIE_SLICE), "0.22; its eq. 20 gives 0.245"),
        ("Cube, 8 × 8 × 8", cubes, "Only as eq. 19"),
    ):
        figures = np.nanstd(value), rms(error), detection_limit(rms(error))
        yield name, *(f"{each:.3f}" for each in figures), paper


def eccles_mueller_table_2() -> Rows:
    yield "dB/km", "LWC, g/m³", "Radar's error", "Total error", "Degrees of freedom"
    long, short = (
        replace(radar, gates=Gates(1000, 125, 24)) for radar in (EXAMPLE.long, EXAMPLE.short)
    )
    for db_km, *paper in (
        (0.1, 0.364, 0.29, 0.31, 3),
        (0.3, 0.865, 0.19, 0.34, 13),
        (1, 2.23, 0.15, 0.74, 18),
        (3, 5.29, 0.12, 1.71, 19),
        (10, 13.7, 0.09, 4.43, 19),
    ):
        # As in the paper, noise plays no part: the echo outlasts 10 dB/km.
        sim = replace(EXAMPLE, scene=Uniform(db_km, 110), long=long, short=short)
        found = process(sim, record(sim, 8192), PIE_SLICE).found
        nearest = np.nanargmin(np.abs(found[ATTENUATION] - db_km))
        water, error = (found[name].flat[nearest] for name in (WATER, f"{WATER}_error"))
        radar, freedom = np.nanstd(found[WATER]), degrees_of_freedom(water, error)
        ours = f"{water:.3g}", f"{radar:.2f}", f"{error:.2f}", f"{freedom:.0f}"
        yield db_km, *(f"{our} ({their})" for our, their in zip(ours, paper, strict=True))


def colon_diaz_liquid() -> Rows:
    yield "GHz", "°C", "κ, `liebe-1989`", "κ, `itu-p840`", "|K|², `liebe-1989`", "|K|², `itu-p840`"
    for ghz, celsius, *paper in (
        (33, -20, 1.517, None),
        (33, 0, 0.925, 0.886),
        (33, 10, 0.711, None),
        (33, 20, 0.565, 0.911),
        (95, -20, 4.492, None),
        (95, 0, 4.790, 0.698),
        (95, 10, 4.350, None),
        (95, 20, 3.821, 0.817),
    ):
        cells = []
        for term, their in zip((liquid_absorption, k_squared), paper, strict=True):
            liebe, itu = (term(ghz, celsius + FREEZING_K, m) for m in ("liebe-1989", "itu-p840"))
            cells += [f"{liebe:.3f}" + (f" ({their:.3f})" if their else ""), f"{itu:.3f}"]
        yield ghz, celsius, *cells


def colon_diaz_gas() -> Rows:
    yield "GHz", "Vapour, `cruz-pol`", "Vapour, `itu-p676`", "All gas: `cruz-pol` less `itu-p676`"
    air = standard_atmosphere().at(np.arange(0, 5001, 100))
    dry = Air(air.pressure_hpa - air.vapour_hpa, air.temperature_k, 0 * air.vapour_hpa)
    for ghz, paper in (33, 0.073), (95, 0.365):
        (ours, our_dry), (itu, itu_dry) = (
            [gas_attenuation(ghz, each, model) for each in (air, dry)]
            for model in ("cruz-pol", "itu-p676")
        )
        excess = 100 * (ours / itu - 1)
        span = f"{excess.min():+.1f} to {excess.max():+.1f} %"
        yield ghz, f"{ours[0] - our_dry[0]:.3f} ({paper})", f"{itu[0] - itu_dry[0]:.3f}", span


def colon_diaz_water() -> Rows:
    yield "Processed with", "Mean error of LWC, g/m³"
    sim = Simulation.of("cloud")
    long, short = replace(sim.long, frequency_ghz=33), replace(sim.short, frequency_ghz=95)
    sim = replace(sim, long=long, short=short)
    pulses = record(sim, 100)
    for name, settings in {
        "The defaults, which the simulator also follows": {},
        "The paper's gas": {"atmosphere.gas": "cruz-pol"},
        "The paper's permittivity": {"atmosphere.liquid": "liebe-1989"},
        "No gas": {"atmosphere.gas": "none"},
    }.items():
        yield name, f"{np.nanmean(process(sim, pulses, settings).miss(WATER)):+.3f}"
