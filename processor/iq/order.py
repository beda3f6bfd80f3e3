"""Keeps repeated, late and absurdly stamped pulses from the integrator.

A jump in time is believed only if the next pulse bears it out. So a clock step costs nothing, and
one absurd timestamp costs one pulse. A message's pulses may share one timestamp, and so bear each
other out: a jump of over a minute must also last for half a second.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated

import numpy as np

from dualwave.processor.blocks import UNNUMBERED, Pulses, copied
from dualwave.processor.compile.jit import Integers, Layout, OutIntegers, brief_kernel, helper
from dualwave.processor.settings.processing import ChainSettings
from dualwave.processor.timing import CLOCK_JUMP_NS, DwellGrid, is_clock_jump

COUNTS = (
    "dropped_repeated", "dropped_late", "dropped_bad_time",
    "pulses_missing", "pulses_reordered", "clock_steps_back",
)  # fmt: skip
_REPEATED, _LATE, _BAD_TIME, _MISSING, _REORDERED, _STEPS_BACK = range(len(COUNTS))

_REMEMBERED = 1 << 13  # pulses; an older repeat is taken for a clock step
_NEAR = 8  # pulse intervals
_UNKNOWN_PRT_S = 0.005
_LASTING_NS = 5 * 10**8
_HELD_PULSES, _HELD_SAMPLES = 1 << 12, 1 << 22  # the most that wait to see if a jump lasts
_DROPPED = np.iinfo(np.int64).min
_STATE = np.dtype([("started", bool), ("latest_ns", np.int64), ("number", np.int64)], align=True)


class PulseOrder:
    """Gives pulses whose times fall only at a true clock step. Adds COUNTS to `counts`."""

    def __init__(self, counts: Counter[str]) -> None:
        self._counts, self._state = counts, np.zeros(1, _STATE)
        self._seen_ns = np.full(_REMEMBERED, _DROPPED)
        self._held: list[Pulses] = []  # copies of the pulses that later ones must bear out

    def push(self, pulses: Pulses, chain: ChainSettings) -> Iterator[Pulses]:
        if len(pulses):
            yield from self._sift([*self._held, pulses], chain, last=False)

    def close(self, chain: ChainSettings) -> Iterator[Pulses]:
        if self._held:
            yield from self._sift(self._held, chain, last=True)

    def _sift(self, blocks: list[Pulses], chain: ChainSettings, last: bool) -> list[Pulses]:
        number, time_ns = blocks[0].number, blocks[0].time_ns.copy()
        if len(blocks) > 1:
            number = np.concatenate([block.number for block in blocks])
            time_ns = np.concatenate([block.time_ns for block in blocks])
        step_ns = round((blocks[-1].radar.prt_s or _UNKNOWN_PRT_S) * 1e9)
        dwell_ns = 1 if chain.dwell_deg else DwellGrid.of(chain).dwell_ns
        tally = np.zeros(len(COUNTS), np.int64)
        memory = self._state, self._seen_ns, tally
        most = min(_HELD_PULSES, _HELD_SAMPLES // blocks[-1].radar.gates.count)
        changed, judged = _judge(number, time_ns, max(step_ns, 1), dwell_ns, most, last, *memory)
        if any(found := tally.tolist()):
            self._counts.update({key: n for key, n in zip(COUNTS, found, strict=True) if n})
        if judged == len(time_ns) and not (changed or self._held):
            return blocks

        sifted, copies, self._held = [], len(self._held), []
        for index, block in enumerate(blocks):
            count = min(judged, len(block))
            if count < len(block):
                rest = block[count:] if count else block
                self._held.append(rest if index < copies else copied(rest))
            if count:
                done, own_ns = block[:count] if count < len(block) else block, time_ns[:count]
                sifted.append(
                    replace(done, time_ns=own_ns)[own_ns != _DROPPED] if changed else done
                )
                time_ns, judged = time_ns[count:], judged - count
        return sifted


@helper
def _end_of_jump(time_ns: Integers, p: int, latest_ns: int, most: int) -> int:
    """The later pulse that tells whether the time of pulse `p` is true. It may be yet to come."""
    q = p + 1
    if is_clock_jump(time_ns[p] - latest_ns):
        while q < min(len(time_ns), p + most) and abs(time_ns[q] - time_ns[p]) < _LASTING_NS:
            q += 1
    return q


@helper
def _borne_out(time_ns: Integers, p: int, q: int, started: bool, latest_ns: int) -> bool:
    if p + 1 == len(time_ns):
        return not started or not is_clock_jump(time_ns[p] - latest_ns)
    if p + 1 < q < len(time_ns) and abs(time_ns[q] - latest_ns) < CLOCK_JUMP_NS / 2:
        return False  # the clock has come back
    apart_ns = abs(time_ns[p + 1] - time_ns[p])
    return apart_ns <= (abs(time_ns[p + 1] - latest_ns) if started else CLOCK_JUMP_NS)


@brief_kernel
def _judge(
    number: Integers,
    time_ns: OutIntegers,
    step_ns: int,
    dwell_ns: int,
    most: int,
    last: bool,
    state: Annotated[np.ndarray, Layout(_STATE, writable=True)],
    seen_ns: OutIntegers,
    tally: OutIntegers,
) -> tuple[bool, int]:
    """Rewrites `time_ns`. Returns whether it did, and how many pulses it could judge."""
    now, changed, near_ns = state[0], False, _NEAR * step_ns
    for p in range(len(time_ns)):
        at_ns, slot = time_ns[p], number[p] & (_REMEMBERED - 1)
        ahead_ns, ahead = at_ns - now.latest_ns, number[p] - now.number
        numbered, fate, newest = now.started and number[p] != UNNUMBERED, -1, True
        usual = now.started and 0 < ahead_ns <= near_ns
        same_dwell = not usual and at_ns // dwell_ns == now.latest_ns // dwell_ns
        if usual:
            pass
        elif numbered and ahead_ns <= 0 and seen_ns[slot] == at_ns:
            fate = _REPEATED
        elif numbered and -_REMEMBERED < ahead < 0 and 2 * (ahead - 1) * step_ns <= ahead_ns <= 0:
            tally[_REORDERED] += 1
            newest = False
            if -ahead_ns > near_ns and not same_dwell:
                fate = _LATE
        elif now.started and 0 <= -ahead_ns <= max(near_ns, dwell_ns):
            pass  # a small step back, which the open dwell absorbs
        elif numbered and same_dwell and 0 < ahead_ns < 2 * ahead * step_ns:
            pass  # early or after a loss, as its number agrees
        else:
            q = _end_of_jump(time_ns, p, now.latest_ns, most) if now.started else p + 1
            if q == len(time_ns) and not last:
                return changed, p
            if _borne_out(time_ns, p, q, now.started, now.latest_ns):
                tally[_STEPS_BACK] += now.started and ahead_ns < 0
                now.started, now.latest_ns = True, at_ns
            else:
                fate = _BAD_TIME
                now.number += ahead == 1

        seen_ns[slot] = at_ns
        if fate >= 0:
            tally[fate] += 1
            time_ns[p], changed = _DROPPED, True
            continue
        if at_ns < now.latest_ns:
            time_ns[p], changed = now.latest_ns, True
        if newest:
            # A counter that restarts, or outruns the clock, tells nothing of losses.
            if numbered and 1 < ahead <= 2 + 2 * ahead_ns / step_ns:
                tally[_MISSING] += ahead - 1
            now.latest_ns, now.number = time_ns[p], number[p]
    return changed, len(time_ns)
