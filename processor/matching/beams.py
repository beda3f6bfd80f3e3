"""Widens the narrower beam to the wider one, by averaging neighbouring rays in linear units.

Both beams are smeared alike by the scan, so their effective widths (Colón-Díaz, Cruz-Pol and
Sekelsky, eq. 23) agree once the narrow one has been given the variance in angle that it lacks.
That makes a ray wait for its neighbours, but only where the beams differ and the antenna turns.
"""

import logging
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dualwave.processor.blocks import Moments
from dualwave.processor.compile.jit import Doubles, FlagGrid, Grid, OutFlagGrid, OutGrid, kernel
from dualwave.processor.fields import Flag
from dualwave.processor.iq.detectability import faintest, floor_at, ranges_m
from dualwave.processor.propagation.geometry import directions
from dualwave.processor.radar import SCANNING

log = logging.getLogger(__name__)

MOST_NEIGHBOURS = 8  # on each side; an antenna that turns more slowly counts as parked
_SLOW_RAYS, _JITTER = 32, 100  # that many give a warning, unless they are this much slower still
_LEAST_SPREAD = 0.01  # in rays squared; less is not worth a ray's wait
_VARIANCE_OF_WIDTH = 1 / (16 * np.log(2))  # a two-way Gaussian beam's, from its one-way width
_BAND_MISSING = int(Flag.BAND_MISSING)

Pair = tuple[Moments, Moments]


class BeamMatcher:
    """Holds the rays that wait for their neighbours, and those that they will look back to."""

    def __init__(self) -> None:
        self._held: Pair | None = None
        self._given = 0  # of the held rays
        self._slow = 0  # rays in a row of a scan that is too slow to match

    def push(self, long: Moments, short: Moments) -> Iterator[Pair]:
        pair = long, short
        if self._held and not all(map(_continues, self._held, pair)):
            yield from self.close()
        if not _lacking_deg2(pair):
            yield pair
            return
        if self._held:
            pair = Moments.join([self._held[0], long]), Moments.join([self._held[1], short])
        self._held = pair
        yield from self._give(pair, last=False)

    def close(self) -> Iterator[Pair]:
        """The rays that still wait, averaged over the neighbours that they have."""
        if self._held:
            yield from self._give(self._held, last=True)
        self._held, self._given = None, 0

    def _give(self, pair: Pair, last: bool) -> Iterator[Pair]:
        lacking_deg2, first = _lacking_deg2(pair), self._given
        narrow = pair[lacking_deg2 > 0]
        step_deg = _steps_deg(narrow)
        with np.errstate(divide="ignore"):
            spread = abs(lacking_deg2) / step_deg**2
        if narrow.scan.mode in SCANNING and self._slow < _SLOW_RAYS:
            self._watch(spread[first:] / _flat_spread(MOST_NEIGHBOURS))
        spread[~((spread > _LEAST_SPREAD) & (spread <= _flat_spread(MOST_NEIGHBOURS)))] = 0
        reach = np.searchsorted(_flat_spread(np.arange(MOST_NEIGHBOURS + 1)), spread)
        waiting = np.flatnonzero(np.arange(len(narrow)) + reach >= len(narrow))
        end = len(narrow) if last or not len(waiting) else int(waiting[0])
        if end > first:
            given = narrow[first:end]
            out = [
                np.empty_like(each) for each in (given.reflectivity, given.variance, given.flags)
            ]
            own = narrow.reflectivity, narrow.variance, narrow.flags, ranges_m(narrow.radar.gates)
            _widen(*own, step_deg, spread, reach.astype(float), first, *out)
            given = replace(given, reflectivity=out[0], variance=out[1], flags=out[2])
            yield (pair[0][first:end], given) if lacking_deg2 > 0 else (given, pair[1][first:end])
        kept = max(end - MOST_NEIGHBOURS, 0)
        self._held, self._given = (pair[0][kept:], pair[1][kept:]), end - kept

    def _watch(self, over_most: np.ndarray) -> None:
        slow = (over_most > 1) & (over_most < _JITTER)
        self._slow = self._slow + len(slow) if slow.sum() > 0.9 * len(slow) else 0
        if self._slow >= _SLOW_RAYS:
            log.warning(
                "the scan turns too little in a dwell for the beams' widths to be matched, so an "
                "echo's edges will read as water; lengthen chain.dwell_s, or set chain.dwell_deg"
            )


def _continues(held: Moments, new: Moments) -> bool:
    same_radar = held.radar.uncalibrated == new.radar.uncalibrated
    return same_radar and held.is_like(replace(new[:0], radar=held.radar))


def _lacking_deg2(pair: Pair) -> float:
    """The variance in angle that the short band lacks; negative if the long band is narrower."""
    long, short = (band.radar.beam_width_deg for band in pair)
    if not (long and short) or pair[0].scan.mode == "vertical" or abs(long / short - 1) < 0.02:
        return 0.0
    return float((long**2 - short**2) * _VARIANCE_OF_WIDTH)


def _steps_deg(rays: Moments) -> np.ndarray:
    """Each ray's angle from the one before; NaN if a ray is missing between them."""
    direction = directions(rays.azimuth_deg, rays.elevation_deg)
    step_deg = np.degrees(np.linalg.norm(np.diff(direction), axis=0))
    follows = np.abs(np.diff(rays.time_ns)) < 0.75 * (rays.dwell_ns[1:] + rays.dwell_ns[:-1])
    return np.append(np.nan, np.where(follows, step_deg, np.nan))


def _flat_spread(reach: np.ndarray | int) -> np.ndarray | float:
    """The variance of equal weights on a ray and `reach` neighbours on each side."""
    return reach * (reach + 1) / 3


@kernel
def _widen(
    reflectivity: Grid,
    variance: Grid,
    flags: FlagGrid,
    range_m: Doubles,
    step_deg: Doubles,
    spread: Doubles,
    reach: Doubles,
    first: int,
    out: OutGrid,
    out_variance: OutGrid,
    out_flags: OutFlagGrid,
) -> None:
    """Equal weights, but for the outermost pair, whose weight gives the spread that is wanted."""
    for row in range(len(out)):
        r, n = first + row, 0
        while n < reach[r] and r + n + 1 < len(step_deg):
            if np.isnan(step_deg[r - n] + step_deg[r + n + 1]):
                break
            n += 1
        inner = 2 * n - 1
        outer = inner * (spread[r] - n * (n - 1) / 3) / (2 * (n * n - spread[r]))
        outer = outer if n and n == reach[r] else 1.0
        anywhere = faintest(reflectivity[r], range_m, 0, len(range_m) if n else 0)
        for g in range(out.shape[1]):
            total = errors = weights = hidden = 0.0
            flagged = flags[r, g]
            for other in range(r - n, r + n + 1):
                if not flags[other, g] & _BAND_MISSING:
                    weight = outer if abs(other - r) == n else 1.0
                    weights += weight
                    if reflectivity[other, g] > 0:
                        part = weight * reflectivity[other, g]
                        total += part
                        errors += part * part * variance[other, g]
                        flagged |= flags[other, g]
                    else:
                        hidden += weight
            echo = reflectivity[r, g] > 0
            if echo and hidden:  # anywhere from zero to the floor
                hidden *= floor_at(reflectivity[r], range_m, g, anywhere)
                total, errors = total + hidden / 2, errors + hidden**2 / 12
            out[row, g] = total / weights if echo else np.nan
            out_variance[row, g] = errors / (total * total) if echo else np.nan
            out_flags[row, g] = flagged
