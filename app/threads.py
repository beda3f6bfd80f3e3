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
_MAX_LEAD_ITEMS = 4  # with fewer, the producers wait for each other too often


@dataclass
class _Feed:
    """What one producer has made."""

    waiting: deque[tuple[Any, int]] = field(default_factory=deque)  # items, and their weights
    recent_times: deque[float] = field(
        default_factory=lambda: deque([-math.inf], maxlen=_MAX_LEAD_ITEMS + 1)
    )
    ended: bool = False
    error: BaseException | None = None


class Producers(Generic[K, T]):
    """Iterates over each feed on a thread of its own, and queues its items.

    The feeds are kept abreast in time. Otherwise, with few cores, one would get a core to itself
    and finish early, and the other would do its remainder beside an idle core.

    Args:
        feeds: The iterables, by name.
        depth: A producer pauses once its queued items weigh this much.
        weight: Gives an item's weight.
        time: Gives an item's time, in any unit.
    """

    def __init__(
        self,
        feeds: Mapping[K, Iterable[T]],
        depth: int,
        weight: Callable[[T], int],
        time: Callable[[T], int],
    ) -> None:
        self._depth = depth
        self._weight = weight
        self._time = time
        self._feeds = {name: _Feed() for name in feeds}
        self._changed = threading.Condition()
        self._closing = False
        self._threads = [
            threading.Thread(
                target=self._run, args=(self._feeds[name], items), name=name, daemon=True
            )
            for name, items in feeds.items()
        ]
        for thread in self._threads:
            thread.start()

    def items(self, name: K) -> Iterator[T]:
        """One feed's items in order, and then its exception if it raised one."""
        feed = self._feeds[name]
        while True:
            with self._changed:
                self._changed.wait_for(lambda: feed.waiting or feed.ended)
                if not feed.waiting:
                    break
                item, _ = feed.waiting.popleft()
                self._changed.notify_all()
            yield item
        if feed.error:
            raise feed.error

    def close(self) -> None:
        """Stops each producer at its next item."""
        with self._changed:
            self._closing = True
            self._changed.notify_all()
        for thread in self._threads:
            thread.join()

    def _run(self, feed: _Feed, items: Iterable[T]) -> None:
        try:
            for item in items:
                with self._changed:
                    feed.waiting.append((item, self._weight(item)))
                    feed.recent_times.append(self._time(item))
                    self._changed.notify_all()
                    self._changed.wait_for(lambda: self._closing or self._may_continue(feed))
                if self._closing:
                    return
        except BaseException as error:
            feed.error = error
        finally:
            with self._changed:
                feed.ended = True
                self._changed.notify_all()

    def _may_continue(self, feed: _Feed) -> bool:
        """A feed with an empty queue always may, so no order of times or reads can deadlock."""
        if not feed.waiting:
            return True
        others = [each for each in self._feeds.values() if each is not feed and not each.ended]
        is_ahead = any(each.recent_times[-1] < feed.recent_times[0] for each in others)
        is_full = sum(weight for _, weight in feed.waiting) >= self._depth
        return not (is_full or is_ahead)


class Consumer(Generic[T]):
    """Hands items to `consume` on a thread, in order. Up to `depth` of them may wait."""

    def __init__(self, consume: Callable[[T], None], name: str, depth: int) -> None:
        self._queue: queue.Queue = queue.Queue(depth)
        self._error: BaseException | None = None
        self._thread = threading.Thread(target=self._run, args=(consume,), name=name, daemon=True)
        self._thread.start()

    def put(self, item: T, /) -> None:
        """Waits while the queue is full."""
        self._raise_if_failed()
        self._queue.put(item)

    def close(self) -> None:
        """Waits until every item is consumed."""
        self._queue.put(_END)
        self._thread.join()
        self._raise_if_failed()

    def _raise_if_failed(self) -> None:
        if self._error:
            raise self._error

    def _run(self, consume: Callable[[T], None]) -> None:
        while True:
            item = self._queue.get()
            if item is _END:
                return
            try:
                if not self._error:  # after an error, the queue is only emptied
                    consume(item)
            except BaseException as error:
                self._error = error
