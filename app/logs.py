"""Logs go to stderr, one line each, whatever text a file or a radar put into them."""

import logging
import sys


def printable(text: str) -> str:
    """`text` with control characters spelt out, so that they cannot drive a terminal."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


class _Stderr(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # sys.stderr is looked up each time, as a progress bar stands in for it.
        level = "" if record.levelno == logging.INFO else f"{record.levelname.lower()}: "
        print(f"dualwave: {level}{printable(record.getMessage())}", file=sys.stderr, flush=True)


def start() -> None:
    logger = logging.getLogger("dualwave")
    logger.handlers[:] = [_Stderr()]
    logger.setLevel(logging.INFO)
