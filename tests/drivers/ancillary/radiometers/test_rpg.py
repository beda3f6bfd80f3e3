import pytest
from numpy.testing import assert_array_equal

from dualwave.processor.errors import InputError
from tests.drivers.ancillary.radiometers.readings import LWP_FLOAT, LWP_INTEGER, NAN, seconds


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
