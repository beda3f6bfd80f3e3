from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view

from dualwave.processor.blocks import BandMetadata
from dualwave.processor.iq.averaging import RayAverager
from tests.processor.rig import GATES, MS, START_NS, moments, settings_of


def averaged(rays, dwell_s, cuts=()):
    averager = RayAverager(settings_of(chain={"dwell_s": dwell_s}).chain)
    ends = [0, *sorted(cuts), len(rays)]
    blocks = [rays[first:end] for first, end in pairwise(ends)]
    return rays.join([*(each for b in blocks for each in averager.push(b)), *averager.close()])


def staggered(z, time_ms, **options):
    rays = moments("long", 10 * np.log10(z * np.ones(64)), time_ms=time_ms, **options)
    return replace(rays, metadata=BandMetadata(split_rays=True))


def test_the_length_of_a_dwell_by_angle_does_not_follow_the_cuts():
    rays = moments("long", np.zeros((4, 64)))
    rays, lengths = replace(rays, dwell_ns=[10, 20, 30, 40]), []
    for blocks in ([rays], [rays[:2], rays[2:]]):
        averager = RayAverager(settings_of(chain={"dwell_deg": 1}).chain)
        assert not [each for block in blocks for each in averager.push(block)]
        lengths += [each.dwell_ns[0] for each in averager.close()]
    assert lengths[0] == lengths[1]


def test_rays_are_averaged_in_linear_units():
    random = np.random.default_rng(0)
    rays = moments("long", random.normal(20, 5, (12, 64)), variance=random.random((12, 64)))
    rays.reflectivity[random.random((12, 64)) < 0.4] = np.nan
    rays.flags[:] = random.integers(0, 32, (12, 64))
    found = averaged(rays, 0.4, [5])

    z, variance, flags = (
        each.reshape(3, 4, 64) for each in (rays.reflectivity, rays.variance, rays.flags)
    )
    weakest, squared = np.nan_to_num(z, nan=np.inf).min(axis=1), GATES.range_m**2
    both = np.pad([weakest, weakest / squared], [(0, 0), (0, 0), (8, 8)], "edge")
    near, anywhere = sliding_window_view(both, 17, axis=2).min(axis=3), both.min(2, keepdims=True)
    limit = np.minimum(*(np.maximum(each[0], each[1] * squared) for each in (near, 4 * anywhere)))
    undetected = np.isnan(z).sum(axis=1) * limit
    total = np.where(np.isfinite(z).sum(axis=1) >= 2, np.nansum(z, axis=1) + undetected / 2, np.nan)
    np.testing.assert_allclose(found.reflectivity, total / 4, rtol=1e-5)
    errors = np.nansum(z**2 * variance, axis=1) + undetected**2 / 12
    np.testing.assert_allclose(found.variance, errors / total**2, rtol=1e-5)
    np.testing.assert_array_equal(found.flags, np.bitwise_or.reduce(flags, axis=1))


@pytest.mark.parametrize("spread_db", [2, 3, 6])
@pytest.mark.parametrize("rise", [0, 20], ids=["level", "range squared"])
def test_echo_that_sinks_under_the_detection_limit_is_within_the_error_of_its_mean(spread_db, rise):
    dbz = np.random.default_rng(0).normal(0, spread_db, (300, 64))
    loss_db = rise * np.log10(GATES.range_m)
    true = averaged(moments("long", dbz + loss_db), 3).reflectivity
    found = averaged(moments("long", np.where(dbz > -spread_db / 2, dbz, np.nan) + loss_db), 3)
    off = found.reflectivity / true - 1
    assert (
        np.mean(np.abs(off[np.isfinite(off)]) < 2 * found.variance[np.isfinite(off)] ** 0.5) > 0.9
    )
    as_zero = (
        np.where(dbz > -spread_db / 2, 10 ** (dbz / 10), 0).mean() / np.mean(10 ** (dbz / 10)) - 1
    )
    assert abs(np.nanmean(off)) < abs(as_zero) / 2


@given(st.integers(0, 99), st.sampled_from([0.2, 0.25, 0.6]))
def test_shared_rays_give_a_curved_echo_its_true_mean(phase_ms, dwell_s):
    def mean(centre_s, length_s):  # of 3 + t + t², over that time
        return 3 + centre_s + centre_s**2 + length_s**2 / 12

    time_ms = phase_ms + 100 * np.arange(30)
    rays = staggered(
        mean(time_ms[:, None] / 1e3, 0.1), time_ms, azimuth_deg=(time_ms / 99 - 9) % 360
    )
    found = averaged(rays, dwell_s)[1:-1]
    centre_s = (found.time_ns - START_NS) / 1e9
    # A share under 1 % is left alone, which is 1 ms of a slope of at most 0.7 a second.
    np.testing.assert_allclose(found.reflectivity[:, 0], mean(centre_s, dwell_s), rtol=1e-3)
    off_deg = (found.azimuth_deg - centre_s * 1e3 / 99 + 9 + 180) % 360 - 180
    np.testing.assert_allclose(off_deg, 0, atol=0.011)


@pytest.mark.parametrize("phase_ms", [0, 25, 90])
def test_the_error_of_shared_rays_is_their_scatter(phase_ms):
    z = np.random.default_rng(0).gamma(100, 1 / 100, (400, 64))
    found = averaged(staggered(z, phase_ms + 100 * np.arange(400), variance=0.01), 0.2)[1:-1]
    # 12,672 values give their variance to 1.3 %.
    assert found.reflectivity.var() == pytest.approx(found.variance.mean(), rel=0.05)


def test_a_ray_is_not_shared_across_a_gap():
    found = averaged(staggered(np.array([[1.0], [1], [9], [9]]), [90, 190, 490, 590]), 0.2)
    np.testing.assert_allclose(found.reflectivity[:, 0], [1, 9], rtol=1e-6)
    np.testing.assert_array_equal(found.time_ns, START_NS + MS * np.array([100, 500]))


@given(
    st.lists(st.integers(0, 40), max_size=6), st.integers(0, 99), st.sampled_from([0.07, 0.1, 0.3])
)
def test_shared_rays_of_any_contrast_stay_positive_however_they_are_cut(cuts, phase_ms, dwell_s):
    random = np.random.default_rng(phase_ms)
    z = np.where(random.random((40, 64)) < 0.2, np.nan, 10 ** random.normal(0, 2, (40, 64)))
    rays = staggered(z, phase_ms + 100 * np.arange(40), azimuth_deg=np.arange(40.0))
    whole, cut = averaged(rays, dwell_s), averaged(rays, dwell_s, cuts)
    for name in "reflectivity", "variance", "azimuth_deg":
        np.testing.assert_array_equal(getattr(cut, name), getattr(whole, name))
    given = np.isfinite(whole.reflectivity)
    assert given.mean() > 0.7
    assert (whole.reflectivity[given] > 0).all() and (whole.variance[given] > 0).all()


def test_the_gaps_between_strong_cells_add_nothing():
    dbz = np.full((4, 64), np.nan)
    dbz[::2, 10:60], dbz[::2, 9] = -10, -40
    found_dbz = 10 * np.log10(averaged(moments("long", dbz), 0.4).reflectivity[0, 10:60])
    np.testing.assert_allclose(found_dbz, -13.01, atol=0.15)


@given(st.integers(0, 999), st.lists(st.integers(0, 40), max_size=3))
def test_a_wandering_antenna_keeps_its_echo_however_the_rays_are_cut(seed, cuts):
    random = np.random.default_rng(seed)
    azimuth_deg = 100 + random.choice([-1, 1], 40).cumsum() * random.uniform(0.3, 1.3)
    z = 10 ** (0.5 * (azimuth_deg[:, None] - 100))  # 5 dB a degree
    rays = replace(staggered(z, 100 * np.arange(40)), azimuth_deg=azimuth_deg)

    def by_angle(*ends):
        averager = RayAverager(settings_of(chain={"dwell_deg": 1}).chain)
        blocks = [rays[first:end] for first, end in pairwise([0, *sorted(ends), 40])]
        return rays.join([*(each for b in blocks for each in averager.push(b)), *averager.close()])

    found = by_angle()
    np.testing.assert_allclose(by_angle(*cuts).reflectivity, found.reflectivity, rtol=1e-5)
    off_db = 10 * np.log10(found.reflectivity[:, 0]) - 5 * (found.azimuth_deg - 100)
    assert np.abs(off_db).max() < 7  # a ray may lie a whole dwell from its dwell's centre


@pytest.mark.parametrize("stamp_ms", [1, 250, 1000])
def test_sharing_by_angle_needs_no_fine_times(stamp_ms):
    azimuth_deg = 100.1 + 0.45 * np.arange(60)
    z = 10 ** (0.05 * (azimuth_deg[:, None] - 100))  # 0.5 dB a degree
    rays = staggered(z, 100 * np.arange(60) // stamp_ms * stamp_ms)
    averager = RayAverager(settings_of(chain={"dwell_deg": 2}).chain)
    found = rays.join(list(averager.push(replace(rays, azimuth_deg=azimuth_deg))))[1:]
    off_db = 10 * np.log10(found.reflectivity[:, 0]) - 0.5 * (found.azimuth_deg - 100)
    assert len(found) > 10 and np.ptp(off_db) < 0.005  # whole rays would leave 0.2
