"""What a gate with no echo may hide: anything up to a floor, which the echo around it shows.

An average that took such a gate for zero would be low, in the less sensitive band alone.
"""

import numpy as np

from dualwave.processor.compile.jit import Doubles, helper
from dualwave.processor.radar import Gates

_NEIGHBOURS = 8  # gates on each side whose faintest echo shows the radar's floor
_UNEVEN = 4.0  # how far a floor may step along the ray, as between a radar's chirps


def ranges_m(gates: Gates) -> np.ndarray:
    """As the helpers take them, with none at or behind the antenna."""
    return np.maximum(gates.range_m, gates.spacing_m, dtype=float)


@helper
def faintest(echo: np.ndarray, range_m: Doubles, first: int, end: int) -> tuple[float, float]:
    """The faintest echo of some gates: as it stands, and as it would be at a range of 1 m."""
    level = scaled = np.inf
    for g in range(max(first, 0), min(end, len(range_m))):
        if echo[g] > 0:
            level, scaled = min(level, echo[g]), min(scaled, echo[g] / range_m[g] ** 2)
    return level, scaled


@helper
def floor_at(echo: np.ndarray, range_m: Doubles, g: int, anywhere: tuple) -> float:
    """A floor may be level or rise as range squared.

    Deep in a cell, the faintest echo nearby is far above it. So the whole ray's `faintest`, which
    is `anywhere`, sets a limit.
    """
    near, squared = faintest(echo, range_m, g - _NEIGHBOURS, g + _NEIGHBOURS + 1), range_m[g] ** 2
    limit = _UNEVEN * max(anywhere[0], anywhere[1] * squared)
    return min(max(near[0], near[1] * squared), limit)
