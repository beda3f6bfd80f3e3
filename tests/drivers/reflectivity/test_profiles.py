import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from dualwave.processor import InputError
from tests.drivers.reflectivity import cloud_files as files
from tests.drivers.reflectivity.cloud_files import (
    DBZ,
    LINEAR,
    RANGE_M,
    SECONDS,
    SINCE,
    START_S,
    plain,
)
from tests.drivers.reflectivity.profile import GATED, assert_is_the_profile, read


@pytest.mark.parametrize("write", [files.arm, files.cloudnet, files.rpg, files.mira])
def test_every_makers_file_gives_the_same_profile(tmp_path, write):
    moments = read(write(tmp_path / "a.nc"))
    assert_is_the_profile(moments)
    assert moments.radar.frequency_ghz == pytest.approx(34.83)
    assert (moments.radar.site.altitude_m, moments.scan.mode) == (300, "vertical")
    assert set(moments.elevation_deg) == {90}


@pytest.mark.parametrize(
    "change",
    [
        {"Ze": ("range time", DBZ.T, {"units": "dBZ"})},
        {"Ze": (GATED, LINEAR, {"units": "mm⁶ m⁻³"})},
        {"Ze": (GATED, LINEAR, {})},
        {"Ze": (GATED, DBZ, {})},
        {"range": ("range", RANGE_M / 1e3, {"units": "km"})},
        {"range": ("range", RANGE_M / 0.3048, {"units": "feet"})},
        {"range": ("range", RANGE_M[::-1], {}), "Ze": (GATED, DBZ[:, ::-1], {})},
        {"time": ("time", START_S + SECONDS, {"units": "s (UTC)"})},
        {"time": ("time", SECONDS, {"units": "seconds UTC", "long_name": "since 2020.01.01."})},
    ],
)
def test_other_layouts_and_units_give_the_same_profile(tmp_path, change):
    assert_is_the_profile(read(plain(tmp_path / "a.nc", **change)))


@pytest.mark.parametrize(
    ("change", "setting"),
    [
        ({"Ze": None, "echo": (GATED, DBZ, {})}, {"variable": "echo"}),
        ({"Zh": (GATED, DBZ + 1, {"units": "dBZ"})}, {"variable": "Ze"}),
        ({"Ze": (GATED, LINEAR, {"units": "counts"})}, {"units": "linear"}),
        ({"time": ("time", SECONDS, {"units": "s"})}, {"time_units": SINCE["units"]}),
        (
            {"range": None, "gate": ("gate", RANGE_M, {}), "Ze": ("time gate", DBZ, {})},
            {"variable": "Ze"},
        ),
    ],
)
def test_an_ambiguous_file_names_the_setting_that_resolves_it(tmp_path, change, setting):
    path = plain(tmp_path / "a.nc", **change)
    with pytest.raises(InputError, match=rf"a\.nc: .*{next(iter(setting))}`"):
        read(path)
    assert_is_the_profile(read(path, **setting))


def test_interleaved_modes_are_the_users_choice(tmp_path):
    path = plain(
        tmp_path / "a.nc",
        range=None,
        heights=("mode range", [300 + RANGE_M, 300 + 2 * RANGE_M], {"units": "m MSL"}),
        alt=("", 300.0, {}),
        ModeNum=("time", [0, 1, 0, 1], {}),
    )
    with pytest.raises(InputError, match="`mode` to one of: 0, 1"):
        read(path)
    moments = read(path, mode=1)
    assert_allclose(moments.reflectivity, LINEAR[1::2], rtol=1e-5)
    assert_allclose(moments.radar.gates.range_m, 2 * RANGE_M)


def test_each_band_of_a_file_may_have_its_own_clock_and_gates(tmp_path):
    path = plain(
        tmp_path / "a.nc",
        time_w=("time_w", [0.5, 3.5], SINCE),
        range_w=("range_w", [100.0, 110, 130], {"units": "m"}),
        Ze_w=("time_w range_w", np.full((2, 3), 10.0), {"units": "dBZ"}),
    )
    moments = read(path, variable="Ze_w")
    assert_array_equal(moments.time_ns - START_S * 10**9, [5e8, 35e8])
    assert_array_equal(moments.radar.gates.range_m, [100, 110, 130])
    assert_is_the_profile(read(path, variable="Ze"))


def test_one_ray_is_read_with_a_warning(tmp_path, caplog):
    path = plain(tmp_path / "a.nc", time=("time", [0.0], SINCE), Ze=(GATED, DBZ[:1], {}))
    assert_allclose(read(path).reflectivity, LINEAR[:1], rtol=1e-5)
    assert "one ray" in caplog.text


@pytest.mark.parametrize(
    ("width", "rate", "altitude"),
    [
        ((3e-7, ""), ("prf", 5000, ""), (1600, "")),
        ((0.3, "microseconds"), ("prf", 5, "kHz"), (1.6, "kilometers")),
        ((0.3, "µs"), ("prt", 200, "us"), (1.6, "km above sea level")),
        ((300, "ns"), ("prt", 0.2, "ms"), (1600 / 0.3048, "ft")),
    ],
)
def test_what_a_file_says_of_its_radar_is_read_in_its_units(
    tmp_path, caplog, width, rate, altitude
):
    said = ("pulse_width", *width), rate, ("altitude", *altitude)
    variables = {name: ("", value, {"units": units}) for name, value, units in said}
    radar = read(plain(tmp_path / "a.nc", **variables)).radar
    assert_allclose([radar.pulse_width_us, radar.prt_s, radar.site.altitude_m], [0.3, 2e-4, 1600])
    assert "unknown units" not in caplog.text


def test_a_unit_that_is_not_known_is_warned_of(tmp_path, caplog):
    assert read(plain(tmp_path / "a.nc", prf=("", 5000, {"units": "pps"}))).radar.prt_s == 2e-4
    assert "a.nc: prf has the unknown units 'pps', taken as hz" in caplog.text


@pytest.mark.parametrize(
    ("said", "edge"),
    [
        ("Time at the end of each recorded ray", "end"),
        ("start of averaging interval", "start"),
        ("time in seconds since the start of the volume", None),
        ("seconds since the start of the first profile", None),
        ("midway between the start and end of the averaging period", None),
        ("time at the centre of the ray", None),
    ],
)
def test_a_time_that_is_not_the_rays_centre_is_warned_of(tmp_path, caplog, said, edge):
    time = "time", SECONDS, SINCE | {"long_name": said}
    assert_is_the_profile(read(plain(tmp_path / "a.nc", time=time)))
    assert f"each ray's {edge}" in caplog.text if edge else "each ray's" not in caplog.text
