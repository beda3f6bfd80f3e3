"""A start with the kernels in the disk cache, beside the import that it cannot do without."""

import compileall
import json
import shutil
import socket
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest

from bench.daemon import dualwave, ready
from bench.echoes import RAIN, record


@pytest.fixture(autouse=True, scope="module")
def bytecode():
    """As pip leaves numba's, and ours in any install but an editable one."""
    for folder in "app", "drivers", "processor":
        compileall.compile_dir(Path(__file__).parents[1] / folder, quiet=1)


def import_numba():
    subprocess.run([sys.executable, "-c", "import numba"], check=True)


def note(table, what, ours, numba):
    measure, peer = f"Warm start, {what}: {ours.seconds:.2f} s", "Importing numba"
    table.at_most(2, measure, f"{peer}: {numba.seconds:.2f} s", ours.seconds / numba.seconds)


def test_warm_start_of_the_daemon(race, table, scratch):
    def start():
        with ready(sources, {"output.archive": scratch / "rays"}):
            pass

    place = "127.0.0.1", 0
    with socket.create_server(place) as long, socket.create_server(place) as short:
        sources = [f"iwrf://127.0.0.1:{radar.getsockname()[1]}" for radar in (long, short)]
        note(table, "until the daemon is ready", *race(start, import_numba, rounds=7))


def test_warm_start_of_a_replay(race, table, scratch):
    command = dualwave("replay", *record(RAIN, scratch, 100), "--out", scratch / "out", "--json")
    replay = partial(subprocess.check_output, command)
    tidy = partial(shutil.rmtree, scratch / "out", ignore_errors=True)
    ours, numba = race(replay, import_numba, rounds=7, tidy=tidy)
    assert json.loads(ours.result)["rays"] == 1
    note(table, "a replay of one ray", ours, numba)
