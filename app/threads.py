"""Two ways to put a stage on a thread of its own, behind a bounded queue.

An exception on the thread is raised again in the caller, so a crash is never a silent hang.
"""

import contextlib
import queue
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import Generic, TypeVar

T = TypeVar("T")

_END = object()


class _WeighedQueue(queue.Queue):
    """Holds (item, weight), and is full at a total weight."""

    _weight = 0

    def _qsize(self) -> int:
        return self._weight

    def _put(self, entry: tuple[object, int]) -> None:
        self.queue.append(entry)
        self._weight += entry[1]

    def _get(self) -> object:
        item, weight = self.queue.popleft()
        self._weight -= weight
        return item


@contextlib.contextmanager
def produced_ahead(
    items: Iterable[T], name: str, depth: int, weight: Callable[[T], int] = lambda _: 1
) -> Iterator[Iterator[T]]:
    """`items`, worked out on a thread until those that wait weigh `depth`. None may weigh 0."""
    ready = _WeighedQueue(depth)
    abandoned = threading.Event()

    def produce() -> None:
        try:
            for item in items:
                ready.put((item, weight(item)))
                if abandoned.is_set():
                    return
            ready.put((_END, 1))
        except BaseException as error:
            ready.put((error, 1))

    def consume() -> Iterator[T]:
        while (item := ready.get()) is not _END:
            if isinstance(item, BaseException):
                raise item
            yield item

    thread = threading.Thread(target=produce, name=name, daemon=True)
    thread.start()
    try:
        yield consume()
    finally:
        abandoned.set()
        while thread.is_alive():
            with contextlib.suppress(queue.Empty):
                ready.get(timeout=0.001)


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
