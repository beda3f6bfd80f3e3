import time

import numpy as np
import pytest

from dualwave.drivers.netcdf import decode_times
from dualwave.processor import InputError


@pytest.fixture
def tokyo(monkeypatch):
    monkeypatch.setenv("TZ", "JST-9")
    time.tzset()
    yield
    monkeypatch.undo()
    time.tzset()


@pytest.mark.parametrize(
    ("value", "units"),
    [
        (1800.0, "seconds since 2021-09-22T15:00:00Z"),
        (1794.0, "seconds since 2021-09-22 15:00:06 0:00"),
        (1632324600, "seconds since 1970-1-1 0:00:00 0:00"),
        (1632324600000.0, "milliseconds since 1970-01-01T00:00:00+00:00"),
        (1632324600 * 10**9, "nanoseconds since 1970-01-01"),
        (15.5, "hours since 2021-09-22 00:00:00 +00:00"),
        (15.5, "decimal hours since 2021-09-22"),
        (654017400, "Seconds since 1.1.2001 00:00:00"),
        (0.5, "s since 22.9.2021, 15:29:59.5 UTC"),
        (30, "minutes since 2021-09-22 09:00:00 -6:00"),
        (0, "days since 2021-09-22T21:00+0530"),
    ],
)
def test_every_spelling_gives_the_same_instant(tokyo, value, units):
    assert decode_times(np.array([value]), units)[0] == 1632324600 * 10**9


@pytest.mark.parametrize(
    "units", ["", "seconds", "months since 2020-01-01", "s since 2020-13-01", "d since 2020-01-01"]
)
def test_times_that_cannot_be_placed_are_refused(units):
    with pytest.raises(InputError, match="time"):
        decode_times(np.array([1e9]), units)
