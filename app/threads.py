"""Two ways to put a stage on a thread of its own, behind a bounded queue.

An exception on the thread is raised again in the caller, so a crash is never a silent hang.
"""

import math
import queue
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

K = TypeVar("K", bound=str)
T = TypeVar("T")

_END = object()
_LEAD = 4  # items; with fewer, the producers wait for each other too often


@dataclass
class _Lane:
    """What one producer has made."""

    waiting: deque[tuple[Any, int]] = field(default_factory=deque)  # items, and their weights
    times: deque[float] = field(default_factory=lambda: deque([-math.inf], _LEAD + 1))  # the latest
    ended: bool = False
    error: BaseException | None = None


class Producers(Generic[K, T]):
    """Works out each of `feeds` on a thread, until its items that wait weigh `depth`.

    They keep abreast, by the `time` of their items. Or else, where the cores are few, one would
    have a core to itself and finish early, and the other would do its remainder beside an idle one.
    """

    def __init__(
        self,
        feeds: Mapping[K, Iterable[T]],
        depth: int,
        weight: Callable[[T], int],
        time: Callable[[T], int],
    ) -> None:
        self._depth, self._weight, self._time = depth, weight, time
        self._lanes = {name: _Lane() for name in feeds}
        self._changed, self._abandoned = threading.Condition(), False
        self._threads = [
            threading.Thread(None, self._run, name, (self._lanes[name], items), daemon=True)
            for name, items in feeds.items()
        ]
        for thread in self._threads:
            thread.start()

    def items(self, name: K) -> Iterator[T]:
        lane = self._lanes[name]
        while True:
            with self._changed:
                self._changed.wait_for(lambda: lane.waiting or lane.ended)
                if not lane.waiting:
                    break
                item, _ = lane.waiting.popleft()
                self._changed.notify_all()
            yield item
        if lane.error:
            raise lane.error

    def close(self) -> None:
        """Stops each producer at its next item."""
        with self._changed:
            self._abandoned = True
            self._changed.notify_all()
        for thread in self._threads:
            thread.join()

    def _run(self, lane: _Lane, items: Iterable[T]) -> None:
        try:
            for item in items:
                with self._changed:
                    lane.waiting.append((item, self._weight(item)))
                    lane.times.append(self._time(item))
                    self._changed.notify_all()
                    self._changed.wait_for(lambda: self._abandoned or self._may_go_on(lane))
                if self._abandoned:
                    return
        except BaseException as error:
            lane.error = error
        finally:
            with self._changed:
                lane.ended = True
                self._changed.notify_all()

    def _may_go_on(self, lane: _Lane) -> bool:
        """One with nothing waiting always may, so no order of times or of taking can stall it."""
        others = (each for each in self._lanes.values() if each is not lane and not each.ended)
        leads = any(each.times[-1] < lane.times[0] for each in others)
        full = sum(weight for _, weight in lane.waiting) >= self._depth
        return not (lane.waiting and (full or leads))


class Consumer(Generic[T]):
    """Hands items to `consume` on a thread, in order."""

    def __init__(self, consume: Callable[[T], None], name: str, depth: int) -> None:
        self._queue: queue.Queue = queue.Queue(depth)
        self._error: BaseException | None = None
        self._thread = threading.Thread(target=self._run, args=(consume,), name=name, daemon=True)
        self._thread.start()

    def put(self, item: T, /) -> None:
        """Waits while the queue is full."""
        self._check()
        self._queue.put(item)

    def close(self) -> None:
        """Waits until every item is consumed."""
        self._queue.put(_END)
        self._thread.join()
        self._check()

    def _check(self) -> None:
        if self._error:
            raise self._error

    def _run(self, consume: Callable[[T], None]) -> None:
        while (item := self._queue.get()) is not _END:
            try:
                if not self._error:  # after one, items are only drained
                    consume(item)
            except BaseException as error:
                self._error = error
