import numpy as np
import pytest

from dualwave.processor import InputError, Sounding
from dualwave.processor.propagation.atmosphere import saturation_hpa, standard_atmosphere


def test_the_standard_atmosphere_is_the_itus():
    air = standard_atmosphere().at([0, 5000, 11_000, 20_000])
    np.testing.assert_allclose(air.pressure_hpa, [1013.25, 540.2, 226.3, 54.75], rtol=1e-3)
    np.testing.assert_allclose(air.temperature_k, [288.15, 255.65, 216.65, 216.65])
    assert standard_atmosphere().vapour_path_kg_m2(0) == pytest.approx(15, rel=1e-3)


@pytest.mark.parametrize("level_m", [-900, 500, 4200])
def test_the_freezing_level_moves(level_m):
    assert standard_atmosphere(level_m).at(level_m).temperature_k == pytest.approx(273.15)


def test_a_short_sounding_is_continued_up_and_down():
    whole, height_m = standard_atmosphere(), np.array([1000, 2000, 3400])
    everywhere = np.linspace(-400, 60_000, 50)
    found = Sounding(height_m, *whole.at(height_m)).at(everywhere)
    np.testing.assert_allclose(found[:2], whole.at(everywhere)[:2], rtol=1e-3)
    assert np.all(found.vapour_hpa <= 1.01 * saturation_hpa(found.temperature_k))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"height_m": [5, 5]}, "heights must rise"),
        ({"temperature_k": [15, 9]}, "temperature must"),
        ({"pressure_hpa": [101_300, 90_000]}, "pressure must"),
        ({"vapour_hpa": np.ma.masked_equal([9, 0], 0)}, "level 1: vapour"),
        ({"vapour_hpa": [9]}, "a value for each"),
    ],
)
def test_wrong_arrays_are_refused(change, cause):
    good = {
        "height_m": [0, 1000],
        "pressure_hpa": [1013, 900],
        "temperature_k": [288, 282],
        "vapour_hpa": [9, 6],
    }
    with pytest.raises(InputError, match=cause):
        Sounding(**good | change)
