from dataclasses import replace

import numpy as np
import pytest

from dualwave.simulators import Antenna, Hail, Simulation, Stratiform, Uniform


def truth(scene, range_m, **changes):
    sim = replace(Simulation.of("uniform"), scene=scene, **changes)
    return {name: values[0] for name, values in sim.truth(sim.start_ns, range_m).items()}


def test_the_dwr_falls_back_behind_dry_hail_but_not_fully_behind_wet():
    dry = Hail(Uniform(0, 20), 0, 8000)
    out = truth(dry, [5000, 8000, 11_000])
    np.testing.assert_allclose(out["dual_wavelength_ratio"], [0, 9, 0], atol=0.1)
    assert not out["liquid_water_content"].any()
    wet = truth(replace(dry, wet_g_m3=2.23), [11_000])  # 1 dB/km, over about 1.5 km and back
    assert wet["dual_wavelength_ratio"][0] == pytest.approx(3, rel=0.1)


def test_melting_snow_is_brighter_than_the_snow_above_and_the_rain_below():
    out = truth(Stratiform(), [1000, 2050, 2500, 6100], antenna=Antenna("vertical"))
    rain, band, snow, above = out["reflectivity_long"]
    assert band - rain == pytest.approx(8, abs=0.3)
    assert snow < rain
    assert np.isnan(above)
    np.testing.assert_allclose(out["liquid_water_content"], [0.3, 0.15, 0, 0], atol=1e-3)


@pytest.mark.parametrize(("scene", "at_m"), [("hail", 16_000), ("stratiform", 2050)])
def test_the_named_scenes_have_ice_in_the_beam(scene, at_m):
    sim = Simulation.of(scene, "pointing" if scene == "hail" else None)
    out = sim.truth(sim.start_ns, [at_m - 1500, at_m])
    rain, ice = (out["dual_wavelength_ratio"] - out["path_integrated_attenuation"])[0]
    assert ice > rain + 1  # gas adds under 0.3 dB between the two
