import numpy as np
import pytest
from itur.models import itu840

from dualwave.processor.errors import InputError
from dualwave.processor.propagation.permittivity import k_squared, liquid_absorption, permittivity

MODELS = "itu-p840", "liebe-1989"


@pytest.mark.parametrize(
    ("ghz", "model", "expected"),
    [
        (33, "liebe-1989", [1.517, 0.925, 0.711, 0.565]),
        (95, "liebe-1989", [4.492, 4.790, 4.350, 3.821]),
        (35, "itu-p840", [1.493, 1.019, 0.794, 0.634]),
        (94, "itu-p840", [4.463, 4.547, 4.238, 3.780]),
        (9.4, "itu-p840", [0.161, 0.082, 0.061, 0.047]),
    ],
)
def test_absorption_from_supercooled_to_warm(ghz, model, expected):
    kelvin = 273.15 + np.array([-20, 0, 10, 20])
    assert liquid_absorption(ghz, kelvin, model) == pytest.approx(expected, abs=6e-4)


def test_dielectric_factor_at_the_papers_frequencies():
    found = k_squared([[33], [95]], [273.15, 293.15], "liebe-1989")
    np.testing.assert_allclose(found, [[0.886, 0.911], [0.698, 0.817]], atol=5e-4)


@pytest.mark.parametrize("ghz", [2, 13.6, 94, 240])
def test_absorption_agrees_with_itur(ghz):
    celsius = np.arange(-40.0, 41, 5)
    expected = itu840.specific_attenuation_coefficients(ghz, celsius)
    np.testing.assert_allclose(liquid_absorption(ghz, celsius + 273.15), expected, rtol=1e-9)


@pytest.mark.parametrize("model", MODELS)
def test_air_too_cold_for_liquid_gets_the_coldest_liquids_value(model):
    found = permittivity(94, [180, 210, 233.15], model)
    assert found[0] == found[1] == found[2]
    assert found[0].imag < 0


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("model", MODELS)
def test_a_missing_temperature_stays_missing(model):
    assert np.isnan(liquid_absorption(35, [np.nan, 280], model)).tolist() == [True, False]


def test_an_unknown_model_is_refused():
    with pytest.raises(InputError, match="liebe-1989, not 'debye'"):
        permittivity(35, 280, "debye")
