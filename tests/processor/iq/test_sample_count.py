"""Stated variances beside the scatter, where the lag-1 correlation is hard to come by."""

import numpy as np
import pytest

from dualwave.processor import Scan
from tests.processor.iq.echo import block, echo, front, noise
from tests.processor.rig import MS, START_NS


def stated_over_true(moments, db):
    z = moments.reflectivity / (moments.radar.gates.range_m / 1e3) ** 2
    return np.nanmean(moments.variance) / np.nanvar(z / 10 ** (db / 10))


@pytest.mark.parametrize("db", [0, 10, 30])
@pytest.mark.parametrize("width", [0.25, 1.0])  # at S band, as 0.2 and 0.8 m/s at Ka and 10 kHz
@pytest.mark.parametrize("clean", [{}, {"interference": True}], ids=["plain", "cleaned"])
def test_a_slow_echo_in_noise_has_its_true_variance(width, db, clean):
    iq = echo(20_000, 100, width, 3.0, db=db) + noise(20_000, 100)
    # 1,000 values give their variance to 5 %, and the sample count's formula is good to 10 %.
    assert 0.75 < stated_over_true(front(iq, 2000, noise=False, **clean), db) < 1.25


def two_peaks():
    return (
        echo(20_000, 100, 0.2, 0.0, db=30) + echo(20_000, 100, 0.2, 3.0, db=30, seed=5)
    ) / 2**0.5


def wandering():
    turns = 6 * np.sin(np.arange(20_000) / 300)  # by up to 1 m/s, as in an eddy
    return echo(20_000, 100, 0.2, 0.0, db=30) * np.exp(2j * np.pi * turns)[:, None]


@pytest.mark.parametrize("made", [two_peaks, wandering])
def test_a_spectrum_that_is_not_one_gaussian_has_its_true_variance(made):
    assert 0.75 < stated_over_true(front(made(), 2000, noise=False), 30) < 1.25  # as above


@pytest.mark.parametrize("db", [0, 30])
def test_weather_that_changes_through_a_long_dwell_is_not_taken_for_fading(db):
    ramp = 10 ** (np.tile(np.linspace(-0.075, 0.075, 4000), 10))[:, None]  # 3 dB in each dwell
    iq = echo(40_000, 100, 1.0, 3.0, db=db) * (ramp / np.sqrt(np.mean(ramp**2)))
    # Steps of 0.6 dB add 0.01 to a span's variance of 0.02; the whole ramp would add 0.04.
    assert 0.75 < stated_over_true(front(iq + noise(40_000, 100), 4000, noise=False), db) < 1.4


def test_pulses_whose_numbers_skip_still_pair_if_their_times_do_not():
    iq = echo(640, 50, 1.0, 3.0, db=20)
    usual, shared = (front(block(iq, number=step * np.arange(1, 641))) for step in (1, 2))
    np.testing.assert_array_equal(shared.variance, usual.variance)
    np.testing.assert_array_equal(shared.fields["velocity"], usual.fields["velocity"])


def test_with_every_other_pulse_lost_the_segments_give_the_variance(caplog):
    kept = np.arange(0, 20_000, 2)
    iq = echo(20_000, 100, 1.0, 3.0, db=30)[kept]
    found = front(block(iq, time_ns=START_NS + MS * kept, number=kept + 1), 2000, noise=False)
    assert 0.75 < stated_over_true(found, 30) < 1.25  # as above
    assert "no pulse of a dwell follows the one before it" in caplog.text


def test_a_scan_across_weak_rain_is_not_taken_for_slow_fading():
    ramp = 10 ** (np.tile(np.linspace(-0.3, 0.3, 256), 50))[:, None]  # 12 dB in each dwell
    iq = echo(12_800, 100, 2.0, 3.0) * (ramp / np.sqrt(np.mean(ramp**2))) + noise(12_800, 100)
    assert 0.6 < stated_over_true(front(block(iq, scan=Scan("ppi")), 256, noise=False), 0) < 1.25


def test_a_scan_is_known_by_its_angles_if_its_mode_is_not_stated():
    ramp = 10 ** (np.tile(np.linspace(-0.15, 0.15, 512), 25))[:, None]  # 6 dB in each dwell
    iq = echo(12_800, 100, 4.0, 3.0, db=30) * (ramp / np.sqrt(np.mean(ramp**2)))
    turning = block(iq, azimuth_deg=np.arange(12_800) / 512)
    assert 0.75 < stated_over_true(front(turning, 512, noise=False), 30) < 1.25  # as above


def test_a_slow_echo_has_its_true_variance_though_the_prt_is_unknown():
    iq = echo(40_000, 100, 0.08, 3.0, db=5) + noise(40_000, 100)
    assert 0.75 < stated_over_true(front(block(iq, prt_s=None), 4000, noise=False), 5) < 1.25
