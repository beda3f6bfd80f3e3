import io
import sys

import pytest
from rich.console import Console
from rich.live import Live

from dualwave.app.terminal import live_display, progress_bar


def test_sigterm_unwinds_the_bar(monkeypatch, terminate):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with pytest.raises(KeyboardInterrupt), progress_bar("Reading", 1):
        terminate()


def test_ctrl_c_during_the_first_draw_gives_the_cursor_back():
    class Interrupted:
        def __rich__(self):
            raise KeyboardInterrupt

    console = Console(file=io.StringIO(), force_terminal=True, _environ={"TERM": "xterm"})
    live = Live(Interrupted(), console=console, redirect_stdout=False, redirect_stderr=False)
    with pytest.raises(KeyboardInterrupt), live_display(live):
        pass
    hide, show = "\x1b[?25l", "\x1b[?25h"
    assert console.file.getvalue() == hide + show
