import numpy as np
import pytest

from dualwave.simulators import Simulation


def truth(scene):
    """Also gives the part of the DWR that is not attenuation by water, and the gates' ranges."""
    sim = Simulation.of(scene)
    range_m = sim.long.gates.range_m
    fields = sim.truth(sim.start_ns + 2 * 10**9 * np.arange(20), range_m)
    return fields, fields["dual_wavelength_ratio"] - fields["path_integrated_attenuation"], range_m


def test_drizzle_is_rayleigh_at_cloud_top_and_not_at_the_base():
    fields, excess_db, range_m = truth("drizzle")
    _, cloud_excess_db, _ = truth("cloud")
    assert np.nanmean((excess_db - cloud_excess_db)[:, range_m == 750]) > 2
    assert abs(np.nanmean((excess_db - cloud_excess_db)[:, range_m == 1410])) < 0.2
    assert 0.01 < fields["liquid_water_content"][:, range_m == 660].mean() < 0.05


def test_insects_are_speckled_dry_and_weaker_at_w_band():
    fields, excess_db, range_m = truth("insects")
    low = range_m < 600
    assert np.isfinite(excess_db[:, low]).mean() == pytest.approx(0.7, abs=0.1)
    assert np.nanmedian(excess_db[:, low]) == pytest.approx(10, abs=0.5)
    assert not fields["liquid_water_content"][:, low].any()


def test_bragg_scatter_falls_as_frequency_to_the_11_thirds():
    _, excess_db, range_m = truth("bragg")
    expected_db = 10 * 11 / 3 * np.log10(35 / 2.8)
    assert excess_db[0, range_m == 600] == pytest.approx(expected_db, abs=0.2)


def test_cirrus_has_echo_and_no_water():
    fields, _, _ = truth("cirrus")
    assert -25 < np.nanmax(fields["reflectivity_long"]) < -10
    assert not fields["liquid_water_content"].any()
