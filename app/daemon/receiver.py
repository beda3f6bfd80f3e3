"""One connection's thread: it reads pulses, records them, and integrates them into dwells."""

import math
import time
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from dataclasses import replace

from dualwave.app.daemon.clock import Stopwatch
from dualwave.app.daemon.control import Control
from dualwave.app.daemon.inbox import Inbox
from dualwave.app.daemon.pace import Pace
from dualwave.app.daemon.spool import Spool
from dualwave.app.daemon.turns import Turns
from dualwave.drivers.iq.source import LiveSource
from dualwave.processor.blocks import Moments, Pulses, copied
from dualwave.processor.iq.dwells import DwellCutter
from dualwave.processor.iq.front_end import FrontEnd
from dualwave.processor.radar import Band, Radar
from dualwave.processor.settings import Settings
from dualwave.processor.settings.band import clock_offset_ns
from dualwave.processor.timing import DwellGrid

_POLL_S = 0.05
_LONGEST_BLOCK_S = 60.0  # a longer span is a clock step
_BRIEF_BYTES = 1 << 19  # larger reads are worth working on side by side
_SMALL_BYTES = 1 << 16  # a block of fewer is queued as a copy, lest it keep a whole buffer alive


class Intake:
    """One band, from its pulses to the inbox. Other threads only read its attributes."""

    def __init__(
        self, band: Band, front: FrontEnd, inbox: Inbox[tuple[Band, Moments]], damage: Counter[str]
    ) -> None:
        self.band, self.front, self.damage = band, front, damage
        self.counts: Counter[str] = Counter()
        self.radar: Radar | None = None
        self.heard_s = -math.inf  # when pulses last came, by the monotonic clock
        self._stamp_ns = 0  # the last one's time, as the radar gave it
        self.pace = Pace()
        self.due_s = 0.0  # when the next pulses should be decoded, by the monotonic clock
        self._inbox, self._debt_s, self._quiet_s = inbox, 0.0, Stopwatch()
        self._last: Pulses | None = None  # the newest block, until the band falls silent
        self._shedding: DwellCutter | None = None
        self._skipped = self._missed = 0  # pulses kept from the front end; those it has missed

    @property
    def settings(self) -> Settings:
        return self.front.coming.settings

    @property
    def latest_ns(self) -> int:
        return self.latest_under(self.settings)

    def latest_under(self, settings: Settings) -> int:
        """The last pulse's time, with the band's clock offset; 0 before the first."""
        return self._stamp_ns and self._stamp_ns + clock_offset_ns(getattr(settings, self.band))

    def wait_s(self) -> float:
        """How long new settings would have to wait."""
        return self.front.left_s(self._stamp_ns) if self._stamp_ns else 0.0

    def take(self, pulses: Pulses, reading_s: float) -> None:
        """Integrates pulses, unless that has lately taken longer than they take to come."""
        began_s, limit_s = time.monotonic(), self.settings.daemon.max_lag_s
        offset_ns = clock_offset_ns(getattr(self.settings, self.band))
        before_ns, self._stamp_ns = self._stamp_ns, int(pulses.time_ns[-1])
        passed_s, self.heard_s, self.radar = began_s - self.heard_s, began_s, pulses.radar
        self.counts["pulses_received"] += len(pulses)
        if self._last and not self._shedding and self._debt_s > limit_s:
            self._begin_shedding(self._last, offset_ns)
        kept = self._skip(self._shedding, pulses, offset_ns) if self._shedding else pulses
        step_ns = round((pulses.radar.prt_s or 0) * 1e9)
        live = self._debt_s < limit_s / 2 and not self.pace.hurried
        if len(kept):
            self._send(self.front.push(kept, live))
        self._last, self._quiet_s = pulses, Stopwatch()

        span_s = min(max((self._stamp_ns - before_ns) / 1e9, 0), _LONGEST_BLOCK_S)
        span_s = max(span_s, len(pulses) * (pulses.radar.prt_s or 0))
        self.pace.note(passed_s, span_s, pulses.nbytes)
        self.due_s = began_s - reading_s + self.pace.lull_s(self._left_s(step_ns))
        # One stall, such as a paused machine, is not overload.
        owed_s = min(reading_s + time.monotonic() - began_s - span_s, limit_s / 4)
        self._debt_s = max(self._debt_s + owed_s, 0)

    def _left_s(self, ahead_ns: int = 0) -> float | None:
        """Of a dwell, from so far past the last pulse. None if dwells are by angle."""
        return DwellGrid.of(self.settings.chain).remaining_s(self.latest_ns + ahead_ns)

    def rest(self) -> None:
        """Nothing has come. Ends the open dwell once its last pulse is overdue."""
        self._debt_s, left_s = 0.0, self._left_s() or 0.0
        # Half, so that the dwell can still meet a partner that is waiting for it.
        if self._quiet_s() > left_s + self.settings.daemon.patience_s / 2:
            self.finish()

    def finish(self) -> None:
        if self._shedding:
            self.counts["dwells_shed"] += len(self._shedding.close())
        elif self._last:
            self._send(self.front.close())
        self._shedding = self._last = None

    def _begin_shedding(self, last: Pulses, offset_ns: int) -> None:
        """The open dwell is the first to go."""
        self._shedding = DwellCutter(self.settings.chain)
        self._shedding.cut(replace(last, time_ns=last.time_ns + offset_ns)[-1:])
        for moments in self.front.close():
            self.counts["dropped_overload"] += int(moments.pulses.sum())

    def _skip(self, cutter: DwellCutter, pulses: Pulses, offset_ns: int) -> Pulses:
        """Sheds pulses until the debt is paid and a dwell begins. Gives the rest."""
        ends = cutter.cut(replace(pulses, time_ns=pulses.time_ns + offset_ns))["end"]
        count = len(pulses)
        if len(ends) and not self._debt_s:
            self._shedding, ends, count = None, ends[:1], int(ends[0])
        self.counts["dwells_shed"] += len(ends)
        self.counts["dropped_overload"] += count
        self._skipped += count
        return pulses[count:]

    def _send(self, blocks: Iterable[Moments]) -> None:
        for moments in blocks:
            if len(moments) and not self._inbox.offer((self.band, moments), moments.nbytes):
                self.counts["dropped_overload"] += int(moments.pulses.sum())
                self.counts["dwells_shed"] += len(moments)
        if gap := self.front.counts["pulses_missing"] - self._missed:
            ours = min(gap, self._skipped)  # the radar is not to blame for what we shed
            self._missed, self._skipped = self._missed + gap, self._skipped - ours
            self.counts["pulses_missing"] += gap - ours


class Receiver:
    def __init__(
        self,
        source: LiveSource,
        intakes: Sequence[Intake],
        raw: Spool[tuple[Band, Pulses]] | None,
        control: Control,
        turns: Turns,
    ) -> None:
        self._source, self._raw, self._control, self._turns = source, raw, control, turns
        self._intakes = {intake.band: intake for intake in intakes}
        self.looped_s = time.monotonic()
        self.thread = control.start(" and ".join(self._intakes) + " band's", self._run)

    def _run(self) -> None:
        last, taken_bytes = False, 0
        while not last:
            began_s = time.thread_time()
            if taken_bytes:
                self._lull()
            last = self._control.stopping  # one more read, for what has already arrived
            taken_bytes = self._read(0 < taken_bytes < _BRIEF_BYTES, began_s)
            self.looped_s = time.monotonic()
        self._take(self._source.close(), 0.0)
        for intake in self._intakes.values():
            intake.finish()

    def _lull(self) -> None:
        """Sleeps until pulses are due or the source is full, waking to empty its socket."""
        due_s = min(intake.due_s for intake in self._intakes.values())
        fill_s = min(intake.pace.fill_s for intake in self._intakes.values())
        while due_s > time.monotonic() and self._source.gather():
            time.sleep(max(min(due_s - time.monotonic(), fill_s), 0))

    def _read(self, brief: bool, began_s: float) -> int:
        """The size of the pulses that it took, in bytes. `began_s` is by the thread's clock."""
        arriving = brief and self._source.wait(_POLL_S)
        with self._turns.one() if arriving else nullcontext():
            blocks = self._source.read(0 if brief else _POLL_S)
            if blocks or not arriving:  # part of a pulse is no silence
                self._take(blocks, time.thread_time() - began_s)
        return sum(pulses.nbytes for _, pulses in blocks)

    def _take(self, blocks: list[tuple[Band, Pulses]], reading_s: float) -> None:
        blocks = [(band, pulses) for band, pulses in blocks if len(pulses)]
        for band, pulses in blocks:
            self._intakes[band].take(pulses, reading_s / len(blocks))
            if self._raw:
                kept = copied(pulses) if pulses.nbytes < _SMALL_BYTES else pulses
                self._raw.put((band, kept), len(kept), kept.nbytes, giver=band)
        for band in self._intakes.keys() - {band for band, _ in blocks}:
            self._intakes[band].rest()
