"""The time integrator's bookkeeping: which pulses make which dwell, across blocks."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dualwave.processor.blocks import UNNUMBERED, Pulses
from dualwave.processor.compile.jit import Bools, Floats, Integers, OutIntegers, brief_kernel
from dualwave.processor.iq import subdwell_variance as scatter
from dualwave.processor.iq.autocorrelation import BATCH, HELD, PULSES, SCATTER, integrate_in_time
from dualwave.processor.iq.dwells import DwellCutter
from dualwave.processor.iq.filters.batch import Batch, Cleaner
from dualwave.processor.iq.filters.saturation import Ceiling
from dualwave.processor.radar import Radar, Scan
from dualwave.processor.settings import ChainSettings, CleanSettings
from dualwave.processor.timing import DwellGrid

GATES_A_BLOCK = 1 << 17  # rays times gates: bounds memory, but repays the Python around kernels
_DEFAULT_CLEANER = Cleaner(CleanSettings(), Ceiling(None))


@dataclass(frozen=True, eq=False)
class Sums:
    """One band's integrated pulses, one row a dwell."""

    radar: Radar
    scan: Scan
    dwells: np.ndarray  # DWELL records
    counts: np.ndarray  # columns PULSES, PAIRS, NOT_FINITE and BATCHES, and then the scatter's
    power: np.ndarray  # mW, noise included
    lag_real: np.ndarray  # the lag-1 correlation coefficient
    lag_imag: np.ndarray
    unsteady: np.ndarray  # the power's relative variance, from its scatter within the dwell
    flags: np.ndarray
    doubt: np.ndarray | None  # the standard error that cleaning adds to the power, in mW


class Integrator:
    """Averages one band's pulses in linear units. A dwell takes its first pulse's scan."""

    def __init__(self, chain: ChainSettings, cleaner: Cleaner = _DEFAULT_CLEANER) -> None:
        self._cleaner = cleaner
        self.cutter, self._by_angle = DwellCutter(chain), chain.dwell_deg is not None
        self._dwell_s = 0.0 if self._by_angle else DwellGrid.of(chain).dwell_ns / 1e9
        self._open: _OpenDwell | None = None

    def push(self, pulses: Pulses, live: bool = False) -> Iterator[Sums]:
        """The dwells that `pulses` complete. Nothing refers to `pulses` afterwards."""
        if not len(pulses):
            return
        if self._open and not self._open.admits(pulses, self._by_angle):
            yield from self.close()
        self._open = self._open or _OpenDwell(pulses, self._cleaner, self._dwell_s)
        dwell, ended = self._open, self.cutter.cut(pulses, live)
        if not self.cutter.is_open:
            self._open = None
        yield from dwell.add(pulses, ended)

    def close(self) -> Iterator[Sums]:
        """Ends the open dwell with the pulses that it has."""
        dwell, self._open = self._open, None
        if dwell:
            yield from dwell.add(None, self.cutter.close())


class _Run(NamedTuple):
    """The pulses that are held, and then a block's."""

    held: int
    words: np.ndarray
    starts: np.ndarray
    scale: np.ndarray
    follows: np.ndarray
    time_ns: np.ndarray
    usable: np.ndarray  # until the sums show otherwise


class _OpenDwell:
    """The sums so far, and a copy of the pulses that do not fill a batch yet."""

    def __init__(self, pulses: Pulses, cleaner: Cleaner, dwell_s: float) -> None:
        self._cleaner = cleaner
        self._radar, self._scan, self._dtype = pulses.radar, pulses.scan, pulses.samples.dtype
        self._span = max(round(scatter.span_pulses(pulses.radar, dwell_s) / BATCH), 1)
        self._words_a_pulse = pulses.radar.gates.count * self._dtype.itemsize // 2
        self._totals = np.zeros((SCATTER + len(scatter.ROWS), pulses.radar.gates.count))
        self._sums = np.empty(self._totals[:SCATTER].shape, np.float32)  # of one batch
        self._counts = np.zeros(SCATTER + len(scatter.COUNTS), np.int64)
        self._marks: tuple[np.ndarray, np.ndarray] | None = None  # its flags and doubt, if any
        self._held = np.empty((HELD, self._words_a_pulse), np.int32)
        self._held_rows = np.empty(0, np.float32), np.empty(0, bool), np.empty(0, np.int64)
        self._last = np.array([pulses.number[0], pulses.time_ns[0]])

    def admits(self, pulses: Pulses, by_angle: bool) -> bool:
        return (
            pulses.samples.dtype == self._dtype
            and self._radar.only_drifted(pulses.radar)
            and not (by_angle and pulses.scan != self._scan)
        )

    def add(self, pulses: Pulses | None, dwells: np.ndarray) -> Iterator[Sums]:
        run = self._run(pulses)
        first, more = 0, True
        while more:
            changed = pulses and (pulses.radar, pulses.scan) != (self._radar, self._scan)
            rows = 1 if changed else max(GATES_A_BLOCK // self._radar.gates.count, 1)
            now, dwells = dwells[:rows], dwells[rows:]
            more = len(dwells) > 0
            ends = [run.held + end for end in now["end"].tolist()] + [len(run.scale)] * (not more)
            first, sums = self._sum(run, first, now, np.array(ends))
            if len(now):
                yield sums
                if pulses:
                    self._radar, self._scan = pulses.radar, pulses.scan
        self._held_rows = run.scale[first:], run.follows[first:], run.time_ns[first:]

    def _run(self, pulses: Pulses | None) -> _Run:
        held = len(self._held_rows[0])
        if not pulses:
            starts, usable = np.zeros(held, np.int64), np.ones(held, bool)
            return _Run(held, self._held[0, :0], starts, *self._held_rows, usable)
        per_word = 4 // self._dtype.itemsize
        words = pulses.samples[: len(pulses.samples) // per_word * per_word].view(np.int32)
        fresh = pulses.starts, pulses.scale, pulses.number, pulses.time_ns
        gap_ns = 1.5e9 * (pulses.radar.prt_s or np.inf)
        rows = _line_up(*self._held_rows, *fresh, per_word - 1, gap_ns, self._last)
        return _Run(held, words, *rows)

    def _sum(self, run: _Run, first: int, dwells: np.ndarray, ends: np.ndarray) -> tuple[int, Sums]:
        """The first pulse that is not summed yet, and the dwells completed."""
        cleaner, shape = self._cleaner, (len(dwells) + 1, self._radar.gates.count)
        counts, place = np.zeros((shape[0], len(self._counts)), np.int64), np.array([0, first])
        power, real, imag, unsteady = np.empty((4, len(dwells), shape[1]), np.float32)
        flags, doubt = np.zeros(shape, np.int32), None
        counts[0] = self._counts
        if self._marks:
            doubt = np.zeros(shape, np.float32)
            flags[0], doubt[0] = self._marks

        ceiling_mw = 0.0 if cleaner.wants_every_batch else cleaner.ceiling.mw
        source = self._held.reshape(-1), run.held, run.words, run.starts, run.scale
        packed = self._dtype == np.int16
        options = packed, run.follows, run.usable, ceiling_mw, cleaner.settings.offset
        outputs = place, self._sums, self._totals, counts, power, real, imag, unsteady
        span, mended = self._span, False
        while (stop := integrate_in_time(*source, *options, span, mended, ends, *outputs))[0] >= 0:
            doubt = np.zeros(shape, np.float32) if doubt is None else doubt
            batch = self._batch(run, stop[0], place[1])
            cleaner(batch, stop[1], self._sums, flags[place[0]], doubt[place[0]])
            mended = True

        self._counts, self._marks = counts[-1], None
        if doubt is not None:
            self._marks = (flags[-1], doubt[-1]) if counts[-1, PULSES] else None
            doubt = (doubt / np.maximum(counts[:, PULSES, None], 1))[:-1].astype(np.float32)
        grids = power, real, imag, unsteady, flags[:-1], doubt
        sums = Sums(self._radar, self._scan, dwells, counts[:-1], *grids)
        return int(place[1]), sums

    def _batch(self, run: _Run, first: int, end: int) -> Batch:
        rows = first + np.flatnonzero(run.usable[first:end])
        words = self._held[rows] if first < run.held else self._words_at(run, run.starts[rows])
        follows = run.follows[rows] & (np.diff(rows, prepend=-2) == 1)
        stored = words.view(self._dtype).reshape(len(rows), -1, 2)
        return Batch(self._radar, stored, run.scale[rows], run.time_ns[rows], follows)

    def _words_at(self, run: _Run, starts: np.ndarray) -> np.ndarray:
        shape = len(run.words) - self._words_a_pulse + 1, self._words_a_pulse
        return np.ndarray(shape, np.int32, run.words, strides=(4, 4))[starts]  # overlapping rows


@brief_kernel
def _line_up(
    held_scale: Floats,
    held_follows: Bools,
    held_ns: Integers,
    starts: Integers,
    scale: Floats,
    number: Integers,
    time_ns: Integers,
    shift: int,
    gap_ns: float,
    last: OutIntegers,
) -> tuple[np.ndarray, ...]:
    """The rows of a `_Run`. `last` holds the number and the time of the pulse before.

    A pulse follows the one before, and so makes a lag-1 pair, if its number is the next. Without
    numbers, it must come within `gap_ns`. So must one whose number skips, as where two radars share
    a counter; and not too soon, as it would if its time were only its message's.
    """
    held, count = len(held_scale), len(held_scale) + len(scale)
    all_starts, all_ns = np.empty(count, np.int64), np.empty(count, np.int64)
    all_scale, follows = np.empty(count, np.float32), np.empty(count, np.bool_)
    for p in range(held):
        all_starts[p], all_scale[p] = 0, held_scale[p]
        follows[p], all_ns[p] = held_follows[p], held_ns[p]
    before, before_ns = last[0], last[1]
    for p in range(len(scale)):
        step_ns, unnumbered = time_ns[p] - before_ns, number[p] == before == UNNUMBERED
        timely = step_ns < gap_ns and (unnumbered or (number[p] > before and step_ns > gap_ns / 3))
        all_starts[held + p], all_scale[held + p] = starts[p] >> shift, scale[p]
        follows[held + p], all_ns[held + p] = number[p] == before + 1 or timely, time_ns[p]
        before, before_ns = number[p], time_ns[p]
    last[0], last[1] = before, before_ns
    return all_starts, all_scale, follows, all_ns, np.ones(count, np.bool_)
