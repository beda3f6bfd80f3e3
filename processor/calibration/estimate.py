"""A value with its error, or the reason that there is none."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

BLOCKS = 12  # few enough to hold different weather, and enough to give an error to a fifth
FEWEST_RAYS = BLOCKS


class Estimate(NamedTuple):
    """`value` is None where the data cannot tell, and `note` then says why."""

    value: float | None
    error: float | None = None  # one standard deviation
    note: str = ""


def unknown(why: str) -> Estimate:
    return Estimate(None, None, why)


def blocks_of(place: np.ndarray) -> np.ndarray:
    """Labels for runs of neighbouring rays or gates that hold about equal shares of `place`."""
    counts = np.bincount(place)
    return ((np.cumsum(counts) - counts) * BLOCKS // len(place))[place]


def jackknife(statistic: Callable[[np.ndarray], float], rays: np.ndarray) -> tuple[float, float]:
    """A statistic of the samples that a mask chooses, and its error over blocks of `rays`."""
    blocks = blocks_of(rays)
    partial = [statistic(blocks != block) for block in np.unique(blocks)]
    return float(statistic(blocks >= 0)), float(np.std(partial) * np.sqrt(len(partial) - 1))
