"""Donaldson's figures beside ours, and `dualwave plan` beside simulated runs, for planning.md."""

from dataclasses import replace

import numpy as np

from docs.figures.runs import process, record, rms
from docs.figures.tables import Rows
from dualwave.processor import Gates, Settings
from dualwave.processor.compile.fastmath import DB_PER_NEPER
from dualwave.processor.propagation.atmosphere import FREEZING_K, standard_atmosphere
from dualwave.processor.propagation.permittivity import liquid_absorption
from dualwave.processor.radar import BANDS, LIGHT_M_S
from dualwave.processor.sensitivity.donaldson import (
    BASES_M,
    CLOUD_NEPERS,
    MICROSECOND_M,
    RADARS,
    true_over_computed,
    true_over_computed_apparent,
)
from dualwave.processor.sensitivity.precision import Precision
from dualwave.processor.sensitivity.site import Receiver, View
from dualwave.simulators import Simulation, Uniform


def donaldson_depths() -> Rows:
    yield "Figure", "Ours", "The paper's"
    for radar, water, base_us, epsilon, paper in (
        (RADARS[0], 1, 0, 1, 24.7),
        (RADARS[0], 1, 0, 0.63, 19.2),
        (RADARS[0], 1, 0, 1.6, 31.1),
        (RADARS[0], 1, 10, 1, 19.7),
        (RADARS[1], 0.5, 0, 1, 14.7),
        (RADARS[1], 0.5, 10, 1, 5.9),
        (RADARS[1], 0.5, 20, 1, "None"),
    ):
        depth_us = radar.sight(epsilon).detected_m(water, base_us * MICROSECOND_M) / MICROSECOND_M
        case = f"{radar.wavelength_cm} cm, {water} g/m³, base at {base_us} µs"
        case += f", ε = {epsilon}" if epsilon != 1 else ""
        yield f"Depth detected, µs: {case}", f"{depth_us:.1f}", paper
    sight = RADARS[0].sight()
    unsafe_us = sight.attenuated_m(1, BASES_M[1]) / MICROSECOND_M
    yield "Depth to f_A = 0.75, µs: 0.86 cm, 1 g/m³", f"{unsafe_us:.1f}", 20.3
    for base_m, paper in zip(BASES_M, (0.84, 1.02, 1.23), strict=True):
        case = f"Table 4, g/m³: base at {base_m / MICROSECOND_M:g} µs"
        yield case, f"{sight.crossover_g_m3(base_m):.2f}", paper
    yield "W / W′ at f_A = 0.75 and ε = 0.5", f"{true_over_computed(0.5, 0.75):.2f}", 3
    # By eq. 11, 1 − √(1 − f_A′) is ε times 1 − √(1 − f_A).
    apparent = true_over_computed_apparent(0.5, 0.4375)
    yield "The same case by eq. 22, from its apparent f_A′ of 0.4375", f"{apparent:.2f}", 3


def donaldson_table_1() -> Rows:
    yield "Wavelength, cm", "0 °C", "10 °C", "20 °C"
    for cm, row in CLOUD_NEPERS.items():
        db_km = liquid_absorption(LIGHT_M_S / cm / 1e7, FREEZING_K + np.array(list(row)))
        ours = 2 * db_km * MICROSECOND_M / 1e3 / DB_PER_NEPER
        pairs = zip(ours, row.values(), strict=True)
        yield (
            cm,
            *(f"{our:#.3g} ({his:#.3g}, {100 * (his / our - 1):+z.0f} %)" for our, his in pairs),
        )


def even_echo(scene: str, dbz: float, range_m: float, **short: object) -> Simulation:
    """A scene's radars with 24 gates about this range, in an echo that does not attenuate."""
    sim = Simulation.of(scene, "vertical" if scene == "cloud" else "pointing")
    step_m = sim.long.gates.spacing_m
    gates = Gates(range_m - 12 * step_m, step_m, 24)
    radars = replace(sim.long, gates=gates), replace(sim.short, **{"gates": gates, **short})
    settings = {**sim.settings, "chain.dwell_s": 0.25, "clean.noise": False}
    return replace(sim, scene=Uniform(0, dbz), long=radars[0], short=radars[1], settings=settings)


def view_of(sim: Simulation) -> View:
    bands = {}
    for band, radar in zip(BANDS, (sim.long, sim.short), strict=True):
        noise_dbz = radar.noise_dbm + radar.radar_constant_db
        bands[band] = Receiver(
            radar.described(sim.site), radar.frequency_ghz, radar.prf_hz, noise_dbz
        )
    elevation_deg = float(sim.antenna.angles_deg(np.zeros(1))[1][0])
    looking = elevation_deg, sim.settings["chain.dwell_s"], sim.long.spectrum_width_m_s or 100.0
    return View(Settings.of(sim.settings), standard_atmosphere(), bands, *looking)


CASES = {
    "Ka/W, −20 dBZ at 1 km": (even_echo("cloud", -20, 1000), 1000),
    "Ka/W, −50 dBZ at 1 km": (even_echo("cloud", -50, 1000), 1000),
    "S/X, 40 dBZ at 20 km": (even_echo("storm", 40, 20_000), 20_000),
    "S/X, 10 dBZ at 20 km": (even_echo("storm", 10, 20_000), 20_000),
    "S/X, 40 dBZ; X has 50 m gates and twice the pulse rate": (
        even_echo("storm", 40, 20_000, gates=Gates(18_400, 50, 64), prf_hz=2000),
        20_000,
    ),
}


def against_runs() -> Rows:
    yield "Case", "Predicted error", "Scatter", "Predicted, with humidity", "Stated error"
    for name, (sim, range_m) in CASES.items():
        precision, run = Precision(view_of(sim), range_m), process(sim, record(sim, 2000))
        error = precision.forecast(sim.scene.reflectivity_dbz, 1).error_db_km or np.nan
        gate = np.abs(run.range_m - range_m).argmin()
        value, stated = (run.found[f"specific_attenuation{end}"][:, gate] for end in ("", "_error"))
        whole = np.hypot(error, precision.humidity_error_db_km)
        yield name, *(f"{each:.3f}" for each in (error, np.nanstd(value), whole, rms(stated)))
