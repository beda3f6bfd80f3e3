"""What the run loops ask of a radar on a socket."""

from typing import Protocol

from dualwave.processor.blocks import Pulses
from dualwave.processor.radar import Band


class LiveSource(Protocol):
    """One connection, which carries one band or both. It belongs to one thread."""

    def read(self, timeout_s: float) -> list[tuple[Band, Pulses]]:
        """The whole pulses that have arrived, waiting at most `timeout_s` for the first.

        It connects and reconnects as needed. Damage is counted and skipped, never raised.
        """

    def close(self) -> None: ...
