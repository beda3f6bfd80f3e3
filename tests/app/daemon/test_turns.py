import threading
from types import SimpleNamespace

import pytest

from dualwave.app.daemon import turns


def goes_ahead(shared):
    """A thread that takes a turn, and an event that is set once it has."""
    done = threading.Event()

    def job():
        with shared.one():
            done.set()

    threading.Thread(target=job, daemon=True).start()
    return done


def test_a_job_waits_for_the_one_before_even_if_that_fails(monkeypatch):
    monkeypatch.setattr(turns, "_BRIEF_S", 600)
    shared = turns.Turns()
    with pytest.raises(KeyError), shared.one():
        done = goes_ahead(shared)
        assert not done.wait(0.05)
        raise KeyError
    assert done.wait(60)


def test_a_job_that_has_proved_long_holds_up_no_other_at_all(monkeypatch):
    """Or else a slow chain would slow every read, and the radar would be blamed for the losses."""
    clock = SimpleNamespace(monotonic=lambda: 0)
    monkeypatch.setattr(turns, "time", clock)
    monkeypatch.setattr(turns, "_BRIEF_S", 600)
    shared = turns.Turns()
    with shared.one():
        clock.monotonic = lambda: 601
        assert goes_ahead(shared).wait(60) and goes_ahead(shared).wait(60)
