"""A queue between threads that is bounded in bytes, and never makes the giver wait."""

import threading
import time
from collections import deque
from typing import Generic, TypeVar

T = TypeVar("T")


class Inbox(Generic[T]):
    def __init__(self, limit_bytes: int) -> None:
        self.nbytes, self.limit_bytes = 0, limit_bytes
        self._items: deque[tuple[T, int, float]] = deque()
        self._changed = threading.Condition()

    def offer(self, item: T, nbytes: int) -> bool:
        """Whether there was room. An empty queue has room for anything."""
        with self._changed:
            if self._items and self.nbytes + nbytes > self.limit_bytes:
                return False
            self._items.append((item, nbytes, time.monotonic()))
            self.nbytes += nbytes
            self._changed.notify()
            return True

    def wait(self, timeout_s: float) -> bool:
        """Whether anything is queued within that time."""
        with self._changed:
            return bool(self._changed.wait_for(self._items.__len__, timeout_s))

    def take(self, most: int | None = None) -> list[T]:
        """What is queued, oldest first."""
        with self._changed:
            taken = [self._items.popleft() for _ in range(len(self._items))[:most]]
            self.nbytes -= sum(nbytes for _, nbytes, _ in taken)
        return [item for item, _, _ in taken]

    @property
    def age_s(self) -> float:
        """How long the oldest item has waited."""
        with self._changed:
            return time.monotonic() - self._items[0][2] if self._items else 0.0
