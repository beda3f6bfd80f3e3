"""Chooses a bounded stretch of rays from two recordings of any length, in one pass."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from dualwave.processor.blocks import Moments
from dualwave.processor.fields import Flag

MAX_RAYS = 2048
MAX_GATES = 1 << 19  # over all the rays of a stretch
_CONTAMINATED = int(Flag.SATURATED | Flag.CLUTTER)


def stretches(blocks: Iterable[Moments]) -> Iterator[Moments]:
    """Yields runs of rays with one set of gates and one scan mode, each sorted by time.

    Saturated and cluttered gates are blanked.
    """
    pending: list[Moments] = []
    room = 0
    for block in blocks:
        while len(block):
            if pending and (not room or _layout(block) != _layout(pending[0])):
                yield _join(pending)
                pending = []
            if not pending:
                room = min(MAX_RAYS, MAX_GATES // block.radar.gates.count)
            pending.append(block[:room])
            block = block[room:]
            room -= len(pending[-1])
    if pending:
        yield _join(pending)


def choose(
    long_stretches: Iterator[Moments], short_stretches: Iterator[Moments]
) -> list[tuple[Moments, Moments]]:
    """The pairs of stretches to try, in order. Both iterators are read to their ends.

    First is the pair that shares most echo by its stated times. In case those times are far out,
    the first stretch of each band comes next.
    """
    long = next(long_stretches, None)
    short = next(short_stretches, None)
    first = [(long, short)] if long and short else []
    best = first
    most_echo = 0.0
    while long and short:
        echo = min(_echo_during(long, short), _echo_during(short, long))
        if echo > most_echo:
            best = [(long, short)]
            most_echo = echo
        if long.time_ns[-1] <= short.time_ns[-1]:
            long = next(long_stretches, None)
        else:
            short = next(short_stretches, None)
    for remainder in (long_stretches, short_stretches):
        for _ in remainder:
            pass
    return best if best == first else best + first


def _echo_during(rays: Moments, other: Moments) -> float:
    """How much echo `rays` has while `other` lasts. It is in whole rays, as gates may differ."""
    during = (rays.time_ns >= other.time_ns[0]) & (rays.time_ns <= other.time_ns[-1])
    return np.count_nonzero(rays.reflectivity[during] > 0) / rays.radar.gates.count


def _layout(block: Moments) -> tuple:
    return block.radar.gates, block.radar.noise_dbm is None, block.scan.mode, set(block.fields)


def _join(blocks: list[Moments]) -> Moments:
    rays = Moments.join(blocks)
    _, in_order = np.unique(rays.time_ns, return_index=True)
    rays = rays[in_order]
    has_echo = (rays.reflectivity > 0) & np.isfinite(rays.reflectivity)
    usable = has_echo & (rays.flags & _CONTAMINATED == 0)
    return replace(rays, reflectivity=np.where(usable, rays.reflectivity, np.nan))
