"""Times dualwave beside its peers, and ends with the table of docs/reference/speed.md."""

import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import pytest

from bench import report

_ROWS = pytest.StashKey[list]()


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="small sizes, to try the benchmarks")
    parser.addoption(
        "--write", action="store_true", help="put the table in docs/reference/speed.md"
    )


def pytest_configure(config):
    config.stash[_ROWS] = []
    if config.getoption("quick") and config.getoption("write"):
        raise pytest.UsageError("--quick figures mean little, so --write does not take them")


@pytest.fixture(scope="session")
def quick(pytestconfig):
    return pytestconfig.getoption("quick")


@pytest.fixture
def table(pytestconfig):
    return report.Table(pytestconfig.stash[_ROWS])


@pytest.fixture
def scratch():
    """Unlike `tmp_path`, it is removed at once: it may hold gigabytes."""
    with tempfile.TemporaryDirectory(prefix="dualwave-bench-") as folder:
        yield Path(folder)


@dataclass
class Timed:
    seconds: float = float("inf")  # of the best round
    result: object = None


@pytest.fixture
def race(benchmark, quick):
    """Times our work and each peer's by turns, so that a busy spell slows all of them."""

    def race(ours, *peers, rounds=5, tidy=lambda: None):
        timings = [Timed() for _ in (ours, *peers)]

        def run(work, timed):
            began_s = time.perf_counter()
            result = work()
            timed.seconds, timed.result = min(timed.seconds, time.perf_counter() - began_s), result

        def between():
            for peer, timed in zip(peers, timings[1:], strict=True):
                tidy()
                run(peer, timed)
            tidy()  # so that each finds the cache and the free memory in the same state

        ours()  # loads the kernels
        benchmark.pedantic(
            lambda: run(ours, timings[0]), setup=between, rounds=2 if quick else rounds
        )
        return timings

    return race


@pytest.hookimpl(trylast=True)
def pytest_terminal_summary(terminalreporter, exitstatus, config):
    if not (rows := config.stash[_ROWS]):
        return
    terminalreporter.section("--quick: not to be quoted" if config.getoption("quick") else "speed")
    terminalreporter.line(text := report.markdown(rows))
    if not config.getoption("write"):
        return
    if exitstatus or config.getoption("keyword") or any(".py" in arg for arg in config.args):
        terminalreporter.line("Not written: the page takes only a whole run with no failure.")
    else:
        report.write(text)
        terminalreporter.line(f"Written to {report.PAGE}.")
