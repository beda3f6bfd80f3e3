"""Lets the daemon's threads do their brief jobs one after another.

Both bands end a dwell at the same moment. Left alone, their threads pass the interpreter's lock
back and forth at every kernel and system call. Each pass has to wake a core, and together they
take longer than the work.
"""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_BRIEF_S = 0.002


class Turns:
    """A courtesy that guards no data: once a job has proved long, the others go ahead."""

    def __init__(self) -> None:
        self._lock, self._until_s = threading.Lock(), 0.0

    @contextmanager
    def one(self) -> Iterator[None]:
        if held := self._lock.acquire(timeout=max(self._until_s - time.monotonic(), 0)):
            self._until_s = time.monotonic() + _BRIEF_S
        try:
            yield
        finally:
            if held:
                self._lock.release()
