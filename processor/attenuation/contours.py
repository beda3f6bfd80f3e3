"""The contour generator. Noise is suppressed: nothing below the detection limit is contoured."""

from typing import NamedTuple

import numpy as np

from dualwave.processor.blocks import Rays
from dualwave.processor.compile.jit import Doubles, FlagGrid, Grid, kernel
from dualwave.processor.errors import InputError
from dualwave.processor.fields import Flag

_BELOW_DETECTION = int(Flag.BELOW_DETECTION)


@kernel
def contour_levels(values: Grid, flags: FlagGrid, levels: Doubles) -> np.ndarray:
    """How many of the rising `levels` each gate reaches: 0 if undetected, NaN if unmeasured."""
    out = np.empty_like(values)
    for r in range(values.shape[0]):
        for g in range(values.shape[1]):
            out[r, g] = np.nan if np.isnan(values[r, g]) else 0
        for level in levels:
            for g in range(values.shape[1]):
                out[r, g] += (values[r, g] >= level) & (flags[r, g] & _BELOW_DETECTION == 0)
    return out


class Crossings(NamedTuple):
    """Where contour levels are crossed, in order of ray and then of range."""

    ray: np.ndarray
    range_m: np.ndarray
    level: np.ndarray  # in the units of the contoured field
    rising: np.ndarray  # with range


def contour_crossings(rays: Rays) -> Crossings:
    """The ranges at which `contour_level` changes, interpolated between measured gates."""
    contours, gates = rays.provenance.attributes["contour_level"], rays.provenance.gates
    field, levels = contours["contoured_field"], np.array(contours["levels"], float)
    reached = np.ascontiguousarray(rays.fields["contour_level"], np.float32)
    values = np.ascontiguousarray(rays.fields[field], np.float32)
    if reached.shape != values.shape:
        raise InputError(f"contour_level and {field} differ in shape")
    first_m = gates.first_m + rays.provenance.attributes[field]["range_offset_m"]
    return Crossings(*_cross(reached, values, levels, first_m, gates.spacing_m))


@kernel
def _cross(
    reached: Grid, values: Grid, levels: Doubles, first_m: float, spacing_m: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    count = 0
    for filling in (False, True):  # count them first
        ray, range_m, level = np.empty(count, np.int64), np.empty(count), np.empty(count)
        rising, count = np.empty(count, np.bool_), 0
        for r in range(len(values)):
            for g in range(values.shape[1] - 1):
                here, there = reached[r, g], reached[r, g + 1]
                if here == there or not (0 <= here <= len(levels) and 0 <= there <= len(levels)):
                    continue
                up = there > here
                for n in range(abs(int(there) - int(here))):  # one step may cross several levels
                    if filling:
                        at = levels[int(here) + n if up else int(here) - 1 - n]
                        # A suppressed gate may hold a value above the level; it counts as zero.
                        near = 0.0 if up and values[r, g] >= at else values[r, g]
                        far = 0.0 if not up and values[r, g + 1] >= at else values[r, g + 1]
                        range_m[count] = first_m + spacing_m * (g + (at - near) / (far - near))
                        ray[count], level[count], rising[count] = r, at, up
                    count += 1
    return ray, range_m, level, rising
