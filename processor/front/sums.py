"""The hot loop: power and lag-1 sums, touching each sample once, where it lies.

Samples arrive as 32-bit words. A word is a packed int16 pair, or half of a float32 pair.

A dwell is summed in batches, counted from its first pulse. Each batch is summed in single
precision and then added in double, so the result is the same to the last bit however the pulses
were cut into blocks.
"""

from typing import Annotated

import numpy as np
from numpy import float32, int32

from dualwave.processor.jit import Bools, Floats, Integers, Layout, OutGrid, helper, kernel

BATCH = 128
LONGEST_BATCH = BATCH + BATCH // 2  # a dwell's last batch takes a short remainder in with it
POWER, LAG_REAL, LAG_IMAG, RUN_ENDS = range(4)  # the sums kept for each gate
PULSES, PAIRS, NOT_FINITE = range(3)  # the counts kept for each dwell

Words = Annotated[np.ndarray, Layout(np.int32)]


@helper
def _sample(row: np.ndarray, g: int, scale: float32, packed: bool) -> tuple[float32, float32]:
    if packed:
        return float32(np.int16(row[g])) * scale, float32(int32(row[g] >> 16)) * scale
    return int32(row[2 * g]).view(float32) * scale, int32(row[2 * g + 1]).view(float32) * scale


@helper
def _add_four(sums: np.ndarray, rows: tuple, scales: tuple, packed: bool) -> None:
    """Adds four pulses in one pass over the sums. `rows[0]` is the pulse before them."""
    power, real, imag = sums[POWER], sums[LAG_REAL], sums[LAG_IMAG]
    for g in range(len(power)):
        i0, q0 = _sample(rows[0], g, scales[0], packed)
        i1, q1 = _sample(rows[1], g, scales[1], packed)
        i2, q2 = _sample(rows[2], g, scales[2], packed)
        i3, q3 = _sample(rows[3], g, scales[3], packed)
        i4, q4 = _sample(rows[4], g, scales[4], packed)
        power[g] += (i1 * i1 + q1 * q1 + i2 * i2 + q2 * q2) + (
            i3 * i3 + q3 * q3 + i4 * i4 + q4 * q4
        )
        real[g] += (i1 * i0 + q1 * q0 + i2 * i1 + q2 * q1) + (i3 * i2 + q3 * q2 + i4 * i3 + q4 * q3)
        imag[g] += (q1 * i0 - i1 * q0 + q2 * i1 - i2 * q1) + (q3 * i2 - i3 * q2 + q4 * i3 - i4 * q3)


@helper
def _add_power(power: np.ndarray, row: np.ndarray, scale: float32, packed: bool) -> None:
    for g in range(len(power)):
        i, q = _sample(row, g, scale, packed)
        power[g] += i * i + q * q


@helper
def _pulse(pulses: tuple, p: int) -> np.ndarray:
    held, words, starts = pulses[:3]
    return words[starts[p] :] if starts[p] >= 0 else held[len(held) + starts[p] :]


@helper
def _add_run(sums: np.ndarray, pulses: tuple, first: int, end: int) -> None:
    """Adds consecutive pulses. A scale of zero pads them out to a multiple of four."""
    scale, packed = pulses[3:]
    last, zero = end - 1, float32(0)
    for p in range(first, end, 4):
        rows = (
            _pulse(pulses, max(p - 1, first)),
            _pulse(pulses, p),
            _pulse(pulses, min(p + 1, last)),
            _pulse(pulses, min(p + 2, last)),
            _pulse(pulses, min(p + 3, last)),
        )
        scales = (
            scale[p - 1] if p > first else zero,
            scale[p],
            scale[p + 1] if p + 1 < end else zero,
            scale[p + 2] if p + 2 < end else zero,
            scale[p + 3] if p + 3 < end else zero,
        )
        if packed:  # spelt out, so that each kind of sample gets a vector loop of its own
            _add_four(sums, rows, scales, True)
        else:
            _add_four(sums, rows, scales, False)
    for p in (first, last):
        _add_power(sums[RUN_ENDS], _pulse(pulses, p), scale[p], packed)


@helper
def _finite(power: np.ndarray, limit: float) -> bool:
    faults = 0
    for g in range(len(power)):
        faults += not power[g] < float32(limit)
    return faults == 0


@helper
def _sum_batch(
    sums: np.ndarray, pulses: tuple, follows: np.ndarray, usable: np.ndarray, first: int, end: int
) -> tuple[int, int]:
    """Fills `sums` from the usable pulses. Returns how many, and how many lag-1 pairs."""
    sums[:] = 0
    count = pairs = 0
    while first < end:
        stop = first + 1
        if usable[first]:
            while stop < end and usable[stop] and follows[stop]:
                stop += 1
            _add_run(sums, pulses, first, stop)
            count, pairs = count + stop - first, pairs + stop - first - 1
        first = stop
    return count, pairs


@kernel
def integrate_in_time(
    held: Words,
    words: Words,
    starts: Integers,
    scale: Floats,
    packed: bool,
    follows: Bools,
    first: int,
    ends: Integers,
    totals: Annotated[np.ndarray, Layout(np.float64, 2, writable=True)],
    counts: Annotated[np.ndarray, Layout(np.int64, 2, writable=True)],
    power: OutGrid,
    lag_real: OutGrid,
    lag_imag: OutGrid,
) -> int:
    """The time integrator: mean power and lag-1 correlation of each dwell, from pulse `first`.

    A negative start counts back from the end of `held`. `follows` marks a pulse that comes
    straight after the one before. Each of `ends` completes a row of the outputs; one more, if
    given, is how far an unfinished dwell has come. That dwell's sums stay in `totals` and in
    the next row of `counts`. Returns the first pulse that is not summed yet.
    """
    pulses, gates = (held, words, starts, scale, packed), totals.shape[1]
    sums, usable = np.empty(totals.shape, float32), np.ones(len(starts), np.bool_)
    for r in range(len(ends)):
        complete = r < len(power)
        while ends[r] - first >= (1 if complete else LONGEST_BATCH):
            end = first + BATCH if ends[r] - first >= LONGEST_BATCH else ends[r]
            for retried in (False, True):
                count, pairs = _sum_batch(sums, pulses, follows, usable, first, end)
                if retried or _finite(sums[POWER], 1e30):
                    break
                for p in range(first, end):  # rare, so the culprits are sought only now
                    sums[POWER] = 0
                    _add_power(sums[POWER], _pulse(pulses, p), scale[p], packed)
                    usable[p] = _finite(sums[POWER], 1e30 / LONGEST_BATCH)
            for kind in range(len(totals)):
                for g in range(gates):
                    totals[kind, g] += sums[kind, g]
            counts[r, PULSES] += count
            counts[r, PAIRS] += pairs
            counts[r, NOT_FINITE] += end - first - count
            first = end
        if complete:
            for g in range(gates):
                # Dividing by the power of the paired pulses alone keeps the correlation of a
                # slow echo from being swamped by the luck of its first and last pulse.
                paired = totals[POWER, g] - totals[RUN_ENDS, g] / 2
                weight = 1 / paired if paired > 1e-6 * totals[POWER, g] else 0.0
                power[r, g] = totals[POWER, g] / counts[r, PULSES]
                lag_real[r, g] = totals[LAG_REAL, g] * weight
                lag_imag[r, g] = totals[LAG_IMAG, g] * weight
            totals[:] = 0
    return first
