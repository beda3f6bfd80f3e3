"""Logs go to stderr, one line each, whatever text a file or a radar put into them."""

import json
import logging
import os
import queue
import re
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime

_BURST, _PERIOD_S = 5, 60.0  # lines of one kind
_KINDS_KEPT = 256
_QUEUED_LINES = 1000


def printable(text: str) -> str:
    """`text` with control characters spelt out, so that they cannot drive a terminal."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def start() -> None:
    logger = logging.getLogger("dualwave")
    logger.handlers[:] = [_Stderr()]
    logger.setLevel(logging.INFO)


@contextmanager
def unattended(form: str) -> Iterator[None]:
    """Logs that neither flood a disk nor, when nobody reads them, stall the caller."""
    logger, handler = logging.getLogger("dualwave"), _Queued()
    handler.addFilter(RateLimit())
    handler.setFormatter(_Json() if form == "json" else _Text())
    logger.handlers[:] = [handler]
    try:
        yield
    finally:
        handler.flush_and_stop()
        logger.handlers[:] = [_Stderr(handler.formatter)]


class RateLimit(logging.Filter):
    """Passes a few lines a minute of each kind, and then says how many it held back."""

    def __init__(self) -> None:
        super().__init__()
        self._kinds: dict[str, tuple[float, int]] = {}  # when its period began; lines in it
        self._lock = threading.Lock()

    def filter(self, record: logging.LogRecord) -> bool:
        kind = re.sub(r"(?<![:\d])\d+", "", record.getMessage()[:200])  # a port tells bands apart
        with self._lock:
            began_s, count = self._kinds.pop(kind, (record.created, 0))
            if not 0 <= record.created - began_s < _PERIOD_S:
                if count > _BURST:
                    said = f"{record.getMessage()} (and {count - _BURST} more like it)"
                    record.msg, record.args = said, None
                began_s, count = record.created, 0
            self._kinds[kind] = began_s, count + 1
            if len(self._kinds) > _KINDS_KEPT:
                del self._kinds[next(iter(self._kinds))]
        return count < _BURST


class _Text(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        level = "" if record.levelno == logging.INFO else f"{record.levelname.lower()}: "
        trace = "\n" + self.formatException(record.exc_info) if record.exc_info else ""
        return f"dualwave: {level}{printable(record.getMessage())}{trace}"


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "message": record.getMessage(),
        }
        if record.exc_info:
            line["traceback"] = self.formatException(record.exc_info)
        return json.dumps(line)


class _Stderr(logging.Handler):
    def __init__(self, formatter: logging.Formatter | None = None) -> None:
        super().__init__()
        self.setFormatter(formatter or _Text())

    def emit(self, record: logging.LogRecord) -> None:
        # sys.stderr is looked up each time, as a progress bar stands in for it.
        print(self.format(record), file=sys.stderr, flush=True)


class _Queued(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._lines: queue.Queue[str] = queue.Queue(_QUEUED_LINES)
        self._thread = threading.Thread(target=self._write, name="log", daemon=True)
        self._thread.start()

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(queue.Full):
            self._lines.put_nowait(self.format(record) + "\n")

    def flush_and_stop(self) -> None:
        with suppress(queue.Full):
            self._lines.put("", timeout=1)
        self._thread.join(1)

    def _write(self) -> None:
        while line := self._lines.get():
            with suppress(OSError):  # not sys.stderr, whose lock would hold up the exit
                os.write(2, line.encode(errors="backslashreplace"))
