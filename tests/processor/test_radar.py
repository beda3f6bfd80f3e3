from dataclasses import replace

import numpy as np
import pytest

from dualwave.processor import Gates, InputError

UNEVEN = Gates.at([0, 30, 70, 120])


def test_shifted_gates_keep_their_spacing():
    assert Gates(100, 30, 4).shifted(-5) == Gates(95, 30, 4)
    assert UNEVEN.shifted(5) == Gates.at([5, 35, 75, 125])


@pytest.mark.parametrize(
    "change",
    [
        {"count": 3},
        {"count": 5},
        {"uneven_m": (0, 70, 30, 120)},
        {"uneven_m": (0, 30, np.nan, 120)},
    ],
)
def test_uneven_gates_need_one_rising_range_each(change):
    with pytest.raises(InputError, match="a rising range for each"):
        replace(UNEVEN, **change)
