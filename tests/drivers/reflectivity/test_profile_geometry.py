import numpy as np
import pytest

from dualwave.drivers.reflectivity.profiles import infer_scan
from tests.drivers.reflectivity.cloud_files import RANGE_M, plain
from tests.drivers.reflectivity.profile import assert_is_the_profile, read


def test_the_elevation_setting_overrules_the_files(tmp_path):
    path = plain(tmp_path / "a.nc", elevation=("", 90.0, {}), azimuth=("", 0.0, {}))
    assert set(read(path, elevation_deg=-90).elevation_deg) == {-90}


def test_heights_of_a_slant_beam_become_ranges(tmp_path):
    path = plain(tmp_path / "a.nc", range=None, height=("range", RANGE_M / 2, {"units": "m"}))
    assert_is_the_profile(read(path, elevation_deg=30))


@pytest.mark.parametrize(
    ("others", "elevation_deg"),
    [({}, 90), ({"azimuth": ("", 0.0, {})}, 90), ({"elv": ("", 30.0, {"units": "deg"})}, 30)],
)
def test_a_sites_elevation_is_not_the_beams(tmp_path, others, elevation_deg):
    path = plain(tmp_path / "a.nc", elevation=("", 45.0, {"units": "m a.s.l."}), **others)
    assert set(read(path).elevation_deg) == {elevation_deg}


def with_heights(path, height_m, **said):
    height = "range", height_m, {"units": "m", **said}
    return plain(path, range=None, height=height, altitude=("", 50.0, {"units": "m"}))


@pytest.mark.parametrize(
    ("said", "datum_m"),
    [
        ({"standard_name": "altitude"}, 50),
        ({"standard_name": "height_above_reference_ellipsoid"}, 50),
        ({"long_name": "Altitude"}, 50),
        ({"long_name": "Height a.s.l."}, 50),
        ({"long_name": "height above mean sea-level"}, 50),
        ({"long_name": "Altitude above the radar"}, 0),
        ({"long_name": "Height a.g.l."}, 0),
        ({"standard_name": "altitude", "comment": "Computed from range"}, 50),
        ({"long_name": "Altitude over ground"}, 0),
        ({"long_name": "Altitude w.r.t. the antenna"}, 0),
        ({"standard_name": "height", "comment": "The site is 50 m above the ellipsoid"}, 0),
    ],
)
def test_heights_are_from_the_datum_that_the_file_names(tmp_path, caplog, said, datum_m):
    assert_is_the_profile(read(with_heights(tmp_path / "a.nc", RANGE_M + datum_m, **said)))
    assert "first_gate_m" not in caplog.text


@pytest.mark.parametrize(("first_m", "warned"), [(80, True), (20, False)])
def test_heights_that_could_be_above_the_sea_are_warned_of(tmp_path, caplog, first_m, warned):
    moments = read(with_heights(tmp_path / "a.nc", RANGE_M - RANGE_M[0] + first_m))
    assert moments.radar.gates.first_m == first_m
    assert ("taken as above the antenna" in caplog.text) == warned


RAY = np.arange(600)


@pytest.mark.parametrize(
    ("azimuth_deg", "elevation_deg", "mode"),
    [
        (0, np.where(RAY < 250, 90, 45), "pointing"),
        (0, np.interp(RAY, [250, 252], [45, 38]) + RAY % 2 / 10, "pointing"),
        (0, 5 + RAY // 50 * 5, "rhi"),
        (0, np.interp(RAY, [540, 600], [2, 60]), "rhi"),
        (0, RAY / 150, "rhi"),
        (RAY // 25 * 15, 30, "ppi"),
        (np.where(RAY < 250, 350, 80), 30, "pointing"),
        (0, RAY % 300 / 5, "rhi"),
        (0, RAY // 30 * 2, "rhi"),
        (0, RAY % 6 * 15, "rhi"),
        (RAY / 10, 30, "ppi"),
        (RAY % 4 * 90, 75, "ppi"),
    ],
)
def test_stares_in_a_few_directions_are_no_scan(azimuth_deg, elevation_deg, mode):
    assert infer_scan(azimuth_deg + 0.0 * RAY, elevation_deg + 0.0 * RAY).mode == mode


@pytest.mark.parametrize(
    ("axes", "said", "altitude_m"),
    [
        ("", "of the cloud radar above mean sea level", 85),
        ("", "of mast", None),
        ("", "of cloud base above sea level", None),
        ("time", "above sea level", None),
    ],
)
def test_a_lone_height_above_the_sea_is_the_antennas(tmp_path, axes, said, altitude_m):
    height = axes, [85.0] * 4 if axes else 85.0, {"units": "m", "long_name": f"height {said}"}
    assert read(plain(tmp_path / "a.nc", height=height)).radar.site.altitude_m == altitude_m
