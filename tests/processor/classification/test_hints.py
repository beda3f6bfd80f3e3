import numpy as np
import pytest

from dualwave.processor.fields import Target
from dualwave.processor.propagation.targets import TargetHints
from tests.processor.classification.rays import classes, kinds, layer

ECHO = layer(150, 450, -25.0, layer(600, 1500, -20.0))


def ceilometer(base_m):
    return TargetHints(cloud_base_m=np.array([base_m]))


def cloudnet(target):
    return TargetHints(target=np.int8(target)[None])


def test_below_the_cloud_base_hanging_echo_is_drizzle_and_detached_echo_is_insects():
    target = classes(ECHO, hints=ceilometer(1000.0))
    assert kinds(target, 0, 450) == {Target.INSECTS}
    assert kinds(target, 600, 930) == {Target.DRIZZLE}
    assert kinds(target, 1000) == {Target.LIQUID_CLOUD}


def test_a_cloud_base_makes_a_very_cold_layer_liquid_and_its_virga_ice():
    assert kinds(classes(ECHO, surface_c=-25), 600) == {Target.ICE}
    target = classes(ECHO, surface_c=-25, hints=ceilometer(1000.0))
    assert kinds(target, 0, 930) == {Target.ICE}
    assert kinds(target, 1000) == {Target.LIQUID_CLOUD}


def test_a_cloud_base_gives_no_water_to_snow():
    dbz = layer(600, 1200, 5.0, ECHO)
    assert kinds(classes(dbz, surface_c=-10, hints=ceilometer(1000.0))) == {Target.ICE}


def test_cold_echo_is_ice_if_the_ceilometer_sees_no_droplets():
    assert kinds(classes(ECHO, surface_c=-5)) == {Target.LIQUID_CLOUD}
    assert kinds(classes(ECHO, surface_c=-5, hints=ceilometer(np.inf))) == {Target.ICE}


@pytest.mark.parametrize(("base_m", "sine"), [(np.nan, 1.0), (np.inf, -0.01)])
def test_a_ceilometer_with_no_reading_or_beside_a_downward_beam_changes_nothing(base_m, sine):
    assert kinds(classes(ECHO, sine=sine, hints=ceilometer(base_m))) == {Target.LIQUID_CLOUD}


def test_cloudnet_outranks_the_radar_where_it_speaks_and_there_is_echo():
    said = layer(0, 500, Target.RAIN, layer(1000, 3000, Target.ICE, Target.UNKNOWN))
    target = classes(ECHO, hints=cloudnet(said))
    assert kinds(target, 0, 500) == {Target.DRIZZLE}  # too weak for rain
    assert kinds(target, 600, 1000) == {Target.LIQUID_CLOUD}
    assert kinds(target, 1000) == {Target.ICE}
    assert not kinds(target, 1500)
