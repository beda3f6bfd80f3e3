import threading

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
    monkeypatch.setattr(turns, "_LONGEST_WAIT_S", 600)
    shared = turns.Turns()
    with pytest.raises(KeyError), shared.one():
        done = goes_ahead(shared)
        assert not done.wait(0.05)
        raise KeyError
    assert done.wait(60)


def test_a_job_that_hangs_holds_up_no_other():
    shared = turns.Turns()
    with shared.one():
        assert goes_ahead(shared).wait(60) and goes_ahead(shared).wait(60)
