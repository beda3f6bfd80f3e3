"""The slow path of the integrator: one batch of pulses, cleaned and summed again."""

from dataclasses import dataclass

import numpy as np

from dualwave.processor.fields import Flag
from dualwave.processor.front.clean.clutter import filter_clutter
from dualwave.processor.front.clean.interference import bridge, find_interference
from dualwave.processor.front.clean.offset import receiver_offset
from dualwave.processor.front.clean.saturation import Ceiling
from dualwave.processor.front.sums import LAG_IMAG, LAG_REAL, POWER, RUN_ENDS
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
        iq = batch.iq()
        hits, changed = np.zeros(iq.shape, bool), np.zeros(iq.shape[1], bool)
        if self.settings.interference:
            step = batch.scale.min() if batch.stored.dtype == np.int16 else 0.0
            hits = find_interference(iq, step, batch.radar.gates_alike)
            changed |= hits.any(axis=0)
            if changed.any():
                bridge(iq, hits)
        struck = np.flatnonzero(changed)
        flags[struck] |= Flag.INTERFERENCE.value
        if offset:
            iq -= offset
            changed[:] = True
        notch = None
        if self.settings.clutter:
            times_s = _times_s(batch)
            notch = filter_clutter(iq, times_s, batch.radar, self.settings.clutter_width_m_s)
        if notch:
            changed[notch.gates] = True

        # What bridged a rejected sample is not echo, so the other samples stand in for it.
        kept = ~hits[:, struck]
        iq[:, struck] *= kept * np.sqrt(len(iq) / np.maximum(kept.sum(axis=0), 1), dtype=np.float32)
        sums[:, changed] = _sums(iq.compress(changed, axis=1), batch.follows)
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


def _sums(iq: np.ndarray, follows: np.ndarray) -> np.ndarray:
    """What the integrator's kernel would give."""
    paired = follows[1:]
    run_ends = 2 - np.append(paired, False).astype(np.float32) - np.append(False, paired)
    power = iq.real**2 + iq.imag**2
    lag = (iq[1:] * iq[:-1].conj())[paired].sum(axis=0)
    sums = np.empty((4, iq.shape[1]), np.float32)
    sums[POWER], sums[RUN_ENDS] = power.sum(axis=0), np.einsum("p,pg->g", run_ends, power)
    sums[LAG_REAL], sums[LAG_IMAG] = lag.real, lag.imag
    return sums
