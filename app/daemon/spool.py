"""Writing to disk on a thread of its own, so that a slow or full disk never stalls the rays."""

import logging
import time
from collections.abc import Callable
from typing import Generic, Protocol, TypeVar

from dualwave.app.daemon.claim import Claim
from dualwave.app.daemon.control import Control
from dualwave.app.daemon.inbox import Inbox
from dualwave.processor.errors import InputError

log = logging.getLogger(__name__)

T = TypeVar("T")

QUEUED_BYTES = 64 << 20
_SYNC_S = 0.5
_AFTER_RAY_S = 0.003  # for a ray to reach its subscribers first, who may need our core
_RETRY_S = 1.0
_LAST_TRIES = 3  # when stopping; a full queue would take minutes to fail item by item
_HUNG_S = 15.0
_DEFLATING_S = 120.0  # more, for a full file
_TROUBLE_S = 10.0  # how long a loss counts against the daemon's health


class Writer(Protocol[T]):  # type: ignore[misc]
    """Each method raises OSError if the disk fails, and can be called again."""

    def write(self, item: T, /) -> None: ...
    def sync(self) -> None: ...
    def close(self) -> None: ...
    @property
    def rows_written(self) -> int: ...


class Spool(Generic[T]):
    """Counts rows (rays or pulses): each one given is written, lost, or still queued."""

    def __init__(
        self, name: str, writer: Writer[T], claim: Claim, control: Control, deflates: bool
    ) -> None:
        self.name, self._writer, self._claim = name, writer, claim
        self._queue: Inbox[tuple[T, int, int]] = Inbox(QUEUED_BYTES)
        self._refused: dict[object, int] = {}  # by giver, as each has a thread
        self._failed = self._writing_bytes = 0
        self._trouble, self._trouble_until_s = "", 0.0
        self._closing = False
        self._looped_s, self._most_s = time.monotonic(), _HUNG_S + deflates * _DEFLATING_S
        self._thread = control.start(name, self._run)

    def put(self, item: T, rows: int, nbytes: int, giver: object = None) -> None:
        if not self._queue.offer((item, rows, nbytes), nbytes):
            self._refused[giver] = self._refused.get(giver, 0) + rows
            self._complain(self.trouble or "the disk is too slow")

    def close(self) -> None:
        """Waits until the queue is on disk, and counts as lost what cannot be put there."""
        self._closing = True
        while self._thread.is_alive():
            self._thread.join(0.1)  # briefly, so that signals are heard
        self._failed += sum(rows for _, rows, _ in self._queue.take())

    @property
    def nbytes(self) -> int:
        """What has been given, and is not yet written or lost."""
        return self._queue.nbytes + self._writing_bytes

    @property
    def written(self) -> int:
        return self._writer.rows_written

    @property
    def lost(self) -> int:
        return self._failed + sum(self._refused.copy().values())

    @property
    def trouble(self) -> str:
        """Why something was lost lately, if it was."""
        return self._trouble if time.monotonic() < self._trouble_until_s else ""

    @property
    def hung(self) -> bool:
        """Whether the disk has not answered for long. Nothing is lost until the queue is full."""
        return self._thread.is_alive() and time.monotonic() - self._looped_s > self._most_s

    def _run(self) -> None:
        synced_s, last_tries = time.monotonic(), _LAST_TRIES
        while last_tries and (not self._closing or self._queue.nbytes):
            self._looped_s = time.monotonic()
            if not self._queue.nbytes and self._queue.wait(0.1):
                time.sleep(_AFTER_RAY_S)
            for entry in self._queue.take(most=1):
                if self._try(self._write, *entry):
                    last_tries = _LAST_TRIES
                elif self._closing:
                    last_tries -= 1
                else:
                    time.sleep(_RETRY_S)  # the queue keeps the rest
            if time.monotonic() - synced_s > _SYNC_S:
                synced_s = time.monotonic()
                self._try(self._claim.renew)
                self._try(self._writer.sync)
        self._try(self._writer.close)

    def _write(self, item: T, rows: int, nbytes: int) -> None:
        before, self._writing_bytes = self.written, nbytes
        try:
            self._claim.renew()
            self._writer.write(item)
        finally:
            self._failed += rows - (self.written - before)
            self._writing_bytes = 0

    def _try(self, step: Callable[..., None], *arguments: object) -> bool:
        try:
            step(*arguments)
        except (OSError, InputError) as error:
            self._complain(str(error))
            return False
        return True

    def _complain(self, cause: str) -> None:
        if cause != self.trouble:
            log.error("%s: losing data: %s", self.name, cause)
        self._trouble, self._trouble_until_s = cause, time.monotonic() + _TROUBLE_S
