"""Finds the packets in a run of bytes, trusting no length that it has not checked.

A packet is whole unless another one starts inside it. Searching every pulse for that would
double the memory traffic, so a pulse is spared the search if its length agrees with its gates
and a packet starts exactly where it ends.
"""

from typing import Annotated

import numpy as np

from dualwave.drivers.iq.iwrf.packets import (
    AT,
    BIG,
    FIELDS,
    FIRST_FIELD,
    FLOAT32,
    ID_BASE,
    INT32,
    KIND,
    MAX_CHANNELS,
    MAX_PACKET_BYTES,
    METADATA,
    NATIVE_IS_BIG,
    PREFIX_BYTES,
    PULSE,
    PULSE_BYTES,
    RADAR_ID,
    ROW_WORDS,
    SIZES,
)
from dualwave.processor.compile.intrinsics import prefetch
from dualwave.processor.compile.jit import Bytes, Layout, helper, kernel
from dualwave.processor.radar import MAX_GATES

OutRows = Annotated[np.ndarray, Layout(np.int32, 2, writable=True)]
OutTally = Annotated[np.ndarray, Layout(np.int64, 2, writable=True)]

# What follows the bytes: more that can be had at once, more that must be waited for, or nothing.
MORE, LIVE, END = range(3)
DAMAGE = {
    "bad_packets": "a packet whose length, gates, channels or encoding cannot be right",
    "cut_packets": "a packet that is shorter than it says",
    "garbage_bytes": "bytes that belong to no packet",
}
_BAD, _CUT, _GARBAGE = range(3)

_MAX_ROWS = 16_384  # a call's table stays in the cache
_KINDS = 0x1000
_UNDECIDED = -1
_AHEAD = 16  # headers on their way from memory
_FAULT_BYTES, _MAPPED_AHEAD = 1 << 16, 1 << 21  # Linux maps the first at one page fault
_SIZE = np.array([SIZES.get(kind, 0) for kind in range(_KINDS)], np.int16)


def _word_offsets() -> np.ndarray:
    """Where each word of a row comes from, by kind and byte order. Text is negative; 0 ends."""
    table = np.zeros((max(FIELDS) + 1, 2, ROW_WORDS), np.int16)
    for kind, fields in FIELDS.items():
        for big in (0, 1):
            words: list[int] = []
            for offset, form in fields.values():
                span = range(offset, offset + np.dtype(form).itemsize, 4)
                if form == "i8" and big != NATIVE_IS_BIG:
                    span = span[::-1]
                words += [-at if form[0] == "S" else at for at in span]
            table[kind, big, FIRST_FIELD : FIRST_FIELD + len(words)] = words
    return table


_WORDS = _word_offsets()
_PULSE_WORDS = _WORDS[PULSE, int(NATIVE_IS_BIG), FIRST_FIELD:].copy()


class Scanner:
    """One stream's place among its packets. `scan` takes up where the last call left off."""

    def __init__(self) -> None:
        self._lost = False

    def scan(self, data: np.ndarray, follows: int) -> tuple[np.ndarray, int, dict[str, list[int]]]:
        """Rows for the packets that we use, the bytes dealt with, and [count, offset] of damage.

        It may stop early, so call it on the remaining bytes until it deals with none.
        """
        rows = np.empty((min(len(data) // PULSE_BYTES + 1, _MAX_ROWS), ROW_WORDS), np.int32)
        tally = np.zeros((len(DAMAGE), 2), np.int64)
        count, used, self._lost, _ = _scan(data, follows, self._lost, rows, tally)
        damage = {key: found for key, found in zip(DAMAGE, tally.tolist(), strict=True) if found[0]}
        return rows[:count], used, damage


@helper
def word(data: np.ndarray, at: int, big: bool) -> int:
    """The int32 at any alignment. Unsigned indices let the compiler make it one load."""
    i = np.uint64(at)
    a, b = np.uint32(data[i]), np.uint32(data[i + np.uint64(1)])
    c, d = np.uint32(data[i + np.uint64(2)]), np.uint32(data[i + np.uint64(3)])
    value = a << 24 | b << 16 | c << 8 | d if big else d << 24 | c << 16 | b << 8 | a
    return np.int64(np.int32(value))  # type: ignore[return-value]


@helper
def _kind(data: np.ndarray, at: int) -> int:
    """The kind of packet whose id is here, or 0."""
    kind = word(data, at, data[at + 3] != 0x77 or data[at + 2] != 0x77) - ID_BASE
    return kind if 0 < kind < _KINDS else 0


@helper
def _measure(data: np.ndarray, at: int) -> tuple[int, int]:
    """The length that a header here states, and how much of it the header's contents confirm.

    Both are 0 if this is no header, or _UNDECIDED if too little of it is here to tell.
    """
    left = len(data) - at
    kind = _kind(data, at) if left >= 4 else 0
    if kind == 0:
        return 0, 0
    if left < (PULSE_BYTES if kind == PULSE else PREFIX_BYTES):
        return _UNDECIDED, _UNDECIDED
    big = data[at + 2] != 0x77
    length, size = word(data, at + 4, big), _SIZE[kind]
    if length < max(size, PREFIX_BYTES) or length > MAX_PACKET_BYTES:
        return 0, 0
    if kind != PULSE:
        if length != size and kind in METADATA:
            return 0, 0  # one flipped bit gives a pulse the id of a calibration
        sure = word(data, at + 16, big) == 1 if 0x10 <= kind <= 0x12 else length == size
        return length, size if sure else 0
    gates, channels = word(data, at + 108, big), word(data, at + 112, big)
    encoding, burst = word(data, at + 116, big), max(word(data, at + 212, big), 0)
    if not (0 < gates <= MAX_GATES and 0 < channels <= MAX_CHANNELS and 0 < encoding <= INT32):
        return 0, 0
    gate_bytes = 8 if encoding in (FLOAT32, INT32) else 4
    needed = PULSE_BYTES + channels * (gates + burst) * gate_bytes
    return (length, needed) if needed <= length else (0, 0)


@helper
def _find(data: np.ndarray, start: int, stop: int, follows: int) -> tuple[int, bool]:
    """The first header that confirms itself, or `stop`; and whether that is beyond doubt."""
    for at in range(start, min(stop, len(data) - 3)):
        if data[np.uint64(at)] == 0x77 or data[np.uint64(at + 3)] == 0x77:
            confirmed = _measure(data, at)[1]
            if confirmed > 0 or (confirmed == _UNDECIDED and follows != END):
                return at, confirmed > 0
    return stop, True


@helper
def _note(tally: np.ndarray, damage: int, at: int, amount: int) -> None:
    if tally[damage, 0] == 0:
        tally[damage, 1] = at
    tally[damage, 0] += amount


@helper
def _fill(row: np.ndarray, data: np.ndarray, at: int, kind: int) -> None:
    big = data[at + 2] != 0x77
    row[AT], row[KIND], row[BIG], row[RADAR_ID] = at, kind, big, word(data, at + 20, big)
    if kind == PULSE and big == NATIVE_IS_BIG:  # the usual case, with no choice in its loop
        for w in range(len(_PULSE_WORDS)):
            offset = _PULSE_WORDS[w]
            row[FIRST_FIELD + w] = word(data, at + offset, NATIVE_IS_BIG) if offset else 0
        return
    for w in range(FIRST_FIELD, ROW_WORDS):
        offset = _WORDS[kind, 1 if big else 0, w]
        value = word(data, at + abs(offset), big if offset > 0 else NATIVE_IS_BIG)
        row[w] = value if offset else 0


@kernel
def _scan(
    data: Bytes, follows: int, lost: bool, rows: OutRows, tally: OutTally
) -> tuple[int, int, bool, int]:
    at = count = mapped = touched = 0
    size = len(data)
    while at < size and count < len(rows):
        if lost:
            found, sure = _find(data, at, size, follows)
            if found == size and follows != END:
                found, sure = max(at, size - 3), False  # these may begin an id
            _note(tally, _GARBAGE, at, found - at)
            at = found
            if not sure or at == size:
                break
            lost = False

        length, confirmed = _measure(data, at)
        if length == _UNDECIDED or size - at < 4:
            if follows != END:
                break
            length, confirmed = size - at + 1, 0
        if length == 0:
            if _kind(data, at):
                _note(tally, _BAD, at, 1)
            lost = True
            continue

        end = at + length
        kind = _kind(data, at) if size - at >= 4 else 0
        start = at + 1
        if end + PULSE_BYTES > size and follows == MORE:
            break
        agrees = kind == PULSE and length - confirmed < PREFIX_BYTES
        if agrees and end < size and _measure(data, end)[1] > 0:
            start = at + confirmed
        inner, sure = _find(data, start, end, follows)
        if not sure or (inner == end and end > size and follows != END):
            break
        if inner < end or end > size:
            _note(tally, _CUT, at, 1)
            at = min(inner, size)
            continue

        if kind < len(_WORDS) and _WORDS[kind, 0, FIRST_FIELD]:
            _fill(rows[count], data, at, kind)
            count += 1
        # Each header is a cache miss that the next must wait for. Guess that the coming packets
        # are as long as this one, so that their misses overlap.
        coming = end + _AHEAD * length
        if coming > mapped:  # a prefetch does not bring in a file's pages, but a load does
            mapped, start = min(coming + _MAPPED_AHEAD, size), max(mapped, at)
            for page in range(start, mapped, _FAULT_BYTES):
                touched += data[np.uint64(page)]
        for line in (0, 64, 128, 192, 223):
            prefetch(data, coming + line)
        at = end
    return count, at, lost, touched  # returning `touched` keeps its loads from being dropped
