"""Time spent waiting, which is not the same as time gone by."""

import time

_LONGEST_GLANCE_S = 0.15


class Stopwatch:
    """Runs only while it is looked at often.

    When the whole machine has been paused, the radars' pulses are waiting to be read, and they
    must not be taken for silent.
    """

    def __init__(self) -> None:
        self._shown_s, self._looked_s = 0.0, time.monotonic()

    def __call__(self) -> float:
        before_s, self._looked_s = self._looked_s, time.monotonic()
        self._shown_s += min(self._looked_s - before_s, _LONGEST_GLANCE_S)
        return self._shown_s
