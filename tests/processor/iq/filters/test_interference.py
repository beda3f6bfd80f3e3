import numpy as np
import pytest

from dualwave.processor import Flag
from dualwave.processor.iq.filters.interference import (
    _roughness,
    find_interference,
    interpolate_hits,
)
from dualwave.simulators.faults import Faults, add_receiver_faults
from tests.processor.iq.echo import block, echo, flagged, front, mean_db, noise

SHAPE = 1024, 200


def contaminated(iq, dbm):
    iq = iq.copy()
    add_receiver_faults(Faults(interference_dbm=dbm), iq, (0,))
    return iq


@pytest.mark.parametrize("dbm", [42, 50, 80])
def test_contaminated_samples_are_left_out(dbm):
    rain = echo(*SHAPE, 2, 5, db=30) + noise(*SHAPE)
    clean, filtered = front(rain), front(contaminated(rain, dbm), interference=True)
    assert mean_db(front(contaminated(rain, dbm))) > mean_db(clean) + 0.4
    assert mean_db(filtered) == pytest.approx(mean_db(clean), abs=0.03)
    hit = (contaminated(rain, dbm) != rain).reshape(-1, 64, 200).any(axis=1)
    assert flagged(filtered, Flag.INTERFERENCE)[hit].mean() > 0.95


def test_leaving_them_out_does_not_widen_the_spectrum():
    rain = echo(*SHAPE, 1, 5, db=40) + noise(*SHAPE)
    clean, filtered = front(rain), front(contaminated(rain, 70), interference=True)
    widths = [each.fields["spectrum_width"].mean() for each in (clean, filtered)]
    assert widths[1] == pytest.approx(widths[0], rel=0.02)


@pytest.mark.parametrize("pulse_us", [None, 4.0])  # 4 µs is four gates
@pytest.mark.parametrize("width", [0.2, 1.0, 8.0, None])
@pytest.mark.parametrize(("dwell", "clutter"), [(8, False), (64, False), (64, True)])
def test_clean_echo_is_biased_by_under_a_fiftieth_of_a_decibel(dwell, clutter, width, pulse_us):
    rain = block(echo(*SHAPE, width, 3, db=30, pulse_width_us=pulse_us), pulse_us=pulse_us)
    on, off = (
        front(rain, dwell, interference=each, noise=False, clutter=clutter)
        for each in (True, False)
    )
    assert abs(mean_db(on) - mean_db(off)) < 0.02
    assert abs(10 * np.nanmean(np.log10(on.reflectivity / off.reflectivity))) < 0.02


def test_interference_weaker_than_clutter_does_not_outlive_the_filter():
    iq = echo(*SHAPE, 2, 9, db=20) + echo(*SHAPE, 0.15, db=55) + noise(*SHAPE)
    assert mean_db(front(contaminated(iq, 45), clutter=True)) > 25
    filtered = front(contaminated(iq, 45), clutter=True, interference=True)
    assert mean_db(filtered) == pytest.approx(20, abs=0.2)


def test_interpolation_and_roughness_are_numpys():
    rng, iq = np.random.default_rng(0), noise(20, 30)
    hits, times = rng.random(iq.shape) < 0.3, np.cumsum(rng.uniform(1, 3, 20))
    expected = [np.interp(times, times[~h], x[~h]) for x, h in zip(iq.T, hits.T, strict=True)]
    interpolate_hits(iq.view(np.float32), hits, times)
    np.testing.assert_allclose(iq.T, expected, atol=1e-5)

    share = (np.diff(times)[:-1] / (times[2:] - times[:-2]))[:, None]
    rough = _roughness(iq.view(np.float32), hits, times).view(np.complex64)[1:-1]
    expected = iq[1:-1] - (1 - share) * iq[:-2] - share * iq[2:]
    np.testing.assert_allclose(rough[~hits[1:-1]], expected[~hits[1:-1]], atol=1e-5)


def test_the_finder_is_numpys():
    iq = contaminated(
        noise(64, 75), 8
    )  # weak, so that both tests matter; and a part run at the end
    iq[[0, 30, 63], [3, 40, 74]] = 9
    iq[10, 64:] *= 3
    power = np.abs(iq).astype(float) ** 2
    usual = np.exp(np.log(power + 1e-6 * power.mean(axis=0)).mean(axis=0) + np.euler_gamma)
    padded = np.pad(power, ((2, 2), (0, 0)), "reflect")
    ratio = power / np.maximum(usual, np.min([padded[n : n + 64] for n in (0, 1, 3, 4)], axis=0))
    expected = ratio > 14
    for first in 0, 16, 32, 48, 59:
        expected[ratio[:, first : first + 16].mean(axis=1) > 3.5, first : first + 16] = True
    assert expected[10, 64:].all() and expected[30, 40]
    np.testing.assert_array_equal(find_interference(iq, 0.0, 1.0), expected)
