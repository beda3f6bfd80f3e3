"""Estimates a radar's minimum detectable reflectivity from the weakest echo in nearby gates.

A gate with no echo may hold anything from zero up to that limit. An average that took it for zero
would read low, and only in the less sensitive band, so the DWR would be biased. The method is our
own. Where a band's echo stops abruptly and is nowhere weak, the limit comes out too high, and the
average reads up to 1.8 dB high.
"""

import numpy as np

from dualwave.processor.compile.jit import Doubles, helper
from dualwave.processor.radar import Gates

# Both are our own judgement.
_NEIGHBOURS = 8  # gates searched on each side
_MAX_SENSITIVITY_STEP = 4.0  # 6 dB, along a ray, as between an FMCW radar's chirps


def positive_range_m(gates: Gates) -> np.ndarray:
    """The gates' ranges, held to at least one gate spacing, so that they can be divided by."""
    return np.maximum(gates.range_m, gates.spacing_m, dtype=float)


@helper
def weakest_echo(
    reflectivity: np.ndarray, range_m: Doubles, first: int, end: int
) -> tuple[float, float]:
    """The least Z, and the least Z/r², of one ray's gates from `first` to before `end`.

    Both are infinite if none of those gates has echo.
    """
    weakest = weakest_at_1_m = np.inf
    for gate in range(max(first, 0), min(end, len(range_m))):
        if reflectivity[gate] > 0:
            weakest = min(weakest, reflectivity[gate])
            weakest_at_1_m = min(weakest_at_1_m, reflectivity[gate] / range_m[gate] ** 2)
    return weakest, weakest_at_1_m


@helper
def minimum_detectable(
    reflectivity: np.ndarray, range_m: Doubles, gate: int, weakest_in_ray: tuple[float, float]
) -> float:
    """The minimum detectable reflectivity at one gate, in mm⁶ m⁻³.

    It may be constant, as with a threshold in dBZ, or rise as r², as with one in SNR. The larger of
    the two is taken.

    Args:
        reflectivity: One ray, in mm⁶ m⁻³.
        range_m: From `positive_range_m`.
        gate: The gate in question.
        weakest_in_ray: `weakest_echo` of the whole ray. It caps the result, because deep inside a
            cell even the weakest echo nearby is far above the limit.
    """
    range_m2 = range_m[gate] ** 2
    first = gate - _NEIGHBOURS
    nearby, nearby_at_1_m = weakest_echo(reflectivity, range_m, first, gate + _NEIGHBOURS + 1)
    anywhere, anywhere_at_1_m = weakest_in_ray
    cap = _MAX_SENSITIVITY_STEP * max(anywhere, anywhere_at_1_m * range_m2)
    return min(max(nearby, nearby_at_1_m * range_m2), cap)
