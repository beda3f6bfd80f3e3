"""The demo's run: simulator, socket, daemon and subscriber, then the rays beside their truth."""

import math
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import IO, Any, Self

import numpy as np

from dualwave.app.radar_server import RadarServer
from dualwave.drivers import Ray, Subscriber
from dualwave.simulators import Simulation

_FIRST_RAY_S = 180.0  # a busy machine may have to compile the kernels first
_NEXT_RAY_S = 30.0
_DRAIN_S = 15.0


class DemoFailed(Exception):
    """The daemon stopped, or fell silent."""


def run_live(
    sim: Simulation, count: int, speed: float, on_ray: Callable[[Ray], object]
) -> list[Ray]:
    """The first `count` rays that a real daemon makes of `sim`. Nothing is left running."""
    dwell_s = sim.settings["chain.dwell_s"]
    end_ns = sim.start_ns + round(count * dwell_s * 1e9)
    rays: list[Ray] = []
    with ExitStack() as stack:
        server = stack.enter_context(RadarServer("iwrf"))
        endpoint = _free_endpoint()
        subscriber = stack.enter_context(Subscriber(endpoint, timeout_s=0.2))
        pool = stack.enter_context(ThreadPoolExecutor(1))
        stack.callback(server.stop)
        radar = pool.submit(server.serve, sim, math.inf, speed, wait=True)
        sources = {f"{band}.source": source for band, source in server.sources.items()}
        log = stack.enter_context(tempfile.TemporaryFile())
        settings = {**sim.settings, **sources, "output.publish": endpoint}
        daemon = stack.enter_context(_daemon(settings, log))

        deadline_s = time.monotonic() + _FIRST_RAY_S
        while daemon.poll() is None and time.monotonic() < deadline_s:
            if radar.done():
                radar.result()  # an endless radar ends only by an exception
            for ray in subscriber:
                if rays and ray.time_ns >= end_ns:
                    return rays
                rays.append(ray)
                on_ray(ray)
                deadline_s = time.monotonic() + _NEXT_RAY_S
        fate = "fell silent" if daemon.poll() is None else f"exited with status {daemon.returncode}"
        log.seek(0)
        said = log.read().decode(errors="replace").strip().rpartition("\n")[2] or "nothing"
        raise DemoFailed(f"the daemon {fate} after {len(rays)} rays; it last said: {said}")


def _free_endpoint() -> str:
    """TCP, because an ipc socket needs a short path on a file system that allows sockets."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


@contextmanager
def _daemon(settings: Mapping[str, Any], log: IO[bytes]) -> Iterator[subprocess.Popen]:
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


@dataclass(frozen=True)
class Comparison:
    """Retrieved and true fields, as (ray, gate), of the rays that the daemon published."""

    sim: Simulation
    rays: list[Ray]
    retrieved: Mapping[str, np.ndarray]
    true: Mapping[str, np.ndarray]

    @classmethod
    def of(cls, sim: Simulation, rays: list[Ray]) -> Self:
        retrieved = {name: np.array([ray.fields[name] for ray in rays]) for name in rays[0].fields}
        for name in retrieved.keys() & {"liquid_water_path", "liquid_water_path_error"}:
            retrieved[name] = retrieved[name].ravel()  # one value a ray
        true = sim.truth([ray.time_ns for ray in rays], rays[0].range_m)
        path_g_m2 = np.trapezoid(true["liquid_water_content"], rays[0].range_m)
        return cls(sim, rays, retrieved, {**true, "liquid_water_path": path_g_m2})

    @property
    def time_s(self) -> np.ndarray:
        """Of each ray, since the start."""
        return np.array([ray.time_ns - self.sim.start_ns for ray in self.rays]) / 1e9

    def scores(self, name: str, edges: tuple[float, ...]) -> list[dict[str, Any]]:
        """How `name` did in each class of true value that has gates, and then in all of them."""
        if name not in self.retrieved:
            return []
        true, value, error = self.true[name], self.retrieved[name], self.retrieved[f"{name}_error"]
        measured = np.isfinite(value)
        index = np.digitize(true.round(6), edges)
        bounds = [0, *edges, None]
        classes = [
            (bounds[each], bounds[each + 1], measured & (index == each))
            for each in np.unique(index[measured])
        ]
        if len(classes) > 1:
            classes.append((0, None, measured))
        return [
            {
                "from": low,
                "to": high,
                "gates": int(gates.sum()),
                "true": float(true[gates].mean()),
                "retrieved": float(value[gates].mean()),
                "rms_error": float(np.sqrt(np.mean((value - true)[gates] ** 2))),
                "stated_error": float(np.sqrt(np.mean(error[gates] ** 2))),
                "within_two_errors": float(np.mean((abs(value - true) <= 2 * error)[gates])),
            }
            for low, high, gates in classes
        ]
