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
_LONGEST_PAUSE_S = 5.0  # of data time; pacing skips longer gaps in a recording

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


def paced(blocks: Iterable[Rays], speed: float) -> Iterator[Rays]:
    """One ray at a time, at `speed` times the rate at which they were taken."""
    due_s, previous_ns = time.monotonic(), None
    for rays in blocks:
        for row, time_ns in enumerate(rays.time_ns.tolist()):
            step_s = 0.0 if previous_ns is None else (time_ns - previous_ns) / 1e9
            due_s, previous_ns = due_s + min(max(step_s, 0), _LONGEST_PAUSE_S) / speed, time_ns
            time.sleep(max(due_s - time.monotonic(), 0))
            yield rays[row : row + 1]
