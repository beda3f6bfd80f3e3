"""The points that stand for one gate's volume, each with its share of the echo."""

import functools
import math
from itertools import product

import numpy as np

from dualwave.simulators.echoes import SimulatedRadar

_LINES_ACROSS = 5  # a side; Gauss-Hermite, and so exact for a scene of up to the ninth degree
_FEWEST_ALONG, _MOST_ALONG = 4, 32


@functools.lru_cache(16)
def across_beam(radar: SimulatedRadar) -> list[tuple[tuple[float, float], float]]:
    """Lines of sight, as degrees right of the axis and above it, with weights that sum to 1."""
    if not radar.smoothing:
        return [((0, 0), 1.0)]
    # The two-way pattern is exp(−8 ln 2 φ² / θ²) (Probert-Jones 1962).
    sd_deg = radar.beam_width_deg / (4 * math.sqrt(math.log(2)))
    nodes, weights = np.polynomial.hermite_e.hermegauss(_LINES_ACROSS)
    side = list(zip(sd_deg * nodes, weights / weights.sum(), strict=True))
    return [((right, up), a * b) for (right, a), (up, b) in product(side, side)]


@functools.lru_cache(16)
def along_pulse(radar: SimulatedRadar, step_m: float) -> tuple[np.ndarray, np.ndarray]:
    """Ranges and weights as (gate, point), about `step_m` apart.

    The weights hold the inverse square law within the pulse, which favours its near end.
    """
    centre_m = radar.gates.range_m[:, None]
    if not radar.smoothing:
        return centre_m, np.ones_like(centre_m)
    count = min(max(math.ceil(radar.pulse_m / step_m), _FEWEST_ALONG), _MOST_ALONG)
    nodes, weights = np.polynomial.legendre.leggauss(count)
    range_m = centre_m + radar.pulse_m / 2 * nodes
    # The receiver is deaf until the pulse has left.
    heard = range_m > radar.pulse_m / 2
    return range_m, heard * weights / 2 * (centre_m / np.where(heard, range_m, 1)) ** 2
