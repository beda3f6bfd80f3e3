from dataclasses import replace

import numpy as np
import pytest

from dualwave.processor import InputError, RadiometerPaths
from dualwave.processor.propagation.ancillary import nearest

TIME_NS, VAPOUR = 10**10 * np.arange(4), [10, 20, 30, 40]
PATHS = RadiometerPaths(TIME_NS, *map(np.array, (0, 5, VAPOUR, np.nan, 90, False)))


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"rainy": np.zeros(4, int)}, VAPOUR),
        ({"rainy": [0.0, 1.0, np.nan, 0.0]}, [10, np.nan, 30, 40]),
        ({"rainy": [True]}, [np.nan] * 4),
        ({"time_ns": TIME_NS[::-1]}, VAPOUR[::-1]),
        ({"vapour_kg_m2": np.ma.masked_equal(VAPOUR, 30)}, [10, 20, np.nan, 40]),
    ],
)
def test_readings_may_be_of_any_numeric_type_and_in_any_order(change, expected):
    np.testing.assert_equal(replace(PATHS, **change).vapour_at(TIME_NS, 1), expected)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("rainy", [False] * 3),
        ("liquid_g_m2", np.zeros((4, 1))),
        ("elevation_deg", "zenith"),
        ("time_ns", TIME_NS[None]),
        ("time_ns", [0, 1, 2, np.nan]),
        ("time_ns", np.array([0, 1, 2, "NaT"], "datetime64[s]")),
    ],
)
def test_a_field_that_does_not_fit_is_named(name, values):
    with pytest.raises(InputError, match=name):
        replace(PATHS, **{name: values})


def test_the_nearest_time_is_found_in_any_order():
    assert nearest(np.array([30, 10, 20]), np.array([0, 19, 26, 99])).tolist() == [1, 2, 0, 0]
