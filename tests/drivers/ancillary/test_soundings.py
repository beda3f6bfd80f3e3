from datetime import UTC, datetime

import netCDF4
import numpy as np
import pytest

from dualwave.drivers.ancillary.soundings import read_soundings
from dualwave.processor import InputError
from dualwave.processor.propagation.atmosphere import saturation_hpa, standard_atmosphere
from dualwave.processor.propagation.gas import gas_attenuation

AIR = standard_atmosphere()
Z = np.arange(300.0, 12_301, 400)
P, K, E = AIR.at(Z)
C, RH = K - 273.15, 100 * E / saturation_hpa(K)
DEW = np.interp(E, saturation_hpa(np.arange(170, 320, 0.01)), np.arange(170, 320, 0.01)) - 273.15
MIXING = 0.622 * E / (P - E)
NOON_NS = int(datetime(2024, 3, 1, 12, tzinfo=UTC).timestamp()) * 10**9
HOUR_NS = 3600 * 10**9
HEADER = "height (m),pressure (hPa),temperature (C),RH (%)"


def table(header=HEADER, columns=(Z, P, C, RH), before=""):
    rows = (before + ",".join(f"{x:.7g}" for x in row) for row in zip(*columns, strict=True))
    return "\n".join([header, *rows]) + "\n"


def wyoming(hour=12):
    rows = [
        f"{p:7.1f}{z:7.0f}{c:7.1f}{dew:7.1f}{90:7}{20:7}" if z < 10_000 else
        f"{p:7.1f}{z:7.0f}{c:7.1f}{'':7}{90:7}{20:7}"
        for p, z, c, dew in zip(P, Z, C, DEW, strict=True)
    ]  # fmt: skip
    return "\n".join([
        f"<H2>12345 Somewhere Observations at {hour:02}Z 01 Mar 2024</H2>", "<PRE>", "-" * 42,
        "   PRES   HGHT   TEMP   DWPT   DRCT   SKNT", "    hPa      m      C      C    deg   knot",
        "-" * 42, " 1000.0    111", *rows, "</PRE><PRE>", "   Observation time: 240301/0000",
        "   1000 hPa to 500 hPa thickness: 5400.00", "</PRE>\n",
    ])  # fmt: skip


def igra(when="2024 03 01 12 1200"):
    rows = [
        f"20 -9999 {p * 100:6.0f}B{z if n % 5 == 2 else -9999:5.0f} {c * 10:5.0f}B-9999 "
        f"{(c - dew) * 10:5.0f} -9999 -8888 "
        for n, (p, z, c, dew) in enumerate(zip(P, Z, C, DEW, strict=True))
    ]
    rows.insert(1, "20 -9999  96000 -9999 -9999 -9999 -9999    90   103 ")
    return "\n".join([f"#XXM00012345 {when} {len(rows):4} ncdc-gts", *rows]) + "\n"


def spc():
    rows = table("%RAW%\n1000.00,111.00,-9999.00,-9999.00,-9999.00,-9999.00",
                 (P, Z, C, DEW, 0 * Z, 0 * Z + 20))  # fmt: skip
    return (
        f"%TITLE%\n XXX   240301/1200\n\n LEVEL HGHT TEMP DWPT WDIR WSPD\n{rows}%END%\nCAPE 1 2\n"
    )


TEXTS = {
    "wyoming": wyoming(),
    "igra": igra(),
    "spc": spc(),
    "titled": "Launched 2024-03-01 12:00 UTC\n" + table(),
    "wyoming csv": table(
        "time,pressure_hPa,geopotential height_m,temperature_C,dew point temperature_C",
        (P, Z, C, DEW),
        before="2024-03-01 12:00:00,",
    ),
}


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "ascent").write_bytes(text.encode(encoding))
        return read_soundings(tmp_path / "ascent")

    return read


def write_netcdf(path, **variables):
    with netCDF4.Dataset(path, "w") as dataset:
        for name, (values, units) in variables.items():
            dimensions = [f"n{size}" for size in np.shape(values)]
            for dimension in set(dimensions) - dataset.dimensions.keys():
                dataset.createDimension(dimension, int(dimension[1:]))
            dataset.createVariable(name, "f8", dimensions)[...] = values
            dataset[name].units = units
    return path


def write_arm(path, celsius=C):
    return write_netcdf(
        path,
        time=(Z - Z[0] + 43_200, "seconds since 2024-03-01 00:00:00 0:00"),
        alt=(Z, "meters above Mean Sea Level"),
        pres=(P, "hPa"),
        tdry=(celsius, "C"),
        rh=(RH, "%"),
    )


def attenuation_db(sounding):
    height_m = np.arange(300.0, 10_000, 5)
    return np.trapezoid(gas_attenuation(94, sounding.at(height_m)), height_m) / 1e3


def assert_is_the_air(sounding):
    # Straight lines between levels 400 m apart overstate vapour by (400 / 2000)² / 12 = 0.3 %.
    assert attenuation_db(sounding) == pytest.approx(attenuation_db(AIR), rel=0.007)
    assert sounding.height_m[0] == pytest.approx(300, abs=5)
    assert not sounding.above_ground


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("name", TEXTS)
def test_one_ascent_attenuates_alike_in_every_text_format(read, name, encoding):
    (sounding,) = read(TEXTS[name].replace("\n", "\r\n"), encoding)
    assert_is_the_air(sounding)
    assert sounding.time_ns == NOON_NS


def test_an_arm_sonde_is_read_at_its_launch(tmp_path):
    (sounding,) = read_soundings(write_arm(tmp_path / "sonde"))
    assert_is_the_air(sounding)
    assert sounding.time_ns == NOON_NS


def test_a_failed_ascent_is_refused_with_its_cause(tmp_path):
    with pytest.raises(InputError, match="sonde: a failed ascent: temperature at 1 of its 31"):
        read_soundings(write_arm(tmp_path / "sonde", np.where(Z > 300, -9999, C)))


@pytest.mark.parametrize("ground", ["sfc_height_amsl", "sfc_height"])
def test_a_model_file_gives_each_usable_hour_above_sea_level(tmp_path, caplog, ground):
    path = write_netcdf(
        tmp_path / "model",
        time=([12, 13, 14], "hours since 2024-03-01 00:00:00 +00:00"),
        height=([Z - 290] * 3, "m"),
        **{ground: ([290] * 3, "m")},
        pressure=([P * 100] * 3, "Pa"),
        temperature=([K, K * np.nan, K], "K"),
        q=([MIXING / (1 + MIXING)] * 3, "1"),
    )
    soundings = read_soundings(path)
    assert [each.time_ns for each in soundings] == [NOON_NS, NOON_NS + 2 * HOUR_NS]
    assert_is_the_air(soundings[1])
    assert "skipped 1 of 3" in caplog.text


def test_a_wyoming_page_holds_many_ascents_whose_blanks_shift_no_column(read):
    first, second = read(wyoming(0) + wyoming(12))
    assert (first.time_ns, second.time_ns) == (NOON_NS - 12 * HOUR_NS, NOON_NS)
    assert second.wind_m_s == pytest.approx(10.289, abs=0.001)
    assert second.vapour_hpa == pytest.approx(E, rel=0.1)


def test_igra_midnight_ascents_leave_the_day_before_and_need_no_repair(read, caplog):
    soundings = read(igra("2024 03 01 00 2300") + igra("2024 03 01 12 9999"))
    assert [each.time_ns for each in soundings] == [NOON_NS - 13 * HOUR_NS, NOON_NS]
    assert soundings[0].height_m == pytest.approx(Z, abs=5)
    assert not caplog.records


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("Alt [ft],P [inHg],Temp [°F],Dewpoint [°F]",
         (Z / 0.3048, P / 33.8639, C * 1.8 + 32, DEW * 1.8 + 32)),
        ("z_km,p_Pa,T_K,mixing_ratio_g/kg", (Z / 1e3, P * 100, K, MIXING * 1e3)),
        ("Height (m MSL),p (kPa),T (K),q (kg/kg)", (Z, P / 10, K, MIXING / (1 + MIXING))),
        ("z (m),p (mb),T (K),vapour density (g/m3)", (Z, P, K, 216.7 * E / K)),
        ("height,pressure,temperature,rh", (Z / 0.3048, P, K, RH)),
        (HEADER, (Z[::-1], P[::-1], C[::-1], RH[::-1])),
    ],
)  # fmt: skip
def test_usual_headings_units_and_orders_mean_the_same(read, header, columns, caplog):
    assert_is_the_air(*read(table(header, columns)))
    assert not caplog.records


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        (HEADER.replace("(m)", "(m AGL)"), (Z - 300, P, C, RH)),
        (HEADER, (Z - 300, P, C, RH)),
        (HEADER.removeprefix("height (m),"), (P, C, RH)),
    ],
)
def test_heights_count_from_the_ground_if_so_headed_evident_or_absent(read, header, columns):
    (sounding,) = read(table(header, columns))
    assert sounding.above_ground
    # The standard atmosphere is hydrostatic as if dry; its vapour is worth 9 m.
    assert sounding.height_m == pytest.approx(Z - 300, abs=10)


def test_a_missing_first_pressure_does_not_move_the_ground(read):
    (sounding,) = read(table(columns=(Z - 300, np.where(Z > 300, P, np.nan), C, RH)))
    assert sounding.above_ground


def test_times_that_a_spreadsheet_made_into_day_numbers_are_warned_of(read, caplog):
    (sounding,) = read(table("time," + HEADER, before="45352.46875,"))
    assert sounding.time_ns is None
    assert "its times are left out" in caplog.text


def test_damage_is_cleaned_with_one_warning(read, caplog):
    lines = table().split("\n")
    lines[20:20] = [lines[19], lines[15], "30000,12,-50,1", "7600,-9999,-30,5", "7650,380,999,5"]
    lines[9] = lines[9].rsplit(",", 1)[0] + ",*****"
    lines[1:1] = ["100,1000,,"]
    (sounding,) = read("\n".join(lines + lines[-3:5:-1]))  # and the fall after the burst
    assert sounding.height_m == pytest.approx(Z)
    assert_is_the_air(sounding)
    (record,) = caplog.records
    for repair in "reversed", "impossible temperatures", "humidities filled in: 1":
        assert repair in record.message


def test_a_short_sounding_is_warned_of(read, caplog):
    read(table(columns=(Z[:8], P[:8], C[:8], RH[:8])))
    assert "ends at 3.1 km, extended by the standard atmosphere" in caplog.text


def test_thinning_keeps_the_attenuation_of_a_layered_sounding(read):
    height_m = np.arange(300.0, 20_000, 4)
    pressure, kelvin, vapour = AIR.at(height_m)
    vapour *= 1 + 0.4 * np.sin(height_m / 6)
    header = "z (m),p (hPa),T (K),e (hPa)"
    (thin,) = read(table(header, (height_m, pressure, kelvin, vapour)))
    assert len(thin.height_m) <= 500
    assert_is_the_air(thin)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (table(HEADER.replace(" (C)", "")), "'temperature' has no unit"),
        (table(HEADER.replace("(C)", "(K)")), "temperatures are impossible"),
        (table(HEADER.replace("(m)", "(ft)")), "heights span 3658 m but its pressures"),
        (table(columns=(Z, P, C, RH / 100)), "looks like a fraction"),
        (table(HEADER.replace("RH", "cloud")), "no column of relative humidity"),
        (table() + table(columns=(Z, P - 1, C, RH)), "not one ascent"),
        (igra().replace("96000", "96x00"), "line 3: not an IGRA2 level"),
        (igra("2024 02 31 12 1200"), "line 1: there is no such time"),
        (wyoming().replace(" 1000.0    111", " 1000.0 111"), "line 7: its values do not line up"),
        (table() + "\n" * 50_000, "limit of 50000 lines"),
        ("", "is empty"),
    ],
    ids=lambda value: value if len(value) < 50 else "file",
)
def test_what_cannot_be_trusted_is_refused_with_its_cause(read, text, cause):
    with pytest.raises(InputError, match=f"ascent.*{cause}"):
        read(text)
