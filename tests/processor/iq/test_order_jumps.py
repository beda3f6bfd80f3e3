"""Runs of pulses that share one wrong timestamp, as those of a message do."""

import numpy as np
import pytest

from tests.processor.iq.test_order import COUNT, HOUR_MS, STEADY, sifted


@pytest.mark.parametrize("size", [1, 7, 50, COUNT])
@pytest.mark.parametrize("jump_ms", [10**12, -HOUR_MS])
def test_a_brief_absurd_jump_costs_only_its_pulses(size, jump_ms):
    wrong = np.isin(STEADY, range(150, 250))
    kept, counts = sifted(STEADY, STEADY + jump_ms * wrong, size)
    assert (kept.tolist(), counts) == (STEADY[~wrong].tolist(), {"dropped_bad_time": 100})


@pytest.mark.parametrize("size", [1, 7, COUNT])
def test_a_jump_that_lasts_is_followed_there_and_back(size):
    time_ms = 5 * STEADY + HOUR_MS * np.isin(STEADY, range(100, 220))
    kept, counts = sifted(STEADY, time_ms, size)
    assert (kept.tolist(), counts) == (time_ms.tolist(), {"clock_steps_back": 1})
