"""Single-precision log, exp and angle for kernels.

A call to the C library stops a loop from being vectorised, and would cost more than the rest of
the chain together. These functions are plain arithmetic. Their conditional expressions compile to
vector selects, not branches.
"""

import numpy as np
from numpy import float32, int32

from dualwave.processor.compile.jit import helper

DB_PER_NEPER = 10 / np.log(10)  # dB in a factor of e in power
_LN_2 = np.log(2)
_ROOT_HALF_BITS = 0x3F3504F3  # √½ as a float32
_MANTISSA_BITS = 23
_EXPONENT_BIAS = 127


@helper
def or_zero(value: float32, wanted: bool) -> float32:
    """`value` if wanted, and otherwise 0, even for NaN.

    It masks the bits, because the compiler may turn a branch into slow gathers and scatters.
    """
    return int32(float32(value).view(int32) & -int32(wanted)).view(float32)


@helper
def log(x: float32) -> float32:
    """The natural logarithm, to 4 parts in 10⁷. NaN unless x is positive, normal and finite."""
    # x = m 2ⁿ with m between √½ and √2. Then ln m = 2 artanh(s), where s = (m − 1) / (m + 1).
    bits = float32(x).view(int32)
    n = int32(int32(bits - _ROOT_HALF_BITS) >> _MANTISSA_BITS)
    m = int32(bits - (n << _MANTISSA_BITS)).view(float32)
    s = (m - float32(1)) / (m + float32(1))
    t = s * s
    series = float32(2 / 5) + t * (float32(2 / 7) + t * float32(2 / 9))
    value = float32(n) * float32(_LN_2) + s * (float32(2) + t * (float32(2 / 3) + t * series))
    return value if (x > float32(1.2e-38)) & (x < float32(np.inf)) else float32(np.nan)


@helper
def exp(x: float32) -> float32:
    """eˣ, with x clipped to ±87 so that the result fits a float32. NaN stays NaN."""
    # x = n ln 2 + r, so eˣ = 2ⁿ eʳ. r is small enough for a Taylor series.
    clipped = float32(x if x > float32(-87) else float32(-87))
    clipped = float32(clipped if clipped < float32(87) else float32(87))
    n = np.rint(clipped * float32(1 / _LN_2))
    r = clipped - n * float32(_LN_2)
    tail = float32(1 / 24) + r * (float32(1 / 120) + r * float32(1 / 720))
    series = float32(1) + r * (float32(1) + r * (float32(1 / 2) + r * (float32(1 / 6) + r * tail)))
    value = series * int32((int32(n) + _EXPONENT_BIAS) << _MANTISSA_BITS).view(float32)
    return x if np.isnan(x) else value


@helper
def signed_power(x: float32, exponent: float32) -> float32:
    """sign(x) |x|^exponent."""
    return x if abs(x) < float32(1e-30) else np.copysign(exp(exponent * log(abs(x))), x)


@helper
def angle(x: float32, y: float32) -> float32:
    """atan2(y, x) in radians, from −π to π, good to 1e-5 (Abramowitz and Stegun 4.4.47)."""
    steep = abs(y) > abs(x)
    s = (abs(x) if steep else abs(y)) / (abs(y) if steep else abs(x))
    t = s * s
    tail = float32(0.1801410) + t * (float32(-0.0851330) + t * float32(0.0208351))
    value = s * (float32(0.9998660) + t * (float32(-0.3302995) + t * tail))
    value = float32(np.pi / 2) - value if steep else value
    return np.copysign(float32(np.pi) - value if x < 0 else value, y)
