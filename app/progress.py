"""A progress bar on stderr, where that is a terminal."""

import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from dualwave.app.signals import as_ctrl_c


@contextmanager
def progress_bar(label: str, total_bytes: int) -> Iterator[Callable[[int], None]]:
    """Gives a function to call with the bytes done so far."""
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
        progress.Progress(*columns, console=Console(stderr=True), transient=True) as bar,
    ):
        task = bar.add_task(label, total=total_bytes)
        yield lambda done: bar.update(task, completed=done)
