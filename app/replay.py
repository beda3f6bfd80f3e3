"""The replay loop. Each band has a thread, and nothing is ever shed: a slow stage is waited for."""

import logging
import time
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

from dualwave.app import heap
from dualwave.app.threads import Consumer, Producers
from dualwave.drivers.archive.writer import Archive
from dualwave.drivers.recordings.discovery import Mapper, open_bands
from dualwave.drivers.recordings.playback import Recording
from dualwave.drivers.recordings.timing import synchronised
from dualwave.processor.blocks import Moments, Pulses, Rays
from dualwave.processor.iq.front_end import FrontEnd
from dualwave.processor.iq.integrate import GATES_A_BLOCK
from dualwave.processor.pipeline import Stages
from dualwave.processor.radar import BANDS, Band
from dualwave.processor.settings import Settings

log = logging.getLogger(__name__)

_GATES_AHEAD = 4 * GATES_A_BLOCK
_BATCH_BLOCKS, _BATCH_GATES = 4, GATES_A_BLOCK // 2  # larger ones cost more in fresh memory
_BLOCKS_WAITING = 1  # for the archive, at up to 16 MB each
_GAP_S = 60.0  # of data time; profilers give a ray as seldom as twice a minute

Blocks = Iterable[Pulses | Moments]


@dataclass(frozen=True)
class Outcome:
    """What a replay did."""

    bands: int
    rays: int
    unpaired_rays: int
    files: list[Path]
    skipped: dict[str, str]  # what is wrong with each bad input
    details: dict[str, object]


def opened(
    inputs: Sequence[str], settings: Settings, mapper: Mapper = map
) -> tuple[Settings, dict[Band, Recording]]:
    """The recordings, and the settings with any dwell that they call for."""
    recordings = open_bands(inputs, settings, mapper)
    if len(recordings) == 1:
        log.warning("%s holds one band, so no attenuation is measured", inputs[0])
    return synchronised(settings, recordings)


def input_names(recordings: Mapping[Band, Recording]) -> list[str]:
    return list(dict.fromkeys(str(path) for each in recordings.values() for path in each.paths))


def replayed(stages: Stages, bands: Mapping[Band, Blocks]) -> Generator[Rays]:
    """The rays of recordings."""
    feeds = {band: dwells(stages.fronts[band], blocks) for band, blocks in bands.items()}
    with closing(paired(stages, feeds)) as pairs:
        for long, short in pairs:
            yield from stages.chain_for(long, short)(long, short)


def paired(
    stages: Stages, bands: Mapping[Band, Iterable[Moments]]
) -> Generator[tuple[Moments, Moments]]:
    """Dwells ready for the chain. Only the band that is behind is read, so memory stays flat."""
    heap.keep()
    with closing(Producers(bands, _GATES_AHEAD, _weight, _last_ns)) as producers:
        feeds = {band: _batches(producers.items(band)) for band in bands}
        pairer = stages.pairer
        pairer.allow_reading_ahead()
        pairer.wait_for(*feeds)
        pairer.stop_waiting_for(*(band for band in BANDS if band not in feeds))
        while wanted := pairer.wanted():
            if not (batch := next(feeds[wanted], [])):
                pairer.stop_waiting_for(wanted)
            for moments in batch:
                pairer.add(wanted, moments)
            yield from stages.pairs()


def _weight(block: Moments) -> int:
    """A small block may have taken much reading, which is wasted if the replay stops."""
    return max(block.reflectivity.size, GATES_A_BLOCK // 4)


def _last_ns(block: Moments) -> int:
    return int(block.time_ns[-1])


def _batches(blocks: Iterator[Moments]) -> Iterator[list[Moments]]:
    """Small blocks a few at a time, as each pass through the chain has a cost of its own.

    The first goes alone, so that the chain and the archive load while the bands work.
    """
    yield list(islice(blocks, 1))
    batch: list[Moments] = []
    try:
        for block in blocks:
            batch.append(block)
            with_another = sum(each.reflectivity.size for each in (*batch, block))
            if len(batch) == _BATCH_BLOCKS or with_another > _BATCH_GATES:
                yield batch
                batch = []
    except Exception:
        if batch:  # what was read before the failure is kept
            yield batch
        raise
    yield batch


def dwells(front: FrontEnd, blocks: Blocks) -> Iterator[Moments]:
    yield from chain.from_iterable(map(front.push, blocks))  # which holds on to no block
    yield from front.close()


@contextmanager
def archiving(archive: Archive) -> Iterator[Consumer[Rays]]:
    """The archive on its thread. Whatever stops the replay, what it was given is kept."""
    with closing(archive), closing(Consumer(archive.write, "archive", _BLOCKS_WAITING)) as sink:
        yield sink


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
