"""The parts of a ray that are fitted, each with priors of its own."""

import numpy as np

from dualwave.processor.attenuation.guided.guide import DBZ, GAP_KM, PRESENCE, UNSEEN, VARIANCE
from dualwave.processor.compile.jit import helper

_FEWEST_GATES = 3  # with a ratio, in a row; noise does not give so many
_EDGE_GATES = 2
_FAINT_DB = 6.0


@helper
def measured_span(guide: np.ndarray) -> tuple[int, int]:
    """From the first run of ratios to the last, and the faint edges that the long band alone sees.

    Beyond that, as where the short band has sunk into noise, a value would be no measurement.
    """
    first, end, run = 0, 0, 0
    for g in range(guide.shape[1]):
        run = run + 1 if np.isfinite(guide[VARIANCE, g]) else 0
        if run >= _FEWEST_GATES:
            first, end = first if end else g + 1 - run, g + 1
    for _ in range(_EDGE_GATES if end else 0):
        first -= first > 0 and guide[UNSEEN, first - 1] < 1
        end += end < guide.shape[1] and guide[UNSEEN, end] < 1
    return first, end


@helper
def layer_end(guide: np.ndarray, first: int, end: int) -> int:
    """Where clear air begins: a gap with a faint edge. Between strong ones it is lost data."""
    strongest, gap_start, ratios = -np.inf, first, 0
    for g in range(first, end - _FEWEST_GATES):
        if guide[GAP_KM, g]:
            continue
        faint = min(guide[DBZ, g], guide[DBZ, max(gap_start - 1, 0)]) < strongest - _FAINT_DB
        if g > gap_start and faint and ratios >= _FEWEST_GATES:
            return gap_start
        strongest, gap_start = max(strongest, guide[DBZ, g]), g + 1
        ratios += np.isfinite(guide[VARIANCE, g])
    return end


@helper
def liquid_extent(guide: np.ndarray, upwards: bool) -> tuple[float, float, float]:
    """The bottom and top of the liquid echo, in gates, and its strongest dBZ."""
    near, far, strongest = guide.shape[1], -1, -np.inf
    for g in range(guide.shape[1]):
        if guide[PRESENCE, g] == 1 and not guide[GAP_KM, g]:
            near, far, strongest = min(near, g), g, max(strongest, guide[DBZ, g])
    if far < 0:
        return 0.0, 1.0, 0.0
    # The water runs out a little beyond the last gate that detects it.
    return (near - 0.6, far + 0.6, strongest) if upwards else (far + 0.6, near - 0.6, strongest)
