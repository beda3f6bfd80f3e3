"""The contour generator (Eccles and Mueller 1971, figure 1).

Noise is suppressed: nothing below the detection limit is contoured. Nor is an inconsistent DWR.
"""

from typing import NamedTuple

import numpy as np

from dualwave.processor.blocks import Rays
from dualwave.processor.compile.jit import Doubles, FlagGrid, Grid, helper, kernel
from dualwave.processor.errors import InputError
from dualwave.processor.fields import Flag

_BELOW_DETECTION = int(Flag.BELOW_DETECTION)
_INCONSISTENT = int(Flag.INCONSISTENT)


@kernel
def contour_levels(values: Grid, flags: FlagGrid, levels: Doubles) -> np.ndarray:
    """Counts the contour levels that each gate reaches.

    Args:
        values: The field to contour, shape (ray, gate).
        flags: The gates' flags.
        levels: In rising order, in the field's units.

    Returns:
        The count, shape (ray, gate). It is 0 below the detection limit. It is NaN where the field
        is, and where the gate is inconsistent.
    """
    out = np.empty_like(values)
    for r in range(values.shape[0]):
        for g in range(values.shape[1]):
            unknown = np.isnan(values[r, g]) | (flags[r, g] & _INCONSISTENT != 0)
            out[r, g] = np.nan if unknown else 0
        for level in levels:
            for g in range(values.shape[1]):
                out[r, g] += (values[r, g] >= level) & (flags[r, g] & _BELOW_DETECTION == 0)
    return out


class Crossings(NamedTuple):
    """Where contour levels are crossed, in order of ray and then of range.

    Attributes:
        ray: The index of each crossing's ray.
        range_m: Its range.
        level: The level that is crossed, in the units of the contoured field.
        rising: Whether the field rises with range there.
    """

    ray: np.ndarray
    range_m: np.ndarray
    level: np.ndarray
    rising: np.ndarray


def contour_crossings(rays: Rays) -> Crossings:
    """Finds the ranges at which `contour_level` changes, by linear interpolation between gates.

    The edge of an echo is not a crossing.

    Args:
        rays: They must hold `contour_level` and the field that was contoured.

    Raises:
        InputError: If those two fields differ in shape.
    """
    attributes = rays.provenance.attributes
    field = attributes["contour_level"]["contoured_field"]
    levels = np.array(attributes["contour_level"]["levels"], float)
    counts = np.ascontiguousarray(rays.fields["contour_level"], np.float32)
    values = np.ascontiguousarray(rays.fields[field], np.float32)
    if counts.shape != values.shape:
        raise InputError(f"contour_level and {field} differ in shape")
    gates = rays.provenance.gates
    first_m = gates.first_m + attributes[field]["range_offset_m"]
    ray, range_m, level, rising = _find_crossings(counts, values, levels, first_m, gates.spacing_m)
    return Crossings(ray, range_m, level, rising)


@kernel
def _find_crossings(
    counts: Grid, values: Grid, levels: Doubles, first_m: float, spacing_m: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    rays, gates = values.shape
    total = 0
    for r in range(rays):
        for g in range(gates - 1):
            total += abs(_step(counts[r, g], counts[r, g + 1], len(levels)))

    ray = np.empty(total, np.int64)
    range_m = np.empty(total)
    level = np.empty(total)
    rising = np.empty(total, np.bool_)
    i = 0
    for r in range(rays):
        for g in range(gates - 1):
            step = _step(counts[r, g], counts[r, g + 1], len(levels))
            for n in range(abs(step)):
                # A gate below the detection limit may exceed the level. It counts as zero.
                near = np.float64(values[r, g])
                far = np.float64(values[r, g + 1])
                if step > 0:
                    level[i] = levels[int(counts[r, g]) + n]
                    if near >= level[i]:
                        near = np.float64(0)
                else:
                    level[i] = levels[int(counts[r, g]) - 1 - n]
                    if far >= level[i]:
                        far = np.float64(0)
                ray[i] = r
                range_m[i] = first_m + spacing_m * (g + (level[i] - near) / (far - near))
                rising[i] = step > 0
                i += 1
    return ray, range_m, level, rising


@helper
def _step(near_count: float, far_count: float, levels: int) -> int:
    """The signed number of levels between two gates; 0 if either count is NaN or impossible."""
    if near_count != far_count and 0 <= near_count <= levels and 0 <= far_count <= levels:
        return int(far_count) - int(near_count)
    return 0
