"""A synthetic load for benchmarks. Every gate has a strong echo, so that no step is skipped."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dualwave.processor.blocks import Pulses
from dualwave.processor.radar import Radar
from dualwave.processor.settings import CleanSettings
from dualwave.simulators.faults import Faults, add_receiver_faults, clutter

_BLOCK_BYTES = 1 << 25  # about the size of a block read from a recording
_BLOCKS = 4  # together they are larger than the CPU's caches
_ECHO_COUNTS = 3000.0  # standard deviation of I and of Q
_CONTAMINATED_ECHO_COUNTS = 30.0  # leaves room in an int16 for clutter and interference
_ECHO_DB = 3.0  # the power of I and Q with unit variance each
_CLUTTER_OVER_ECHO_DB = 25.0
_INTERFERENCE_OVER_ECHO_DB = 30.0
_CLUTTER_FRACTION = 0.2  # of the gates, nearest the radar


class Load:
    """Endless pulses of one radar: the same samples repeated, with new times.

    Args:
        radar: Gives the gates, the PRT and the frequency.
        dtype: The sample type, "int16" or "float32".
        seed: For the random samples.
        clean: Clutter or interference is added if its filter is on, to give the filter work.

    Attributes:
        bytes_per_s: The I/Q data rate at real time.
    """

    def __init__(
        self, radar: Radar, dtype: str, seed: int, clean: CleanSettings | None = None
    ) -> None:
        self._radar = replace(radar, noise_dbm=-80.0, radar_constant_db=70.0)
        self._prt_ns = round((radar.prt_s or 1e-3) * 1e9)
        pulse_bytes = 2 * radar.gates.count * np.dtype(dtype).itemsize
        pulse_count = max(_BLOCK_BYTES // pulse_bytes, 1)
        rng = np.random.default_rng(seed)
        iq = rng.standard_normal((pulse_count, radar.gates.count, 2), np.float32)
        echo_counts = _ECHO_COUNTS
        if clean and (clean.clutter or clean.interference):
            self._contaminate(iq.view(np.complex64)[..., 0], clean, seed)
            echo_counts = _CONTAMINATED_ECHO_COUNTS
        iq = (echo_counts * iq).clip(-32000, 32000)
        self._scale = 3e-3 / echo_counts
        self._blocks = [iq.astype(dtype) for _ in range(_BLOCKS)]
        self.bytes_per_s = pulse_bytes * 1e9 / self._prt_ns

    def _contaminate(self, iq: np.ndarray, clean: CleanSettings, seed: int) -> None:
        """Adds clutter and interference in place to complex samples, shape (pulse, gate)."""
        range_m = self._radar.gates.range_m
        if clean.clutter:
            end_m = range_m[0] + _CLUTTER_FRACTION * np.ptp(range_m)
            clutter_dbz = _ECHO_DB + _CLUTTER_OVER_ECHO_DB
            faults = Faults(clutter_m=((range_m[0], end_m),), clutter_dbz=clutter_dbz)
            time_s = np.arange(len(iq)) * self._prt_ns / 1e9
            iq += clutter(faults, (seed, 1), time_s, range_m, self._radar.frequency_ghz or 2.8)
        if clean.interference:
            faults = Faults(interference_dbm=_ECHO_DB + _INTERFERENCE_OVER_ECHO_DB)
            add_receiver_faults(faults, iq, (seed, 2))

    def pulses(self, seconds: float) -> Iterator[Pulses]:
        """Blocks of pulses that together last `seconds`."""
        pulse_count = round(seconds * 1e9 / self._prt_ns)
        block_size = len(self._blocks[0])
        for index, first in enumerate(range(0, pulse_count, block_size)):
            number = np.arange(first, min(first + block_size, pulse_count)) + 1
            iq = self._blocks[index % _BLOCKS][: len(number)]
            time_ns = number * self._prt_ns
            azimuth_deg = 12e-9 * time_ns % 360  # 12°/s, so that dwells by angle work too
            yield Pulses.from_iq(
                self._radar, iq, time_ns, azimuth_deg, 1, scale=self._scale, number=number
            )
