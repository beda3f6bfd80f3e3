"""Keeps repeated, late and absurdly stamped pulses from the integrator.

A jump in time is believed only if the next pulse bears it out. So a clock step costs nothing, and
one absurd timestamp costs one pulse.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated

import numpy as np

from dualwave.processor.blocks import UNNUMBERED, Pulses
from dualwave.processor.jit import Integers, Layout, helper, kernel
from dualwave.processor.settings.processing import DEFAULT_DWELL_S, ChainSettings

COUNTS = (
    "dropped_repeated", "dropped_late", "dropped_bad_time",
    "pulses_missing", "pulses_reordered", "clock_steps_back",
)  # fmt: skip
_REPEATED, _LATE, _BAD_TIME, _MISSING, _REORDERED, _STEPS_BACK = range(len(COUNTS))

_REMEMBERED = 1 << 13  # pulses; an older repeat is taken for a clock step
_NEAR = 8  # pulse intervals
_UNKNOWN_PRT_S = 0.005
_ABSURD_NS = 60 * 10**9  # for a first or last pulse, which has only one neighbour
_DROPPED = np.iinfo(np.int64).min
_STATE = np.dtype([("started", bool), ("latest_ns", np.int64), ("number", np.int64)], align=True)

OutIntegers = Annotated[np.ndarray, Layout(np.int64, writable=True)]


class PulseOrder:
    """Gives pulses whose times fall only at a true clock step. Adds COUNTS to `counts`."""

    def __init__(self, counts: Counter[str]) -> None:
        self._counts, self._state = counts, np.zeros(1, _STATE)
        self._seen_ns = np.full(_REMEMBERED, _DROPPED)
        self._held: list[Pulses] = []  # a copy of the one pulse that waits for the next

    def push(self, pulses: Pulses, chain: ChainSettings) -> Iterator[Pulses]:
        if len(pulses):
            yield from self._sift([*self._held, pulses], chain, last=False)

    def close(self, chain: ChainSettings) -> Iterator[Pulses]:
        if self._held:
            yield from self._sift(self._held, chain, last=True)

    def _sift(self, blocks: list[Pulses], chain: ChainSettings, last: bool) -> Iterator[Pulses]:
        number = np.concatenate([block.number for block in blocks])
        time_ns = np.concatenate([block.time_ns for block in blocks])
        step_ns = round((blocks[-1].radar.prt_s or _UNKNOWN_PRT_S) * 1e9)
        dwell_ns = 1 if chain.dwell_deg else round((chain.dwell_s or DEFAULT_DWELL_S) * 1e9)
        tally = np.zeros(len(COUNTS), np.int64)
        memory = self._state, self._seen_ns, tally
        changed, undecided = _judge(number, time_ns, max(step_ns, 1), dwell_ns, last, *memory)
        self._counts.update({key: n for key, n in zip(COUNTS, tally.tolist(), strict=True) if n})

        self._held = []
        if undecided:
            one = blocks[-1][-1:]
            self._held = [replace(one, samples=one.stored().reshape(-1), starts=np.zeros(1))]
        for block in blocks:
            own_ns, time_ns = time_ns[: len(block)], time_ns[len(block) :]
            yield replace(block, time_ns=own_ns)[own_ns != _DROPPED] if changed else block


@helper
def _borne_out(time_ns: Integers, p: int, started: bool, latest_ns: int) -> bool:
    if p + 1 == len(time_ns):
        return not started or abs(time_ns[p] - latest_ns) < _ABSURD_NS
    apart_ns = abs(time_ns[p + 1] - time_ns[p])
    return apart_ns <= (abs(time_ns[p + 1] - latest_ns) if started else _ABSURD_NS)


@kernel
def _judge(
    number: Integers,
    time_ns: OutIntegers,
    step_ns: int,
    dwell_ns: int,
    last: bool,
    state: Annotated[np.ndarray, Layout(_STATE, writable=True)],
    seen_ns: OutIntegers,
    tally: OutIntegers,
) -> tuple[bool, bool]:
    """Rewrites `time_ns`. Returns whether it did, and whether the last pulse is still to judge."""
    now, changed, near_ns = state[0], False, _NEAR * step_ns
    for p in range(len(time_ns)):
        at_ns, slot = time_ns[p], number[p] & (_REMEMBERED - 1)
        ahead_ns, ahead = at_ns - now.latest_ns, number[p] - now.number
        numbered, fate, newest = now.started and number[p] != UNNUMBERED, -1, True
        if now.started and 0 < ahead_ns <= near_ns:
            pass
        elif numbered and ahead_ns <= 0 and seen_ns[slot] == at_ns:
            fate = _REPEATED
        elif numbered and -_REMEMBERED < ahead < 0 and 2 * (ahead - 1) * step_ns <= ahead_ns <= 0:
            tally[_REORDERED] += 1
            newest = False
            if -ahead_ns > near_ns and at_ns // dwell_ns != now.latest_ns // dwell_ns:
                fate = _LATE
        elif now.started and 0 <= -ahead_ns <= max(near_ns, dwell_ns):
            pass  # a small step back, which the open dwell absorbs
        elif p + 1 == len(time_ns) and not last:
            time_ns[p] = _DROPPED
            return True, True
        elif not _borne_out(time_ns, p, now.started, now.latest_ns):
            fate = _BAD_TIME
            now.number += ahead == 1
        else:
            tally[_STEPS_BACK] += now.started and ahead_ns < 0
            now.started, now.latest_ns = True, at_ns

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
    return changed, False
