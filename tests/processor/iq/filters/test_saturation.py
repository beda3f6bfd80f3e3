import numpy as np
import pytest

from dualwave.processor import Flag
from tests.processor.iq.echo import block, echo, flagged, front, noise


def saturated(moments):
    return np.argwhere(flagged(moments, Flag.SATURATED)).tolist()


def parts(iq):
    return np.stack([iq.real, iq.imag], axis=-1)


def test_filling_an_int16_on_each_pulse_is_not_clipping():
    samples = parts(echo(128, 40, 2, db=40))
    scale = np.abs(samples).max(axis=(1, 2)) / 32767
    stored = np.rint(samples / scale[:, None, None]).astype(np.int16)
    assert not saturated(front(block(stored, scale=scale), clutter=True))


@pytest.mark.parametrize(("value", "clips"), [(32767, True), (-32768, True), (32700, False)])
@pytest.mark.parametrize("part", [0, 1])
def test_one_sample_at_a_fixed_full_scale_flags_its_gate(value, clips, part):
    stored = np.rint(parts(noise(128, 40, db=40))).astype(np.int16)
    stored[70, 9, part] = value
    assert saturated(front(block(stored, scale=0.01))) == [[1, 9]] * clips


@pytest.mark.parametrize(("dbm", "clips"), [(30.0, True), (29.5, False)])
@pytest.mark.parametrize(("dwell", "ray"), [(1, 70), (64, 1), (1000, 0)])
def test_one_sample_at_the_stated_limit_flags_its_gate(dbm, clips, dwell, ray):
    iq = noise(1000, 40, db=15)  # whose sum over a dwell is well over the limit
    iq[70, 9] = 10 ** (dbm / 20) * np.exp(1j)
    assert saturated(front(iq, dwell, saturation_dbm=30)) == [[ray, 9]] * clips


def test_a_clipped_sample_that_is_rejected_flags_nothing_more():
    iq = noise(64, 40)
    iq[30, 9] = 100
    moments = front(iq, saturation_dbm=30, interference=True)
    assert not saturated(moments) and flagged(moments, Flag.INTERFERENCE)[0, 9]
