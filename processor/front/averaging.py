"""The time integrator for rays that are reflectivity already."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated

import numpy as np

from dualwave.processor.blocks import Moments
from dualwave.processor.front.dwells import DwellCutter, placed
from dualwave.processor.jit import FlagGrid, Grid, Integers, Layout, OutFlagGrid, OutGrid, kernel
from dualwave.processor.settings import ChainSettings

_SUM, _VARIANCE, _ECHOES, _RAYS, _FLAGS = range(5)


class RayAverager:
    """Averages rays over dwells in linear units. A dwell never spans two sweeps."""

    def __init__(self, chain: ChainSettings) -> None:
        self._cutter = DwellCutter(chain)
        self._like: Moments | None = None  # no rows, only the open dwell's configuration
        self._totals = np.empty((5, 0))

    def push(self, rays: Moments) -> Iterator[Moments]:
        if not len(rays):
            return
        if self._like is not None and not self._like.is_like(rays):
            yield from self.close()
        if self._like is None:
            self._like, self._totals = rays[:0], np.zeros((5, rays.radar.gates.count))
        yield from self._add(rays, self._cutter.cut(rays))

    def close(self) -> Iterator[Moments]:
        like, self._like = self._like, None
        if like is not None:
            yield from self._add(like, self._cutter.close())

    def _add(self, rays: Moments, dwells: np.ndarray) -> Iterator[Moments]:
        shape = len(dwells), rays.radar.gates.count
        mean, variance = np.empty((2, *shape), np.float32)
        flags, ends = np.empty(shape, np.int32), np.append(dwells["end"], len(rays))
        given = rays.reflectivity, rays.variance, rays.flags
        _average(*given, ends, self._totals, mean, variance, flags)
        if len(dwells):
            yield replace(rays, **placed(dwells), reflectivity=mean, variance=variance, flags=flags)


@kernel
def _average(
    reflectivity: Grid,
    variance: Grid,
    flags: FlagGrid,
    ends: Integers,
    totals: Annotated[np.ndarray, Layout(np.float64, 2, writable=True)],
    out: OutGrid,
    out_variance: OutGrid,
    out_flags: OutFlagGrid,
) -> None:
    """No echo counts as zero, and a gate needs echo in half of its rays."""
    for row in range(len(ends)):
        for r in range(ends[row - 1] if row else 0, ends[row]):
            for g in range(totals.shape[1]):
                totals[_RAYS, g] += 1
                totals[_FLAGS, g] = int(totals[_FLAGS, g]) | flags[r, g]
                z = np.float64(reflectivity[r, g])
                if z > 0:
                    totals[_SUM, g] += z
                    totals[_VARIANCE, g] += z * z * variance[r, g]
                    totals[_ECHOES, g] += 1
        if row < len(out):
            for g in range(totals.shape[1]):
                total = totals[_SUM, g] if 2 * totals[_ECHOES, g] >= totals[_RAYS, g] else np.nan
                out[row, g] = total / totals[_RAYS, g]
                out_variance[row, g] = totals[_VARIANCE, g] / total**2
                out_flags[row, g] = int(totals[_FLAGS, g])
            totals[:] = 0
