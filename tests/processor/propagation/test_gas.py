import numpy as np
import pytest
from itur.models import itu676

from dualwave.processor.errors import InputError
from dualwave.processor.propagation import gas
from dualwave.processor.propagation.atmosphere import VAPOUR_G_M3, Air, standard_atmosphere
from dualwave.processor.propagation.gas import gas_attenuation

SURFACE = standard_atmosphere().at(0)  # 15 °C, 1013.25 hPa, 7.5 g m⁻³
STATE = (
    np.array([SURFACE.pressure_hpa - SURFACE.vapour_hpa]),
    SURFACE.vapour_hpa,
    300 / SURFACE.temperature_k,
)


@pytest.mark.parametrize("ghz", [2, 9.4, 22.235, 35, 60, 94, 118.75, 167, 183.31, 240])
def test_line_by_line_agrees_with_itur_from_the_ground_to_30_km(ghz):
    air = standard_atmosphere(4500).at([0, 2000, 8000, 30_000])
    expected = [
        itu676.gamma_exact(ghz, total - e, VAPOUR_G_M3 * e / kelvin, kelvin).value
        for total, kelvin, e in zip(*air, strict=True)
    ]
    np.testing.assert_allclose(gas_attenuation(ghz, air), expected, rtol=1e-6)


@pytest.mark.parametrize(("ghz", "paper", "itu"), [(33, 0.073, 0.068), (95, 0.365, 0.379)])
def test_vapour_at_the_papers_frequencies(ghz, paper, itu):
    assert gas._cruz_pol_vapour(ghz, *STATE) == pytest.approx([paper], abs=5e-4)
    assert gas._itu_vapour(ghz, *STATE) == pytest.approx([itu], abs=5e-4)


@pytest.mark.parametrize(
    ("ghz", "tolerance"), [(2.8, 0.1), (33, 0.05), (55, 0.1), (60, 0.15), (65, 0.1), (95, 0.25)]
)
def test_the_papers_oxygen_is_near_the_modern_value(ghz, tolerance):
    # The paper scales oxygen up by 7.4 %.
    # Eq. 10 as printed would double 2.8 GHz. 55 to 65 GHz hold the line table to account.
    expected = gas._itu_oxygen(ghz, *STATE)
    assert gas._rosenkranz_oxygen(ghz, *STATE) == pytest.approx(expected, rel=tolerance)


@pytest.mark.parametrize(("ghz", "expected"), [(33, 0.073 + 0.026), (95, 0.365 + 0.040)])
def test_the_papers_model_is_its_vapour_and_oxygen(ghz, expected):
    assert gas_attenuation(ghz, SURFACE, "cruz-pol") == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("ghz", [2.8, 24, 60, 140])
def test_the_papers_model_is_refused_outside_its_bands(ghz):
    with pytest.raises(InputError, match=rf"atmosphere\.gas: .* not at {ghz} GHz"):
        gas_attenuation(ghz, SURFACE, "cruz-pol")


def test_an_unknown_model_is_refused():
    with pytest.raises(InputError, match=r"atmosphere\.gas"):
        gas_attenuation(35, SURFACE, "liebe")


@pytest.mark.parametrize("model", ["itu-p676", "cruz-pol"])
def test_any_shape_of_air_broadcasts_and_a_vacuum_absorbs_nothing(model):
    found = gas_attenuation(94, Air([[900.0], [0]], [260.0, 270, 280], 0.0), model)
    assert found.shape == (2, 3)
    assert (found[0] > 0).all()
    assert (found[1] == 0).all()
