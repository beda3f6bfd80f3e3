from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from dualwave.drivers.radar.recordings import open_bands
from dualwave.drivers.radar.reflectivity import read_files
from dualwave.drivers.radar.reflectivity.profiles import _scan
from dualwave.processor import InputError, Settings
from dualwave.processor.blocks import Moments
from dualwave.processor.settings import BandSettings
from tests.drivers.radar import cloud_files as files
from tests.drivers.radar.cloud_files import DBZ, LINEAR, RANGE_M, SECONDS, SINCE, START_S, plain

GATED = "time range"


def read(path, **settings):
    return Moments.join(list(read_files([path], BandSettings(**settings), Counter())))


def assert_is_the_profile(moments):
    assert_allclose(moments.reflectivity, LINEAR, rtol=1e-5)
    assert_allclose(moments.radar.gates.range_m, RANGE_M)
    assert_allclose(moments.time_ns - START_S * 10**9, SECONDS * 1e9, atol=1)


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


def test_values_that_could_be_in_either_unit_are_not_guessed(tmp_path):
    with pytest.raises(InputError, match=r"could be either.*`units`"):
        read(plain(tmp_path / "a.nc", Ze=(GATED, DBZ + 35, {})))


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


def test_the_elevation_setting_overrules_the_files(tmp_path):
    path = plain(tmp_path / "a.nc", elevation=("", 90.0, {}), azimuth=("", 0.0, {}))
    assert set(read(path, elevation_deg=-90).elevation_deg) == {-90}


def test_heights_of_a_slant_beam_become_ranges(tmp_path):
    path = plain(tmp_path / "a.nc", range=None, height=("range", RANGE_M / 2, {"units": "m"}))
    assert_is_the_profile(read(path, elevation_deg=30))


def test_one_ray_is_read_with_a_warning(tmp_path, caplog):
    path = plain(tmp_path / "a.nc", time=("time", [0.0], SINCE), Ze=(GATED, DBZ[:1], {}))
    assert_allclose(read(path).reflectivity, LINEAR[:1], rtol=1e-5)
    assert "one ray" in caplog.text


def test_each_chirp_sequence_has_its_own_sample_count(tmp_path):
    samples = 4 * np.sqrt(np.pi) * np.repeat([0.2, 0.8], [2, 4]) / (0.299792458 / 34.83)
    joined = plain(
        tmp_path / "a.nc",
        freq=("", 34.83, {}),
        sigma=(GATED, DBZ**0, {"units": "m/s"}),
        SeqAvg=("chirp", [4000, 2000], {}),
        SeqIntTime=("chirp", [0.2, 0.8], {}),
        range_offsets=("chirp", [1, 3], {}),
    )
    for path in (joined, files.rpg(tmp_path / "b.nc")):
        assert_allclose(1 / read(path).variance, np.tile(samples, (4, 1)), rtol=1e-4)


def test_what_subtracting_noise_leaves_in_linear_values_is_masked(tmp_path):
    range_m = 200 + 30.0 * np.arange(100)
    linear = 1e-5 * (range_m / 1e3) ** 2 * np.random.default_rng(1).normal(size=(100, 100))
    linear[:, 40:50] += 0.01
    path = plain(
        tmp_path / "a.nc",
        time=("time", np.arange(100.0), SINCE),
        range=("range", range_m, {}),
        Ze=(GATED, linear, {"units": "mm6 m-3"}),
    )
    echo = np.isfinite(read(path).reflectivity)
    # Four standard deviations pass 0.3 of the 9000 gates of noise, on average.
    assert echo[:, 40:50].all() and echo.sum() <= 1000 + 3


@pytest.mark.parametrize("pulse_gates", [1, 4, 8])
def test_oversampled_gates_show_the_length_of_their_pulse(tmp_path, pulse_gates):
    rng, range_m = np.random.default_rng(3), 200 + 30.0 * np.arange(120)
    scatterers = rng.normal(size=(2 * 20, 150, 119 + pulse_gates))  # I and Q of 20 pulses
    volts = np.lib.stride_tricks.sliding_window_view(scatterers, pulse_gates, axis=2).sum(axis=3)
    weather_db = 10 * np.sin(range_m / 1500 + np.arange(150)[:, None] / 40)
    path = plain(
        tmp_path / "a.nc",
        time=("time", np.arange(150.0), SINCE),
        range=("range", range_m, {}),
        Ze=(GATED, weather_db + 10 * np.log10((volts**2).mean(axis=0)), {"units": "dBZ"}),
    )
    # Correlations under 0.1 are left out, which costs up to 6%; sampling adds about 5%.
    expected = pytest.approx(30 * pulse_gates, rel=0.2) if pulse_gates > 1 else None
    assert read(path).radar.correlated_m == expected
    assert read(path, pulse_width_us=0.2).radar.correlated_m is None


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


def test_each_rays_pulse_interval_is_read_in_its_units(tmp_path):
    scanning = {
        "azimuth": ("time", np.zeros(4), {}),
        "elevation": ("time", np.full(4, 90.0), {}),
        "n_samples": ("time", np.full(4, 1000), {}),
        "frequency": ("", 35e9, {}),
        "sigma": (GATED, DBZ**0, {"units": "m/s"}),
    }
    path = plain(tmp_path / "a.nc", prt=("time", np.full(4, 200.0), {"units": "us"}), **scanning)
    assert_allclose(1 / read(path).variance, 4 * np.sqrt(np.pi) * 0.2 * 35 / 0.299792458, rtol=1e-4)


@pytest.mark.parametrize(
    ("others", "elevation_deg"),
    [({}, 90), ({"azimuth": ("", 0.0, {})}, 90), ({"elv": ("", 30.0, {"units": "deg"})}, 30)],
)
def test_a_sites_elevation_is_not_the_beams(tmp_path, others, elevation_deg):
    path = plain(tmp_path / "a.nc", elevation=("", 45.0, {"units": "m a.s.l."}), **others)
    assert set(read(path).elevation_deg) == {elevation_deg}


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
    assert _scan(azimuth_deg + 0.0 * RAY, elevation_deg + 0.0 * RAY).mode == mode


HUNDREDTHS = GATED, np.int16(100 * DBZ), {"units": "dBZ (X100)"}
OTHER = GATED, DBZ - 20, {"units": "dBZ"}


@pytest.mark.parametrize(
    "fields",
    [
        {"Ze": None, "Reflectivity": OTHER, "ReflectivityBestEstimate": HUNDREDTHS},
        {"Ze": None, "ZED_XHC": OTHER, "ZED_HC": (GATED, DBZ, {"units": "dBZ"})},
        {"ZE45": OTHER},
        {"Ze": (*HUNDREDTHS[:2], {"units": "dBZ (X100)", "scale_factor": 0.01})},
    ],
)
def test_more_makers_fields_are_told_apart_and_scaled(tmp_path, fields):
    assert_is_the_profile(read(plain(tmp_path / "a.nc", **fields)))


@pytest.mark.parametrize(
    ("meanings", "settings", "masked"),
    [
        ("", {}, True),
        ("coupling noise good_signal", {}, True),
        ("unknown signal background", {}, False),
        ("", {"variable": "reflectivity"}, False),
    ],
)
def test_a_background_mask_says_what_is_echo(tmp_path, caplog, meanings, settings, masked):
    mask = np.tile(np.int8([-1, 0, 1, 1, 1, 0]), (4, 1))
    said = {"flag_values": np.int8([-1, 0, 1]), "flag_meanings": meanings}
    fields = {"reflectivity": (GATED, DBZ, {"units": "dBZ"})}
    fields["background_mask"] = GATED, mask, said
    moments = read(plain(tmp_path / "a.nc", Ze=None, **fields), **settings)
    assert_allclose(moments.reflectivity, np.where((mask != 1) & masked, np.nan, LINEAR), rtol=1e-5)
    assert ("background_mask is 1" in caplog.text) == masked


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


def test_what_is_not_undone_is_warned_of(tmp_path, caplog):
    north = {"northangle": ("time", [302.15] * 4, {})}
    read(plain(tmp_path / "a.nc", **north))
    assert "northangle" not in caplog.text and "ARSCL" not in caplog.text
    slant = {"elv": ("time", [20.0] * 4, {}), "reflectivity_best_estimate": OTHER}
    read(plain(tmp_path / "b.nc", **north, **slant))
    assert "`azimuth_offset_deg` to 302.15" in caplog.text and "removed twice" in caplog.text


def test_the_long_bands_settings_are_enough_for_a_lone_file(tmp_path):
    path = str(plain(tmp_path / "a.nc", Zh=OTHER))
    assert list(open_bands([path], Settings.of({"long.variable": "Ze"}))) == ["long"]
    for short in {"short.variable": "Zx"}, {"short.units": "dBZ"}:
        with pytest.raises(InputError, match="variable"):
            open_bands([path], Settings.of({"long.variable": "Ze"} | short))
    with pytest.raises(InputError, match="variable"):
        open_bands([path], Settings())
