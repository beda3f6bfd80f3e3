"""The time integrator for rays that are reflectivity already."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated

import numpy as np

from dualwave.processor.blocks import Moments
from dualwave.processor.compile.jit import (
    Doubles,
    FlagGrid,
    Floats,
    Grid,
    Integers,
    Layout,
    OutFlagGrid,
    OutGrid,
    helper,
    kernel,
)
from dualwave.processor.iq.detectability import faintest, floor_at, ranges_m
from dualwave.processor.iq.dwells import DwellCutter, placed, turn_deg
from dualwave.processor.settings import ChainSettings

Totals = Annotated[np.ndarray, Layout(np.float64, 2, writable=True)]

_SUM, _VARIANCE, _ECHOES, _RAYS, _FLAGS, _FAINTEST, _ROWS = range(7)  # of the open dwell
_COARSEST_STAMP_NS = 10**9  # some files time their rays in whole seconds
_LEAST_SHARE = 0.01  # of a ray; less is the rounding of its time
# The most that a slice's echo may be, over its ray's. Beside a far stronger ray the rest would run
# out, and at the end of a sweep the rest is all that a dwell has.
_MOST_BY_TIME, _MOST_BY_ANGLE = 2.0, 1.5


class RayAverager:
    """Averages rays over dwells in linear units. A dwell never spans two sweeps."""

    def __init__(self, chain: ChainSettings) -> None:
        self._cutter, self._dwell_deg = DwellCutter(chain), chain.dwell_deg
        self._last: Moments | None = None  # the open dwell's newest ray
        self._totals = np.empty((_ROWS, 0))
        self._turned_deg = np.zeros((2, 1))  # by the share at the open dwell's start
        self._way = 0.0  # the sign of the antenna's motion there

    def push(self, rays: Moments) -> Iterator[Moments]:
        if not len(rays):
            return
        if self._last is not None:
            self._last = _carried_on(self._last, rays)
            if not self._last.is_like(rays):
                yield from self.close()
        dwells, last = self._cutter.cut(rays), self._last
        if last is None:
            last, self._totals = rays[:1], np.zeros((_ROWS, rays.radar.gates.count))
            self._totals[_FAINTEST] = np.inf
        self._last = rays[np.array([-1])]
        yield from self._add(Moments.join([last, rays]), dwells)

    def close(self) -> Iterator[Moments]:
        last, self._last = self._last, None
        if last is not None:
            yield from self._add(last, self._cutter.close())

    def _add(self, rays: Moments, dwells: np.ndarray) -> Iterator[Moments]:
        """The first of `rays` is only the one that came before, so a dwell's `end` is its last."""
        shape = len(dwells), rays.radar.gates.count
        mean, variance = np.empty((2, *shape), np.float32)
        flags, lasts = np.empty(shape, np.int32), np.append(dwells["end"], len(rays) - 1)
        shares = np.zeros(len(dwells))
        if rays.metadata.split_rays:
            shares = self._straddling(rays, dwells)
        given = rays.reflectivity, rays.variance, rays.flags
        range_m = ranges_m(rays.radar.gates)
        most = _MOST_BY_ANGLE if self._dwell_deg else _MOST_BY_TIME
        _average(*given, range_m, lasts, shares, most, self._totals, mean, variance, flags)
        if len(dwells):
            yield replace(rays, **placed(dwells), reflectivity=mean, variance=variance, flags=flags)

    def _straddling(self, rays: Moments, dwells: np.ndarray) -> np.ndarray:
        """How much of the next ray lies in each dwell; negative if its own last reaches beyond.

        It is zero across a gap in time, or where a dwell is missing between the two.
        """
        pairs = np.minimum([dwells["end"], dwells["end"] + 1], len(rays) - 1)
        last_ns, next_ns = rays.time_ns[pairs]
        near_ns = 1.5 * rays.dwell_ns[pairs[1]]
        if self._dwell_deg:
            axis = "elevation_deg" if rays.scan.mode == "rhi" else "azimuth_deg"
            places = np.divide(turn_deg(getattr(rays, axis)[pairs] - dwells[axis]), self._dwell_deg)
            ways = np.append(self._way, np.nan_to_num(np.sign(places[1] - places[0])))
            # A dwell at a turn is left by the edge that it was entered by, and would give twice.
            last, following = places * ways[1:] * (ways[:-1] * ways[1:] >= 0)
            self._way = ways[-1]
            abut = np.abs(next_ns - last_ns) < near_ns + _COARSEST_STAMP_NS
        else:
            last, following = (rays.time_ns[pairs] - dwells["time_ns"]) / dwells["dwell_ns"]
            abut = (next_ns > last_ns) & (next_ns - last_ns < near_ns)
        # The places are in dwells from this one's centre, so its edge is at a half.
        abut &= (last < 0.501) & (following > 0.499) & (following < 1.5) & (last < following)
        shares = (0.5 - last) / np.where(abut, following - last, 1) - 0.5
        shares = shares.clip(-0.5, 0.5)
        shares = np.where(abut & (np.abs(shares) > _LEAST_SHARE), shares, 0.0)
        if not self._dwell_deg:
            self._turn(dwells, shares, np.array([rays.azimuth_deg, rays.elevation_deg])[:, pairs])
        return shares

    def _turn(self, dwells: np.ndarray, shares: np.ndarray, angles_deg: np.ndarray) -> None:
        """Sharing moves a dwell's two ends, and so its direction by the mean of the two."""
        at_ends = np.nan_to_num(shares * turn_deg(angles_deg[:, 1] - angles_deg[:, 0]))
        at_edges = np.hstack([self._turned_deg, at_ends])
        azimuth_deg, elevation_deg = (at_edges[:, :-1] + at_ends) / 2
        turned_deg = (dwells["azimuth_deg"] + azimuth_deg) % 360
        dwells["azimuth_deg"] = np.where(turned_deg > 359.9999, 0, turned_deg)
        dwells["elevation_deg"] += elevation_deg
        self._turned_deg = at_edges[:, -1:]


def _carried_on(last: Moments, rays: Moments) -> Moments:
    """A platform's legs end at other times in each band, so a dwell goes on into the next leg."""
    if abs(rays.time_ns[0] - last.time_ns[0]) > 2 * rays.dwell_ns[0]:
        return last
    return replace(last, radar=replace(last.radar, site=rays.radar.site))


@kernel
def _average(
    reflectivity: Grid,
    variance: Grid,
    flags: FlagGrid,
    range_m: Doubles,
    lasts: Integers,
    shares: Doubles,
    most: float,
    totals: Totals,
    out: OutGrid,
    out_variance: OutGrid,
    out_flags: OutFlagGrid,
) -> None:
    following = np.empty_like(totals)
    for row in range(len(lasts)):
        for r in range(lasts[row - 1] + 1 if row else 1, lasts[row] + 1):
            for g in range(totals.shape[1]):
                totals[_RAYS, g] += 1
                totals[_FLAGS, g] = int(totals[_FLAGS, g]) | flags[r, g]
                z = np.float64(reflectivity[r, g])
                if z > 0:
                    totals[_SUM, g] += z
                    totals[_VARIANCE, g] += z * z * variance[r, g]
                    totals[_ECHOES, g] += 1
                    totals[_FAINTEST, g] = min(totals[_FAINTEST, g], z)
        if row < len(out):
            following[:] = 0
            following[_FAINTEST] = np.inf
            if shares[row]:
                _share(
                    reflectivity, variance, flags, lasts[row], shares[row], most, totals, following
                )
            _conclude(totals, range_m, out[row], out_variance[row], out_flags[row])
            for kind in range(_ROWS):
                for g in range(totals.shape[1]):
                    totals[kind, g] = following[kind, g]


@helper
def _share(
    reflectivity: Grid,
    variance: Grid,
    flags: FlagGrid,
    last: int,
    share: float,
    most: float,
    totals: Totals,
    following: Totals,
) -> None:
    """Moves a slice of the straddling ray to the dwell that it lies in.

    The slice's echo is interpolated between the rays on either side of the edge. The dwell then
    has the right spread in time as well as the right centre, whatever the rays' length.
    """
    split, taker = (last + 1, totals) if share > 0 else (last, following)
    for g in range(totals.shape[1]):
        totals[_RAYS, g] += share
        following[_RAYS, g] -= share
        taker[_FLAGS, g] = int(taker[_FLAGS, g]) | flags[split, g]
        z = np.float64(reflectivity[split, g])
        if not z > 0:
            continue
        totals[_ECHOES, g] += share
        following[_ECHOES, g] -= share
        taker[_FAINTEST, g] = min(taker[_FAINTEST, g], z)
        early, late = np.float64(reflectivity[last, g]), np.float64(reflectivity[last + 1, g])
        of_early = share * (1 - share) / 2 if early > 0 and late > 0 else min(share, 0.0)
        moved = 0.0
        for r, weight in (last, of_early), (last + 1, share - of_early):
            if weight:
                each = np.float64(reflectivity[r, g])
                moved += weight * each
                own, error = r == last, each * each * variance[r, g]
                # A ray's weight goes from 1 to 1 ± w in its own dwell, and from 0 in the other.
                totals[_VARIANCE, g] += weight * (weight + 2 * own) * error
                following[_VARIANCE, g] += weight * (weight - 2 * (not own)) * error
        moved = share * min(moved / share, most * z)
        totals[_SUM, g] += moved
        following[_SUM, g] -= moved


@helper
def _conclude(
    totals: Totals, range_m: Doubles, out: Floats, variance: Floats, flags: np.ndarray
) -> None:
    """A gate needs echo in half of its rays. The others lie anywhere from zero to the floor."""
    anywhere = faintest(totals[_FAINTEST], range_m, 0, len(out))
    for g in range(len(out)):
        rays, echoes, hidden = totals[_RAYS, g], totals[_ECHOES, g], 0.0
        if 2 * echoes < rays:
            hidden = np.nan
        elif echoes < rays:
            hidden = (rays - echoes) * floor_at(totals[_FAINTEST], range_m, g, anywhere)
        total = totals[_SUM, g] + hidden / 2
        out[g] = total / rays
        variance[g] = (totals[_VARIANCE, g] + hidden**2 / 12) / total**2
        flags[g] = int(totals[_FLAGS, g])
