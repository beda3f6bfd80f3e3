from dataclasses import replace
from typing import get_args

import numpy as np
import pytest

from dualwave.app.commands.simulate import Fault
from dualwave.processor import Gates, InputError, Settings
from dualwave.simulators import Faults, Simulation, Uniform
from dualwave.simulators.faults import FaultName

STORM = Simulation.of("storm", "pointing")
CLEAR = replace(STORM, scene=Uniform(0, -100))


def pulses(sim, start_s=0.0, short=(), **faults):
    radar = replace(sim.short, faults=Faults(**faults), **dict(short))
    return next(replace(sim, short=radar).pulses("short", 0.25, start_s=start_s))


def dbm(iq):
    return 10 * np.log10(np.mean(np.abs(iq) ** 2))


@pytest.mark.parametrize("name", get_args(FaultName))
def test_each_fault_shows_but_is_not_stated(name):
    sim = STORM.with_fault(Fault(name).value)
    clean, contaminated = (next(each.pulses("short", 0.1)) for each in (STORM, sim))
    assert contaminated.radar == clean.radar
    assert (contaminated.iq() != clean.iq()).any() or (contaminated.time_ns != clean.time_ns).all()
    Settings.of(sim.settings)


def test_a_faulty_pulse_is_the_same_however_it_is_asked_for():
    sim = STORM
    for name in get_args(FaultName):
        sim = sim.with_fault(name)
    whole, part = (
        np.concatenate([each.iq() for each in sim.pulses("short", 0.6 - start_s, start_s=start_s)])
        for start_s in (0, 0.3)
    )
    np.testing.assert_array_equal(part, whole[300:])


def test_levels_are_as_given():
    assert dbm(pulses(CLEAR, noise_error_db=2).iq()) == pytest.approx(-78, abs=0.05)
    assert dbm(pulses(CLEAR, 15, noise_drift_db=1).iq()) == pytest.approx(-81, abs=0.07)
    assert dbm(pulses(CLEAR, offset_dbm=-70).iq().mean()) == pytest.approx(-70, abs=0.05)
    assert dbm(abs(pulses(STORM, saturation_dbm=-60).iq()).max()) == pytest.approx(-60, abs=0.01)
    fixed = pulses(STORM, full_scale_dbm=-60)
    assert np.ptp(fixed.scale) == 0 and dbm(fixed.iq().real.max()) == pytest.approx(-60, abs=0.01)


def test_offsets_are_what_must_be_added_to_the_stated_value():
    moved = pulses(STORM, short={"gates": Gates(1050, 125, 360)})
    np.testing.assert_array_equal(pulses(STORM, range_offset_m=50).iq(), moved.iq())
    assert (pulses(STORM, clock_offset_s=0.5).time_ns + 5 * 10**8 == moved.time_ns).all()
    raised = replace(STORM, antenna=replace(STORM.antenna, elevation_deg=3))
    found = pulses(STORM, pointing_offset_deg=(0, 2)).iq()
    np.testing.assert_allclose(found, pulses(raised).iq(), atol=1e-4 * abs(found).max())


def test_impossible_faults_are_refused():
    with pytest.raises(InputError, match="finite"):
        Faults(range_offset_m=np.nan)
    with pytest.raises(InputError, match="int16"):
        pulses(STORM, short={"dtype": "float32"}, full_scale_dbm=0)
    with pytest.raises(InputError, match="choose from noise"):
        STORM.with_fault("rust")


def mean_power_db(sim, band):
    iq = np.concatenate([pulses.iq() for pulses in sim.pulses(band, 0.5)])
    return 10 * np.log10(np.mean(np.abs(iq) ** 2, axis=0))


def test_stc_and_second_trip_echo_change_only_the_short_band():
    sim = Simulation.of("uniform")
    range_m = sim.short.gates.range_m
    clean_db = mean_power_db(sim, "short")
    stc = sim.with_fault("stc")
    expected_db = 40 * np.log10(np.minimum(range_m / stc.short.faults.stc_m, 1))
    np.testing.assert_allclose(mean_power_db(stc, "short") - clean_db, expected_db, atol=0.1)

    ghost = sim.with_fault("second-trip")
    excess_db = mean_power_db(ghost, "short") - clean_db
    assert range_m[excess_db.argmax()] == pytest.approx(range_m[-1] / 2, abs=500)
    assert excess_db.max() > 10 and abs(excess_db[:20]).max() < 0.01
    assert ghost.long == stc.long == sim.long


def test_the_leak_is_unequal_in_the_bands_and_dies_away():
    sim = Simulation.of("cloud").with_fault("leak")
    long_db = mean_power_db(sim, "long") - sim.long.noise_dbm
    short_db = mean_power_db(sim, "short") - sim.short.noise_dbm
    np.testing.assert_allclose([long_db[:2], short_db[:2]], [[70, 64], [58, 52]], atol=0.1)
    assert abs(long_db[16]) < 0.5
