import numpy as np
import pytest

from dualwave.processor.fields import Target
from tests.processor.classification.rays import RANGE_M, classes, kinds, layer

LEAK_DBZ = 20 - 0.2 * (RANGE_M - 150)  # 6 dB a gate


def with_leak(weather_dbz):
    total = np.nan_to_num(10 ** (weather_dbz / 10)) + 10 ** (LEAK_DBZ / 10)
    return 10 * np.log10(np.where(total > 1e-5, total, np.nan))


@pytest.mark.parametrize("doppler", [{}, {"velocity": 0.0, "spectrum_width": 0.1}])
@pytest.mark.parametrize("base_m", [150, 600])
def test_the_leak_is_clutter_for_as_far_as_it_matters(base_m, doppler):
    target = classes(with_leak(layer(base_m, 1500, -20.0)), **doppler)
    assert kinds(target, 0, 400) == {Target.CLUTTER}  # at 390 m it is 8 dB under the cloud
    assert kinds(target, 540) == {Target.LIQUID_CLOUD}


def test_a_leak_in_the_short_band_alone_is_clutter():
    fog_dbz = layer(150, 1500, -20.0)
    target = classes(fog_dbz, reflectivity_short=with_leak(fog_dbz))
    assert kinds(target, 0, 400) == {Target.CLUTTER}


def test_drizzle_that_weakens_upwards_is_not_a_leak():
    shaft_dbz = layer(150, 400, -0.08 * RANGE_M)
    assert Target.CLUTTER not in kinds(classes(shaft_dbz))
    assert Target.CLUTTER not in kinds(classes(with_leak(shaft_dbz), velocity=-1.0))


def test_a_still_target_in_rain_is_clutter_but_still_rain_is_not():
    dbz = layer(3000, 3090, 42.0, 25.0)
    velocity_m_s = layer(3000, 3090, 0.0, layer(5000, 7000, 0.0, 4.0))
    target = classes(dbz, sine=0.02, velocity=velocity_m_s, spectrum_width=0.3)
    np.testing.assert_array_equal(target, layer(3000, 3090, Target.CLUTTER, Target.RAIN))


@pytest.mark.parametrize(("velocity_m_s", "kind"), [(0.0, Target.CLUTTER), (0.3, Target.INSECTS)])
def test_a_point_target_overhead_is_clutter_if_it_is_still(velocity_m_s, kind):
    target = classes(layer(300, 330, -15.0), velocity=velocity_m_s, spectrum_width=0.01)
    assert kinds(target) == {kind}
