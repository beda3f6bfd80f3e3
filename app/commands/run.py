"""`dualwave run`."""

import os

import typer

from dualwave.app.daemon.control import Control
from dualwave.app.options import Config, Overrides


def run(config: Config = None, overrides: Overrides = None) -> None:
    """Run the daemon: take pulses from long.source and short.source, and publish rays.

    SIGTERM drains and exits, a second one exits at once, and SIGHUP reloads the settings.
    """
    # Once NumPy has asked for large pages in the heap, Linux keeps filling the holes there.
    os.environ.setdefault("NUMPY_MADVISE_HUGEPAGE", "0")
    with Control() as control:
        from dualwave.app import heap
        from dualwave.app.daemon.loop import serve
        from dualwave.drivers.settings_file import load_settings

        heap.keep_until_trimmed()
        raise typer.Exit(serve(lambda: load_settings(config, overrides), control))
