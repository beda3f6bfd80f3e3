"""Pairs the two bands' dwells by time. A dwell with no partner is kept, beside a missing one."""

import sys
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dualwave.processor.blocks import BandMetadata, Moments
from dualwave.processor.compile.jit import Integers, brief_kernel
from dualwave.processor.fields import Flag
from dualwave.processor.iq.integrate import GATES_A_BLOCK
from dualwave.processor.matching.sweeps import UNSTATED, lone_scan
from dualwave.processor.radar import BANDS, Band, Radar, Scan

_ALONE = -1
_FAR_NS = 2 * 10**9  # beyond a dwell; a band this far ahead may have a clock that is about to step
_STOPPED_DWELLS = 1 << 16
_FORESIGHT_NS, _FORESIGHT_GATES = 60 * 10**9, 1 << 21  # the most that is read ahead to find out


class Pairer:
    """Queues each band's dwells until the other band has caught up, or is silent."""

    def __init__(self) -> None:
        self.waiting: dict[Band, deque[Moments]] = {band: deque() for band in BANDS}
        self._silent: set[Band] = set()  # not waited for, until they give a dwell again
        self.given: Counter[Band] = Counter()  # dwells that have left
        self.unpaired: Counter[Band] = Counter()  # those of them that left alone
        self._can_read_ahead = False  # as in a recording, where waiting delays nobody
        self._believed_ns: int | None = None  # a dwell that is truly ahead of the other band
        self._latest: dict[Band, Moments] = {}
        self._ray_scan = self._short_scan = UNSTATED  # of the last ray, and the last short dwell

    def add(self, band: Band, moments: Moments) -> None:
        self.waiting[band].append(moments)
        self._silent.discard(band)

    def stop_waiting_for(self, *bands: Band) -> None:
        """Those bands have ended or fallen silent. Each is waited for again at its next dwell."""
        self._silent.update(bands)

    def wait_for(self, *bands: Band) -> None:
        """Those bands are expected to give dwells again."""
        self._silent.difference_update(bands)

    def allow_reading_ahead(self) -> None:
        """The input is a recording, so waiting for more dwells delays nobody."""
        self._can_read_ahead = True

    @property
    def all_silent(self) -> bool:
        return len(self._silent) == len(BANDS)

    def wanted(self) -> Band | None:
        """A band whose next dwell must come before any more can be paired."""
        if not all(self.waiting.values()):
            return next((b for b in BANDS if not self.waiting[b] and b not in self._silent), None)
        band, stale = self._stale()
        return band if stale is None and band not in self._silent else None

    def pairs(self) -> Iterator[tuple[Moments, Moments]]:
        """Blocks of the long band and the short, row for row."""
        queues = self.waiting
        while any(queues.values()) and not self.wanted():
            heads = {band: _joined_head(queue) for band, queue in queues.items() if queue}
            self._latest |= heads
            band, stale = self._stale() if len(heads) == 2 else (next(iter(heads)), sys.maxsize)
            if not stale and heads["long"].revision != heads["short"].revision:
                # The bands took up new settings a dwell apart, so these two have no true ratio.
                band, stale = min(heads, key=lambda b: (heads[b].time_ns[0], heads[b].revision)), 1
            if stale:
                alone = _first(heads[band], stale)
                self._take(band, len(alone), paired=0)
                long, short = (alone if b == band else self._missing(b, alone) for b in BANDS)
                self._ray_scan = long.scan
                yield long, short
                continue
            long, short = heads.values()
            apart = (scan := self._scan_if_alone(long, short)) != long.scan
            rows, *used = _merge(long.time_ns, long.dwell_ns, short.time_ns, short.dwell_ns, apart)
            if apart and not used[0]:
                long = replace(long, scan=scan)
            self._ray_scan, count = long.scan, rows.shape[1]
            for band, taken in zip(BANDS, used, strict=True):
                self._take(band, taken, paired=sum(used) - count)
            yield (
                _first(long, count) if used[0] == count else _gather(long, short, *rows),
                _first(short, count) if used[1] == count else _gather(short, long, *rows[::-1]),
            )

    def _scan_if_alone(self, long: Moments, short: Moments) -> Scan:
        """For the short band's next dwell, should it have no partner."""
        if short.scan == UNSTATED or short.scan == long.scan == self._ray_scan:
            return long.scan
        dwell_ns = max(long.dwell_ns[0], short.dwell_ns[0])
        away = int(long.time_ns[0]) - int(short.time_ns[0]) > _FAR_NS + dwell_ns
        return lone_scan(short.scan, self._short_scan, self._ray_scan, long.scan, away)

    def _take(self, band: Band, rows: int, paired: int) -> None:
        head = self.waiting[band].popleft()
        if rows < len(head):
            self.waiting[band].appendleft(head[rows:])
        if rows and band == "short":
            self._short_scan = head.scan
        self.given[band] += rows
        self.unpaired[band] += rows - paired

    def _stale(self) -> tuple[Band, int | None]:
        """The band that is ahead, and how many dwells it has before its clock steps back.

        Those would hold up all the rest, so they go first. None if it is too soon to tell.
        """
        long, short = (self.waiting[band][0] for band in BANDS)
        lead_ns = int(short.time_ns[0]) - int(long.time_ns[0])
        band: Band = "short" if lead_ns > 0 else "long"
        if abs(lead_ns) <= _FAR_NS + max(long.dwell_ns[0], short.dwell_ns[0]):
            return band, 0
        first_ns, before = self.waiting[band][0].time_ns[0], 0
        for block in self.waiting[band]:
            if len(far := np.flatnonzero(np.abs(block.time_ns - first_ns) > _FAR_NS)):
                if block.time_ns[far[0]] < first_ns:
                    return band, before + int(far[0])
                return band, self._until_undone(band, abs(lead_ns)) if self._can_read_ahead else 0
            before += len(block)
        return band, None if before < _STOPPED_DWELLS else 0  # a stopped clock never tells

    def _until_undone(self, band: Band, lead_ns: int) -> int | None:
        """As `_stale`, but further ahead, where only a step back by just the band's lead counts.

        The match must be close, or a gap and then a step in both clocks could pass for it.
        """
        head = self.waiting[band][0]
        slack_ns = 2 * head.dwell_ns[0]
        if head.time_ns[0] == self._believed_ns or lead_ns < 10 * slack_ns or not self.given[band]:
            return 0
        most = _FORESIGHT_GATES // head.radar.gates.count
        time_ns = np.concatenate([block.time_ns for block in self.waiting[band]])[:most]
        undone = np.abs(np.diff(time_ns) + lead_ns) <= slack_ns
        told = np.flatnonzero(undone | (time_ns[1:] - time_ns[0] > _FORESIGHT_NS))
        if len(told) and undone[told[0]]:
            return int(told[0]) + 1
        if len(told) or len(time_ns) == most or band in self._silent:
            self._believed_ns = head.time_ns[0]
            return 0
        return None

    def _missing(self, band: Band, beside: Moments) -> Moments:
        """A silent band keeps its last gates, so that the rays keep theirs."""
        latest = self._latest.get(band)
        if latest:
            return _blank(replace(latest[:0], scan=beside.scan), beside, latest.radar)
        unseen = replace(beside[:0], fields={}, metadata=BandMetadata(present=False))
        return _blank(unseen, beside, Radar(beside.radar.gates, site=beside.radar.site))


def _joined_head(queue: deque[Moments]) -> Moments:
    """Blocks grow when more is already waiting."""
    blocks = [queue.popleft()]
    size = blocks[0].reflectivity.size
    while queue and queue[0].is_like(blocks[0]):
        if (size := size + queue[0].reflectivity.size) > GATES_A_BLOCK:
            break
        blocks.append(queue.popleft())
    queue.appendleft(Moments.join(blocks))
    return queue[0]


def _blank(like: Moments, beside: Moments, radar: Radar) -> Moments:
    shape = len(beside), radar.gates.count
    reflectivity, variance = np.full((2, *shape), np.nan, np.float32)
    where = beside.time_ns, beside.dwell_ns, beside.azimuth_deg, beside.elevation_deg
    flags = np.full(shape, Flag.BAND_MISSING, np.int32)
    fields = {name: np.full(shape[: each.ndim], np.nan, "f4") for name, each in like.fields.items()}
    grids = reflectivity, variance, flags
    return Moments(radar, like.scan, *where, *grids, like.metadata, fields=fields)


def _first(moments: Moments, count: int) -> Moments:
    return moments if count >= len(moments) else moments[:count]


def _gather(own: Moments, other: Moments, rows: np.ndarray, other_rows: np.ndarray) -> Moments:
    alone = rows == _ALONE
    both = Moments.join([own, _blank(own, other[other_rows[alone]], own.radar)])
    return both[np.where(alone, len(own) + np.cumsum(alone) - 1, rows)]


@brief_kernel
def _merge(
    long_ns: Integers,
    long_dwell_ns: Integers,
    short_ns: Integers,
    short_dwell_ns: Integers,
    apart: bool,
) -> tuple[np.ndarray, int, int]:
    """Each ray's row in both bands, until either runs out; and how many of each that takes.

    Two dwells pair if the centre of one lies inside the other. It stops where a band leaps ahead.
    If `apart`, the short band's lone dwells are not given together with the long band's.
    """
    rows = np.empty((2, len(long_ns) + len(short_ns)), np.int64)
    i = j = n = was_far = 0
    while i < len(long_ns) and j < len(short_ns):
        lead_ns = short_ns[j] - long_ns[i]
        dwell_ns = max(long_dwell_ns[i], short_dwell_ns[j])
        far = np.sign(lead_ns) if abs(lead_ns) > _FAR_NS + dwell_ns else 0
        if n and far and far != was_far:
            break
        paired, was_far = abs(lead_ns) <= dwell_ns // 2, far
        take_long, take_short = paired or lead_ns > 0, paired or lead_ns < 0
        if apart and n and take_long != (i > 0):
            break
        rows[0, n], rows[1, n] = i if take_long else _ALONE, j if take_short else _ALONE
        i, j, n = i + take_long, j + take_short, n + 1
    return rows[:, :n], i, j
