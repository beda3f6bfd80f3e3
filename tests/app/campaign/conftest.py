import json
from pathlib import Path

import pytest

from dualwave.app.campaign import cluster
from tests.app.campaign.seasons import BRISK, assert_same_files


@pytest.fixture(scope="module")  # while it lives, dask silences pytest's own log handler too
def scheduler():
    """A real one on loopback, with two worker processes."""
    with cluster._local(2) as local:
        yield local


@pytest.fixture
def replay(dualwave, scheduler):
    """Replays the folders `long` and `short` to `out` on the workers, or else to `serial`."""

    def run(*options, serial=False):
        where = ["--out=serial"] if serial else ["--out=out", "--scheduler", address]
        inputs = Path("long").absolute(), Path("short").absolute()
        status, out, err = dualwave("replay", *inputs, *where, "--json", *options)
        return status, out and json.loads(out), err

    address = scheduler.scheduler_address
    return run


@pytest.fixture
def matches_serial(replay):
    """Asserts that both ways give the same bytes and summary. Gives the workers' with their log."""

    def check(options=BRISK):
        status, serial, err = replay(*options, serial=True)
        assert status == 0, err
        status, summary, err = replay(*options)
        assert status == 0, err
        assert_same_files("out")
        for key in ("rays", "unpaired_rays", "skipped"):
            assert summary[key] == serial[key]
        return summary, err

    return check
