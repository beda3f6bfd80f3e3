"""What the daemon's threads share: the signals that stop them, their queues, and a stopwatch.

This module imports nothing slow, so that signals are handled from the start of the command.
"""

import logging
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Self, TypeVar

log = logging.getLogger(__name__)

T = TypeVar("T")

_EXIT_AFTER_CRASH_S = 10.0  # time for the files to be closed
_MAX_STOPWATCH_STEP_S = 0.15  # three times the threads' polling interval


class Control:
    """Stops the daemon on a signal, or when any of its threads dies.

    Enter it on the main thread before anything slow, so that no signal is missed. The attributes
    are plain flags, because a signal handler that takes a lock can deadlock its own thread.

    Attributes:
        ready: The kernels are compiled, and data may have been accepted.
        stopping: Every thread should finish its work and end.
        reload_wanted: A SIGHUP has come.
        crashed: A thread has raised an unexpected exception.
        input_error: Why the settings do not suit the radars, if that stopped the daemon.
    """

    def __init__(self) -> None:
        self.ready = False
        self.stopping = False
        self.reload_wanted = False
        self.crashed = False
        self.input_error: ValueError | None = None
        self._signalled = False

    def __enter__(self) -> Self:
        self._previous_handlers = {
            signal.SIGTERM: signal.signal(signal.SIGTERM, self._on_stop_signal),
            signal.SIGINT: signal.signal(signal.SIGINT, self._on_stop_signal),
            signal.SIGHUP: signal.signal(signal.SIGHUP, self._on_reload_signal),
        }
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous_handlers.items():
            signal.signal(number, handler)

    def start(self, name: str, work: Callable[[], None]) -> threading.Thread:
        """Runs `work` on a new thread, whose failure stops the daemon."""
        thread = threading.Thread(target=self.guard, args=(name, work), name=name, daemon=True)
        thread.start()
        return thread

    def guard(self, name: str, work: Callable[[], None]) -> None:
        """Runs `work` on this thread, and stops the daemon if it fails."""
        from dualwave.processor.errors import InputError  # here, as `processor` is slow to import

        try:
            work()
        except InputError as error:
            self.stop_for(error)
        except BaseException:
            log.exception("the %s thread crashed; stopping", name)
            self.crashed = True
            self.stopping = True
            deadline = threading.Timer(_EXIT_AFTER_CRASH_S, os._exit, [1])
            deadline.daemon = True
            deadline.start()

    def stop_for(self, error: ValueError) -> None:
        """Stops the daemon, which then reports the first such error as any command would."""
        self.input_error = self.input_error or error
        self.stopping = True

    def _on_stop_signal(self, number: int, _: object) -> None:
        if self._signalled:
            os._exit(128 + number)  # the next start finishes the archive
        if not self.ready:
            os._exit(0)  # nothing has been accepted, and the compiler cannot be interrupted
        self._signalled = True
        self.stopping = True

    def _on_reload_signal(self, number: int, _: object) -> None:
        self.reload_wanted = True


@dataclass(slots=True)
class _Entry(Generic[T]):
    item: T
    nbytes: int
    queued_at_s: float


class BoundedQueue(Generic[T]):
    """A queue between threads that is bounded in bytes, and never makes the sender wait."""

    def __init__(self, limit_bytes: int) -> None:
        self.nbytes = 0
        self._limit_bytes = limit_bytes
        self._entries: deque[_Entry[T]] = deque()
        self._changed = threading.Condition()

    def offer(self, item: T, nbytes: int) -> bool:
        """Queues `item` if there is room, and says whether. An empty queue takes any size."""
        with self._changed:
            if self._entries and self.nbytes + nbytes > self._limit_bytes:
                return False
            self._entries.append(_Entry(item, nbytes, time.monotonic()))
            self.nbytes += nbytes
            self._changed.notify()
            return True

    def wait(self, timeout_s: float) -> bool:
        """Whether anything is queued within that time."""
        with self._changed:
            return self._changed.wait_for(lambda: bool(self._entries), timeout_s)

    def take(self, limit: int | None = None) -> list[T]:
        """Removes and returns the queued items, or the first `limit` of them, oldest first."""
        items: list[T] = []
        with self._changed:
            while self._entries and len(items) != limit:
                entry = self._entries.popleft()
                self.nbytes -= entry.nbytes
                items.append(entry.item)
        return items

    @property
    def age_s(self) -> float:
        """How long the oldest item has waited."""
        with self._changed:
            if not self._entries:
                return 0.0
            return time.monotonic() - self._entries[0].queued_at_s


class Stopwatch:
    """Gives the seconds spent waiting, leaving out any time for which the process was paused.

    After the whole machine has been paused, the radars' pulses are waiting to be read, and the
    radars must not be taken for silent. So a long step between two readings counts as a short one.
    """

    def __init__(self) -> None:
        self._elapsed_s = 0.0
        self._read_at_s = time.monotonic()

    def __call__(self) -> float:
        now_s = time.monotonic()
        self._elapsed_s += min(now_s - self._read_at_s, _MAX_STOPWATCH_STEP_S)
        self._read_at_s = now_s
        return self._elapsed_s
