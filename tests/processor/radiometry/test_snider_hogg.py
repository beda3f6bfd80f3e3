from dataclasses import replace

import numpy as np
import pytest

from dualwave.processor.errors import InputError
from dualwave.processor.propagation.atmosphere import standard_atmosphere
from dualwave.processor.radiometry.series import Intervals, Record, Remark
from dualwave.processor.radiometry.sky import Sky
from dualwave.processor.radiometry.snider_hogg import liquid_temperature_k, retrieve
from dualwave.simulators import Simulation, Stratus, radiometers
from dualwave.simulators.scenes import Day

SKY = Sky(standard_atmosphere())
GHZ, CLEAR_K = 28.56, 28.0


def simulated(seed, hours=24, sample_s=20):
    sim = replace(Simulation.of("cloud", seed=seed), scene=Day(Stratus(), shower_h=13))
    return radiometers.beacon(sim, 3600 * hours, sample_s)


@pytest.fixture(scope="module")
def day():
    record, truth = simulated(1)
    return record, truth, retrieve(record, SKY)


def hours_of(found, remark):
    return (found.time_ns[found.flags & remark > 0] - found.time_ns[0]) / 3.6e12


def slab(path_mm, liquid_k, sample_s=10.0):
    """A cloud under the clear sky, with its absorption given, after ten clear minutes."""
    path_mm = np.concatenate([np.zeros(round(600 / sample_s)), path_mm])
    absorption_db = path_mm * SKY.kappa(GHZ, liquid_k)
    brightness_k = liquid_k + (CLEAR_K - liquid_k) * 10 ** (-absorption_db / 10)
    time_ns = np.rint(np.arange(len(path_mm)) * sample_s * 1e9).astype(np.int64)
    return Record(time_ns, (GHZ,), brightness_k[:, None], 30.0, absorption_db=absorption_db)


def test_the_papers_equation_reads_cold_and_dry_without_the_clear_sky():
    absorption_db = 0.5 * SKY.kappa(GHZ, 274)
    rise_k = (274 - CLEAR_K) * (1 - 10 ** (-absorption_db / 10))
    assert liquid_temperature_k(absorption_db, rise_k, CLEAR_K) == pytest.approx(274)
    printed_k = liquid_temperature_k(absorption_db, rise_k, 0)
    assert printed_k == pytest.approx(247, abs=1.5)
    assert absorption_db / SKY.kappa(GHZ, printed_k) == pytest.approx(0.33, abs=0.005)


def test_kappa_at_one_centimetre_and_the_wet_reflector():
    kappa = replace(SKY, liquid="liebe-1989").kappa(29.98, [250, 290])
    assert kappa == pytest.approx([1.38, 0.50], abs=0.005)
    assert 0.3 / SKY.kappa(GHZ, 274) == pytest.approx(0.4, abs=0.05)


def test_thick_cloud_gives_its_own_temperature_and_a_vertical_path():
    found = retrieve(slab(np.full(12, 1.5), 260), SKY)
    assert found.values["liquid_temperature_k"][-1] == pytest.approx(260)
    assert found.values["slant_liquid_mm"][-1] == pytest.approx(1.5)
    assert found.values["lwp_g_m2"][-1] == pytest.approx(750)
    assert found.flags[-1] == 0


def test_thin_cloud_takes_the_assumed_temperature():
    found = retrieve(slab(np.full(12, 0.1), 260), replace(SKY, cloud_k=260))
    assert found.flags[-1] == Remark.ASSUMED_TEMPERATURE
    assert np.isnan(found.values["liquid_temperature_k"][-1])
    assert found.values["slant_liquid_mm"][-1] == pytest.approx(0.1)


def test_ten_hertz_is_solved_each_ten_seconds_and_not_each_minute():
    """Brightness is not linear in the LWP, so a minute's means would read too cold."""
    found = retrieve(slab(np.tile(np.repeat([2.0, 8.0], 100), 3), 270, 0.1), SKY)
    assert len(found.time_ns) == 11
    assert found.values["slant_liquid_mm"][-1] == pytest.approx(5)
    assert found.values["liquid_temperature_k"][-1] == pytest.approx(270)


def test_over_two_decibels_suggests_rain_without_a_gauge():
    found = retrieve(slab(np.repeat([2.7, 3.1], 6), 274), SKY)
    assert (found.flags[-2:] & Remark.RAIN > 0).tolist() == [False, True]


def test_simulated_days_are_recovered_within_the_stated_errors(day):
    for record, truth, found in [day, *((*d, retrieve(d[0], SKY)) for d in [simulated(2)])]:
        minutes = Intervals(record.time_ns, 60)
        dry = found.flags & (Remark.RAIN | Remark.WET_ANTENNA) == 0
        for name, error, most in (
            ("lwp_g_m2", "lwp_error_g_m2", 25),
            ("liquid_temperature_k", "liquid_temperature_error_k", 8),
        ):
            miss = found.values[name] - minutes.mean(truth[name])
            given = dry & np.isfinite(miss)
            assert given.sum() > 100
            # Errors last for hours, so a day holds few independent ones and 95 % is not sure.
            assert np.mean(np.abs(miss[given]) < 2 * found.values[error][given]) > 0.85
            assert np.sqrt(np.mean(miss[given] ** 2)) < most


def test_the_daily_cycle_is_not_taken_for_cloud(day):
    record, truth, found = day
    clear = Intervals(record.time_ns, 60).mean(truth["lwp_g_m2"]) == 0
    assert np.ptp(record.beacon_db[truth["lwp_g_m2"] == 0]) > 0.4
    assert np.nanmax(np.abs(found.values["absorption_db"][clear])) < 0.05


def test_each_fault_is_flagged_when_it_happens(day):
    found = day[2]
    assert hours_of(found, Remark.SELF_CALIBRATION).round(1).tolist() == [4, 8, 12, 16, 20]
    for remark, span in (
        (Remark.GAP, (4.5, 4.8)),
        (Remark.PART_FILLED, (8.4, 8.7)),
        (Remark.RAIN, (12.75, 13.25)),
        (Remark.WET_ANTENNA, (12.75, 13.75)),
        (Remark.SATURATED, (12.9, 13.1)),
    ):
        assert hours_of(found, remark)[[0, -1]] == pytest.approx(span, abs=0.04), remark.name
    missing = found.flags & (Remark.GAP | Remark.SELF_CALIBRATION | Remark.SATURATED) > 0
    assert (np.isnan(found.values["lwp_g_m2"]) == missing).all()


def hour_of_cloud():
    """A beacon and a brightness, with 0.5 mm of cloud in the second of four hours."""
    record = slab(np.repeat([0, 0.5, 0], [300, 360, 720]), 274)
    noise = np.random.default_rng(0).normal(0, [[0.01], [0.1]], (2, len(record.time_ns)))
    return replace(
        record,
        brightness_k=record.brightness_k + noise[1, :, None],
        beacon_db=-95 - record.absorption_db + noise[0],
        absorption_db=None,
    )


def assert_the_hour_of_cloud_is_found(found, contaminated):
    minutes = np.arange(240)
    miss = found.values["lwp_g_m2"] - 250 * (minutes // 60 == 1)
    # A minute's noise is 0.01 dB / √6, or 3 g/m², and the assumed temperature is 2 % out a kelvin.
    assert np.abs(np.delete(miss, contaminated)).max() < 50


@pytest.mark.parametrize("level_db", [-125, -96, 0])
def test_a_short_dropout_does_not_move_the_clear_sky(level_db):
    record = hour_of_cloud()
    record.beacon_db[330:333] = level_db
    assert_the_hour_of_cloud_is_found(retrieve(record, SKY), 55)


@pytest.mark.parametrize("level_db", [-125, 0])
def test_a_dropout_of_whole_spells_is_missing_and_affects_nothing_else(level_db):
    record = hour_of_cloud()
    record.beacon_db[120:300] = level_db
    found = retrieve(record, SKY)
    assert_the_hour_of_cloud_is_found(found, slice(20, 50))
    assert np.isnan(found.values["lwp_g_m2"][20:50]).all()
    assert (found.flags[20:50] == Remark.GAP).all()
    assert not (found.flags & (Remark.RAIN | Remark.WET_ANTENNA)).any()


def test_a_seconds_loss_of_lock_is_not_taken_for_rain():
    slow = hour_of_cloud()
    each = {
        name: np.repeat(getattr(slow, name), 10, axis=0) for name in ("brightness_k", "beacon_db")
    }
    record = replace(
        slow, time_ns=slow.time_ns[0] // 10**10 * 10**10 + 10**9 * np.arange(14_400), **each
    )
    record.beacon_db[5005] = -135  # in the cloud; it takes 4 dB from its ten seconds
    found = retrieve(record, SKY)
    assert_the_hour_of_cloud_is_found(found, [])
    assert not (found.flags & (Remark.RAIN | Remark.WET_ANTENNA)).any()


def test_a_lasting_step_in_the_beacon_is_followed():
    record = slab(np.zeros(3540), 274)
    level_db = np.repeat([-95.0, -100.0], [2160, 1440])  # six hours, and then four
    found = retrieve(replace(record, beacon_db=level_db, absorption_db=None), SKY)
    assert np.abs(found.values["absorption_db"][400:]).max() < 0.3


def test_a_flash_in_a_spell_marked_clear_does_not_move_the_clear_sky():
    record = hour_of_cloud()
    record.brightness_k[330:333] = 200
    found = retrieve(replace(record, clear=1.0 * (np.arange(1440) // 360 != 1)), SKY)
    assert_the_hour_of_cloud_is_found(found, 55)
    assert found.values["clear_sky_brightness_k"] == pytest.approx(CLEAR_K, abs=0.1)


def test_a_record_with_no_clear_spell_gives_nothing():
    found = retrieve(simulated(1, hours=0.5)[0], SKY)
    assert (found.flags == Remark.NO_REFERENCE).all()
    assert np.isnan(found.values["lwp_g_m2"]).all()


def test_a_clear_column_overrules_the_brightness():
    record = simulated(1, hours=3)[0]
    found = retrieve(replace(record, clear=np.zeros(len(record.time_ns))), SKY)
    assert (found.flags == Remark.NO_REFERENCE).all()


def test_a_slow_record_keeps_its_own_times_and_has_no_false_gaps():
    record, truth = simulated(1, hours=4, sample_s=300)
    found = retrieve(record, SKY)
    assert (found.time_ns == record.time_ns).all()
    assert not (found.flags & Remark.GAP).any()
    miss = found.values["lwp_g_m2"] - truth["lwp_g_m2"]
    assert np.mean(np.abs(miss) < 2 * found.values["lwp_error_g_m2"]) > 0.85


def test_one_wild_time_is_refused():
    record = slab(np.zeros(1), 274)
    record.time_ns[-1] = 2 * 10**18
    with pytest.raises(InputError, match="is one of them wrong"):
        retrieve(record, SKY)
