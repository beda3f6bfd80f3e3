from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dualwave.processor.iq.front_end import FrontEnd, Revision
from dualwave.processor.iq.order import PulseOrder
from tests.processor.rig import MS, START_NS, fading, pulses, settings_of

COUNT, HOUR_MS = 400, 3_600_000
IQ = fading(COUNT, 4)
STEADY = np.arange(COUNT)


def screened(order=STEADY, time_ms=None, size=COUNT, numbered=True):
    """The times of the pulses that pass, and the counts. Dwells are 100 ms."""
    time_ms = order if time_ms is None else time_ms
    block = pulses(IQ[order], time_ns=START_NS + MS * time_ms, number=(order + 1) * numbered)
    counts, chain = Counter(), settings_of().chain
    guard = PulseOrder(counts)
    out = [p for at in range(0, len(block), size) for p in guard.push(block[at : at + size], chain)]
    out += guard.close(chain)
    return (np.concatenate([each.time_ns for each in out]) - START_NS) // MS, counts


@pytest.mark.parametrize("size", [1, 7, COUNT])
@pytest.mark.parametrize("numbered", [True, False])
@pytest.mark.parametrize("at", [0, 150, 199, COUNT - 1])
@pytest.mark.parametrize("jump_ms", [10**12, -(10**12)])
def test_one_absurd_time_costs_one_pulse(size, numbered, at, jump_ms):
    kept, counts = screened(STEADY, STEADY + jump_ms * (at == STEADY), size, numbered)
    assert (kept.tolist(), counts) == (np.delete(STEADY, at).tolist(), {"dropped_bad_time": 1})


@pytest.mark.parametrize("step_ms", [HOUR_MS, 150, -150, -HOUR_MS])
def test_a_clock_step_costs_nothing(step_ms):
    time_ms = STEADY + step_ms * (STEADY >= 250)
    kept, counts = screened(STEADY, time_ms, size=50)
    assert kept.tolist() == time_ms.tolist()
    assert counts == ({"clock_steps_back": 1} if step_ms < 0 else {})


def test_a_small_step_back_does_not_reopen_a_dwell():
    kept, counts = screened(STEADY, STEADY - 30 * (STEADY >= 210))
    assert (len(kept), np.diff(kept).min(), counts) == (COUNT, 0, {})


def test_repeats_are_dropped_however_far_back():
    kept, counts = screened(np.r_[:50, 49, 50:300, 20:120, 300:COUNT])
    assert (kept.tolist(), counts) == (STEADY.tolist(), {"dropped_repeated": 101})


def test_reordered_pulses_are_used_unless_their_dwell_has_long_ended():
    kept, counts = screened(np.r_[:10, 30:50, 10:30, 50:99, 100, 99, 101:170, 200:230, 170:200])
    assert len(kept) == 200 and np.diff(kept).min() >= 0
    assert counts == {"pulses_missing": 51, "pulses_reordered": 51, "dropped_late": 30}


def test_a_pulse_that_comes_early_in_its_dwell_is_used():
    kept, counts = screened(np.r_[:10, 30, 10:30, 31:COUNT])
    assert (len(kept), counts) == (COUNT, {"pulses_missing": 20, "pulses_reordered": 20})


def test_lost_pulses_are_counted_but_a_restarted_counter_is_no_loss():
    assert screened(np.r_[:100, 180:COUNT])[1] == {"pulses_missing": 80}
    assert screened(np.r_[200:COUNT, :200], STEADY + 5000 * (STEADY >= 200))[1] == {}


@given(st.lists(st.tuples(st.integers(0, 60), st.sampled_from([0, 0, 0, 500, -500])), min_size=1))
def test_every_pulse_is_accounted_for_however_the_blocks_are_cut(faults):
    order, shifts_ms = np.transpose(faults)
    whole, single = (screened(order, order + shifts_ms, size) for size in (len(order), 1))
    assert (whole[0].tolist(), whole[1]) == (single[0].tolist(), single[1])
    dropped = sum(count for key, count in whole[1].items() if key.startswith("dropped"))
    assert len(whole[0]) + dropped == len(order)


@pytest.mark.parametrize("size", [1, 30, COUNT])
def test_new_settings_begin_with_a_dwell(size):
    front, block = FrontEnd("long", settings_of()), pulses(np.ones_like(IQ))
    new = settings_of(long={"calibration_db": 10}, chain={"dwell_s": 0.05})
    front.next_revision = Revision(1, new, START_NS + 130 * MS)
    out = [each for at in range(0, COUNT, size) for each in front.push(block[at : at + size])]
    out += front.close()
    assert [n for each in out for n in each.pulses] == [100, 100, 50, 50, 50, 50]
    assert [each.revision for each in out for _ in each.pulses] == [0, 0, 1, 1, 1, 1]
    assert out[-1].reflectivity[0, 0] == pytest.approx(10 * out[0].reflectivity[0, 0])


@pytest.mark.parametrize("size", [1, 7, 50, COUNT])
@pytest.mark.parametrize("jump_ms", [10**12, -HOUR_MS])
def test_a_brief_absurd_jump_costs_only_its_pulses(size, jump_ms):
    wrong = np.isin(STEADY, range(150, 250))
    kept, counts = screened(STEADY, STEADY + jump_ms * wrong, size)
    assert (kept.tolist(), counts) == (STEADY[~wrong].tolist(), {"dropped_bad_time": 100})


@pytest.mark.parametrize("size", [1, 7, COUNT])
def test_a_jump_that_lasts_is_followed_there_and_back(size):
    time_ms = 5 * STEADY + HOUR_MS * np.isin(STEADY, range(100, 220))
    kept, counts = screened(STEADY, time_ms, size)
    assert (kept.tolist(), counts) == (time_ms.tolist(), {"clock_steps_back": 1})
