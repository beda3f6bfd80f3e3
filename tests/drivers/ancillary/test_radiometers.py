import struct

import netCDF4
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from dualwave.drivers.ancillary.radiometers import join_paths, read_paths
from dualwave.processor.errors import InputError

NAN = np.nan
NOON_S = 1_705_924_800  # 2024-01-22 12:00 UTC
RPG_NOON_S = NOON_S - 978_307_200
SINCE_NOON = {"units": "seconds since 2024-01-22 12:00:00 0:00"}
GRAMS = {"units": "g m-2"}
LWP_FLOAT, LWP_INTEGER, IWV_INTEGER = 934501978, 934501000, 594811000
PLAIN = """time,lwp (g/m2),iwv (kg/m2)
2024-01-22 12:00:00,100.5,12.5
2024-01-22 12:00:10,-3.5,13.5
"""
RADIOMETRICS = """Record,Date/Time,200,Tamb(K),Rain,DataQuality
Record,Date/Time,300,Int. Vapor(cm),Int. Liquid(mm),Cloud Base(km),DataQuality
Record,Date/Time,400,LV2 Processor, 0.00,DataQuality
1,02/01/24 12:00:00,201,275.5,0,1
2,02/01/24 12:00:00,401,Zenith,275.1,1
3,02/01/24 12:00:00,301,1.25,0.1,1.5,1
4,02/01/24 12:00:01,401,Angle20(N),275.1,1
5,02/01/24 12:00:01,301,1.45,0.9,1.5,1
6,02/01/24 12:01:00,201,275.5,1,1
7,02/01/24 12:01:00,401,Zenith,275.1,1
8,02/01/24 12:01:00,301,1.35,0.2,1.5,1
9,02/01/24 12:02:00,301,1.35,0.2,1.5,0
"""


@pytest.fixture
def from_text(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "site.csv").write_bytes(text.encode(encoding))
        return read_paths(tmp_path / "site.csv")

    return read


@pytest.fixture
def from_netcdf(tmp_path):
    def read(**variables):
        """Each is its values and its attributes."""
        with netCDF4.Dataset(tmp_path / "site.nc", "w") as file:
            file.createDimension("time", None)
            for name, (values, attributes) in variables.items():
                variable = file.createVariable(name, "f8", ("time",) * np.ndim(values))
                variable.setncatts(attributes)
                variable[...] = values
        return read_paths(tmp_path / "site.nc")

    return read


@pytest.fixture
def from_rpg(tmp_path):
    def read(code, records, utc=1, end=None):
        """A record is its seconds after noon, flag, path and packed angles."""
        layout = "<iBff" if code == LWP_FLOAT else "<iBfi"
        data = struct.pack("<iiffii", code, len(records), 0, 0, utc, 2)
        data += b"".join(struct.pack(layout, RPG_NOON_S + s, *rest) for s, *rest in records)
        (tmp_path / "site.bin").write_bytes(data[:end])
        return read_paths(tmp_path / "site.bin")

    return read


def seconds(paths):
    return (paths.time_ns - NOON_S * 10**9) / 1e9


@pytest.mark.parametrize(
    ("value", "unit"),
    [(100, "g m-2"), (100, "g / m^2"), (100, "g/m²"), (0.1, "kg m-2"), (0.1, "mm"), (0.01, "cm")],
)
def test_every_usual_unit_gives_the_same_paths(from_text, from_netcdf, value, unit):
    vapour, units = 200 * value, {"units": unit}
    for paths in (
        from_text(f"time,LWP [{unit}],IWV [{unit}]\n2024-01-22T12:00Z,{value},{vapour}\n"),
        from_netcdf(time=([0], SINCE_NOON), lwp=([value], units), iwv=([vapour], units)),
    ):
        assert_allclose([paths.liquid_g_m2, paths.vapour_kg_m2], [[100], [20]])


def test_a_path_with_no_unit_is_refused(from_text, from_netcdf):
    with pytest.raises(InputError, match=r"site\.csv: column 'lwp' has no unit"):
        from_text(PLAIN.replace(" (g/m2)", ""))
    with pytest.raises(InputError, match=r"site\.nc: lwp has no units"):
        from_netcdf(time=([0], SINCE_NOON), lwp=([100], {}))


def test_a_unit_that_no_sky_could_fit_is_refused(from_text):
    with pytest.raises(InputError, match="is the unit right"):
        from_text(PLAIN.replace("g/m2", "cm", 1))


def test_one_wild_reading_is_left_out_with_a_warning(from_text, caplog):
    assert_array_equal(from_text(PLAIN.replace("100.5", "1e6")).liquid_g_m2, [NAN, -3.5])
    assert "1 liquid paths" in caplog.text


def test_a_gap_stays_missing(from_text):
    paths = from_text(PLAIN + "2024-01-22 12:30:00,,-9999\n2024-01-22 13:00:00,7,14.5\n")
    assert_array_equal(paths.liquid_g_m2, [100.5, -3.5, NAN, 7])
    asked_ns = (NOON_S + np.array([20, 900, 1800, 3590])) * 10**9
    assert_array_equal(paths.vapour_at(asked_ns, 300), [13.5, NAN, NAN, 14.5])


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (PLAIN, "utf-8-sig"),
        (PLAIN.replace("\n", "\r\n").replace(",", "\t"), "utf-16"),
        (PLAIN.replace(",", ";").replace(".", ",").replace("m2", "m²"), "cp1252"),
        (f"Radiometer on the roof\n\n{PLAIN.upper()}\n", "utf-8"),
        (PLAIN.replace("time", "date,time").replace("-22 ", "-22,"), "utf-8"),
    ],
)
def test_a_table_as_people_save_it_reads_like_a_clean_one(from_text, text, encoding):
    paths = from_text(text, encoding)
    assert_array_equal(
        [seconds(paths), paths.liquid_g_m2, paths.vapour_kg_m2],
        [[0, 10], [100.5, -3.5], [12.5, 13.5]],
    )


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("time", "2024-01-22T13:00:00+01:00"),
        ("time (UTC+2)", "2024-01-22 14:00"),
        ("time", "22.01.2024 12:00"),
        ("time", "1/22/2024 12:00:00 PM"),
        ("time", "22 Jan 2024 12:00"),
        ("time", NOON_S),
        ("time (hours since 2024-01-22)", 12),
        ("time (UTC+5.5)", "2024-01-22 17:30"),
        ("time (UTC+5.45)", "2024-01-22 17:45"),
        ("time (UTC - 3.5)", "2024-01-22 08:30"),
        ("# times in UTC - 10 s averages\ntime", "2024-01-22 12:00"),
        ("# times are local, UTC+2\ntime (hours since 2024-01-22)", 14),
        ("# times are local, UTC+2\ntime (hours since 2024-01-22 00:00 +01:00)", 13),
        ("# local time is UTC+2\ntime (s since 1970-01-01)", NOON_S),
        ("time UTC+2 (hours since 2024-01-22)", 14),
    ],
)
def test_times_however_they_are_spelled(from_text, heading, cell):
    assert seconds(from_text(f"{heading},lwp (mm)\n{cell},0.1\n")) == [0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (PLAIN.replace("2024-01-22", "01/02/2024"), "'01/02/2024' is ambiguous"),
        (PLAIN.replace("time", "local time"), "may be local"),
        (PLAIN.replace("12:00:10", "12:61:10"), "line 3: there is no such time"),
        ("date,time,lwp (mm)\n2024-01-22 00:00,12.5,1\n", "has no time of day"),
        ("# times are local\ntime (h since 2024-01-22),lwp (mm)\n12,1\n", "may be local"),
        ("time CET (h since 2024-01-22),lwp (mm)\n12,1\n", "may be local"),
        (PLAIN.replace("time", "sample"), "no column is headed 'time'"),
        ("time,wind (m/s)\n2024-01-22 12:00,3\n", "no column is headed like 'lwp"),
        (RADIOMETRICS.replace(",30", ",50"), "we read level 2"),
        ("", "no rows"),
    ],
)
def test_an_unusable_table_is_refused_with_the_cause(from_text, text, cause):
    with pytest.raises(InputError, match=rf"site\.csv.*{cause}"):
        from_text(text)


def test_a_tables_errors_flags_and_angles(from_text):
    paths = from_text(
        "time,lwp (mm),lwp error,rain,qc,azimuth,elevation\n"
        "2024-01-22 12:00,0.1,0.02,no,0,10,150\n"
        "2024-01-22 12:01,0.2,0.03,yes,0,10,90\n"
        "2024-01-22 12:02,0.3,0.04,no,1,10,90\n"
    )
    assert_allclose([paths.liquid_g_m2, paths.liquid_error_g_m2], [[100, 200, NAN], [20, 30, NAN]])
    assert paths.rainy.tolist() == [False, True, False]
    assert (paths.azimuth_deg[0], paths.elevation_deg[0]) == (190, 30)


def test_radiometrics_without_its_rain_sensor_says_so(from_text, caplog):
    assert not from_text(RADIOMETRICS.replace("Rain", "Other")).rainy.any()
    assert "wet readings pass as dry" in caplog.text


@pytest.mark.parametrize("kind", ["301", "301.0", "3.01E+02"])
def test_radiometrics_gives_its_zenith_retrievals_month_first(from_text, kind):
    paths = from_text(RADIOMETRICS.replace("301", kind))
    assert_array_equal(seconds(paths) - 10 * 86_400, [0, 60, 120])
    assert_allclose([paths.liquid_g_m2, paths.vapour_kg_m2], [[100, 200, NAN], [12.5, 13.5, NAN]])
    assert paths.rainy.tolist() == [False, True, True]


def test_arm_line_of_sight_paths_become_vertical(from_netcdf):
    slant = {"units": "cm", "long_name": "Total liquid water along LOS path"}
    paths = from_netcdf(
        base_time=(NOON_S, {}),
        time_offset=([0, 20, 40, 60], {"units": "seconds"}),
        liq=([0.01, 0.02, -9999, 0.01], slant),
        vap=([2, 2, 2, 2], {"units": "cm"}),
        elevation=([90, 30, 90, 90], {"units": "degrees"}),
        wet_window=([0, 0, 0, 1], {}),
    )
    assert_array_equal(seconds(paths), [0, 20, 40, 60])
    assert_allclose([paths.liquid_g_m2, paths.vapour_kg_m2], [[100, 100, NAN, 100], [20] * 4])
    assert paths.rainy.tolist() == [False, False, False, True]


def test_arms_best_estimate_is_kept_unless_assessed_as_bad(from_netcdf):
    paths = from_netcdf(
        time=([0, 1, 2], SINCE_NOON),
        phys_lwp=([1, 2, 3], GRAMS),
        be_lwp=([10, 20, 30], GRAMS),
        qc_be_lwp=([0, 1, 2], {"bit_1_assessment": "Bad", "bit_2_assessment": "Indeterminate"}),
    )
    assert_array_equal(paths.liquid_g_m2, [10, NAN, 30])


@pytest.mark.parametrize(
    "flag",
    [
        ([0, 2, 1], {"definition": "Bit 1: missing_tb\nBit 2: rain_detected"}),
        ([0, 4, 1], {"flag_masks": [1, 4], "flag_meanings": "sun_in_beam rain"}),
        ([1, 2, 3], {"flag_values": [1, 2, 3], "flag_meanings": "good wet_radome failed"}),
    ],
)
def test_a_flag_is_read_by_its_own_account(from_netcdf, flag):
    paths = from_netcdf(time=([0, 1, 2], SINCE_NOON), lwp=([1, 2, 3], GRAMS), quality_flag=flag)
    assert_array_equal(paths.liquid_g_m2, [1, 2, NAN])
    assert paths.rainy.tolist() == [False, True, False]


@pytest.mark.parametrize(
    "clock",
    [
        {"units": "seconds since 1.1.2001, 00:00:00"},
        {"units": "seconds", "long_name": "seconds since 1/1/2001 00:00:00"},
        {"units": "seconds UTC", "long_name": "Time in sec since 2001.01.01. 00:00:00"},
    ],
)
def test_rpg_netcdf_counts_from_2001(from_netcdf, clock):
    paths = from_netcdf(time=([RPG_NOON_S], clock), sampleTms=([250], {}), LWP=([5], GRAMS))
    assert seconds(paths) == [0.25]


def test_unusable_netcdf_is_refused_with_the_cause(from_netcdf):
    with pytest.raises(InputError, match=r"site\.nc: it has no liquid or vapour path"):
        from_netcdf(time=([0], SINCE_NOON))
    with pytest.raises(InputError, match="time has no epoch"):
        from_netcdf(time=([NOON_S], {"units": "s"}), lwp=([1], GRAMS))
    with pytest.raises(InputError, match="no reading with a time"):
        from_netcdf(time=([NAN], {"units": "s"}), lwp=([1], GRAMS))
    with pytest.raises(InputError, match="times are local"):
        from_netcdf(
            time=([0], {"units": "s since 1.1.2001"}), time_reference=(0, {}), lwp=([1], GRAMS)
        )


@pytest.mark.parametrize(("code", "angles"), [(LWP_FLOAT, 120_545.0), (LWP_INTEGER, 450_012_050)])
def test_rpg_binary_flags_and_both_packings_of_angles(from_rpg, code, angles):
    paths = from_rpg(code, [(0, 0b010, 10, angles), (1, 0b001, 20, angles), (2, 0b110, 30, angles)])
    assert_array_equal([seconds(paths), paths.liquid_g_m2], [[0, 1, 2], [10, 20, NAN]])
    assert paths.rainy.tolist() == [False, True, False]
    assert (paths.azimuth_deg[0], paths.elevation_deg[0]) == (120.5, 45)


def test_damaged_or_local_rpg_binary(from_rpg, caplog):
    records = [(0, 0, 10, 90), (1, 0, 20, 90)]
    assert from_rpg(LWP_FLOAT, records, end=-3).liquid_g_m2.tolist() == [10]
    assert "cut short at 1 of 2" in caplog.text
    with pytest.raises(InputError, match="within its header"):
        from_rpg(LWP_FLOAT, records, end=10)
    with pytest.raises(InputError, match="times are local"):
        from_rpg(LWP_FLOAT, records, utc=0)


def test_files_join_by_time_and_the_zenith_wins(from_rpg):
    slant = from_rpg(LWP_FLOAT, [(5, 1, 99, 30)])
    liquid = from_rpg(LWP_FLOAT, [(5, 0, 20, 90), (0, 0, 10, 90)])
    vapour = from_rpg(IWV_INTEGER, [(5, 0, 15, 900_000_000), (9, 0, 16, 900_000_000)])
    paths = join_paths([slant, vapour, liquid])
    assert_array_equal(
        [seconds(paths), paths.liquid_g_m2, paths.vapour_kg_m2],
        [[0, 5, 9], [10, 20, NAN], [NAN, 15, 16]],
    )
    assert paths.rainy.tolist() == [False, True, False]
    assert not len(join_paths([]).time_ns)


def test_a_missing_file_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"none\.nc: no such file"):
        read_paths(tmp_path / "none.nc")


@pytest.mark.parametrize(
    ("midnight", "hour"),
    [
        (" 00:00:00", 12),
        (" 0:00", 12),
        ("T00:00:00.000Z", 12),
        (" 12:00 AM", 12),
        ("T00:00+02:00", 14),
    ],
)
def test_a_date_written_with_midnight_leaves_the_time_to_its_column(from_text, midnight, hour):
    rows = [("date", "time"), *((f"2024-01-22{midnight}", f"{hour}:00:{s}") for s in (10, 20))]
    for order in 1, -1:
        lines = (
            ",".join([*row[::order], end])
            for row, end in zip(rows, ("lwp (mm)", "1", "2"), strict=True)
        )
        assert seconds(from_text("\n".join(lines))).tolist() == [10, 20]


def test_every_column_of_rain_or_of_quality_counts(from_text, caplog):
    paths = from_text(
        "time,lwp (g/m2),rain,wet window,flag,qc,quality flag\n"
        "2024-01-22 12:00,100,0,0,0,1,poor\n"
        "2024-01-22 12:01,200,0,1,0,0,good\n"
    )
    assert_array_equal([paths.liquid_g_m2, paths.rainy], [[NAN, 200], [False, True]])
    assert "'quality flag' is not a number; that column is left out" in caplog.text


@pytest.mark.parametrize(("azimuth", "elevation"), [("azi", "ele"), ("azm", "elv")])
def test_short_names_of_angles_are_told_from_the_sites_elevation(from_text, azimuth, elevation):
    paths = from_text(
        f"time,lwp (g/m2),elevation (m),{azimuth},{elevation} (deg)\n"
        "2024-01-22 12:00,100,45,10,30\n"
        "2024-01-22 12:01,200,45,10,-90\n"
    )
    assert_array_equal([paths.liquid_g_m2, paths.elevation_deg], [[100, NAN], [30, -90]])
    assert paths.azimuth_deg[0] == 10


@pytest.mark.parametrize(
    ("others", "second"),
    [
        ({"quality_flag": ([0, 4], {})}, NAN),
        ({"quality_flag": ([0, 4], {}), "range": (100, {})}, 60),
        ({"qc_tbsky31": ([0, 4], {})}, NAN),
        ({"qc_tbsky31": ([0, 4], {}), "qc_lwp": ([0, 0], {})}, 60),
    ],
)
def test_only_flags_that_bear_on_the_path_condemn_it(from_netcdf, others, second):
    paths = from_netcdf(time=([0, 10], SINCE_NOON), lwp=([50, 60], GRAMS), **others)
    assert_allclose(paths.liquid_g_m2, [50, second])


@pytest.mark.parametrize("seconds", [[0, 10], [0.7, 10.25]])
def test_milliseconds_count_once(from_netcdf, seconds):
    path = {"lwp": ([50, 60], GRAMS), "lwp_random_error": ([5, 6], GRAMS)}
    paths = from_netcdf(time=(seconds, SINCE_NOON), time_ms=([700, 250], {}), **path)
    assert_allclose(paths.time_ns - NOON_S * 10**9, [0.7e9, 10.25e9], atol=1000)
    assert_allclose(paths.liquid_error_g_m2, [5, 6])
