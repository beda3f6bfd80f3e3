"""The replay loop. Each band has a thread, and nothing is ever shed: a slow stage is waited for."""

import time
from collections.abc import Generator, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager

from dualwave.app.threads import Consumer, produced_ahead
from dualwave.drivers.products.archive import Archive
from dualwave.processor.blocks import Moments, Pulses, Rays
from dualwave.processor.front.band import FrontEnd
from dualwave.processor.pipeline import Stages
from dualwave.processor.radar import BANDS, Band

_BLOCKS_AHEAD = 4
_GAP_S = 60.0  # of data time; profilers give a ray as seldom as twice a minute

Blocks = Iterable[Pulses | Moments]


def replayed(stages: Stages, bands: Mapping[Band, Blocks]) -> Generator[Rays]:
    """The rays of recordings. Only the band that is behind is read, so memory stays flat."""
    with ExitStack() as stack:
        feeds = {
            band: stack.enter_context(
                produced_ahead(_moments(stages.fronts[band], blocks), band, _BLOCKS_AHEAD)
            )
            for band, blocks in bands.items()
        }
        pairer = stages.pairer
        pairer.silent = set(BANDS) - feeds.keys()
        while wanted := pairer.wanted():
            if (moments := next(feeds[wanted], None)) is None:
                pairer.silent.add(wanted)
            else:
                pairer.add(wanted, moments)
            yield from stages.rays()


def _moments(front: FrontEnd, blocks: Blocks) -> Iterator[Moments]:
    for block in blocks:
        yield from front.push(block)
    yield from front.close()


@contextmanager
def archiving(archive: Archive) -> Iterator[Consumer[Rays]]:
    """The archive on its thread. Whatever stops the replay, what it was given is kept."""
    with closing(archive), closing(Consumer(archive.write, "archive", _BLOCKS_AHEAD)) as writer:
        yield writer


def paced(blocks: Iterable[Rays], speed: float, dwell_s: float | None) -> Iterator[Rays]:
    """One ray at a time, at `speed` times the rate at which they were taken. Gaps are skipped."""
    gap_s = max(_GAP_S, 2 * (dwell_s or 0))
    due_s, previous_ns = 0.0, None
    for rays in blocks:
        for row, time_ns in enumerate(rays.time_ns.tolist()):
            if previous_ns is None:  # only now, or the rays would rush to make up for start-up
                due_s = time.monotonic()
            elif 0 < (step_s := (time_ns - previous_ns) / 1e9) <= gap_s:
                due_s += step_s / speed
            previous_ns = time_ns
            time.sleep(max(due_s - time.monotonic(), 0))
            yield rays[row : row + 1]
