"""Shifts and differences of arrays laid out as (ray, gate)."""

import numpy as np


def ahead(values: np.ndarray, steps: int, axis: int = 1) -> np.ndarray:
    """The value so many gates (or rays) further on, and NaN beyond the ends."""
    out = np.roll(values, -steps, axis)
    np.moveaxis(out, axis, 0)[slice(-steps, None) if steps > 0 else slice(-steps)] = np.nan
    return out


def across(values: np.ndarray, steps: int, axis: int = 1) -> np.ndarray:
    """The central difference."""
    return ahead(values, steps, axis) - ahead(values, -steps, axis)


def boxes(values: np.ndarray, gates: int) -> tuple[np.ndarray, np.ndarray]:
    """The means of so many gates up to each gate, and of as many after it."""
    near = np.mean([ahead(values, -n) for n in range(gates)], axis=0)
    return near, ahead(near, gates)


def rise(values: np.ndarray, gates: int) -> np.ndarray:
    """Delay, subtract and accumulate, each over `gates`."""
    near, far = boxes(values, gates)
    return far - near
