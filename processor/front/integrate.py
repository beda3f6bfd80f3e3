"""The time integrator's bookkeeping: which pulses make which dwell, across blocks."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from dualwave.processor.blocks import UNNUMBERED, Pulses
from dualwave.processor.front.dwells import DwellCutter
from dualwave.processor.front.sums import HELD, integrate_in_time
from dualwave.processor.radar import Radar, Scan
from dualwave.processor.settings import ChainSettings

GATES_A_BLOCK = 1 << 16  # rays times gates: bounds memory, and keeps the chain in the cache
_DRIFT_DB = 0.5  # a calibration that moves by less does not end a dwell


@dataclass(frozen=True, eq=False)
class Sums:
    """One band's integrated pulses, one row a dwell."""

    radar: Radar
    scan: Scan
    dwells: np.ndarray  # DWELL records
    counts: np.ndarray  # columns PULSES, PAIRS and NOT_FINITE
    power: np.ndarray  # mW, noise included
    lag_real: np.ndarray  # the lag-1 correlation coefficient
    lag_imag: np.ndarray


class Integrator:
    """Averages one band's pulses in linear units. A dwell takes its first pulse's scan."""

    def __init__(self, chain: ChainSettings) -> None:
        self.cutter, self._by_angle = DwellCutter(chain), chain.dwell_deg is not None
        self._open: _OpenDwell | None = None

    def push(self, pulses: Pulses) -> Iterator[Sums]:
        """The dwells that `pulses` complete. Nothing refers to `pulses` afterwards."""
        if not len(pulses):
            return
        if self._open and not self._open.admits(pulses, self._by_angle):
            yield from self.close()
        self._open = self._open or _OpenDwell(pulses)
        yield from self._open.add(pulses, self.cutter.cut(pulses))

    def close(self) -> Iterator[Sums]:
        """Ends the open dwell with the pulses that it has."""
        dwell, self._open = self._open, None
        if dwell:
            yield from dwell.add(None, self.cutter.close())


class _OpenDwell:
    """The sums so far, and a copy of the pulses that do not fill a batch yet."""

    def __init__(self, pulses: Pulses) -> None:
        self._radar, self._scan, self._dtype = pulses.radar, pulses.scan, pulses.samples.dtype
        self._words_a_pulse = pulses.radar.gates.count * self._dtype.itemsize // 2
        self._totals = np.zeros((4, pulses.radar.gates.count))
        self._counts = np.zeros(3, np.int64)
        self._held = np.empty((HELD, self._words_a_pulse), np.int32)
        self._held_scale, self._held_follows = np.empty(0, np.float32), np.empty(0, bool)
        self._last = pulses.number[0], pulses.time_ns[0]

    def admits(self, pulses: Pulses, by_angle: bool) -> bool:
        return (
            pulses.samples.dtype == self._dtype
            and (pulses.radar is self._radar or _only_drifted(self._radar, pulses.radar))
            and not (by_angle and pulses.scan != self._scan)
        )

    def add(self, pulses: Pulses | None, dwells: np.ndarray) -> Iterator[Sums]:
        held = len(self._held_scale)
        words, starts = self._held[0, :0], np.zeros(held, np.int64)
        scale, follows = self._held_scale, self._held_follows
        if pulses:
            per_word = 4 // self._dtype.itemsize
            words = pulses.samples[: len(pulses.samples) // per_word * per_word].view(np.int32)
            starts = np.concatenate([starts, pulses.starts // per_word])
            scale = np.concatenate([scale, pulses.scale])
            follows = np.concatenate([follows, self._follows(pulses)])
        packed = self._dtype == np.int16
        source = self._held.reshape(-1), held, words, starts, scale, packed, follows

        first, more = 0, True
        while more:
            changed = pulses and (pulses.radar, pulses.scan) != (self._radar, self._scan)
            rows = 1 if changed else max(GATES_A_BLOCK // self._radar.gates.count, 1)
            now, dwells = dwells[:rows], dwells[rows:]
            more = len(dwells) > 0
            ends = held + now["end"] if more else np.append(held + now["end"], len(starts))
            counts = np.zeros((len(now) + 1, 3), np.int64)
            counts[0] = self._counts
            means = np.empty((3, len(now), self._radar.gates.count), np.float32)
            first = integrate_in_time(*source, first, ends, self._totals, counts, *means)
            self._counts = counts[-1]
            if len(now):
                yield Sums(self._radar, self._scan, now, counts[:-1], *means)
                if pulses:
                    self._radar, self._scan = pulses.radar, pulses.scan

        # Batches are longer than what is left of one, so some held pulses may stay held.
        kept, fresh = max(held - first, 0), starts[max(first, held) :]
        if first and kept:
            self._held[:kept] = self._held[first:held]
        if len(fresh):
            rows_at = np.lib.stride_tricks.sliding_window_view(words, self._words_a_pulse)
            self._held[kept : kept + len(fresh)] = rows_at[fresh]
        self._held_scale, self._held_follows = scale[first:], follows[first:]

    def _follows(self, pulses: Pulses) -> np.ndarray:
        """Which pulses come straight after the one before, and so make a lag-1 pair."""
        number, time_ns = self._last
        self._last = pulses.number[-1], pulses.time_ns[-1]
        step = np.diff(pulses.number, prepend=number)
        unnumbered = (step == 0) & (pulses.number == UNNUMBERED)
        if unnumbered.any() and pulses.radar.prt_s:
            unnumbered &= np.diff(pulses.time_ns, prepend=time_ns) < 1.5e9 * pulses.radar.prt_s
        return (step == 1) | unnumbered


def _only_drifted(old: Radar, new: Radar) -> bool:
    """Radars that refresh their noise or position every second must not split their dwells."""
    levels = (old.noise_dbm, new.noise_dbm), (old.radar_constant_db, new.radar_constant_db)
    steady = all(a == b if a is None or b is None else abs(a - b) < _DRIFT_DB for a, b in levels)
    return steady and old == replace(
        new, noise_dbm=old.noise_dbm, radar_constant_db=old.radar_constant_db, site=old.site
    )
