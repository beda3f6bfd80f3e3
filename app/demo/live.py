"""The demo's run: simulator, socket, daemon and subscriber."""

import math
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import IO, Any

from dualwave.app.simulation.server import RadarServer
from dualwave.drivers import Ray, Subscriber
from dualwave.simulators import Simulation

_FIRST_RAY_S = 180.0  # a busy machine may have to compile the kernels first
_NEXT_RAY_S = 30.0
_DRAIN_S = 15.0


class DemoFailed(Exception):
    """The daemon exited, or stopped publishing rays."""


def run_live(sim: Simulation, count: int, speed: float, on_ray: Callable[[], object]) -> list[Ray]:
    """Runs a real daemon on `sim` for `count` dwells, and returns its rays. Leaves no process.

    Args:
        sim: The simulated radar, with the daemon's settings.
        count: The number of dwells. Fewer rays come back if some are lost.
        speed: A multiple of real time.
        on_ray: Called as each ray arrives, for a progress bar.

    Raises:
        DemoFailed: The daemon exited, or stopped publishing rays.
    """
    dwell_s = sim.settings["chain.dwell_s"]
    end_ns = sim.start_ns + round(count * dwell_s * 1e9)
    rays: list[Ray] = []
    endpoint = free_endpoint()
    with Subscriber(endpoint, timeout_s=0.2) as subscriber, running(sim, speed, endpoint) as check:
        deadline_s = time.monotonic() + _FIRST_RAY_S
        while True:
            check(len(rays), time.monotonic() > deadline_s)
            for ray in subscriber:
                if rays and ray.time_ns >= end_ns:
                    return rays
                rays.append(ray)
                on_ray()
                deadline_s = time.monotonic() + _NEXT_RAY_S


@contextmanager
def running(sim: Simulation, speed: float, endpoint: str) -> Iterator[Callable[[int, bool], None]]:
    """Runs an endless simulated radar, and a daemon that publishes its rays at `endpoint`.

    Yields:
        A function `check(ray_count, overdue)`. It raises `DemoFailed` if the caller says that a
        ray is overdue, or if the daemon has exited.
    """
    with ExitStack() as stack:
        server = stack.enter_context(RadarServer("iwrf"))
        pool = stack.enter_context(ThreadPoolExecutor(1))
        stack.callback(server.stop)
        radar = pool.submit(server.serve, sim, math.inf, speed, wait=True)
        sources = {f"{band}.source": source for band, source in server.sources.items()}
        log = stack.enter_context(tempfile.TemporaryFile())
        settings = {**sim.settings, **sources, "output.publish": endpoint}
        daemon = stack.enter_context(_daemon(settings, log))

        def check(ray_count: int, overdue: bool) -> None:
            if radar.done():
                radar.result()  # an endless radar ends only by an exception
            status = daemon.poll()
            if status is None and not overdue:
                return
            event = "fell silent" if status is None else f"exited with status {status}"
            log.seek(0)
            text = log.read().decode(errors="replace").strip()
            last_line = text.rpartition("\n")[2] or "nothing"
            raise DemoFailed(f"the daemon {event} after {ray_count} rays; it logged: {last_line}")

        yield check


def free_endpoint() -> str:
    """A free TCP port on loopback. An ipc socket would need a short path on a suitable disk."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


@contextmanager
def _daemon(settings: Mapping[str, Any], log: IO[bytes]) -> Iterator[subprocess.Popen]:
    """Runs `dualwave run` as a child process, which gets `_DRAIN_S` to exit before it is killed."""
    command = [sys.executable, "-m", "dualwave.app", "run"]
    for key, value in settings.items():
        command += ["--set", f"{key}={value}"]
    process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(_DRAIN_S)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
