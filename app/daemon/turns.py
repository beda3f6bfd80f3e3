"""Lets the daemon's threads do their brief jobs one after another.

Both bands end a dwell at the same moment. Left alone, their threads pass the interpreter's lock
back and forth at every kernel and system call. Each pass has to wake a core, and together they
take longer than the work.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

_LONGEST_WAIT_S = 0.002


class Turns:
    """A courtesy that guards no data: whoever has waited long enough goes ahead without it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()

    @contextmanager
    def one(self) -> Iterator[None]:
        held = self._lock.acquire(timeout=_LONGEST_WAIT_S)
        try:
            yield
        finally:
            if held:
                self._lock.release()
