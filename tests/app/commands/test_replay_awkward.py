"""Files of kinds that have tripped other radar software, from the command to the archive."""

import time

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from dualwave.drivers import read_archive
from dualwave.processor import Flag
from tests.app.commands.test_replay_netcdf import BARE, cloud
from tests.drivers.reflectivity.cloud_files import SINCE, START_S, write

RANGE_M = np.arange(150, 3000, 30.0)


@pytest.fixture
def replay(dualwave):
    """Replays cloud of 1.5 dB/km at those times. Gives the rays and the warnings."""

    def run(times, *options, out="out"):
        for name, ghz, db_km in ("ka.nc", 35.0, 0), ("w.nc", 94.0, 1.5):
            write(
                name,
                time=("time", times, SINCE),
                range=("range", RANGE_M, {"units": "m"}),
                frequency=("", ghz, {}),
                Ze=("time range", cloud(times, RANGE_M, db_km), {"units": "dBZ"}),
            )
        status, _, err = dualwave("replay", "ka.nc", "w.nc", "--out", out, *BARE, *options)
        assert status == 0, err
        [rays] = read_archive(out)
        return rays, err

    return run


@pytest.mark.parametrize(
    ("seconds", "warning"), [([5.0], "one ray"), ([0, 2, 2, 4], "repeat"), ([0, 4, 2], "backwards")]
)
def test_one_ray_and_disordered_times_are_processed_with_a_warning(replay, seconds, warning):
    rays, err = replay(seconds)
    assert len(rays) == len(seconds) and warning in err
    assert_allclose(np.nanmedian(rays.fields["specific_attenuation"], axis=1), 1.5, rtol=0.01)


def test_the_machines_time_zone_changes_nothing(replay, tmp_path):
    """None of the times states a zone, and in Tokyo they fall on the next day."""
    (tmp_path / "lwp.csv").write_text("time,lwp (g/m2)\n2020-01-01 20:00:01,100\n")
    found = []
    for zone in ("UTC0", "JST-9"):
        try:
            with pytest.MonkeyPatch.context() as patch:
                patch.setenv("TZ", zone)
                time.tzset()
                seconds = 72_000 + np.arange(3.0)
                found.append(replay(seconds, "--set=radiometer.files=lwp.csv", out=zone)[0])
        finally:
            time.tzset()
    utc, tokyo = found
    assert_array_equal(tokyo.time_ns // 10**9, START_S + seconds)
    assert_allclose(tokyo.fields["radiometer_liquid_water_path"], 100)
    for name, values in utc.fields.items():
        assert_array_equal(tokyo.fields[name], values)
    assert [*map(str, tmp_path.glob("JST-9/*.nc"))] == [
        str(path).replace("UTC0", "JST-9") for path in tmp_path.glob("UTC0/*.nc")
    ]


def test_a_gap_in_the_radiometers_file_is_missing_and_flagged(replay, tmp_path):
    rows = "time,lwp (g/m2)\n2020-01-01T00:00Z,100\n2020-01-01T00:04Z,\n2020-01-01T00:08Z,300\n"
    (tmp_path / "lwp.csv").write_text(rows)
    rays, _ = replay(120.0 * np.arange(5), "--set=radiometer.files=lwp.csv")
    assert_allclose(rays.fields["radiometer_liquid_water_path"], [100, *[np.nan] * 3, 300])
    assert list(rays.fields["flags"][:, 0] & Flag.RADIOMETER_STALE > 0) == [0, 1, 1, 1, 0]
