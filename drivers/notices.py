"""Warnings about a stream that runs for months: none floods the log, and none is its last."""

import logging
import time

log = logging.getLogger(__name__)

REPEAT_S = 600.0
_MAX_CAUSES = 20  # in REPEAT_S; garbage can give a new cause each time


class Notices:
    """Logs each cause when it first occurs, and again if it recurs ten minutes later."""

    def __init__(self) -> None:
        self._said_at: dict[str, float] = {}

    def warn(self, text: str, cause: str | None = None) -> None:
        """Texts that differ only in detail share a `cause`."""
        now, cause = time.monotonic(), cause or text
        self._said_at = {said: at for said, at in self._said_at.items() if now - at < REPEAT_S}
        if cause not in self._said_at and len(self._said_at) < _MAX_CAUSES:
            self._said_at[cause] = now
            log.warning("%s", text)

    def forget(self) -> None:
        self._said_at.clear()
