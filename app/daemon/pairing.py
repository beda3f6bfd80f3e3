"""How long a live dwell waits for the other band's. The processor itself has no clock."""

import math
import time
from collections import Counter, deque
from collections.abc import Iterator, Mapping

from dualwave.app.daemon.clock import Stopwatch
from dualwave.app.daemon.receiver import Intake
from dualwave.processor.blocks import Moments
from dualwave.processor.pipeline import Stages
from dualwave.processor.radar import BANDS, Band

WAITING_BYTES = 64 << 20


class Patience:
    """Gives up on a band that keeps the other waiting, until it is heard again."""

    def __init__(self, stages: Stages, intakes: Mapping[Band, Intake]) -> None:
        self.nbytes = 0
        self._stages, self._intakes = stages, intakes
        self._added: Counter[Band] = Counter()
        # For each waiting block: the count of dwells up to its end, when it came, and its size.
        self._waiting: dict[Band, deque[tuple[int, float, int]]] = {b: deque() for b in BANDS}
        self._given_up_s: dict[Band, float] = {}
        self._now_s, self._next_due_s = Stopwatch(), math.inf

    def add(self, band: Band, moments: Moments) -> None:
        self._stages.pairer.add(band, moments)
        self._added[band] += len(moments)
        now_s, nbytes = self._now_s(), moments.nbytes
        self._waiting[band].append((self._added[band], now_s, nbytes))
        self._next_due_s = now_s + int(moments.dwell_ns[-1]) / 1e9
        self.nbytes += nbytes

    def pairs(self, patience_s: float, last: bool) -> Iterator[tuple[Moments, Moments]]:
        """What can be paired, and then what has waited long enough."""
        pairer, now_s = self._stages.pairer, self._now_s()
        for band, since_s in list(self._given_up_s.items()):
            if self._intakes[band].heard_s > since_s:
                del self._given_up_s[band]
        pairer.stop_waiting_for(*BANDS)
        pairer.wait_for(*(band for band in self._intakes if band not in self._given_up_s))
        yield from self._stages.pairs()

        came_s = min((queue[0][1] for queue in self._pruned() if queue), default=math.inf)
        idle = now_s - self._next_due_s > patience_s
        if last or idle or now_s - came_s > patience_s or self.nbytes > WAITING_BYTES:
            quiet = [band for band in self._intakes if not pairer.waiting[band]]
            # If both have stopped, either may be the first to return.
            self._given_up_s = {} if idle else dict.fromkeys(quiet, time.monotonic())
            self._next_due_s = math.inf if idle else self._next_due_s
            pairer.stop_waiting_for(*BANDS)
            yield from self._stages.pairs()
            self._pruned()

    def _pruned(self) -> list[deque[tuple[int, float, int]]]:
        for band, queue in self._waiting.items():
            while queue and queue[0][0] <= self._stages.pairer.given[band]:
                self.nbytes -= queue.popleft()[2]
        return list(self._waiting.values())
