import numpy as np
import pytest
from scipy import stats

from dualwave.processor.retrieval.relations import _apply_rain_laws, mie_relation
from tests.processor.rig import feed, process, ramp


def test_the_power_law_and_its_slope_are_numpys():
    def law(attenuation):
        return 2.23 * np.sign(attenuation) * np.abs(attenuation.astype(float)) ** 0.787

    values = np.append(np.linspace(-3, 10, 131), [0, np.nan]).astype(np.float32)[None]
    error, kappa = np.full_like(values, 0.27), np.full_like(values, 4)
    content, slope, rate, bound = _apply_rain_laws(values, error, kappa, 2.23, 0.787, 50, 1)
    np.testing.assert_allclose([content, rate, bound], [law(values), 50 * values, values / 4], 1e-5)
    np.testing.assert_allclose(slope, (law(values + error) - law(values - error)) / 0.54, rtol=1e-4)


@pytest.mark.parametrize(
    ("water", "k", "b", "log_variance"),
    [
        ({}, 2.23, 0.787, 0.0191),
        ({"relation": "north-carolina"}, 2.64, 0.728, 0.0182),
        ({"relation": "new-jersey"}, 2.22, 0.70, 0.0180),
        ({"k": 1.4, "b": 0.574, "log_variance": 0.04}, 1.4, 0.574, 0.04),
    ],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_each_relation_gives_its_water_and_its_scatter(water, k, b, log_variance, sign):
    out = process(*ramp(1.5 * sign, variance=1e-6), water=water)
    content = k * 1.5**b
    scatter = content * np.sinh(np.log(10) * log_variance**0.5)
    lengths_m = {"liquid_water_content": 1}
    if sign > 0:  # a DWR that falls is inconsistent, and gives no path
        lengths_m["liquid_water_path"] = 64 * 125
    for name, length_m in lengths_m.items():
        assert np.nanmean(out[name]) == pytest.approx(sign * content * length_m, rel=1e-4)
        assert np.nanmean(out[f"{name}_error"]) == pytest.approx(scatter * length_m, rel=1e-3)


@pytest.mark.parametrize(
    ("errors", "shares"), [(0.1, (0.57, 0.71)), (1, (0.90, 0.94)), (2, (0.97, 0.98))]
)
def test_noise_lowers_the_mean_water_and_rain_rate_as_the_manual_says(errors, shares):
    noisy = stats.norm.ppf(np.linspace(0, 1, 10_001)[None, 1:-1], errors).astype(np.float32)
    one = np.ones_like(noisy)
    content, _, rate, _ = _apply_rain_laws(noisy, one, one, 1, 0.787, 1, 1 / 1.15)
    means = content.mean() / errors**0.787, rate.mean() / errors ** (1 / 1.15)
    np.testing.assert_allclose(means, shares, atol=0.005)


def test_the_upper_bound_takes_all_the_attenuation_for_cloud():
    out = process(*ramp(1.0), atmosphere={"freezing_level_m": 10 / 0.0065})  # 10 °C at the ground
    # ITU-R P.840 gives 0.061 dB/km for each g/m³ at 9.4 GHz, and 0.0054 at 2.8 GHz.
    assert np.nanmean(out["liquid_water_content_upper_bound"]) == pytest.approx(18, rel=0.02)


def test_rain_at_other_frequencies_gets_its_relation_from_mie_theory():
    long, short = ramp(2.0, frequency_ghz=13.6)[0], ramp(2.0, frequency_ghz=35.5)[1]
    relation, out = mie_relation(13.6, 35.5), process(long, short)
    db_km = np.nanmean(out["specific_attenuation"])
    assert np.nanmean(out["liquid_water_content"]) == pytest.approx(relation.k * db_km**relation.b)
    assert 0.3 < np.nanmean(out["liquid_water_content"]) < 0.7  # 9 mm/h; Illinois would say 3.8


@pytest.mark.parametrize("kind", ["rain", "cloud"])
def test_the_lwc_states_its_kind_and_the_note_agrees(kind):
    long, short = ramp(1.0)
    [rays] = feed([("long", long), ("short", short)], water={"kind": kind})
    assert rays.provenance.attributes["liquid_water_content"]["water_kind"] == kind
    assert "water_kind" not in rays.provenance.attributes["specific_attenuation"]
    assert rays.provenance.notes["water"].startswith(kind)
