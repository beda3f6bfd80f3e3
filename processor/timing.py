"""The two rules about time that every part shares: the dwell grid, and what a clock jump is."""

from dataclasses import dataclass
from typing import Any, Self

from dualwave.processor.compile.jit import helper
from dualwave.processor.settings.processing import DEFAULT_DWELL_S, ChainSettings

# Our own choice. A profiler may give a ray as seldom as twice a minute, so a shorter step can be
# a radar's ordinary pace.
CLOCK_JUMP_NS = 60 * 10**9


@helper
def is_clock_jump(step_ns: Any) -> Any:
    """Whether a step in time, forwards or backwards, is too large to be part of one run of data.

    The clock was reset, or the radar was off. Either way the step says nothing about the PRF or
    the pace of the data. Takes a number or an array, and can be called from a kernel.
    """
    return abs(step_ns) > CLOCK_JUMP_NS


@dataclass(frozen=True)
class DwellGrid:
    """Where dwells begin and end. Both bands know it without sharing a counter.

    Dwells by time begin at whole multiples of `dwell_ns` since the Unix epoch. Dwells by angle
    are centred on multiples of `dwell_deg`.

    Attributes:
        dwell_ns: Length of a dwell by time. It is not used if `dwell_deg` is set.
        dwell_deg: Width of a dwell by angle, or None if dwells are by time.
    """

    dwell_ns: int
    dwell_deg: float | None = None

    @classmethod
    def of(cls, chain: ChainSettings) -> Self:
        """The grid that the settings give to pulses."""
        return cls(round((chain.dwell_s or DEFAULT_DWELL_S) * 1e9), chain.dwell_deg)

    @property
    def by_angle(self) -> bool:
        return self.dwell_deg is not None

    def remaining_s(self, time_ns: int) -> float | None:
        """Time until the dwell that holds `time_ns` ends. None if dwells are by angle."""
        if self.by_angle:
            return None
        return (self.dwell_ns - time_ns % self.dwell_ns) / 1e9

    def is_full(self, last_pulse_ns: int, prt_s: float | None) -> bool:
        """Whether the pulse after this one will fall in the next dwell.

        The daemon then publishes the dwell without waiting for that pulse. It cannot be told for
        dwells by angle, or without a steady PRT.
        """
        if self.by_angle or not prt_s:
            return False
        next_pulse_ns = last_pulse_ns + round(prt_s * 1e9)
        return next_pulse_ns // self.dwell_ns > last_pulse_ns // self.dwell_ns
