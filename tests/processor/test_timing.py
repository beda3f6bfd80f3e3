import numpy as np

from dualwave.processor.timing import DwellGrid, is_clock_jump

MS = 10**6


def test_a_dwell_is_full_when_the_next_pulse_falls_beyond_it():
    grid = DwellGrid(100 * MS)
    assert [grid.is_full(ms * MS, 1e-3) for ms in (98, 99, 100)] == [False, True, False]
    assert not grid.is_full(99 * MS, None)
    assert not DwellGrid(100 * MS, dwell_deg=1.0).is_full(99 * MS, 1e-3)


def test_the_time_left_is_known_only_for_dwells_by_time():
    assert DwellGrid(100 * MS).remaining_s(1230 * MS) == 0.07
    assert DwellGrid(100 * MS, dwell_deg=1.0).remaining_s(1230 * MS) is None


def test_a_clock_jump_is_over_a_minute_either_way():
    steps_ns = np.array([-61, -59, 59, 61]) * 10**9
    assert is_clock_jump(steps_ns).tolist() == [True, False, False, True]
