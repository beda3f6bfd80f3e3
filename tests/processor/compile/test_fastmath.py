import numpy as np

from dualwave.processor.compile.fastmath import exp, log, or_zero, signed_power
from dualwave.processor.compile.jit import Floats, kernel


@kernel
def compiled(x: Floats) -> np.ndarray:
    out = np.empty((4, len(x)), np.float32)
    for n in range(len(x)):
        out[0, n], out[1, n], out[2, n] = log(x[n]), exp(x[n]), signed_power(x[n], np.float32(0.7))
        out[3, n] = or_zero(x[n], n % 2 == 0)
    return out


def test_or_zero_is_numpys_where_even_for_nan():
    x = np.array([1.5, -2, np.nan, -np.inf], "f4").repeat(2)
    np.testing.assert_array_equal(compiled(x)[3], [1.5, 0, -2, 0, np.nan, 0, -np.inf, 0])


def test_log_is_numpys():
    x = np.append(np.geomspace(2e-38, 3e38, 100_001), np.linspace(0.5, 2, 100_001)).astype("f4")
    np.testing.assert_allclose(compiled(x)[0], np.log(x.astype(float)), rtol=4e-7)


def test_log_is_nan_unless_positive_and_finite():
    assert np.isnan(
        compiled(np.array([0, -0.0, -1, 1e-42, np.inf, -np.inf, np.nan], "f4"))[0]
    ).all()


def test_exp_is_numpys_within_its_limits():
    x = np.append(np.linspace(-100, 100, 100_001), [np.nan, np.inf, -np.inf]).astype("f4")
    # Rounding x itself at 87 is worth 4e-6.
    np.testing.assert_allclose(compiled(x)[1], np.exp(x.astype(float).clip(-87, 87)), rtol=5e-6)


def test_signed_power_is_odd_and_keeps_zero_and_nan():
    x = np.geomspace(1e-6, 1e4, 1001)
    x = np.concatenate([x, -x, [0, np.nan]]).astype("f4")
    np.testing.assert_allclose(compiled(x)[2], np.sign(x) * np.abs(x) ** 0.7, rtol=3e-6)
