"""Pairs the two bands' dwells by time. A dwell with no partner is kept, beside a missing one."""

from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dualwave.processor.blocks import Moments
from dualwave.processor.fields import Flag
from dualwave.processor.front.integrate import GATES_A_BLOCK
from dualwave.processor.jit import Integers, kernel
from dualwave.processor.radar import BANDS, Band, Radar

_ALONE = -1


class Pairer:
    """Queues each band's dwells until the other band has caught up, or is silent."""

    def __init__(self) -> None:
        self.waiting: dict[Band, deque[Moments]] = {band: deque() for band in BANDS}
        self.silent: set[Band] = set()  # not waited for, until they give a dwell again
        self.unpaired: Counter[Band] = Counter()  # rays that have only this band
        self._latest: dict[Band, Moments] = {}

    def add(self, band: Band, moments: Moments) -> None:
        self.waiting[band].append(moments)
        self.silent.discard(band)

    def wanted(self) -> Band | None:
        """A band whose next dwell must come before any more can be paired."""
        return next((b for b in BANDS if not self.waiting[b] and b not in self.silent), None)

    def pairs(self) -> Iterator[tuple[Moments, Moments]]:
        """Blocks of the long band and the short, row for row."""
        queues = self.waiting
        while any(queues.values()) and not self.wanted():
            heads = {band: _joined_head(queue) for band, queue in queues.items() if queue}
            self._latest |= heads
            if len(heads) == 1:
                [(band, alone)] = heads.items()
                queues[band].popleft()
                self.unpaired[band] += len(alone)
                long, short = (heads.get(each) or self._missing(each, alone) for each in BANDS)
                yield long, short
                continue
            long, short = heads.values()
            rows = _merge(long.time_ns, long.dwell_ns, short.time_ns, short.dwell_ns)
            for (band, head), used in zip(heads.items(), rows.max(axis=1) + 1, strict=True):
                queues[band].popleft()
                self.unpaired[band] += int(used - np.sum(rows.min(axis=0) != _ALONE))
                if used < len(head):
                    queues[band].appendleft(head[used:])
            yield _gather(long, rows[0], short, rows[1]), _gather(short, rows[1], long, rows[0])

    def _missing(self, band: Band, beside: Moments) -> Moments:
        """A silent band keeps its last gates, so that the rays keep theirs."""
        latest = self._latest.get(band)
        if latest:
            return _blank(replace(latest[:0], scan=beside.scan), beside, latest.radar)
        unseen = replace(beside[:0], notes={"absent": "it has given no data"})
        return _blank(unseen, beside, Radar(beside.radar.gates, site=beside.radar.site))


def _joined_head(queue: deque[Moments]) -> Moments:
    """Blocks grow when more is already waiting."""
    blocks = [queue.popleft()]
    size = blocks[0].reflectivity.size
    while queue and queue[0].is_like(blocks[0]) and size < GATES_A_BLOCK:
        size += queue[0].reflectivity.size
        blocks.append(queue.popleft())
    queue.appendleft(Moments.join(blocks))
    return queue[0]


def _blank(like: Moments, beside: Moments, radar: Radar) -> Moments:
    shape = len(beside), radar.gates.count
    reflectivity, variance = np.full((2, *shape), np.nan, np.float32)
    where = beside.time_ns, beside.dwell_ns, beside.azimuth_deg, beside.elevation_deg
    flags = np.full(shape, Flag.BAND_MISSING, np.int32)
    return Moments(radar, like.scan, *where, reflectivity, variance, flags, like.notes)


def _gather(own: Moments, rows: np.ndarray, other: Moments, other_rows: np.ndarray) -> Moments:
    alone = rows == _ALONE
    if not alone.any():
        return own if len(rows) == len(own) else own[: len(rows)]
    both = Moments.join([own, _blank(own, other[other_rows[alone]], own.radar)])
    return both[np.where(alone, len(own) + np.cumsum(alone) - 1, rows)]


@kernel
def _merge(
    long_ns: Integers, long_dwell_ns: Integers, short_ns: Integers, short_dwell_ns: Integers
) -> np.ndarray:
    """Each ray's row in the long band and in the short, until either runs out.

    Two dwells pair if the centre of one lies inside the other.
    """
    rows = np.empty((2, len(long_ns) + len(short_ns)), np.int64)
    i = j = n = 0
    while i < len(long_ns) and j < len(short_ns):
        lead_ns = short_ns[j] - long_ns[i]
        paired = abs(lead_ns) <= max(long_dwell_ns[i], short_dwell_ns[j]) // 2
        take_long, take_short = paired or lead_ns > 0, paired or lead_ns < 0
        rows[0, n], rows[1, n] = i if take_long else _ALONE, j if take_short else _ALONE
        i, j, n = i + take_long, j + take_short, n + 1
    return rows[:, :n]
