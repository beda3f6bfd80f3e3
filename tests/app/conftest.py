import logging
import signal
import sys

import pytest

from dualwave.app.cli import main
from dualwave.app.simulation.recording import record
from dualwave.simulators import Simulation


@pytest.fixture
def dualwave(monkeypatch, capsys, tmp_path):
    """Runs the command in this process, in `tmp_path`. Gives the status, stdout and stderr."""
    logger = logging.getLogger("dualwave")
    monkeypatch.setattr(logger, "handlers", [])
    monkeypatch.setattr(sys, "excepthook", sys.excepthook)  # typer replaces it
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["dualwave", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    yield run
    logger.setLevel(logging.NOTSET)


@pytest.fixture
def recorded(tmp_path):
    """One second, and so ten default dwells, as `simulate --out sim` leaves it."""
    return record(Simulation.of("uniform"), tmp_path / "sim", 1.0)


@pytest.fixture
def terminate():
    """A stand-in for any function, which sends this process SIGTERM."""

    def send(*_, **__):
        assert callable(signal.getsignal(signal.SIGTERM))  # or else it would end the tests
        signal.raise_signal(signal.SIGTERM)

    return send
