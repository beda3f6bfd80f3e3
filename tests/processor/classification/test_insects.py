import numpy as np
import pytest

from dualwave.processor.fields import Target
from tests.processor.classification.rays import RANGE_M, classes, kinds, layer

CLOUD = layer(600, 1200, -18.0)
SHAPE = (200, len(RANGE_M))
LOW = RANGE_M < 550


def swarm(filled):
    rng = np.random.default_rng(1)
    return np.where(LOW & (rng.random(SHAPE) < filled), rng.normal(-20, 5, SHAPE), CLOUD)


@pytest.mark.parametrize("filled", [0.3, 0.7, 1.0])
def test_speckle_alone_finds_most_insects_and_spares_the_cloud(filled):
    dbz = swarm(filled)
    target = classes(dbz)
    assert (target[LOW & np.isfinite(dbz)] == Target.INSECTS).mean() > 0.7
    assert kinds(target, 600) == {Target.LIQUID_CLOUD}


@pytest.mark.parametrize(
    "sign",
    [
        {"spectrum_width": np.where(LOW, 0.02, 0.3)},
        {"linear_depolarization_ratio": np.where(LOW, -8.0, -30.0)},
        {"linear_depolarization_ratio_short": np.where(LOW, -8.0, np.nan)},
    ],
)
def test_a_narrow_spectrum_or_a_high_ldr_finds_them_all(sign):
    target = classes(swarm(1.0), **sign)
    assert kinds(target, 0, 550) == {Target.INSECTS}
    assert kinds(target, 600) == {Target.LIQUID_CLOUD}


def test_width_and_ldr_are_not_believed_at_low_snr():
    target = classes(CLOUD, spectrum_width=0.0, linear_depolarization_ratio=0.0, signal_to_noise=-5)
    assert kinds(target) == {Target.LIQUID_CLOUD}


def test_rough_echo_is_not_insects_if_it_is_cold_or_does_not_depolarise():
    assert Target.INSECTS not in kinds(classes(swarm(0.7), surface_c=0))
    assert Target.INSECTS not in kinds(classes(swarm(0.7), linear_depolarization_ratio=-32.0))


def test_melting_snow_depolarises_but_is_not_insects():
    dbz = layer(150, 3000, 0.0)
    target = classes(dbz, surface_c=10, linear_depolarization_ratio=layer(300, 1500, -12.0))
    assert kinds(target) == {Target.DRIZZLE, Target.MELTING, Target.ICE}


@pytest.mark.parametrize("noise_db", [0.1, 1.5])
@pytest.mark.parametrize("depth_m", [90, 150, 600])
def test_noisy_adiabatic_cloud_is_not_speckle(depth_m, noise_db):
    cloud_dbz = -20 + 20 * np.log10(layer(600, 600 + depth_m, RANGE_M - 590) / depth_m)
    dbz = cloud_dbz + np.random.default_rng(2).normal(0, noise_db, SHAPE)
    assert Target.INSECTS not in kinds(classes(dbz, noise_db=noise_db))
