from pathlib import Path

import netCDF4
import numpy as np
import pytest

from dualwave.drivers.ancillary.brightness import read_record, write_series
from dualwave.processor.errors import InputError

ROWS = "2025-06-01T00:00:10Z,{1}\n2025-06-01T00:00:00Z,{0}\n"


def table(tmp_path, headings, first, second=None):
    path = tmp_path / "sky.csv"
    path.write_text(f"time,{headings}\n" + ROWS.format(first, second or first), "utf-8")
    return path


@pytest.mark.parametrize(
    "heading",
    ["tb 37.5 GHz (K)", "TB_37p5GHz_K", "Tb (37.5 GHz) [K]", "brightness temperature 0.8 cm (K)"],
)
def test_a_heading_gives_the_frequency(tmp_path, heading):
    record = read_record(table(tmp_path, f"{heading},tb error (K)", "50.5,1", "60.5,1"))
    assert record.frequency_ghz == pytest.approx([37.5], abs=0.03)
    assert record.brightness_k.tolist() == [[50.5], [60.5]]
    assert record.elevation_deg == 90


def test_other_columns_come_in_our_units_and_empty_cells_stay_missing(tmp_path):
    headings = "tb (K),beacon (dBm),elevation,cloud top (km),clear"
    record = read_record(table(tmp_path, headings, "50,-95,32.6,1.5,yes", ",-96,32.6,,"), [28.56])
    assert (record.frequency_ghz, record.elevation_deg) == ((28.56,), 32.6)
    np.testing.assert_equal(record.brightness_k[:, 0], [50, np.nan])
    np.testing.assert_equal([record.cloud_top_m, record.clear], [[1500, np.nan], [1, np.nan]])


@pytest.mark.parametrize(
    ("headings", "row", "cause"),
    [
        ("lwp (g/m2),rain", "1,0", "no brightness"),
        ("tb (K),rain", "50,0", "no frequency"),
        ("tb 30 GHz,rain", "50,0", "has no unit"),
        ("tb 30 GHz (degC),rain", "50,0", "is in 'degC'"),
        ("tb 30 GHz (K),rain", "5000,0", "is the unit right"),
        ("tb 300 GHz (K),rain", "50,0", "outside 5 to 100"),
        ("tb 30 GHz (K),beacon (dB)", "50,-95", "give --elevation-deg"),
        ("tb 22 GHz (K),tb 24 GHz (K),tb 31 GHz (K)", "50,50,50", "choose one or two"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, headings, row, cause):
    with pytest.raises(InputError, match=f"sky.csv.*{cause}"):
        read_record(table(tmp_path, headings, row))


def test_netcdf_channels_are_picked_and_other_elevations_left_out(tmp_path):
    path = tmp_path / "sky.nc"
    with netCDF4.Dataset(path, "w") as dataset:
        dataset.createDimension("time", 3)
        dataset.createDimension("frequency", 3)
        for name, dimensions, units, values in (
            ("time", ["time"], "hours since 2025-06-01", [0, 0.5, 1]),
            ("frequency", ["frequency"], "GHz", [22.24, 23.84, 31.4]),
            ("tb", ["time", "frequency"], "K", 20 + np.arange(9).reshape(3, 3)),
            ("elevation_angle", ["time"], "degree", [90, 30, 90]),
            ("rainfall_rate", ["time"], "m s-1", [0, 0, 1e-6]),
        ):
            variable = dataset.createVariable(name, "f4", dimensions)
            variable.units, variable[:] = units, values
    record = read_record(path, [31.4, 22.2])
    assert record.frequency_ghz == (31.4, 22.24)
    np.testing.assert_equal(record.brightness_k, [[22, 20], [np.nan, np.nan], [28, 26]])
    assert record.rain_mm_h == pytest.approx([0, 0, 3.6])
    assert record.time_ns[1] == (1_748_736_000 + 1800) * 10**9
    with pytest.raises(InputError, match="--ghz must name those"):
        read_record(path, [90])
    with netCDF4.Dataset(path, "a") as dataset:
        dataset.createVariable("time_reference", "i4")[...] = 0
    with pytest.raises(InputError, match="times are local"):
        read_record(path, [31.4])


def test_either_column_may_say_that_the_antenna_is_wet(tmp_path):
    record = read_record(table(tmp_path, "tb 30 GHz (K),wet,wet window", "50,0,0", "50,0,1"))
    assert record.wet.tolist() == [0, 1]


@pytest.mark.parametrize(("elevation", "last_k"), [(30, np.nan), (90, 90)])
def test_other_azimuths_are_left_out_except_at_the_zenith(tmp_path, caplog, elevation, last_k):
    samples = enumerate([(30, 0), (31, 0), (32, 359.9), (90, 180)])
    rows = (f"2025-06-01 00:0{n},{tb},{elevation},{azimuth}\n" for n, (tb, azimuth) in samples)
    (path := tmp_path / "sky.csv").write_text("time,tb 30 GHz (K),el,az\n" + "".join(rows))
    np.testing.assert_equal(read_record(path).brightness_k[:, 0], [30, 31, 32, last_k])
    assert ("1 samples not at azimuth 0°" in caplog.text) == (elevation < 90)


@pytest.mark.parametrize("name", [".", "file/out.csv"])
def test_a_place_that_cannot_be_written_is_bad_input(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    Path("file").touch()
    with pytest.raises(InputError, match="cannot be written"):
        write_series(Path(name), "title", np.array([0]), {})
