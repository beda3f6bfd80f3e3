import numpy as np
import pytest

from dualwave.processor import Flag
from dualwave.processor.iq.autocorrelation import sum_filtered
from dualwave.simulators.faults import Faults, add_receiver_faults
from tests.processor.iq.echo import block, echo, flagged, front, noise, power
from tests.processor.rig import assert_same

FILTERS = {"clutter": True, "interference": True, "saturation_dbm": 55}
SHAPE, GATE = (1400, 96), np.arange(96)


@pytest.fixture(scope="module")
def contaminated():
    iq = echo(*SHAPE, 2, 6, db=20) * (GATE < 40) + echo(*SHAPE, 0.15, db=50) * (GATE < 15)
    iq += noise(*SHAPE)
    add_receiver_faults(Faults(offset_dbm=5, interference_dbm=45), iq, (0,))
    return iq


def arrays(moments):
    return {name: getattr(moments, name) for name in moments._ROWS} | dict(moments.fields)


@pytest.mark.parametrize("filters", [FILTERS, {"saturation_dbm": 55}])
@pytest.mark.parametrize("dwell", [5, 64, 200, 700])
@pytest.mark.parametrize("dtype", [np.int16, np.float32])
def test_the_result_is_the_same_to_the_bit_however_it_is_cut(contaminated, dtype, dwell, filters):
    rng = np.random.default_rng(dwell)
    stored = (10 * np.stack([contaminated.real, contaminated.imag], axis=-1)).astype(dtype)
    if dtype is np.float32:
        stored[[100, 127, 128, 900], 50] = stored[:, 70] = np.nan
    pulses = block(stored, scale=0.1, number=np.arange(1, 1401))[rng.random(1400) > 0.03]
    whole = front(pulses, dwell, **filters)
    assert flagged(whole, Flag.SATURATED).any()
    for cuts in np.sort(rng.choice(1300, 12)), range(100, 330), range(127, 1300, 127):
        assert_same(arrays(front(pulses, dwell, cuts=cuts, **filters)), arrays(whole))


def test_every_filter_works_beside_the_others(contaminated):
    filtered = front(contaminated[:1280], 128, **FILTERS)
    assert np.nanmean(power(filtered)[:, :15]) == pytest.approx(100, rel=0.1)
    assert np.nanmean(power(filtered)[:, 15:40]) == pytest.approx(100, rel=0.1)
    assert np.isfinite(power(filtered)[:, 40:]).mean() < 0.01
    assert filtered.fields["noise"].mean() == pytest.approx(0, abs=0.1)


@pytest.mark.parametrize("blank", [np.nan, np.inf, 0])
def test_a_blanked_gate_and_a_contaminated_pulse_harm_nothing_else(contaminated, blank):
    iq = contaminated[:1280].copy()
    iq[:, [5, 30]], iq[77, 8] = blank, np.nan
    filtered, whole = (power(front(each, 128, **FILTERS)) for each in (iq, contaminated[:1280]))
    assert np.isnan(filtered[:, [5, 30]]).all()
    change = np.delete(filtered / whole - 1, [5, 30], axis=1)[:, :38]
    assert np.percentile(np.abs(change), 95) < 0.05


@pytest.mark.parametrize("dwell", [1, 2, 3, 7])
def test_dwells_too_short_to_clean_pass_unchanged(dwell):
    iq = echo(42, 40, 2, 6, db=20)
    assert_same(arrays(front(iq, dwell, **FILTERS)), arrays(front(iq, dwell)))


def test_the_sums_are_numpys():
    rng, iq = np.random.default_rng(0), noise(21, 37)
    good, follows = rng.random(iq.shape) > 0.1, rng.random(21) > 0.2
    pair = follows[1:, None] & good[1:] & good[:-1]
    lag, each = (iq[1:] * iq[:-1].conj() * pair).sum(axis=0), np.abs(iq) ** 2
    total, paired = (each * good).sum(axis=0), ((each[1:] + each[:-1]) * pair).sum(axis=0)
    expected = np.array([total, lag.real, lag.imag, 2 * total - paired]) * 21 / good.sum(axis=0)
    np.testing.assert_allclose(
        sum_filtered(iq.view(np.int32).ravel(), ~good, follows), expected, atol=1e-4
    )
