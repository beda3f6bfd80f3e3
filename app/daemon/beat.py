"""When a steady radar's next pulse will come, so that a full dwell need not wait for it."""

import numpy as np

_TRUSTED_BLOCKS = 8  # a sender may stamp each block by a clock that wanders
_TRUSTED_NS, _MOST_TRUSTED_NS = 10**8, 10**11  # of steady pulses; longer after each surprise
_MARGIN = 4  # times the spread of the intervals so far
_STEADY = 1 / 8  # the most that they spread, as a part of the shortest


class Beat:
    """A lost or reordered pulse, a clock step or a new rate makes it start afresh."""

    def __init__(self) -> None:
        self.last_ns, self._trusted_ns = 0, _TRUSTED_NS
        self._blocks = self._since_ns = self._shortest_ns = self._longest_ns = 0

    def note(self, time_ns: np.ndarray) -> None:
        steps_ns = [int(time_ns[0]) - self.last_ns]
        if len(time_ns) > 1:
            within_ns = time_ns[1:] - time_ns[:-1]
            steps_ns += int(within_ns.min()), int(within_ns.max())
        if self.step_ns and min(steps_ns) < self.step_ns:
            self._trusted_ns = min(4 * self._trusted_ns, _MOST_TRUSTED_NS)
        if self._blocks:
            steps_ns += self._shortest_ns, self._longest_ns
        self.last_ns = int(time_ns[-1])
        self._shortest_ns, self._longest_ns = min(steps_ns), max(steps_ns)
        self._blocks += 1
        if self._longest_ns - self._shortest_ns >= _STEADY * self._shortest_ns:
            self._blocks = 0
        if self._blocks <= 1:
            self._since_ns = self.last_ns

    @property
    def step_ns(self) -> int:
        """The next pulse should be at least this long after the last. 0 if there is no telling."""
        if self._blocks < _TRUSTED_BLOCKS or self.last_ns - self._since_ns < self._trusted_ns:
            return 0
        return self._shortest_ns - _MARGIN * (self._longest_ns - self._shortest_ns)
