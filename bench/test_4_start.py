"""A warm start beside the import that it cannot do without, and a cold one beside a warm one."""

import compileall
import json
import shutil
import socket
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import pytest

from bench.daemon import dualwave, peak_mb, ready
from bench.echoes import RAIN, record


@pytest.fixture(autouse=True, scope="module")
def bytecode():
    """As pip leaves numba's, and ours in any install but an editable one."""
    for folder in "app", "drivers", "processor":
        compileall.compile_dir(Path(__file__).parents[1] / folder, quiet=1)


def import_numba():
    subprocess.run([sys.executable, "-c", "import numba"], check=True)


def note(table, what, ours, numba):
    measure = f"Warm start, {what}: {ours.seconds:.2f} s"
    peer = f"1.5 s (importing numba takes {numba.seconds:.2f} s)"
    table.at_most(1, measure, peer, ours.seconds / 1.5)


@pytest.fixture
def daemon(scratch):
    """Starts one, beside radars that say nothing."""
    place = "127.0.0.1", 0
    with socket.create_server(place) as long, socket.create_server(place) as short:
        sources = [f"iwrf://127.0.0.1:{radar.getsockname()[1]}" for radar in (long, short)]
        yield partial(ready, sources, {"output.archive": scratch / "rays"})


@pytest.mark.skipif(sys.platform != "linux", reason="reads the memory from /proc")
def test_cold_start(table, daemon, scratch, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(scratch / "cache"))
    began_s = time.monotonic()
    with daemon() as (process, _):
        cold_s, cold_mb = time.monotonic() - began_s, peak_mb(process)
    with daemon() as (process, _):
        warm_mb = peak_mb(process)
    table.at_most(1, f"Cold start, until the daemon is ready: {cold_s:.0f} s", "60 s", cold_s / 60)
    measure, peer = f"Daemon's peak memory by then: {cold_mb:.0f} MB", "After a warm start"
    table.at_most(1.1, measure, f"{peer}: {warm_mb:.0f} MB", cold_mb / warm_mb)


def test_warm_start_of_the_daemon(race, table, daemon):
    def start():
        with daemon():
            pass

    note(table, "until the daemon is ready", *race(start, import_numba, rounds=7))


def test_warm_start_of_a_replay(race, table, scratch):
    command = dualwave("replay", *record(RAIN, scratch, 100), "--out", scratch / "out", "--json")
    replay = partial(subprocess.check_output, command)
    tidy = partial(shutil.rmtree, scratch / "out", ignore_errors=True)
    ours, numba = race(replay, import_numba, rounds=7, tidy=tidy)
    assert json.loads(ours.result)["rays"] == 1
    note(table, "a replay of one ray", ours, numba)
