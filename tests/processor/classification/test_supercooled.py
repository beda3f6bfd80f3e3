import numpy as np
import pytest

from dualwave.processor.fields import Target
from tests.processor.classification.rays import RANGE_M, classes, kinds, layer

LIQUID = {Target.LIQUID_CLOUD}
ICE = {Target.ICE}
STRATUS = layer(600, 1800, -22.0)
RISING_DB = 3e-3 * RANGE_M  # 1.5 dB/km, one way


@pytest.mark.parametrize(
    ("top_c", "dwr_db", "expected"),
    [
        (-22, np.nan, LIQUID),
        (-22, RISING_DB, LIQUID),
        (-22, -RISING_DB, ICE),
        (-30, np.nan, ICE),
        (-30, 0.0, ICE),
        (-30, RISING_DB, LIQUID),
        (-30, np.interp(RANGE_M, [600, 1200, 1800], [0, 4, 3]), ICE),  # a base that sublimates
        (-50, RISING_DB, ICE),
    ],
)
def test_a_thin_cold_layer_is_judged_by_its_top_and_its_dwr(top_c, dwr_db, expected):
    assert kinds(classes(STRATUS, dwr_db=dwr_db, surface_c=top_c + 11.7)) == expected


def test_noise_in_the_dwr_of_cirrus_is_seldom_taken_for_attenuation():
    dwr_db = np.random.default_rng(0).normal(0, 2**0.5, (500, len(RANGE_M)))
    target = classes(np.tile(STRATUS, (500, 1)), dwr_db=dwr_db, surface_c=-22, noise_db=1.0)
    # A one-sided test at three standard errors passes 0.7 of 500 rays.
    assert (target == Target.LIQUID_CLOUD).any(axis=1).sum() <= 3


@pytest.mark.parametrize(
    ("dbz", "velocity_m_s"),
    [
        (STRATUS, -0.9),
        (layer(300, 2200, -22.0), 0.0),
        (STRATUS - 0.01 * (RANGE_M - 1200), 0.0),
        (layer(600, 900, 0.0, STRATUS), 0.0),
    ],
    ids=["falls", "deep", "grows downwards", "holds snow"],
)
def test_a_layer_that_is_not_like_stratus_is_ice(dbz, velocity_m_s):
    assert kinds(classes(dbz, surface_c=-8, velocity=velocity_m_s)) == ICE


def test_each_layer_is_judged_alone():
    target = classes(layer(5000, 6000, -25.0, STRATUS), surface_c=0)
    assert kinds(target, 0, 2000) == LIQUID
    assert kinds(target, 2000) == ICE


def test_weak_echo_that_falls_fast_is_drizzle():
    assert kinds(classes(STRATUS, velocity=-2.0)) == {Target.DRIZZLE}
    assert kinds(classes(STRATUS, velocity=-2.0, sine=0.6)) == LIQUID  # that may be the wind
