"""The contour generator. Noise is suppressed: nothing below the detection limit is contoured."""

from typing import NamedTuple

import numpy as np

from dualwave.processor.blocks import Rays
from dualwave.processor.fields import Flag
from dualwave.processor.jit import Doubles, FlagGrid, Grid, kernel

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
    reached, values = rays.fields["contour_level"], rays.fields[contours["contoured_field"]]
    steps = reached[:, 1:] - reached[:, :-1]
    ray, gate = np.nonzero(np.abs(steps) > 0)

    # One step between two gates may cross several levels.
    counts = np.abs(steps[ray, gate]).astype(int)
    nth = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    ray, gate = np.repeat(ray, counts), np.repeat(gate, counts)
    rising = steps[ray, gate] > 0
    index = reached[ray, gate].astype(int) + np.where(rising, nth, -1 - nth)
    level = np.asarray(contours["levels"], float)[index]

    # A suppressed gate may hold a value above the level; it counts as zero then.
    near, far = values[ray, gate], values[ray, gate + 1]
    near = np.where(rising & (near >= level), 0, near)
    far = np.where(~rising & (far >= level), 0, far)
    offset_m = rays.provenance.attributes[contours["contoured_field"]]["range_offset_m"]
    range_m = gates.first_m + offset_m + gates.spacing_m * (gate + (level - near) / (far - near))
    return Crossings(ray, range_m, level, rising)
