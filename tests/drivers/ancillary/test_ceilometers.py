import binascii

import netCDF4
import numpy as np
import pytest
from numpy import inf, nan
from numpy.testing import assert_allclose

from dualwave.drivers import load_ancillary
from dualwave.drivers.ancillary.ceilometers import read_bases, read_classification
from dualwave.drivers.ancillary.watch import AncillaryWatch
from dualwave.processor import InputError, Settings
from dualwave.processor.fields import Target

NOON_NS = np.datetime64("2025-06-01T12:00", "ns").astype(np.int64)
SINCE_NOON = "seconds since 2025-06-01 12:00:00"


def write(path, attributes=(), **variables):
    """Each variable is (values, units), or (values, units, dimensions) if not along time."""
    with netCDF4.Dataset(path, "w") as dataset:
        dataset.setncatts(dict(attributes))
        for name, (values, units, *stated) in variables.items():
            dimensions = stated or ("time", "gate")[: np.ndim(values)]
            for dimension, size in zip(dimensions, np.shape(values), strict=True):
                if dimension not in dataset.dimensions:
                    dataset.createDimension(dimension, size)
            variable = dataset.createVariable(name, "f8", dimensions, fill_value=-99)
            variable.units = units
            variable[...] = np.ma.masked_invalid(values)
    return path


def times(count):
    return 15 * np.arange(count), SINCE_NOON


def layers(lowest):
    return np.column_stack([lowest, np.full(len(lowest), -1)])


def chm15k(path, **changes):
    variables = {
        "time": times(4),
        "cbh": (layers([1539, -1, -1, -2]), "m"),
        "sci": ([0, 0, 2, 0], ""),
        "cho": (539, "m"),
        "altitude": (539, "m"),
        "zenith": (0, "degree"),
    }
    return write(path, **variables | changes)


def test_a_chm15k_loses_its_offset_and_tells_clear_sky_from_fog_and_faults(tmp_path):
    bases = read_bases(chm15k(tmp_path / "a"))
    assert_allclose(bases.base_m, [1000, inf, nan, nan])
    assert_allclose(bases.altitude_m, 539)
    assert (bases.time_ns - NOON_NS).tolist() == [0, 15e9, 30e9, 45e9]


def test_readings_are_sorted_and_undated_ones_left_out(tmp_path):
    bases = read_bases(chm15k(tmp_path / "a", time=([30, 0, nan, 15], SINCE_NOON)))
    assert_allclose(bases.base_m, [inf, nan, 1000])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"cbh": (layers([1, 2, 3, 4]), "")}, "cbh has no units"),
        ({"cbh": ([1, 2, 3, 4], "m")}, "cbh must have two dimensions"),
        ({"altitude": (539, "km")}, "altitude lies outside"),
        ({"sci": ([0, 0], "", "gate")}, "sci must hold one value for each time"),
        ({"time": ([nan] * 4, SINCE_NOON)}, "no reading with a time"),
    ],
)
def test_a_file_that_could_be_misread_is_refused(tmp_path, change, cause):
    with pytest.raises(InputError, match=f"bad.nc: .*{cause}"):
        read_bases(chm15k(tmp_path / "bad.nc", **change))


@pytest.mark.parametrize(("count", "gates"), [(2**40, 3), (4, 2**40), (2**20, 2**14)])
def test_a_huge_variable_is_refused_unread(tmp_path, count, gates):
    with netCDF4.Dataset(tmp_path / "a", "w") as dataset:
        dataset.createDimension("time", count)
        dataset.createDimension("range", gates)
        dataset.createVariable("time", "f8", ("time",), chunksizes=(1,))
        dataset.createVariable("range", "f4", ("range",), chunksizes=(1,))
        dataset.createVariable("beta", "f4", ("time", "range"), chunksizes=(1, 1))
    with pytest.raises(InputError, match="we read"):
        read_bases(tmp_path / "a")


def test_a_cl61_in_feet_is_corrected_for_tilt_once(tmp_path):
    path = write(
        tmp_path / "a",
        time=times(4),
        cloud_base_heights=(layers([1010, 1010, nan, nan]), "ft"),
        height_offset=([10] * 4, "ft"),
        tilt_angle=([60] * 4, "degrees"),
        tilt_correction=([1, 0, 0, 0], ""),
        vertical_visibility=([nan, nan, nan, 200], "ft"),
        elevation=(0, "m"),
    )
    bases = read_bases(path)
    assert_allclose(bases.base_m / 0.3048, [1010, 510, inf, nan])
    assert np.isnan(bases.altitude_m).all()


def test_arms_states_flags_and_tilt(tmp_path):
    path = write(
        tmp_path / "a",
        time=times(5),
        first_cbh=([800, -9999, -9999, 800, 800], "m"),
        detection_status=([2, 0, 4, 1, 1], "1"),
        qc_first_cbh=([0, 1, 1, 4, 0], "1"),
        status_flag=([1, 0, 0, 0, 2], "1"),
        tilt_angle=([60] * 5, "degree"),
        alt=(318, "m"),
    )
    bases = read_bases(path)
    assert_allclose(bases.base_m, [400, inf, nan, nan, nan])
    assert_allclose(bases.altitude_m, 318)


@pytest.mark.parametrize("gate_m", [4.8, 10, 30])
def test_the_liquid_base_is_found_in_backscatter(tmp_path, gate_m):
    range_m = np.arange(gate_m, 5000, gate_m)

    def attenuated(extinction_per_m):  # for a lidar ratio of 19 sr
        return extinction_per_m / 19 * np.exp(-2 * np.cumsum(extinction_per_m) * gate_m)

    aerosol = 3e-5 * (range_m < 900)
    liquid = 3e-4 * np.clip(range_m - 1500, 0, None) ** (2 / 3)  # as in adiabatic cloud
    drizzle = 1e-4 * (range_m > 700)
    ice = 6e-4 * np.exp(-(((range_m - 3000) / 700) ** 2))
    skies = aerosol + liquid, drizzle + liquid, aerosol, aerosol + ice, nan * range_m
    path = write(
        tmp_path / "a",
        time=times(5),
        beta=([attenuated(sky) for sky in skies], "sr-1 m-1"),
        range=(range_m, "m", "gate"),
        zenith_angle=(15, "degree"),
    )
    base_range_m = read_bases(path).base_m / np.cos(np.radians(15))
    assert_allclose(base_range_m, [1500, 1500, inf, nan, nan], atol=gate_m)


def message(second, detection, header="CL010226"):
    sky = "  8 0027" + "  0 ////" * 4
    parameters = "00100 10 0002 082 +35 100 01 0012 L0032HN15 133"
    sent = "\r\n".join([header + "\x02", detection, sky, parameters, "000280002c", "\x03"])
    checksum = binascii.crc_hqx(sent.encode(), 0xFFFF) ^ 0xFFFF
    return f"-2025-06-01 12:00:{second:02d}\r\n\x01{sent}{checksum:04x}\x04\r\n\r\n"


MESSAGES = "".join(
    message(second, detection)
    for second, detection in enumerate(
        [
            "2W 00270 01500 ///// 00000000C080",
            "10 01000 ///// ///// 00000000C000",
            "00 ///// ///// ///// 000000000080",
            "40 00060 00200 ///// 000000000080",
            "1A 00270 ///// ///// 400000000080",
            "/0 ///// ///// ///// 000000000080",
        ]
    )
)


@pytest.mark.parametrize(
    "text",
    [
        MESSAGES,
        "-Ceilometer Logfile\n" + MESSAGES.replace("\r", ""),
        MESSAGES.translate(dict.fromkeys(range(1, 5))).replace("\n  8", "\n8"),
        MESSAGES.replace("\r\n\x01", ",\x01").replace("-2025", "2025"),
        MESSAGES.replace(" 12:", "T14:").replace("\r\n\x01", "+02:00\r\n\x01"),
        MESSAGES + "\0\0Initializing... Ready\r\n",
    ],
    ids=["as sent", "titled", "stripped", "time on the header's line", "with a zone", "power cut"],
)
def test_vaisala_messages_as_loggers_write_them(tmp_path, caplog, text):
    (tmp_path / "a").write_bytes(text.encode())
    bases = read_bases(tmp_path / "a")
    assert_allclose(bases.base_m, [270, 304.8, inf, nan, nan, nan])
    assert bases.time_ns[0] == NOON_NS
    assert not caplog.text


@pytest.mark.parametrize(
    ("good", "bad", "cause"),
    [
        ("2W 00270", "2W 00870", "fails its checksum"),
        ("2W 00270", "2W 0270", "is damaged"),
        ("-2025-06-01 12:00:00", "-01/06/25 12:00:00", "follows no time"),
    ],
)
def test_a_damaged_message_is_skipped_with_a_warning(tmp_path, caplog, good, bad, cause):
    (tmp_path / "a").write_bytes(MESSAGES.replace(good, bad).encode())
    assert read_bases(tmp_path / "a").time_ns[0] == NOON_NS + 10**9
    assert "line 2" in caplog.text and cause in caplog.text


def test_messages_with_no_times_are_refused(tmp_path):
    (tmp_path / "a").write_bytes(MESSAGES.replace("-2025-06-01", "").encode())
    with pytest.raises(InputError, match="line 2: the message follows no time"):
        read_bases(tmp_path / "a")


def classification(path, file_type="classification"):
    classes = [[9, 2, 3, 1], [0, 8, 0, 10], [2, 6, 4, 4], [0, 0, 5, 7], [nan] * 4]
    return write(
        path,
        {"cloudnet_file_type": file_type, "year": "2025", "month": "06", "day": "01"},
        time=(12 + np.arange(5) / 8, "decimal hours since midnight"),
        target_classification=(classes, ""),
        height=([0.2, 0.3, 0.4, 0.6], "km", "gate"),
        altitude=(100, "m"),
    )


def test_cloudnets_classes_and_liquid_base(tmp_path):
    profiles = read_classification(classification(tmp_path / "a"))
    assert [[Target(value).name for value in row] for row in profiles.target] == [
        ["INSECTS", "DRIZZLE", "DRIZZLE", "LIQUID_CLOUD"],
        ["UNKNOWN", "UNKNOWN", "UNKNOWN", "INSECTS"],
        ["DRIZZLE", "MELTING", "ICE", "ICE"],
        ["UNKNOWN", "UNKNOWN", "ICE", "MELTING"],
        ["UNKNOWN"] * 4,
    ]
    assert_allclose(profiles.edges_m, [50, 150, 250, 400, 600])
    assert_allclose(profiles.bases.base_m, [250, inf, nan, 250, nan])
    assert profiles.bases.time_ns[0] == NOON_NS


def test_another_programs_classes_are_not_taken_for_cloudnets(tmp_path):
    with pytest.raises(InputError, match="not a Cloudnet classification"):
        read_classification(classification(tmp_path / "a", file_type=""))


def test_a_folder_of_mixed_formats_is_one_series(tmp_path):
    chm15k(tmp_path / "a.nc")
    (tmp_path / "b.dat").write_bytes(message(7, "10 00270 ///// ///// 000000000080").encode())
    bases = load_ancillary(Settings.of({"scatterers.ceilometer": tmp_path})).ceilometer
    assert_allclose(bases.base_m, [1000, 270, inf, nan, nan])
    assert_allclose(bases.altitude_m, [539, nan, 539, 539, 539])


def test_a_live_run_picks_up_new_files(tmp_path):
    folders = {f"scatterers.{name}": tmp_path / name for name in ("ceilometer", "classification")}
    for folder in folders.values():
        folder.mkdir()
    watch = AncillaryWatch(Settings.of(folders), live=True)
    assert not len(watch.ancillary.ceilometer.time_ns) and watch.ancillary.classifications == []
    chm15k(tmp_path / "ceilometer" / "a")
    classification(tmp_path / "classification" / "a")
    watch.refresh()
    assert len(watch.ancillary.ceilometer.time_ns) == 4
    assert len(watch.ancillary.classifications) == 1
