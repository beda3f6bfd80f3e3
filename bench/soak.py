"""Runs the daemon on loopback under random faults, and checks its counts, rays and memory.

    python bench/soak.py --minutes 10 --seed 1

It needs Linux, for /proc. docs/reference/daemon.md gives the method and the figures.
"""

import argparse
import http.client
import math
import random
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

import numpy as np
import zmq
from soak_radars import (
    ATTENUATION_DB_KM,
    DWELL_MS,
    TIMEOUT_S,
    IwrfRadar,
    ZmqRadar,
    free_port,
    holding,
)

from dualwave.drivers.archive.reader import read_archive
from dualwave.drivers.messaging.subscriber import Subscriber
from dualwave.processor.fields import Flag

MAX_MINUTES = 120  # the archive grows by about 45 MB a minute
RAW_LIMIT_MB = 50
MEMORY_TOLERANCE = 0.05
MEMORY_MINUTES = 5  # the stalled subscriber's queue takes a minute to fill, which must be warm-up
TOLERANCE_DB_KM = 0.075  # half the error of a wrong pair, and over five times a ray's scatter
SETTLE_S = 2.0  # from the end of a fault until the rays must be right
_START_S = 300  # enough to compile
# Resident memory counts the libraries' pages too, which Linux takes back at will, hiding a leak.
_USAGE = ("allocated MiB", "resident MiB", "threads", "open files")
_OF_A_RADAR = (
    "cut_packet", "stall", "restart", "silence", "garbage", "false_length", "not_finite",
    "lost_pulses", "repeated_pulses", "reordered_pulses", "absurd_time", "new_gates",
    "new_pulse_rate",
)  # fmt: skip
_SETTINGS = """
long.source = "{long}"
short.source = "{short}"
chain = {{ dwell_s = {dwell_s}, delay_m = {delay_m} }}
atmosphere.gas = "none"
daemon = {{ metrics = "{metrics}", patience_s = 1 }}
[output]
publish = "{publish}"
archive = "rays"
raw = "raw"
raw_limit_gb = {raw_limit_gb}
rotate_s = 20
"""

Row = tuple[str, str, bool | None]  # what, its figures, and whether it passed if it is judged


class Soak:
    def __init__(self, folder: Path, seed: int, stack: ExitStack) -> None:
        self.folder, self._rng, self._stack = folder, random.Random(seed), stack
        self.radars = {
            "long": IwrfRadar(2.8, 0.0, [seed, 0]),
            "short": ZmqRadar(9.4, ATTENUATION_DB_KM, [seed, 1]),
        }
        self.radars["short"].clock_ns = self.radars["long"].clock_ns
        for radar in self.radars.values():
            stack.callback(radar.close)
        self.inflicted: Counter[str] = Counter()
        self.calms: list[tuple[float, float, str]] = []  # start, end, and the fault before
        self.rays: list[tuple[float, int, float]] = []  # arrival, time_ns, attenuation if paired
        self.usage: list[tuple[float, ...]] = []  # the columns of _USAGE
        self._endpoint, self._metrics_port = f"tcp://127.0.0.1:{free_port()}", free_port()
        self._context = zmq.Context()
        stack.callback(self._context.destroy, linger=0)
        self.subscriber = stack.enter_context(Subscriber(self._endpoint, timeout_s=0.2))
        self._write_settings(delay_m=1000)
        command = [Path(sys.executable).with_name("dualwave"), "run", "-c", folder / "site.toml"]
        with (folder / "log").open("w") as log:
            self.daemon = stack.enter_context(subprocess.Popen(command, stderr=log))
        stack.callback(self.daemon.kill)

    def run(self, seconds: float) -> None:
        deadline_s = time.monotonic() + _START_S
        while not self.subscriber.status:  # which shows that no ray will be missed
            next(self.subscriber, None)
            if self.daemon.poll() is not None or time.monotonic() > deadline_s:
                raise TimeoutError("the daemon did not start")
        ending, ended = threading.Event(), threading.Event()
        with ThreadPoolExecutor(4) as pool, ExitStack() as stack, self._stalled_subscriber():
            stack.callback(ended.set)
            stack.callback(ending.set)
            listener = pool.submit(self._listen, ended)
            jobs = [pool.submit(radar.run, ending) for radar in self.radars.values()]
            jobs.append(pool.submit(self._watch, ending))
            deadline_s, faults = time.monotonic() + seconds, self._faults()
            self._calm("the start")
            while time.monotonic() < deadline_s and not any(job.done() for job in jobs):
                name, inflict = next(faults)
                inflict()
                self.inflicted[name] += 1
                self._calm(name)
            ending.set()
            for job in jobs:
                job.result()
            time.sleep(0.3)  # for the last pulses to arrive, but not for their dwells to end
            self.daemon.terminate()
            self.daemon.wait(TIMEOUT_S)
        listener.result()

    def _faults(self) -> Iterator[tuple[str, Callable[[], None]]]:
        """Every fault in a random order, and then every one again."""
        faults = {
            "clock step forward": partial(self._step_clocks, 1),
            "clock step back": partial(self._step_clocks, -1),
            "burst": partial(self._inflict, "burst", *self.radars),
            "SIGSTOP": self._freeze,
            "good settings": lambda: self._reload(self._rng.choice([750, 1000, 1250])),
            "bad settings": partial(self._reload, -1),
            "stalled subscriber": self._visit,
        }
        for band in self.radars:
            faults |= {f"{band} {name}": partial(self._inflict, name, band) for name in _OF_A_RADAR}
        while True:
            yield from self._rng.sample(list(faults.items()), len(faults))

    def _inflict(self, fault: str, *bands: str) -> None:
        with holding(*(self.radars[band] for band in bands)):
            for band in bands:
                getattr(self.radars[band], fault)()

    def _step_clocks(self, sign: int) -> None:
        """One radar's clock steps, and the other's follows a little later."""
        step_ns = sign * self._rng.choice([20, 700, 5000, 3_600_000]) * 10**6
        for radar in self._rng.sample(list(self.radars.values()), 2):
            time.sleep(self._rng.uniform(0, 1.5))
            with radar.lock:
                radar.clock_ns += step_ns

    def _freeze(self) -> None:
        self.daemon.send_signal(signal.SIGSTOP)
        time.sleep(self._rng.uniform(0.5, 3))
        self.daemon.send_signal(signal.SIGCONT)

    def _reload(self, delay_m: float) -> None:
        self._write_settings(delay_m)
        self.daemon.send_signal(signal.SIGHUP)

    def _visit(self) -> None:
        with self._stalled_subscriber():
            time.sleep(3)

    def _stalled_subscriber(self) -> zmq.Socket:
        socket = self._context.socket(zmq.SUB)
        socket.rcvhwm, socket.rcvbuf, socket.linger = 1, 4096, 0
        socket.subscribe(b"")
        socket.connect(self._endpoint)
        return socket

    def _write_settings(self, delay_m: float) -> None:
        text = _SETTINGS.format(
            **{band: radar.address for band, radar in self.radars.items()},
            dwell_s=DWELL_MS / 1e3,
            delay_m=delay_m,
            metrics=self._metrics_port,
            publish=self._endpoint,
            raw_limit_gb=RAW_LIMIT_MB / 1e3,
        )
        (self.folder / "site.toml").write_text(text)

    def _calm(self, after: str) -> None:
        start_s = time.monotonic() + SETTLE_S
        time.sleep(SETTLE_S + self._rng.uniform(1, 2))
        self.calms.append((start_s, time.monotonic(), after))
        link = http.client.HTTPConnection("127.0.0.1", self._metrics_port, timeout=TIMEOUT_S)
        with closing(link):
            link.request("GET", "/metrics")
            if b"dualwave_rays_published" not in link.getresponse().read():
                raise ConnectionError(f"no metrics after {after}")

    def _listen(self, ended: threading.Event) -> None:
        while (ray := next(self.subscriber, None)) or not ended.is_set():
            if ray:
                values = ray.fields["specific_attenuation"]
                values = values[np.isfinite(values)]
                paired = len(values) and not ray.fields["flags"][0] & Flag.BAND_MISSING
                mean = float(values.mean()) if paired else math.nan
                self.rays.append((time.monotonic(), ray.time_ns, mean))

    def _watch(self, ending: threading.Event) -> None:
        process = Path(f"/proc/{self.daemon.pid}")
        while not ending.wait(0.5):
            status = dict(line.split(":", 1) for line in (process / "status").open())
            own, swapped, resident = (
                int(status[key].split()[0]) / 1024 for key in ("RssAnon", "VmSwap", "VmRSS")
            )
            files = list((process / "fd").iterdir())
            self.usage.append((own + swapped, resident, int(status["Threads"]), len(files)))


def count_rows(soak: Soak) -> Iterator[Row]:
    status, code = soak.subscriber.status, soak.daemon.returncode
    yield "exit on SIGTERM", f"{code}, {status['state']}", (code, status["state"]) == (0, "stopped")
    for name, band in status["bands"].items():
        received, used, pending = (band[f"pulses_{key}"] for key in ("received", "used", "pending"))
        sent, dropped = soak.radars[name].delivered, band["pulses_dropped"]
        causes = ", ".join(f"{count} {cause}" for cause, count in dropped.items() if count)
        yield f"{name} pulses", f"{sent} delivered, {received} received", sent == received
        balanced = received == used + sum(dropped.values()) and not pending
        yield "", f"{used} used, {pending} pending; dropped {causes or 'none'}", balanced

    published, lost = status["rays_published"], status["not_written"]
    archived = sum(len(rays) for rays in read_archive(soak.folder / "rays"))
    yield (
        "rays",
        f"{published} published, {len(soak.rays)} seen, "
        f"{archived} archived, {lost['archive']} not written",
        published == len(soak.rays) == archived + lost["archive"],
    )
    recorded, sent = status["written"]["raw"], sum(r.delivered for r in soak.radars.values())
    kept_mb = sum(path.stat().st_size for path in soak.folder.glob("raw/*/*")) / 1e6
    yield (
        "raw pulses",
        f"{recorded} recorded, {lost['raw']} not written; {kept_mb:.0f} of {RAW_LIMIT_MB} MB kept",
        recorded + lost["raw"] == sent and kept_mb <= RAW_LIMIT_MB,
    )
    reloads = status["reloads"]["accepted"], status["reloads"]["refused"]
    wanted = soak.inflicted["good settings"], soak.inflicted["bad settings"]
    yield "reloads", "{} accepted, {} refused".format(*reloads), reloads == wanted


def ray_rows(soak: Soak) -> Iterator[Row]:
    """Between faults every dwell must give one ray, paired and right."""
    came_s, time_ns, attenuation = map(np.array, zip(*soak.rays, strict=True))
    errors, faulty = [], []
    for start_s, end_s, after in soak.calms:
        calm = (start_s < came_s) & (came_s < end_s)
        errors.append(np.abs(attenuation[calm] - ATTENUATION_DB_KM))
        wrong = np.sum(~(errors[-1] < TOLERANCE_DB_KM))
        gaps = np.sum(np.diff(time_ns[calm]) != DWELL_MS * 10**6)
        if wrong or gaps or calm.sum() < (end_s - start_s) * 1e3 / DWELL_MS / 2:
            figures = f"{calm.sum()} rays, {wrong} unpaired or wrong, {gaps} out of step"
            faulty.append(("", f"at {start_s - came_s[0]:.0f} s, after {after}: {figures}", False))
    error = np.concatenate(errors)
    figures = f"{len(error)}, {np.isnan(error).sum()} unpaired; at most "
    figures += f"{np.nanmax(error, initial=0):.3f} from {ATTENUATION_DB_KM} dB/km"
    yield "rays between faults", figures, not faulty
    yield from faulty


def usage_rows(soak: Soak, minutes: float) -> Iterator[Row]:
    """Medians, as the receive buffer fills and is freed every few seconds."""
    usage = np.array(soak.usage)
    fifths = np.array([np.median(part, axis=0) for part in np.array_split(usage, 5)])
    for name, medians, peak in zip(_USAGE, fifths.T, usage.max(axis=0), strict=True):
        yield name, f"by fifths {' '.join(f'{m:.0f}' for m in medians)}; peak {peak:.0f}", None
    growth, judged = fifths[-1, 0] / fifths[1, 0] - 1, minutes >= MEMORY_MINUTES
    figures = f"{growth:+.1%} from the second fifth to the last"
    figures += "" if judged else f"; not judged under {MEMORY_MINUTES} minutes"
    yield "memory", figures, abs(growth) <= MEMORY_TOLERANCE if judged else None


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    if not 0.1 <= options.minutes <= MAX_MINUTES or options.seed < 0:
        parser.error(f"--minutes must be 0.1 to {MAX_MINUTES}, and --seed zero or more")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that it cleans up
    with tempfile.TemporaryDirectory(prefix="dualwave-soak-") as folder, ExitStack() as stack:
        soak, passed = Soak(Path(folder), options.seed, stack), False
        try:
            soak.run(60 * options.minutes)
            faults = f"{soak.inflicted.total()} of {len(soak.inflicted)} kinds, seed {options.seed}"
            rows = [("faults", faults, None), *count_rows(soak), *ray_rows(soak)]
            rows += usage_rows(soak, options.minutes)
            verdicts = ["" if ok is None else "ok" if ok else "FAILED" for *_, ok in rows]
            for (name, figures, _), verdict in zip(rows, verdicts, strict=True):
                print(f"{name:<21}{verdict:<8}{figures}")
            passed = "FAILED" not in verdicts
        finally:
            if not passed:
                lines = (soak.folder / "log").read_text().splitlines()
                print("The daemon's log ends:", *lines[-40:], sep="\n", file=sys.stderr)
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())
