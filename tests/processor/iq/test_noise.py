import numpy as np
import pytest

from tests.processor.iq.echo import block, echo, front, mean_db, noise
from tests.processor.rig import MS, START_NS

SHAPE = 640, 400
RANGE_KM = 5 + 0.15 * np.arange(400)


def measured(iq, stated_dbm, **options):
    return front(block(iq, noise_dbm=stated_dbm, **options)).fields["noise"]


@pytest.mark.parametrize("stated_dbm", [-3, 3, None])
@pytest.mark.parametrize("width", [2, None])
def test_misstated_noise_is_measured_beyond_the_echo(stated_dbm, width):
    iq = echo(*SHAPE, width, 3, db=6) * (RANGE_KM < 35) + noise(*SHAPE)
    moments = front(block(iq, noise_dbm=stated_dbm))
    # 200 gates of 64 pulses give it to 0.04 dB.
    np.testing.assert_allclose(moments.fields["noise"], 0, atol=0.16)
    assert mean_db(moments) == pytest.approx(6, abs=0.15)


def test_drifting_noise_is_followed_ray_by_ray():
    level_db = np.linspace(-2, 2, 10)
    iq = noise(*SHAPE) * 10 ** (np.repeat(level_db, 64)[:, None] / 20)
    np.testing.assert_allclose(measured(iq, 0), level_db, atol=0.12)


def test_oversampled_noise_is_measured():
    found = measured(echo(*SHAPE, pulse_width_us=4.0), 2, pulse_us=4.0)
    np.testing.assert_allclose(found, 0, atol=0.25)


@pytest.mark.parametrize("db", [-10, -8, -3, 3])
def test_weak_coherent_echo_in_every_gate_is_not_noise(db):
    found = measured(echo(*SHAPE, 2, 3, db=db) + noise(*SHAPE), 0)
    assert abs(found.mean()) < 0.1  # taking it for noise would give 0.4 dB or more


@pytest.mark.parametrize("far_db", [-6, 0, 10])
def test_weak_white_echo_that_falls_with_range_is_not_noise(far_db):
    iq = echo(*SHAPE, db=far_db) * RANGE_KM[-1] / RANGE_KM + noise(*SHAPE)
    assert abs(measured(iq, 0).mean()) < 0.1  # or else 1 dB or more


def test_it_falls_back_on_recent_rays_and_then_on_the_calibration():
    full = np.repeat([1, 0, 1, 1], 64)[:, None]
    iq = echo(256, 400, 2, 3, db=20) * full + noise(256, 400)
    time_ns = START_NS + MS * (np.arange(256) + np.repeat([0, 0, 32_000, 64_000], 64))
    first, clear, soon, late = measured(iq, -3, time_ns=time_ns)
    assert clear == soon == pytest.approx(0, abs=0.1)
    assert first == late == pytest.approx(-3)


def test_with_no_calibration_either_none_is_removed_and_it_says_so(caplog):
    assert np.isnan(measured(echo(128, 400, 2, 3, db=20), None)).all()
    assert caplog.text.count("set long.noise_dbm") == 1


def test_blanked_gates_are_not_the_floor():
    iq = noise(*SHAPE)
    iq[:, :20], iq[:, 100:110], iq[:, 200:208] = 0, np.nan, iq[:, 200:208] / 30
    np.testing.assert_allclose(measured(iq, 2), 0, atol=0.12)


@pytest.mark.parametrize(
    ("gain_db", "stated_dbm"),
    [
        (np.full(32, -20), -2),
        (np.full(32, -20), 3),
        (np.full(40, -3), 0),
        (np.repeat([-20, -9], 24), 1),
        (np.arange(-90, 0) / 3, 0),
    ],
)
def test_first_gates_that_are_turned_down_are_not_the_floor(gain_db, stated_dbm):
    iq = echo(*SHAPE, 2, 3, db=20) * (abs(RANGE_KM - 30) < 5) + noise(*SHAPE)
    iq[:, : len(gain_db)] *= 10 ** (gain_db / 20)
    np.testing.assert_allclose(measured(iq, stated_dbm), 0, atol=0.16)


@pytest.mark.parametrize("stated_dbm", [-3, 0, 2, None])
@pytest.mark.parametrize("db", [0, 8])
def test_clear_first_gates_are_the_floor_of_level_white_echo_beyond(db, stated_dbm):
    iq = echo(*SHAPE, db=db) * (RANGE_KM > 18) + echo(*SHAPE, 2, 3, db=20) * (RANGE_KM > 50)
    # 80 gates of 64 pulses give it to 0.06 dB.
    np.testing.assert_allclose(measured(iq + noise(*SHAPE), stated_dbm), 0, atol=0.25)


def test_too_few_clear_gates_do_not_make_level_echo_the_floor():
    iq = echo(*SHAPE, db=6) * (np.arange(400) >= 24) + noise(*SHAPE)
    np.testing.assert_allclose(measured(iq, 0), 0, atol=0.5)  # 16 gates give it to 0.14 dB


def test_it_can_be_turned_off():
    found = front(block(noise(128, 400), noise_dbm=2), noise=False).fields["noise"]
    np.testing.assert_allclose(found, 2, atol=1e-5)
