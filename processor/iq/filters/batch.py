"""The slow path of the integrator: one batch of pulses, cleaned and summed again."""

from dataclasses import dataclass

import numpy as np
from numpy import float32

from dualwave.processor.compile.jit import Bools, kernel
from dualwave.processor.fields import Flag
from dualwave.processor.iq.autocorrelation import LAG_IMAG, LAG_REAL, POWER, RUN_ENDS, Words, sample
from dualwave.processor.iq.filters.clutter import filter_clutter
from dualwave.processor.iq.filters.interference import Hits, reject_interference
from dualwave.processor.iq.filters.offset import receiver_offset
from dualwave.processor.iq.filters.saturation import Ceiling
from dualwave.processor.radar import Radar
from dualwave.processor.settings.processing import CleanSettings

_OFFSET_GATES = 256


@dataclass(frozen=True, eq=False)
class Batch:
    """Usable pulses of one dwell."""

    radar: Radar
    stored: np.ndarray  # (pulse, gate, 2), unscaled
    scale: np.ndarray
    time_ns: np.ndarray
    follows: np.ndarray  # whether each pulse comes straight after the one before

    def iq(self, gates: np.ndarray | None = None) -> np.ndarray:
        stored = self.stored if gates is None else self.stored.take(gates, axis=1)
        return (stored.reshape(len(stored), -1) * self.scale[:, None]).view(np.complex64)


@dataclass(frozen=True)
class Cleaner:
    settings: CleanSettings
    ceiling: Ceiling

    @property
    def wants_every_batch(self) -> bool:
        return self.settings.clutter or self.settings.interference

    def __call__(
        self, batch: Batch, offset: bool, sums: np.ndarray, flags: np.ndarray, doubt: np.ndarray
    ) -> None:
        """Mends the batch's `sums`. Adds to each gate's `flags`, and to the error of its sum."""
        with np.errstate(invalid="ignore", over="ignore"):  # gates that the radar blanks
            hot, clipped = self.ceiling.clipped(batch.stored, batch.scale, sums[POWER])
            constant = receiver_offset(batch.iq(_some_gates(sums[POWER]))) if offset else 0
            if constant or self.wants_every_batch:
                clipped &= ~self._mend(batch, constant, sums, flags, doubt)[:, hot]
        flags[hot[clipped.any(axis=0)]] |= Flag.SATURATED.value

    def _mend(
        self, batch: Batch, offset: complex, sums: np.ndarray, flags: np.ndarray, doubt: np.ndarray
    ) -> np.ndarray:
        """Returns which samples were rejected."""
        iq, times_s = batch.iq(), _times_s(batch)
        hits, changed = np.zeros(iq.shape, bool), np.zeros(iq.shape[1], bool)
        if self.settings.interference:
            step = batch.scale.min() if batch.stored.dtype == np.int16 else 0.0
            alike = batch.radar.gates_alike
            hits = reject_interference(iq, times_s, step, alike, self.settings.clutter)
            changed |= hits.any(axis=0)
        flags[changed] |= Flag.INTERFERENCE.value
        if offset:
            iq -= offset
            changed[:] = True
        notch = None
        if self.settings.clutter:
            notch = filter_clutter(iq, times_s, batch.radar, self.settings.clutter_width_m_s)
        if notch:
            changed[notch.gates] = True

        if changed.any():
            np.copyto(sums, _sums(iq.view(np.int32).ravel(), hits, batch.follows), where=changed)
        if notch:
            notch.restore(sums)
            flags[notch.gates] |= Flag.CLUTTER.value
            doubt[notch.gates] += notch.doubt * sums[POWER, notch.gates]
        return hits


def _some_gates(power: np.ndarray) -> np.ndarray:
    """Not the weakest, as those are the gates whose noise happens to oppose the offset."""
    return np.flatnonzero(np.isfinite(power))[:: len(power) // _OFFSET_GATES + 1]


def _times_s(batch: Batch) -> np.ndarray:
    """From the first pulse. The pulse interval, where it serves, is better than the clock."""
    prt_s, times_s = batch.radar.prt_s, (batch.time_ns - batch.time_ns[0]) / 1e9
    if prt_s is None:
        return times_s
    steps = np.where(batch.follows[1:], 1, np.maximum(np.rint(np.diff(times_s) / prt_s), 1))
    return prt_s * np.append(0, np.cumsum(steps))


@kernel
def _sums(words: Words, hits: Hits, follows: Bools) -> np.ndarray:
    """What the integrator's kernel would give, with the other samples standing in for the hits.

    A hit ends a run, as a lost pulse does. Otherwise it would pass for a wider spectrum.
    """
    pulses, gates = hits.shape
    sums, kept, one = np.zeros((4, gates), float32), np.zeros(gates, float32), float32(1)
    power, real, imag, ends = sums[POWER], sums[LAG_REAL], sums[LAG_IMAG], sums[RUN_ENDS]
    for p in range(pulses):
        before, paired = max(p - 1, 0), float32(p > 0 and follows[p])
        for g in range(np.uint64(gates)):
            i0, q0 = sample(words, 2 * gates * before, g, one, False)
            i1, q1 = sample(words, 2 * gates * p, g, one, False)
            good = one - float32(hits[p, g])
            pair, own = paired * good * (one - float32(hits[before, g])), i1 * i1 + q1 * q1
            kept[g] += good
            power[g] += good * own
            real[g] += pair * (i1 * i0 + q1 * q0)
            imag[g] += pair * (q1 * i0 - i1 * q0)
            ends[g] += (good + good - pair) * own - pair * (i0 * i0 + q0 * q0)
    for kind in range(len(sums)):
        for g in range(gates):
            sums[kind, g] *= float32(pulses) / max(kept[g], one)
    return sums
