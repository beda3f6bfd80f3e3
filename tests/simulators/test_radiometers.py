from dataclasses import replace

import numpy as np
import pytest

from dualwave.processor.propagation.permittivity import liquid_absorption
from dualwave.simulators import Simulation, Uniform, radiometers
from dualwave.simulators.radiometers import Flaws
from dualwave.simulators.scenes import Day

PERFECT = Flaws(noise_k=0, noise_db=0, gain=0, offset_k=0, humidity=0, daily_db=0)


def test_the_lwp_is_that_of_the_radars_own_truth():
    sim = Simulation.of("cloud")
    paths, truth = radiometers.paths(sim, 400)
    water_g_m3 = sim.truth(paths.time_ns, np.arange(2.5, 2500, 5))["liquid_water_content"]
    assert truth["lwp_g_m2"] == pytest.approx(5 * water_g_m3.sum(axis=1), rel=0.01)
    # 401 draws give a standard deviation to 3.5 %.
    assert np.std(paths.liquid_g_m2 - truth["lwp_g_m2"]) == pytest.approx(20, rel=0.12)
    day = radiometers.paths(replace(sim, scene=Day(sim.scene)), 400)[1]
    assert day["lwp_g_m2"] == pytest.approx(truth["lwp_g_m2"])


def test_the_beacon_loses_what_the_cloud_absorbs_along_the_slant():
    sim = Simulation.of("cloud")
    record, truth = radiometers.beacon(sim, 60, flaws=PERFECT)
    clear, _ = radiometers.beacon(replace(sim, scene=Uniform(0)), 60, flaws=PERFECT)
    slant_mm = truth["lwp_g_m2"] / 1e3 / np.sin(np.radians(32.6))
    loss_db = slant_mm * liquid_absorption(28.56, truth["liquid_temperature_k"])
    assert clear.beacon_db - record.beacon_db == pytest.approx(loss_db, rel=0.005)


def test_an_opaque_sky_is_as_bright_as_the_air_at_the_ground():
    sim = replace(Simulation.of("cloud"), scene=Uniform(0, cloud_g_m3=100))
    assert radiometers.pair(sim, 10, flaws=PERFECT)[0].brightness_k == pytest.approx(287.5, abs=0.7)
