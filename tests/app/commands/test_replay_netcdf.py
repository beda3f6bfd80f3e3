import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dualwave.drivers import read_archive
from tests.drivers.iq import test_chilbolton as chilbolton
from tests.drivers.reflectivity.cloud_files import SINCE, write

# The echoes below have no gas in them, and no change of |K|² with temperature.
BARE = ["--set=atmosphere.gas=none", "--set=long.k_squared=local", "--set=short.k_squared=local"]


def archived(field):
    return np.concatenate([rays.fields[field] for rays in read_archive("out")])


def cloud(seconds, range_m, db_km):
    """An echo that falls with range, and is attenuated by `db_km` each way."""
    return np.tile(-10 - (3 + 2 * db_km) * range_m / 1e3, (len(seconds), 1))


def test_both_bands_of_one_file_are_put_in_order_by_their_names(dualwave):
    seconds, range_m = np.arange(5.0), np.cumsum(np.tile([30.0, 60], 40))
    write(
        "both.nc",
        time=("time", seconds, SINCE),
        range=("range", range_m, {}),
        ZeW=("time range", cloud(seconds, range_m, 1.5), {}),
        ZeKa=("time range", cloud(seconds, range_m, 0), {}),
    )
    dualwave("replay", "both.nc", "--out", "out", *BARE)
    assert np.nanmedian(archived("specific_attenuation")) == pytest.approx(1.5, rel=0.01)
    reports = json.loads(dualwave("inspect", "both.nc", "--json")[1])
    assert {report["variable"] for report in reports} == {"ZeKa", "ZeW"}


@pytest.mark.parametrize(("interval_s", "rays"), [(3.0, 10), (2.0, 30)])
def test_radars_with_other_clocks_and_gates_share_dwells(dualwave, interval_s, rays):
    for name, ghz, seconds, range_m, db_km in (
        ("ka.nc", 35.0, np.arange(0.7, 60, 2), np.arange(150, 3000, 30.0), 0),
        ("w.nc", 94.0, np.arange(1.1, 60, interval_s), np.arange(110, 3000, 25.0), 1.5),
    ):
        write(
            name,
            time=("time", seconds, SINCE),
            range=("range", range_m, {}),
            frequency=("", ghz, {}),
            Ze=("time range", cloud(seconds, range_m, db_km), {"units": "dBZ"}),
        )
    summary = json.loads(dualwave("replay", "ka.nc", "w.nc", "--out", "out", "--json", *BARE)[1])
    assert (summary["rays"], summary["unpaired_rays"]) == (rays, 0)
    assert_allclose(np.nanmedian(archived("specific_attenuation"), axis=1), 1.5, rtol=0.01)


def test_chilbolton_pulses_are_inspected_and_replayed(dualwave):
    chilbolton.write("iq.nc", chilbolton.tones())
    assert "300 Chilbolton I/Q pulses, 100 a ray" in dualwave("inspect", "iq.nc")[1]
    dualwave("replay", "iq.nc", "--out", "out", "--set", "long.noise_dbm=-60")
    dbz = archived("reflectivity_long")
    expected = 10 * np.log10(4 * (chilbolton.RANGE_M / 1e3) ** 2)
    assert len(dbz) >= 3
    assert_allclose(dbz, np.broadcast_to(expected, dbz.shape), atol=0.01)
