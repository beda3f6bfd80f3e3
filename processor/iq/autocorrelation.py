"""The hot loop: power and lag-1 sums, touching each sample once, where it lies.

Samples arrive as 32-bit words. A word is a packed int16 pair, or half of a float32 pair.

A dwell is summed in batches, counted from its first pulse. Each batch is summed in single
precision and then added in double, so the result is the same to the last bit however the pulses
were cut into blocks.
"""

from typing import Annotated

import numpy as np
from numpy import float32, int32, uint64

from dualwave.processor.compile.intrinsics import load_pair
from dualwave.processor.compile.jit import Bools, Floats, Integers, Layout, OutGrid, helper, kernel
from dualwave.processor.compile.simd import LANES, add_float32, add_int16
from dualwave.processor.iq.subdwell_variance import end_dwell, end_span

BATCH = 128
LONGEST_BATCH = BATCH + BATCH // 2  # a dwell's last batch takes a short remainder in with it
HELD = BATCH + LONGEST_BATCH  # room for the pulses kept between blocks, and the rest of their batch
POWER, LAG_REAL, LAG_IMAG, RUN_ENDS = range(4)  # the sums kept for each gate
PULSES, PAIRS, NOT_FINITE, BATCHES = range(4)  # the counts kept for each dwell
SCATTER = 4  # where the rows and counts of `scatter` begin, after those

Words = Annotated[np.ndarray, Layout(np.int32)]
Counts = Annotated[np.ndarray, Layout(np.int64, 2)]

FULL_SCALE = 32767

_OFFSET_GATES = 128
_TILE = 8  # pulses summed in registers before the sums are stored
_ABSURD_MW = 1e30  # a batch's power, short of overflowing


@helper
def sample(words: Words, at: int, g: int, scale: float32, packed: bool) -> tuple[float32, float32]:
    if packed:
        word = words[uint64(at) + uint64(g)]
        return float32(np.int16(word)) * scale, float32(int32(word >> 16)) * scale
    pair = load_pair(words, at, int(g))
    return int32(pair).view(float32) * scale, int32(pair >> 32).view(float32) * scale


@helper
def _row(pulses: tuple, p: int, first: int, end: int) -> tuple[int, float32]:
    """A pulse's start and scale. Outside the run, the nearest one stands in, scaled to nothing."""
    _, starts, scale = pulses
    nearest = uint64(min(max(p, first), end - 1))
    return starts[nearest], scale[nearest] if first <= p < end else float32(0)


@helper
def _tile(pulses: tuple, p: int, first: int, end: int) -> tuple:
    """The pulse before p, and the `_TILE` from p on. As a tuple, they stay in registers."""
    return (
        _row(pulses, p - 1, first, end), _row(pulses, p, first, end),
        _row(pulses, p + 1, first, end), _row(pulses, p + 2, first, end),
        _row(pulses, p + 3, first, end), _row(pulses, p + 4, first, end),
        _row(pulses, p + 5, first, end), _row(pulses, p + 6, first, end),
        _row(pulses, p + 7, first, end),
    )  # fmt: skip


@helper
def _add_power(sums: np.ndarray, kind: int, pulses: tuple, p: int, packed: bool) -> None:
    words, starts, scale = pulses
    at, factor = starts[p], scale[p]
    for g in range(sums.shape[1]):
        i, q = sample(words, at, g, factor, packed)
        sums[kind, g] += i * i + q * q


@helper
def _add_run(sums: np.ndarray, pulses: tuple, first: int, end: int, packed: bool) -> None:
    """Adds consecutive pulses. The hardware's prefetcher would start afresh at each of them."""
    (words, starts, _), whole = pulses, sums.shape[1] // LANES * LANES
    _add_power(sums, RUN_ENDS, pulses, first, packed)
    for p in range(first, end, _TILE):
        tile = _tile(pulses, p, first, end)
        ahead = starts[min(p + _TILE, len(starts) - 1)] - starts[p]
        if packed:
            for g in range(0, whole, LANES):
                add_int16(sums, words, tile, ahead, g, LANES)
            add_int16(sums, words, tile, ahead, whole, sums.shape[1] - whole)
        else:
            for g in range(0, whole, LANES):
                add_float32(sums, words, tile, ahead, g, LANES)
            add_float32(sums, words, tile, ahead, whole, sums.shape[1] - whole)
    _add_power(sums, RUN_ENDS, pulses, end - 1, packed)


@helper
def _finite(power: np.ndarray) -> bool:
    faults = 0
    for g in range(len(power)):
        faults += not power[g] < float32(_ABSURD_MW)
    return faults == 0


@helper
def _reaches(power: np.ndarray, ceiling_mw: float) -> bool:
    count = 0
    for g in range(len(power)):
        count += power[g] >= float32(ceiling_mw)
    return count > 0


@helper
def _may_be_offset(sums: np.ndarray, pairs: int) -> bool:
    """Whether the weakest of a sample of the gates share a correlation at zero frequency."""
    sample, least = range(0, sums.shape[1], sums.shape[1] // _OFFSET_GATES + 1), np.inf
    for g in sample:
        least = sums[POWER, g] if 0 < sums[POWER, g] < least else least
    top, real, imag, total, count = least * (1 + 6 / np.sqrt(pairs)), 0.0, 0.0, 0.0, 0
    for g in sample:
        if sums[POWER, g] < top:
            real, imag = real + sums[LAG_REAL, g], imag + sums[LAG_IMAG, g]
            total, count = total + sums[POWER, g], count + 1
    error = total / np.sqrt(2.0 * pairs * count)
    return pairs >= 7 and real > 4 * error and abs(imag) < 3 * error + real / 4


@helper
def _find_spoilt(
    sums: np.ndarray, pulses: tuple, packed: bool, usable: Bools, first: int, end: int
) -> None:
    """Marks the pulses that hold NaN or infinity, using `sums` as scratch.

    A gate that most pulses lack is blanked by the radar, and is lost instead of the pulses.
    """
    gates, lacking = sums.shape[1], sums[LAG_REAL]
    lacking[:] = 0
    for judging in (False, True):
        for p in range(first, end):
            sums[POWER] = 0
            _add_power(sums, POWER, pulses, p, packed)
            spoilt = blanked = 0
            for g in range(gates):
                if not sums[POWER, g] < _ABSURD_MW / LONGEST_BATCH:
                    lacking[g] += not judging
                    spoilt, blanked = spoilt + 1, blanked + (2 * lacking[g] > end - first)
            usable[p] = spoilt == blanked < gates


@helper
def _sum_batch(
    sums: np.ndarray,
    pulses: tuple,
    packed: bool,
    follows: Bools,
    usable: Bools,
    first: int,
    end: int,
) -> tuple[int, int]:
    """Fills `sums` from the usable pulses. Returns how many, and how many lag-1 pairs."""
    sums[:] = 0
    count = pairs = 0
    while first < end:
        stop = first + 1
        if usable[first]:
            while stop < end and usable[stop] and follows[stop]:
                stop += 1
            _add_run(sums, pulses, first, stop, packed)
            count, pairs = count + stop - first, pairs + stop - first - 1
        first = stop
    return count, pairs


@helper
def _add_batch(totals: np.ndarray, sums: np.ndarray) -> None:
    for kind in range(len(sums)):
        for g in range(sums.shape[1]):
            totals[kind, g] += sums[kind, g]


@helper
def _hold(held: np.ndarray, row: int, words: Words, start: int, width: int) -> None:
    for word in range(uint64(width)):
        held[uint64(row * width) + word] = words[uint64(start) + word]


@kernel
def integrate_in_time(
    held: Annotated[np.ndarray, Layout(np.int32, writable=True)],
    held_count: int,
    words: Words,
    starts: Integers,
    scale: Floats,
    packed: bool,
    follows: Bools,
    usable: Annotated[np.ndarray, Layout(np.bool_, writable=True)],
    ceiling_mw: float,
    seek_offset: bool,
    span: int,
    mended: bool,
    ends: Integers,
    place: Annotated[np.ndarray, Layout(np.int64, writable=True)],
    sums: OutGrid,
    totals: Annotated[np.ndarray, Layout(np.float64, 2, writable=True)],
    counts: Annotated[np.ndarray, Layout(np.int64, 2, writable=True)],
    power: OutGrid,
    lag_real: OutGrid,
    lag_imag: OutGrid,
    unsteady: OutGrid,
) -> tuple[int, bool]:
    """The time integrator: mean power and lag-1 correlation of each dwell.

    `unsteady` is the relative variance of that power, by its scatter between `span`s of batches.

    The first `held_count` pulses lie end to end in `held`, and the rest at `starts` in `words`.
    `follows` marks a pulse that comes straight after the one before. Each of `ends` completes a
    row of the outputs; one more, if given, is how far an unfinished dwell has come. That dwell's
    sums stay in `totals` and in the next row of `counts`, and its last pulses go to `held`.

    `place` is the row to fill next and the pulse to sum next. It stops after a batch that may be
    clipped or offset, and returns that batch's first pulse (otherwise −1) and whether it may be
    offset. The caller is to put its `sums` right, and call again with `mended`.
    """
    gates = totals.shape[1]
    width = gates if packed else 2 * gates
    held_starts = width * np.arange(HELD)
    if mended:
        _add_batch(totals, sums)
    for r in range(place[0], len(ends)):
        first = place[1]
        complete = r < len(power)
        while ends[r] - first >= (1 if complete else LONGEST_BATCH):
            end = first + BATCH if ends[r] - first >= LONGEST_BATCH else ends[r]
            if counts[r, BATCHES] % span == 0:  # only now, to spare a dwell of one batch
                end_span(totals[POWER], counts[r, PULSES], totals[SCATTER:], counts[r, SCATTER:])
            pulses = words, starts, scale
            if first < held_count:  # a batch must lie in one array
                for p in range(held_count, end):
                    _hold(held, p, words, starts[p], width)
                pulses = held, held_starts, scale
            for retried in range(2):
                count, pairs = _sum_batch(sums, pulses, packed, follows, usable, first, end)
                if retried or _finite(sums[POWER]):
                    break
                _find_spoilt(sums, pulses, packed, usable, first, end)  # rare, so sought only now
            counts[r, PULSES] += count
            counts[r, PAIRS] += pairs
            counts[r, BATCHES] += count > 0
            counts[r, NOT_FINITE] += end - first - count
            place[0], place[1] = r, end
            offset = seek_offset and _may_be_offset(sums, pairs)
            fixed = packed and end - first > 1 and scale[first] == scale[end - 1]
            full_mw = 0.99 * (FULL_SCALE * scale[first]) ** 2 if fixed else np.inf
            if count and (offset or _reaches(sums[POWER], min(ceiling_mw, full_mw))):
                return first, offset
            _add_batch(totals, sums)
            first = end
        if complete:
            for g in range(gates):
                # Dividing by the power of the paired pulses alone keeps the correlation of a
                # slow echo from being swamped by the luck of its first and last pulse.
                paired = totals[POWER, g] - totals[RUN_ENDS, g] / 2
                weight = 1 / paired if paired > 1e-6 * totals[POWER, g] else 0.0
                mean = totals[POWER, g] / counts[r, PULSES]
                power[r, g] = mean if mean < _ABSURD_MW / LONGEST_BATCH else np.nan
                lag_real[r, g] = totals[LAG_REAL, g] * weight
                lag_imag[r, g] = totals[LAG_IMAG, g] * weight
            end_dwell(
                totals[POWER], counts[r, PULSES], totals[SCATTER:], counts[r, SCATTER:], unsteady[r]
            )
            totals[:SCATTER] = 0
        else:
            for p in range(first if first else held_count, ends[r]):
                if p < held_count:  # a batch is longer than what is left of one
                    _hold(held, p - first, held, p * width, width)
                else:
                    _hold(held, p - first, words, starts[p], width)
    return -1, False
