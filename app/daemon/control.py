"""What stops the daemon: signals, and the death of any of its threads."""

import logging
import os
import signal
import threading
from collections.abc import Callable
from typing import Self

log = logging.getLogger(__name__)

_LAST_WORDS_S = 10.0  # after a crash, for the files to be closed


class Control:
    """Enter it on the main thread, before anything slow, so that no signal goes unheard."""

    def __init__(self) -> None:
        # Plain flags, as a signal handler that takes a lock can deadlock its own thread.
        self.ready = self.stopping = self.reload_wanted = False
        self.crashed = False
        self.refusal: ValueError | None = None  # of settings that do not suit the radars
        self._signalled = False

    def __enter__(self) -> Self:
        handlers = {signal.SIGTERM: self._stop, signal.SIGINT: self._stop, signal.SIGHUP: self._hup}
        self._before = {number: signal.signal(number, each) for number, each in handlers.items()}
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._before.items():
            signal.signal(number, handler)

    def start(self, name: str, work: Callable[[], None]) -> threading.Thread:
        """Runs `work` on a thread whose failure stops the daemon."""
        thread = threading.Thread(target=self.guard, args=(name, work), name=name, daemon=True)
        thread.start()
        return thread

    def guard(self, name: str, work: Callable[[], None]) -> None:
        from dualwave.processor.errors import InputError  # here, as `processor` is slow to import

        try:
            work()
        except InputError as error:
            self.refuse(error)
        except BaseException:
            log.exception("the %s thread crashed; stopping", name)
            self.crashed = self.stopping = True
            deadline = threading.Timer(_LAST_WORDS_S, os._exit, [1])
            deadline.daemon = True
            deadline.start()

    def refuse(self, error: ValueError) -> None:
        """Stops the daemon, which then gives this cause as any command would."""
        self.refusal, self.stopping = self.refusal or error, True

    def _stop(self, number: int, _: object) -> None:
        if self._signalled:
            os._exit(128 + number)  # the next start finishes the archive
        if not self.ready:
            os._exit(0)  # nothing has been accepted, and the compiler cannot be interrupted
        self._signalled = self.stopping = True

    def _hup(self, number: int, _: object) -> None:
        self.reload_wanted = True
