import numpy as np

from dualwave.app.daemon.beat import Beat

MS = 10**6


def steps_foreseen(intervals_ns, size):
    beat, time_ns, steps_ns = Beat(), 10**18 + np.cumsum(intervals_ns), []
    for first in range(0, len(time_ns), size):
        beat.note(time_ns[first : first + size])
        steps_ns.append(beat.step_ns)
    return np.array(steps_ns)


def test_it_takes_eight_blocks_and_a_tenth_of_a_second():
    """The first block has none before it to be measured from."""
    assert steps_foreseen([MS] * 2000, 200).tolist() == [0] * 8 + [MS] * 2
    assert steps_foreseen([MS] * 200, 1).tolist() == [0] * 102 + [MS] * 98


def test_jitter_is_allowed_for_beyond_what_has_been_seen():
    intervals_ns = np.random.default_rng(0).normal(MS, 0.005 * MS, 5000).astype(int)
    steps_ns = steps_foreseen(intervals_ns, 1)
    assert (steps_ns[:-1] <= intervals_ns[1:]).all() and (steps_ns[102:] > 0.8 * MS).all()


def test_a_radar_that_keeps_changing_its_rate_is_soon_not_trusted():
    steps_ns = steps_foreseen(([MS] * 200 + [MS // 2] * 400) * 10, 1)
    assert steps_ns[:200].any() and not steps_ns[200:].any()


def test_a_lost_pulse_costs_no_more_trust_than_the_start():
    steps_ns = steps_foreseen([MS] * 200 + [2 * MS] + [MS] * 200, 1)
    assert steps_ns[200:].tolist() == [0] * 101 + [MS] * 100
