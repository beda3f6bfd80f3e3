"""Keeps repeated, late and badly stamped pulses from the integrator.

A jump in time is believed only if the next pulse confirms it. So a clock step costs no pulse, and
one absurd timestamp costs one. The pulses of a message may share one timestamp, and so confirm
each other: a jump of over a minute must also last for half a second.

These rules and their limits are our own.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Any

import numpy as np

from dualwave.processor.blocks import UNNUMBERED, Pulses, copy_pulses
from dualwave.processor.compile.jit import Integers, Layout, OutIntegers, brief_kernel, helper
from dualwave.processor.iq.dwells import record_dtype
from dualwave.processor.settings.processing import ChainSettings
from dualwave.processor.timing import CLOCK_JUMP_NS, DwellGrid, is_clock_jump

COUNTS = (
    "dropped_repeated", "dropped_late", "dropped_bad_time",
    "pulses_missing", "pulses_reordered", "clock_steps_back",
)  # fmt: skip
_REPEATED, _LATE, _BAD_TIME, _MISSING, _REORDERED, _STEPS_BACK = range(len(COUNTS))
_KEPT = -1  # a pulse's fate is this, or the count under which it is dropped

_HISTORY_PULSES = 1 << 13  # an older repeat is taken for a clock step
_NEAR_PRTS = 8  # a step of up to this many PRTs needs no confirming
_UNKNOWN_PRT_S = 0.005
_LASTING_NS = 5 * 10**8  # how long a clock jump must last
_MAX_WAITING_PULSES = 1 << 12  # these two bound what is kept to see whether a jump lasts
_MAX_WAITING_SAMPLES = 1 << 22
_DROPPED_NS = np.iinfo(np.int64).min  # written over the time of a pulse that is dropped

# The newest pulse that has been accepted.
_LATEST = record_dtype(exists=np.bool_, time_ns=np.int64, number=np.int64)


class PulseOrder:
    """Passes on pulses whose times fall only at a true clock step. Adds COUNTS to `counts`."""

    def __init__(self, counts: Counter[str]) -> None:
        self._counts = counts
        self._latest = np.zeros(1, _LATEST)
        self._history_ns = np.full(_HISTORY_PULSES, _DROPPED_NS)  # indexed by pulse number
        self._waiting: list[Pulses] = []  # copies of the pulses that later ones must confirm

    def push(self, pulses: Pulses, chain: ChainSettings) -> Iterator[Pulses]:
        """The pulses that are accepted so far. A slightly late one takes the latest time."""
        if len(pulses):
            yield from self._screen([*self._waiting, pulses], chain, is_final=False)

    def close(self, chain: ChainSettings) -> Iterator[Pulses]:
        """Judges the waiting pulses without those that would have confirmed them."""
        if self._waiting:
            yield from self._screen(self._waiting, chain, is_final=True)

    def _screen(self, blocks: list[Pulses], chain: ChainSettings, is_final: bool) -> list[Pulses]:
        number = np.concatenate([block.number for block in blocks])
        time_ns = np.concatenate([block.time_ns for block in blocks])
        radar = blocks[-1].radar
        prt_ns = max(round((radar.prt_s or _UNKNOWN_PRT_S) * 1e9), 1)
        grid = DwellGrid.of(chain)
        tally = np.zeros(len(COUNTS), np.int64)
        times_changed, judged = _judge_pulses(
            number,
            time_ns,
            prt_ns,
            1 if grid.by_angle else grid.dwell_ns,
            min(_MAX_WAITING_PULSES, _MAX_WAITING_SAMPLES // radar.gates.count),
            is_final,
            self._latest,
            self._history_ns,
            tally,
        )
        for name, count in zip(COUNTS, tally.tolist(), strict=True):
            if count:
                self._counts[name] += count
        if judged == len(time_ns) and not times_changed and not self._waiting:
            return blocks
        return self._split(blocks, time_ns[:judged], times_changed)

    def _split(
        self, blocks: list[Pulses], judged_ns: np.ndarray, times_changed: bool
    ) -> list[Pulses]:
        """Returns the judged pulses that were kept. The pulses after `judged_ns` wait."""
        already_copied = len(self._waiting)
        self._waiting = []
        accepted = []
        for index, block in enumerate(blocks):
            time_ns = judged_ns[: len(block)]
            judged_ns = judged_ns[len(block) :]
            if len(time_ns) < len(block):
                rest = block[len(time_ns) :]
                self._waiting.append(rest if index < already_copied else copy_pulses(rest))
                block = block[: len(time_ns)]
            if not len(block):
                continue
            if times_changed:
                block = replace(block, time_ns=time_ns)[time_ns != _DROPPED_NS]
            accepted.append(block)
        return accepted


@brief_kernel
def _judge_pulses(
    number: Integers,
    time_ns: OutIntegers,
    prt_ns: int,
    dwell_ns: int,
    max_waiting: int,
    is_final: bool,
    state: Annotated[np.ndarray, Layout(_LATEST, writable=True)],
    history_ns: OutIntegers,
    tally: OutIntegers,
) -> tuple[bool, int]:
    """Decides each pulse's fate, up to the first jump that later pulses have yet to confirm.

    A dropped pulse's time becomes _DROPPED_NS, and a late one that is kept takes the latest time.

    Returns:
        Whether any time was rewritten, and how many pulses were judged.
    """
    latest = state[0]
    near_ns = _NEAR_PRTS * prt_ns
    times_changed = False
    for p in range(len(time_ns)):
        stamp_ns = time_ns[p]
        slot = number[p] & (_HISTORY_PULSES - 1)
        step_ns = stamp_ns - latest.time_ns
        number_step = number[p] - latest.number
        is_numbered = latest.exists and number[p] != UNNUMBERED
        is_usual = latest.exists and 0 < step_ns <= near_ns
        same_dwell = not is_usual and stamp_ns // dwell_ns == latest.time_ns // dwell_ns
        fate = _KEPT
        is_newest = True

        if is_usual:
            pass
        elif is_numbered and step_ns <= 0 and history_ns[slot] == stamp_ns:
            fate = _REPEATED
        elif is_numbered and _was_overtaken(number_step, step_ns, prt_ns):
            tally[_REORDERED] += 1
            is_newest = False
            if -step_ns > near_ns and not same_dwell:
                fate = _LATE
        elif latest.exists and 0 <= -step_ns <= max(near_ns, dwell_ns):
            pass  # a small step back, which the open dwell absorbs
        elif is_numbered and same_dwell and 0 < step_ns < 2 * number_step * prt_ns:
            pass  # early or after a loss, and its number agrees
        else:
            witness = _find_witness(time_ns, p, latest, max_waiting)
            if witness == len(time_ns) and not is_final:
                return times_changed, p
            if _is_confirmed(time_ns, p, witness, latest):
                tally[_STEPS_BACK] += latest.exists and step_ns < 0
                latest.exists = True
                latest.time_ns = stamp_ns
            else:
                fate = _BAD_TIME
                latest.number += number_step == 1  # so that it is not counted as missing too

        history_ns[slot] = stamp_ns
        if fate != _KEPT:
            tally[fate] += 1
            time_ns[p] = _DROPPED_NS
            times_changed = True
            continue
        if stamp_ns < latest.time_ns:
            time_ns[p] = latest.time_ns
            times_changed = True
        if is_newest:
            # A counter that restarts, or outruns the clock, says nothing about losses.
            if is_numbered and 1 < number_step <= 2 + 2 * step_ns / prt_ns:
                tally[_MISSING] += number_step - 1
            latest.time_ns = time_ns[p]
            latest.number = number[p]
    return times_changed, len(time_ns)


@helper
def _was_overtaken(number_step: int, step_ns: int, prt_ns: int) -> bool:
    """Whether a pulse's number and its time agree that it was sent before the latest pulse."""
    return -_HISTORY_PULSES < number_step < 0 and 2 * (number_step - 1) * prt_ns <= step_ns <= 0


@helper
def _find_witness(time_ns: Integers, p: int, latest: Any, max_waiting: int) -> int:
    """The later pulse that shows whether pulse `p` has a true time. It may be yet to come."""
    witness = p + 1
    if latest.exists and is_clock_jump(time_ns[p] - latest.time_ns):
        end = min(len(time_ns), p + max_waiting)
        while witness < end and abs(time_ns[witness] - time_ns[p]) < _LASTING_NS:
            witness += 1
    return witness


@helper
def _is_confirmed(time_ns: Integers, p: int, witness: int, latest: Any) -> bool:
    """Whether the pulses after `p` side with its time, and not with the latest accepted time."""
    if p + 1 == len(time_ns):
        return not latest.exists or not is_clock_jump(time_ns[p] - latest.time_ns)
    has_later_witness = p + 1 < witness < len(time_ns)
    if has_later_witness and abs(time_ns[witness] - latest.time_ns) < CLOCK_JUMP_NS / 2:
        return False  # the clock has come back
    next_step_ns = abs(time_ns[p + 1] - time_ns[p])
    if latest.exists:
        return next_step_ns <= abs(time_ns[p + 1] - latest.time_ns)
    return not is_clock_jump(next_step_ns)
