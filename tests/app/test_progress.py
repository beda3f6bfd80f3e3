import sys

import pytest

from dualwave.app.progress import progress_bar


def test_sigterm_unwinds_the_bar(monkeypatch, terminate):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with pytest.raises(KeyboardInterrupt), progress_bar("Reading", 1):
        terminate()
