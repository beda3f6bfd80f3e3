"""The accumulator in range, and the cube that extends it across beams."""

import numpy as np
from numpy.typing import ArrayLike

from dualwave.processor.compile.jit import Floats, Grid, OutFloats, helper, kernel
from dualwave.processor.errors import InputError


def accumulate_in_range(values: np.ndarray, gates: int, lead: int) -> np.ndarray:
    """The mean of `gates` neighbours, `lead` of them nearer (Eccles and Mueller 1971, 4b)."""
    return values if gates == 1 else weigh_in_range(values, np.full(gates, 1 / gates, "f4"), lead)


@kernel
def weigh_in_range(values: Grid, weights: Floats, lead: int) -> np.ndarray:
    """Σ weights[n] values[g − lead + n]; NaN if a gate with any weight is NaN or off the ray."""
    out = np.empty_like(values)
    for r in range(len(out)):
        out[r] = np.nan
        weigh(values[r], weights, out[r, lead : lead + max(out.shape[1] - len(weights) + 1, 0)])
    return out


@helper
def weigh(values: Floats, weights: Floats, total: OutFloats) -> None:
    """total[g] = Σ weights[n] values[g + n], four weights to a pass where none is zero."""
    total[:] = 0
    for first in range(0, len(weights), 4):
        w, v = weights[first : first + 4], values[first:]
        if len(w) == 4 and w[0] * w[1] != 0 and w[2] * w[3] != 0:
            a, b, c, d = w[0], w[1], w[2], w[3]
            for g in range(len(total)):
                total[g] += a * v[g] + b * v[g + 1] + c * v[g + 2] + d * v[g + 3]
        else:
            for n in range(len(w)):
                weight = w[n]
                for g in range(len(total) if weight else 0):
                    total[g] += weight * v[g + n]


def accumulate_cube(
    attenuation: ArrayLike, error: ArrayLike, sweeps: int, rays: int
) -> tuple[np.ndarray, np.ndarray]:
    """Attenuation and its error over cubes of beams (Eccles and Mueller 1971, section 4c).

    Both inputs are (sweep, ray, gate), already accumulated in range. Each cube is the mean of
    `sweeps` by `rays` beams, less any that are NaN or masked. Cubes do not overlap, and the
    last along each axis may hold fewer beams.
    """
    values: np.ndarray = np.ma.filled(np.ma.asarray(attenuation, float), np.nan)
    errors: np.ndarray = np.ma.filled(np.ma.asarray(error, float), np.nan)
    if values.ndim != 3 or values.shape != errors.shape or min(sweeps, rays) < 1:
        raise InputError("a cube needs two (sweep, ray, gate) arrays, and a beam or more a side")
    given = np.isfinite(values + errors)

    def total(beams: np.ndarray | float) -> np.ndarray:
        sheets = np.add.reduceat(np.where(given, beams, 0), range(0, given.shape[0], sweeps), 0)
        return np.add.reduceat(sheets, range(0, given.shape[1], rays), 1)

    with np.errstate(invalid="ignore"):
        return total(values) / total(1.0), np.sqrt(total(errors**2)) / total(1.0)
