"""A synthetic load for benchmarks: strong echo in every gate, so that no step is spared."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dualwave.processor.blocks import Pulses
from dualwave.processor.radar import Radar
from dualwave.processor.settings import CleanSettings
from dualwave.simulators.faults import Faults, clutter, spoil

_BLOCK_BYTES = 1 << 25  # what a window of a recording holds
_BLOCKS = 4  # together, more than the caches hold
_SPOILT_ECHO = 30.0  # counts in I and in Q, which leaves room in an int16 for what is stronger
_CLUTTERED = 0.2  # the share of the gates, nearest the radar
_CLUTTER_DB, _INTERFERENCE_DB = 25.0, 30.0  # over the echo


class Load:
    """Endless pulses of one radar, the same samples over and over at new times.

    They hold clutter and interference if `clean` has the filter on, so that it has work to do.
    """

    def __init__(
        self, radar: Radar, dtype: str, seed: int, clean: CleanSettings | None = None
    ) -> None:
        self._radar = replace(radar, noise_dbm=-80.0, radar_constant_db=70.0)
        self._prt_ns = round((radar.prt_s or 1e-3) * 1e9)
        count = max(_BLOCK_BYTES // (2 * radar.gates.count * np.dtype(dtype).itemsize), 1)
        rng = np.random.default_rng(seed)
        iq = rng.standard_normal((count, radar.gates.count, 2), np.float32)
        counts = 3000.0
        if clean and (clean.clutter or clean.interference):
            self._spoil(iq.view(np.complex64)[..., 0], clean, seed)
            counts = _SPOILT_ECHO
        iq, self._scale = (counts * iq).clip(-32000, 32000), 3e-3 / counts
        self._blocks = [iq.astype(dtype) for _ in range(_BLOCKS)]
        self.bytes_a_second = self._blocks[0][0].nbytes * 1e9 / self._prt_ns

    def _spoil(self, iq: np.ndarray, clean: CleanSettings, seed: int) -> None:
        range_m, echo_db = self._radar.gates.range_m, 3.0
        if clean.clutter:
            edge_m = range_m[0] + _CLUTTERED * np.ptp(range_m)
            faults = Faults(clutter_m=((range_m[0], edge_m),), clutter_dbz=echo_db + _CLUTTER_DB)
            time_s = np.arange(len(iq)) * self._prt_ns / 1e9
            iq += clutter(faults, (seed, 1), time_s, range_m, self._radar.frequency_ghz or 2.8)
        if clean.interference:
            spoil(Faults(interference_dbm=echo_db + _INTERFERENCE_DB), iq, (seed, 2))

    def pulses(self, seconds: float) -> Iterator[Pulses]:
        total, size = round(seconds * 1e9 / self._prt_ns), len(self._blocks[0])
        for turn, first in enumerate(range(0, total, size)):
            number = np.arange(first, min(first + size, total)) + 1
            iq, time_ns = self._blocks[turn % _BLOCKS][: len(number)], number * self._prt_ns
            azimuth_deg = 12e-9 * time_ns % 360  # turning, for dwells by angle
            yield Pulses.from_iq(
                self._radar, iq, time_ns, azimuth_deg, 1, scale=self._scale, number=number
            )
