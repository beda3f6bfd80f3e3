"""A synthetic load for benchmarks: strong echo in every gate, so that no step is spared."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dualwave.processor.blocks import Pulses
from dualwave.processor.radar import Radar

_BLOCK_BYTES = 1 << 25  # what a window of a recording holds
_BLOCKS = 4  # together, more than the caches hold


class Load:
    """Endless pulses of one radar, the same samples over and over at new times."""

    def __init__(self, radar: Radar, dtype: str, seed: int) -> None:
        self._radar = replace(radar, noise_dbm=-80.0, radar_constant_db=70.0)
        self._prt_ns = round((radar.prt_s or 1e-3) * 1e9)
        count = max(_BLOCK_BYTES // (2 * radar.gates.count * np.dtype(dtype).itemsize), 1)
        rng = np.random.default_rng(seed)
        iq = 3000 * rng.standard_normal((count, radar.gates.count, 2), np.float32)
        self._blocks = [iq.astype(dtype) for _ in range(_BLOCKS)]
        self.bytes_a_second = self._blocks[0][0].nbytes * 1e9 / self._prt_ns

    def pulses(self, seconds: float) -> Iterator[Pulses]:
        total, size = round(seconds * 1e9 / self._prt_ns), len(self._blocks[0])
        for turn, first in enumerate(range(0, total, size)):
            number = np.arange(first, min(first + size, total)) + 1
            iq, time_ns = self._blocks[turn % _BLOCKS][: len(number)], number * self._prt_ns
            azimuth_deg = 12e-9 * time_ns % 360  # turning, for dwells by angle
            yield Pulses.from_iq(
                self._radar, iq, time_ns, azimuth_deg, 1, scale=1e-6, number=number
            )
