"""Displays that redraw themselves in a terminal."""

import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, TypeVar

from dualwave.app.signals import as_ctrl_c

if TYPE_CHECKING:
    from rich.live import Live
    from rich.progress import Progress

Display = TypeVar("Display", "Live", "Progress")


@contextmanager
def drawn(display: Display) -> Iterator[Display]:
    """Its own `with` leaves the cursor hidden if a signal comes during the first draw."""
    try:
        with display:
            yield display
    finally:
        display.console.show_cursor()


@contextmanager
def progress_bar(label: str, total_bytes: int) -> Iterator[Callable[[int], None]]:
    """On stderr, if that is a terminal. Gives a function to call with the bytes done so far."""
    if not sys.stderr.isatty():
        yield lambda done: None
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn(label),
        progress.BarColumn(),
        progress.DownloadColumn(),
        progress.TransferSpeedColumn(),
        progress.TimeRemainingColumn(),
    )
    with (
        as_ctrl_c(signal.SIGTERM),  # or else the cursor stays hidden
        drawn(progress.Progress(*columns, console=Console(stderr=True), transient=True)) as bar,
    ):
        task = bar.add_task(label, total=total_bytes)
        yield lambda done: bar.update(task, completed=done)
