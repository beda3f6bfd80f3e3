"""One daemon lives through all of these, as starting one costs more than any of them."""

import re
from dataclasses import replace

import numpy as np
import pytest

from dualwave.processor.radar import Gates
from tests.app.daemon.rig import DWELL_NS, PULSES, RADARS, Rig, paired, shifted, silence

HOUR_NS = 3600 * 10**9


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    with Rig(tmp_path_factory.mktemp("faults")) as rig:
        rig.start(late=True).logged("cannot connect")
        yield rig
        rig.stop()
        assert sum(map(len, rig.archived())) == len(rig.rays)


def test_radars_that_start_late_and_stall_lose_nothing(rig):
    rig.send(3)
    assert paired(rig.settle()) == [True] * 3  # the last dwell is ended by no later pulse
    rig.until(lambda: rig.count("long", "state") == rig.count("short", "state") == "silent")
    assert not rig.status["healthy"]
    rig.send(3)
    assert paired(rig.settle()) == [True] * 3


def test_a_radar_that_drops_in_mid_packet_and_restarts_loses_that_pulse(rig):
    with (
        rig.counting("short", "connections", more=1 + (not rig.count("short", "connections"))),
        rig.counting("short", "damage", "cut_packets", more=1),
    ):
        long, short = rig.next(2)
        rig.long.send(long)
        rig.short.send_bytes(rig.short.encode(short)[:-100], len(short) - 1)
        rig.short.hang_up()
        rig.short.number = 0
        rig.send(2)
        assert paired(rig.settle()) == [True] * 4


@pytest.mark.parametrize(("silent", "heard"), [("short", "long"), ("long", "short")])
def test_one_band_goes_on_alone_and_pairs_again(rig, silent, heard):
    with rig.counting(heard, "dwells_unpaired", more=4):
        rig.send(1)
        rig.send(4, **{silent: silence})
        rig.logged(f"the {silent} band is silent")
        rays = rig.settle()
        rig.resume(3)
        assert paired(rays + rig.settle()) == [True] + [False] * 4 + [True] * 3
    for ray in rays[1:]:
        assert np.isfinite(ray.fields[f"reflectivity_{heard}"]).all()
        assert np.isnan(ray.fields["specific_attenuation"]).all()


def test_lost_repeated_and_reordered_pulses_are_counted(rig):
    order = np.r_[:10, 15:60, 55:58, 61, 60, 62:70, 71:130, 70, 130:150]
    with (
        rig.counting("long", "pulses_missing", more=5 + 2),  # the two reordered were missed first
        rig.counting("long", "pulses_reordered", more=2),
        rig.counting("long", "pulses_dropped", "repeated", more=3),
        rig.counting("long", "pulses_dropped", "late", more=1),
    ):
        rig.send(3, long=lambda pulses: pulses[order])
        assert paired(rig.settle()) == [True] * 3


def test_clock_steps_either_way_are_followed(rig):
    expected_ns = []
    with rig.counting("short", "clock_steps_back", more=2):
        for step_ns in (0, HOUR_NS, -2 * HOUR_NS, -(10**9), 2 * HOUR_NS):
            rig.now_ns += step_ns
            expected_ns += [rig.now_ns + DWELL_NS // 2 + n * DWELL_NS for n in range(3)]
            rig.send(3)
        rays = rig.settle()
    assert [ray.time_ns for ray in rays] == expected_ns and all(paired(rays))


def test_an_absurd_timestamp_costs_one_pulse(rig):
    with rig.counting("short", "pulses_dropped", "bad_time", more=2):
        rig.send(2, short=shifted(10**18, 20))
        rig.send(2, short=shifted(-(10**18), 49))
        assert paired(rig.settle()) == [True] * 4


def test_a_clock_offset_is_named_with_its_remedy(rig):
    def behind():
        rig.send(1, short=shifted(-37 * 10**9))
        rig.received()

    remedy = r"clock offset: .* behind .* short.clock_offset_s = (3[67]\.\d+)"
    found = rig.until(lambda: re.search(remedy, rig.log), behind)
    assert float(found[1]) == pytest.approx(37, abs=0.5)
    assert not any(paired(rig.settle()))
    rig.resume(3)
    assert paired(rig.settle()) == [True] * 3


def test_gates_pulse_rate_and_calibration_may_change(rig):
    changes = {}, {"gates": Gates(1000, 150, 48)}, {"prt_s": 0.001}, {"radar_constant_db": 80.0}, {}
    for change in changes:
        for band, server in rig.servers.items():
            server.radar = replace(RADARS[band], **change)
        rig.send(2)
    rays = rig.settle()
    assert paired(rays) == [True] * 10
    assert [len(ray.range_m) for ray in rays] == [32, 32, 48, 48] + [32] * 6
    dbz = np.array([ray.fields["reflectivity_long"][:32].mean() for ray in rays])
    # A mean of 32 gates of 50 pulses has a deviation of 4.34 / √1600 = 0.11 dB.
    assert dbz - dbz[0] == pytest.approx([0] * 6 + [10, 10, 0, 0], abs=0.7)


def test_metadata_that_the_chain_cannot_use_costs_only_its_dwells(rig):
    def swapped(pulses):
        return replace(pulses, radar=replace(pulses.radar, frequency_ghz=35.0))

    with rig.counting("long", "pulses_dropped", "unusable", more=2 * PULSES):
        rig.send(2)
        rig.send(2, long=swapped)
        rig.send(2)
        assert paired(rig.settle()) == [True] * 4
    rig.logged("dwells cannot be processed")


def test_garbage_and_false_lengths_cost_only_the_pulses_touched(rig):
    long, short = rig.next(3)
    packets = [rig.long.encode(long[p : p + 1]) for p in range(len(long))]
    packets[20] += np.random.default_rng(0).bytes(1001)
    for p, length in ((61, 2**31 - 1), (91, -5), (121, 12)):
        assert len(packets[p]) == len(packets[p + 1])  # no metadata comes before it
        packets[p] = packets[p][:4] + length.to_bytes(4, "little", signed=True) + packets[p][8:]
    with rig.counting("long", "damage", "garbage_bytes", more=1001 + 3 * len(packets[61])):
        rig.long.send_bytes(b"".join(packets), len(long) - 3)
        rig.short.send(short)
        assert paired(rig.settle()) == [True] * 3


def test_samples_that_are_not_finite_cost_only_their_pulses(rig):
    def damaged(pulses):
        pulses.samples[pulses.starts[[3, 60, 61]] + 7] = np.nan, np.inf, -np.inf
        return pulses

    with rig.counting("short", "pulses_dropped", "not_finite", more=3):
        rig.send(2, short=damaged)
        rays = rig.settle()
    assert np.isfinite([ray.fields["dual_wavelength_ratio"] for ray in rays]).all()


def problems(rig):
    return "; ".join(rig.status["problems"])


def test_a_band_whose_pulses_are_all_dropped_is_a_problem_until_one_is_used(rig):
    def ruined(pulses):
        return replace(pulses, samples=np.full_like(pulses.samples, np.nan))

    problem = "the short band's pulses are being dropped as not_finite"
    rig.resume(3)
    rig.settle()
    assert problem not in rig.log  # after the few that were damaged before
    rig.send(4, short=ruined)
    rig.settle()
    assert problem in problems(rig)
    rig.resume(3)
    rig.settle()
    assert problem not in problems(rig)


def test_bands_that_both_arrive_but_never_pair_are_a_problem_until_they_do(rig):
    def every_other_dwell(first):
        return lambda pulses: pulses[np.arange(len(pulses)) // PULSES % 2 == first]

    in_turn = {"long": every_other_dwell(0), "short": every_other_dwell(1)}
    rig.until(lambda: "none pair" in problems(rig), lambda: rig.send(2, **in_turn))
    assert not any(paired(rig.settle()))
    rig.until(lambda: rig.status["healthy"], lambda: rig.send(1))
    rig.settle()
