"""How long a band's next pulses may wait, so that they are decoded in few and large blocks.

A radar may send each pulse alone, and a block of one costs as much as a block of many.
"""

_LONGEST_LULL_S, _ANGLE_LULL_S = 0.02, 0.002
_EARLY = 0.9  # of the time until the dwell should end, in case it comes sooner
_DRIFT = 0.01  # the most that the radar's clock is taken to lose on ours
_SOCKET_BYTES = 1 << 20  # well within what a socket holds
_LONGEST_WAIT_S = 0.05  # a longer one tells of a gap, and not of the pace
_HURRIED, _LEAD_S = 4, 0.5  # a source is no live radar once it is so far ahead of that speed


class Pace:
    def __init__(self) -> None:
        self._recent = [0.0] * 3  # wall time, data time and bytes, fading alike
        self._lead_s = 0.0
        self._stale_s = 0.0  # how long the last block had lain unread, judged by the promptest

    def note(self, passed_s: float, span_s: float, nbytes: int) -> None:
        """A block has come, `passed_s` after the last, with `span_s` of the radar's time."""
        latest = min(passed_s, _LONGEST_WAIT_S), span_s, nbytes
        self._recent = [0.75 * old + new for old, new in zip(self._recent, latest, strict=True)]
        self._lead_s = min(max(self._lead_s + span_s - _HURRIED * passed_s, 0), 2 * _LEAD_S)
        stale_s = self._stale_s + (1 - _DRIFT) * passed_s - span_s
        self._stale_s = min(max(stale_s, 0), _LONGEST_LULL_S)

    def lull_s(self, left_s: float | None) -> float:
        """From the last block on. `left_s` is of the open dwell, unless dwells are by angle.

        It holds up no live radar's ray. Those of a backlog or a fast replay go several at a time.
        """
        if self.hurried:
            return _LONGEST_LULL_S
        if left_s is None:
            return _ANGLE_LULL_S
        passed_s, data_s, _ = self._recent
        due_s = _EARLY * left_s * min(passed_s / max(data_s, 1e-9), 1) - self._stale_s
        return min(due_s, _LONGEST_LULL_S)

    @property
    def hurried(self) -> bool:
        return self._lead_s > _LEAD_S

    @property
    def fill_s(self) -> float:
        """How soon the socket should be emptied again."""
        passed_s, _, nbytes = self._recent
        return _SOCKET_BYTES * passed_s / max(nbytes, 1)
