"""Chooses a bounded part of two recordings of any length, in one pass."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from dualwave.processor.blocks import Moments
from dualwave.processor.fields import Flag

MOST_RAYS, MOST_GATES = 2048, 1 << 19  # in a stretch
_SPOILT = int(Flag.SATURATED | Flag.CLUTTER)

Pair = tuple[Moments, Moments]


def stretches(blocks: Iterable[Moments]) -> Iterator[Moments]:
    """Runs of rays with one set of gates and one kind of scan, each in order of time."""
    held: list[Moments] = []
    room = 0
    for block in blocks:
        while len(block):
            if held and not (room and _kind(block) == _kind(held[0])):
                yield _joined(held)
                held = []
            if not held:
                room = min(MOST_RAYS, MOST_GATES // block.radar.gates.count)
            held.append(block[:room])
            block, room = block[room:], room - len(held[-1])
    if held:
        yield _joined(held)


def choose(long: Iterator[Moments], short: Iterator[Moments]) -> list[Pair]:
    """The stretches that share most echo by their stated times; then, in case those are far
    out, the first of each band. Both are read to their ends."""
    a, b = next(long, None), next(short, None)
    first = [(a, b)] if a and b else []
    best, most = first, 0.0
    while a and b:
        if (shared := min(_echoes_during(a, b), _echoes_during(b, a))) > most:
            best, most = [(a, b)], shared
        if a.time_ns[-1] <= b.time_ns[-1]:
            a = next(long, None)
        else:
            b = next(short, None)
    for rest in (long, short):
        for _ in rest:
            pass
    return best if best == first else best + first


def _echoes_during(own: Moments, other: Moments) -> float:
    """In rays' worth, as the bands' gates may differ."""
    during = (own.time_ns >= other.time_ns[0]) & (own.time_ns <= other.time_ns[-1])
    return np.count_nonzero(own.reflectivity[during] > 0) / own.radar.gates.count


def _kind(block: Moments) -> tuple:
    return block.radar.gates, block.radar.noise_dbm is None, block.scan.mode, set(block.fields)


def _joined(blocks: list[Moments]) -> Moments:
    rays = Moments.join(blocks)
    rays = rays[np.unique(rays.time_ns, return_index=True)[1]]
    sound = (rays.flags & _SPOILT == 0) & (rays.reflectivity > 0) & np.isfinite(rays.reflectivity)
    return replace(rays, reflectivity=np.where(sound, rays.reflectivity, np.nan))
