import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from dualwave.drivers.ancillary.radiometers import join_paths, read_paths
from dualwave.processor.errors import InputError
from tests.drivers.ancillary.radiometers.readings import (
    IWV_INTEGER,
    LWP_FLOAT,
    NAN,
    NOON_S,
    PLAIN,
    SINCE_NOON,
    seconds,
)


@pytest.mark.parametrize(
    ("value", "unit"),
    [(100, "g m-2"), (100, "g / m^2"), (100, "g/m²"), (0.1, "kg m-2"), (0.1, "mm"), (0.01, "cm")],
)
def test_every_usual_unit_gives_the_same_lwp_and_iwv(from_text, from_netcdf, value, unit):
    vapour, units = 200 * value, {"units": unit}
    for paths in (
        from_text(f"time,LWP [{unit}],IWV [{unit}]\n2024-01-22T12:00Z,{value},{vapour}\n"),
        from_netcdf(time=([0], SINCE_NOON), lwp=([value], units), iwv=([vapour], units)),
    ):
        assert_allclose([paths.liquid_g_m2, paths.vapour_kg_m2], [[100], [20]])


def test_an_lwp_with_no_unit_is_refused(from_text, from_netcdf):
    with pytest.raises(InputError, match=r"site\.csv: column 'lwp' has no unit"):
        from_text(PLAIN.replace(" (g/m2)", ""))
    with pytest.raises(InputError, match=r"site\.nc: lwp has no units"):
        from_netcdf(time=([0], SINCE_NOON), lwp=([100], {}))


def test_a_unit_that_no_sky_could_fit_is_refused(from_text):
    with pytest.raises(InputError, match="is the unit right"):
        from_text(PLAIN.replace("g/m2", "cm", 1))


def test_one_wild_reading_is_left_out_with_a_warning(from_text, caplog):
    assert_array_equal(from_text(PLAIN.replace("100.5", "1e6")).liquid_g_m2, [NAN, -3.5])
    assert "1 values of LWP" in caplog.text


def test_a_gap_stays_missing(from_text):
    paths = from_text(PLAIN + "2024-01-22 12:30:00,,-9999\n2024-01-22 13:00:00,7,14.5\n")
    assert_array_equal(paths.liquid_g_m2, [100.5, -3.5, NAN, 7])
    asked_ns = (NOON_S + np.array([20, 900, 1800, 3590])) * 10**9
    assert_array_equal(paths.vapour_at(asked_ns, 300), [13.5, NAN, NAN, 14.5])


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
