import numpy as np
import pytest

from tests.processor.iq.echo import echo, front, noise, power

SHAPE = 512, 200
NEAR = np.arange(200) < 100


@pytest.mark.parametrize("db", [-5, 10, 30])
@pytest.mark.parametrize("velocity", [0, 5])
def test_an_offset_is_removed(db, velocity):
    rain = echo(*SHAPE, 1, velocity, db=10) * NEAR + noise(*SHAPE)
    contaminated = rain + np.complex64(10 ** (db / 20) * np.exp(2j))
    clean, filtered = front(rain), front(contaminated)
    assert np.nanmedian(abs(power(filtered) / power(clean) - 1)) < 0.01
    assert np.isnan(power(filtered)[:, ~NEAR]).all()
    assert np.isfinite(power(front(contaminated, offset=False))[:, ~NEAR]).any()


@pytest.mark.parametrize("width", [0.15, 1.0])
def test_still_echo_in_every_gate_is_not_an_offset(width):
    cloud = echo(*SHAPE, width, db=10) + noise(*SHAPE)
    np.testing.assert_array_equal(power(front(cloud)), power(front(cloud, offset=False)))
