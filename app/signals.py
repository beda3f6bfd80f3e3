"""How the commands that are not the daemon end on a signal."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress


@contextmanager
def as_ctrl_c(*numbers: signal.Signals) -> Iterator[None]:
    """These signals raise KeyboardInterrupt, so that whatever is open is closed."""
    handlers = {number: signal.signal(number, signal.default_int_handler) for number in numbers}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


@contextmanager
def until_stopped() -> Iterator[None]:
    """For work that is meant to end by Ctrl-C or SIGTERM."""
    with as_ctrl_c(signal.SIGTERM), suppress(KeyboardInterrupt):
        yield
