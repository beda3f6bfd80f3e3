import numpy as np
import pytest
from itur.models import itu840

from dualwave.processor.errors import InputError
from dualwave.processor.propagation.permittivity import (
    DEFAULT_MODEL,
    k_squared,
    kappa_error,
    liquid_absorption,
    permittivity,
    supercooled_spread,
)
from dualwave.processor.settings import Settings

MODELS = "blended", "itu-p840", "liebe-1989", "turner-2016", "rosenkranz-2015"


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
    kappa = liquid_absorption(ghz, celsius + 273.15, "itu-p840")
    np.testing.assert_allclose(kappa, expected, rtol=1e-9)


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
    with pytest.raises(InputError, match="rosenkranz-2015, not 'debye'"):
        permittivity(35, 280, "debye")


def w_less_ka(celsius, model=DEFAULT_MODEL):
    kelvin = 273.15 + np.asarray(celsius)
    return liquid_absorption(94, kelvin, model) - liquid_absorption(35, kelvin, model)


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        ("itu-p840", [3.444, 3.528, 3.277, 2.970, 2.908]),
        ("turner-2016", [3.261, 3.261, 2.993, 2.525, 1.829]),
        ("rosenkranz-2015", [3.389, 3.505, 2.985, 2.027, 1.252]),
    ],
)
def test_differential_absorption_of_supercooled_water(model, expected):
    assert w_less_ka([10, 0, -10, -20, -30], model) == pytest.approx(expected, abs=2e-3)


def test_the_functions_default_is_the_settings_default():
    assert Settings().atmosphere.liquid == DEFAULT_MODEL


def test_the_default_is_exactly_p840_in_warm_water():
    ghz = np.array([[2.8], [35], [240]])
    kelvin = 273.15 + np.arange(41)
    assert (permittivity(ghz, kelvin) == permittivity(ghz, kelvin, "itu-p840")).all()


def test_the_default_lies_between_the_supercooled_models():
    celsius = [-5, -15, -20, -30, -40]
    models = [w_less_ka(celsius, model) for model in ("turner-2016", "rosenkranz-2015")]
    assert (w_less_ka(celsius) > np.min(models, axis=0)).all()
    assert (w_less_ka(celsius) < np.max(models, axis=0)).all()


def test_the_default_has_no_step():
    # No model changes by more than 0.12 dB/km per g/m³ in a kelvin. A switch would jump by 0.14.
    assert np.abs(np.diff(w_less_ka(np.arange(-45, 10, 0.01)))).max() < 0.0012


@pytest.mark.parametrize("model", MODELS)
def test_the_error_of_kappa_covers_the_supercooled_models(model):
    celsius = np.arange(-40.0, -4)
    kelvin = 273.15 + celsius
    kappa = w_less_ka(celsius, model)
    error = kappa * kappa_error(kelvin, supercooled_spread(35, 94, kelvin, model) / kappa)
    for other in "turner-2016", "rosenkranz-2015":
        # Neither of two departures can exceed √2 times their rms.
        assert (np.abs(w_less_ka(celsius, other) - kappa) < 2**0.5 * error).all()


def test_warm_water_has_no_spread():
    assert not supercooled_spread(35, 94, np.array([273.15, 283.15])).any()
