"""Values as they come out of xarray and netCDF4, and mistakes that must be named."""

import numpy as np
import pytest

from dualwave.processor import (
    Ancillary,
    Gates,
    InputError,
    Pipeline,
    Radar,
    RadiometerPaths,
    Site,
    Sounding,
)
from tests.processor.rig import GATES, MS, START_NS, fading, feed, gather, pulses, ramp

AIR = [0, 9000], [1000, 300], [290, 230]
START = np.datetime64(START_NS, "ns")


def test_arrays_of_one_number_are_numbers_and_nan_is_unknown():
    site = Site(altitude_m=np.nan, latitude_deg=np.ma.masked, longitude_deg=np.array(8.0))
    radar = Radar(Gates(np.array(1000.0), 125, 64.0), np.array([35.0]), noise_dbm=np.nan, site=site)
    assert {radar} == {Radar(GATES, 35.0, site=Site(longitude_deg=8.0))}
    assert len(radar.gates.range_m) == 64
    assert {Gates(1, 2, 3, np.array([1, 2, 4]))} == {Gates.at([1, 2, 4])}


@pytest.mark.parametrize("at", [0, 77, [998, 999]])
def test_a_missing_time_costs_only_its_pulse(at):
    time_ns = START + MS * np.arange(1000)
    time_ns[at] = "NaT"
    block = pulses(fading(1000, 20), time_ns=time_ns, elevation_deg=np.ones((1000, 1)))
    assert len(gather(feed([("long", block)]))["time_ns"]) == 10


def test_other_instruments_take_datetime64_and_a_code_is_no_reading():
    assert Sounding(*AIR, [9, 0], time_ns=START.astype("datetime64[m]")).time_ns == START_NS
    paths = RadiometerPaths(START + np.arange(2), [-999, -20], 20, np.nan, 0, 90, False)
    assert paths.time_ns[0] == START_NS
    np.testing.assert_array_equal(paths.liquid_g_m2, [np.nan, -20])


def run(soundings):
    pipeline = Pipeline(ancillary=Ancillary(soundings))
    return [pipeline.push(*each) for each in zip(("long", "short"), ramp(1.0), strict=True)]


@pytest.mark.parametrize(
    ("count", "message"), [(None, "a list of soundings"), (2, "needs a time_ns")]
)
def test_soundings_that_cannot_be_chosen_among_are_refused(count, message):
    sounding = Sounding(*AIR, [9, 0])
    with pytest.raises(InputError, match=message):
        run([sounding] * count if count else sounding)


@pytest.mark.parametrize(
    ("height", "pressure", "vapour", "message"),
    [
        ([0, 9000], [1000, 300], [20, 0], None),
        ([4000, 30_000], [560, 8], [1, 0], None),  # a polar winter on the ice sheet
        ([0, 9000], [1000, 1000], [5, 5], None),
        ([0, 9000], [1000, 300], [80, 60], "in %"),
        ([0, 9000], [100, 30], [20, 0], "in kPa"),
        ([0, 9], [1000, 300], [20, 0], "in km"),
        ([0, 29_500], [1000, 300], [9, 0], "or feet"),
    ],
)
def test_a_sounding_in_other_units_is_warned_of(caplog, height, pressure, vapour, message):
    run([Sounding(height, pressure, [290, 230], vapour, source="mine")])
    assert message in caplog.text if message else "mine" not in caplog.text


@pytest.mark.parametrize(
    ("first", "step", "warned"),
    [
        (START_NS // MS, 1, True),
        (START_NS // 1000, 1000, True),
        (0, 1, True),
        (0, MS, False),
        (0, 0, False),  # a message's pulses may share one time
        (START_NS, 1, False),
    ],
)
def test_times_in_a_coarser_unit_are_warned_of(caplog, first, step, warned):
    feed([("long", pulses(fading(100, 20), time_ns=first + step * np.arange(100)))])
    assert ("are they in nanoseconds" in caplog.text) == warned
