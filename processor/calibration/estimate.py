"""An estimate with its standard error, and the block jackknife that gives the error."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

_BLOCKS = 12  # few enough to hold different weather, and enough to give the error to a fifth
MIN_RAYS = _BLOCKS


class Estimate(NamedTuple):
    """A value and its standard error. Both are None if the data cannot tell; `note` says why."""

    value: float | None
    error: float | None = None
    note: str = ""


def unknown(reason: str) -> Estimate:
    return Estimate(None, None, reason)


def block_labels(index: np.ndarray) -> np.ndarray:
    """Groups samples into blocks of neighbouring rays or gates, with about equal counts.

    Args:
        index: The ray, or the gate, that each sample comes from.
    """
    counts = np.bincount(index)
    samples_before = np.cumsum(counts) - counts
    return (samples_before * _BLOCKS // len(index))[index]


def jackknife(statistic: Callable[[np.ndarray], float], rays: np.ndarray) -> tuple[float, float]:
    """A statistic and its standard error, found by leaving out one block of rays at a time.

    Args:
        statistic: Computes the statistic from the samples that a boolean mask selects.
        rays: The ray that each sample comes from.
    """
    blocks = block_labels(rays)
    partial = [statistic(blocks != block) for block in np.unique(blocks)]
    error = np.std(partial) * np.sqrt(len(partial) - 1)
    return float(statistic(np.ones(len(blocks), bool))), float(error)
