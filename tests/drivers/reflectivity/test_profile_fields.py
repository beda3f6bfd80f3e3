import numpy as np
import pytest
from numpy.testing import assert_allclose

from dualwave.drivers.recordings.discovery import open_bands
from dualwave.processor import InputError, Settings
from tests.drivers.reflectivity.cloud_files import DBZ, LINEAR, plain
from tests.drivers.reflectivity.profile import GATED, assert_is_the_profile, read


def test_values_that_could_be_in_either_unit_are_not_guessed(tmp_path):
    with pytest.raises(InputError, match=r"could be either.*`units`"):
        read(plain(tmp_path / "a.nc", Ze=(GATED, DBZ + 35, {})))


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
