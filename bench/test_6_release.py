"""The integrator and a steady replay beside those of a release, each in a process of its own."""

import io
import subprocess
import sys
import tarfile
from contextlib import contextmanager
from pathlib import Path

import pytest

from bench.echoes import CLOUD, record

ROOT = Path(__file__).parents[1]
RELEASE = "2041458"
FLOOR = 0.85  # of the release's rate
PULSES = 500

# Each tree runs its own copy of the benchmarks' functions, once for each line on stdin.
WORKER = """
import shutil, sys, time
from pathlib import Path
from bench import test_1_kernels, test_2_replay

job, quick, *paths = sys.argv[1:]
blocks = test_1_kernels.blocks_of("int16", quick == "True") if job == "kernel" else None
for _ in sys.stdin:
    began_s = time.perf_counter()
    if blocks:
        test_1_kernels.integrate(blocks)
    else:
        test_2_replay.replay(paths[:2], test_1_kernels.SETTINGS, Path(paths[2]))
    seconds = time.perf_counter() - began_s
    if paths:
        shutil.rmtree(paths[2])
    print(seconds, flush=True)
"""


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    """A folder in which `import dualwave` and `import bench` give the release's code."""
    exported = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True)
    if exported.returncode:
        return None
    folder = tmp_path_factory.mktemp("release")
    with tarfile.open(fileobj=io.BytesIO(exported.stdout)) as archive:
        archive.extractall(folder / "dualwave", filter="data")
    (folder / "dualwave/__init__.py").touch()
    (folder / "dualwave/bench").rename(folder / "bench")
    return folder


@contextmanager
def worker(tree, *arguments):
    """Gives a function that runs the job once and returns its time in seconds."""
    command = [sys.executable, "-c", WORKER, *map(str, arguments)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=tree, **pipes) as process:

        def run():
            print(file=process.stdin, flush=True)
            return float(process.stdout.readline())

        run()  # compiles or loads the kernels
        yield run


@pytest.mark.parametrize("job", ["kernel", "replay"])
def test_beside_the_release(table, release, scratch, quick, job):
    measure = {"kernel": "Power and lag-1, int16", "replay": "Whole replay with the archive"}[job]
    if release is None:
        table.skip(measure, f"This checkout has no commit {RELEASE}")
    arguments = [job, quick]
    if job == "replay":
        arguments += [*record(CLOUD, scratch, PULSES * (20 if quick else 1000)), scratch / "out"]
    with worker(ROOT, *arguments) as ours, worker(release, *arguments) as theirs:
        rounds = [(ours(), theirs()) for _ in range(2 if quick else 11)]
    our_s, their_s = map(min, zip(*rounds, strict=True))
    peer = f"Release {RELEASE}: {their_s:.3f} s"
    table.at_least(FLOOR, f"{measure}: {our_s:.3f} s", peer, their_s / our_s)
