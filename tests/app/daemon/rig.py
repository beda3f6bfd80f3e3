"""Scripted radars, the daemon as a process, and a subscriber. Nothing here has a thread."""

import os
import re
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import zmq

from dualwave.drivers import read_archive
from dualwave.drivers.iq import zmq_pulses
from dualwave.drivers.iq.iwrf.encoder import IwrfEncoder
from dualwave.drivers.messaging.messages import STATUS_TOPIC, decode, decode_status
from dualwave.processor.blocks import Pulses
from dualwave.processor.fields import Flag
from dualwave.processor.radar import BANDS, Gates, Radar

TIMEOUT_S = 90  # only a failure waits this long, or a cold cache
DWELL_NS = 10**8
LONG = Radar(Gates(1000, 150, 32), 2.8, 0.002, -110.0, 70.0, 1.0, 1.0, 0.93)
RADARS = {"long": LONG, "short": replace(LONG, frequency_ghz=9.4)}
PULSES = 50  # a dwell


class Server:
    """One band's radar. `sent` counts the pulses that should be received."""

    def __init__(self, radar):
        self.radar, self.sent, self.number = radar, 0, 0
        self._random = np.random.default_rng(round(radar.frequency_ghz))

    def pulses(self, from_ns, dwells):
        step_ns = round(self.radar.prt_s * 1e9)
        index = np.arange(dwells * DWELL_NS // step_ns)
        iq = 1e-3 * self._random.standard_normal((len(index), self.radar.gates.count, 2))
        number, self.number = self.number + index, self.number + len(index)
        return Pulses.from_iq(self.radar, iq, from_ns + step_ns * index, 10.0, 1.0, number=number)


class IwrfServer(Server):
    """It refuses connections until it first has something to send."""

    def __init__(self, radar):
        super().__init__(radar)
        self._listener, self._link, self.encode = socket.socket(), None, IwrfEncoder().encode
        self._listener.bind(("127.0.0.1", 0))
        self._listener.settimeout(TIMEOUT_S)
        self.source = f"iwrf://127.0.0.1:{self._listener.getsockname()[1]}"

    def listen(self):
        self._listener.listen()

    def connect(self):
        if not self._link:
            self.listen()
            self._link, _ = self._listener.accept()
            self._link.settimeout(TIMEOUT_S)
            self._link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def send(self, pulses):
        self.send_bytes(self.encode(pulses), len(pulses))

    def send_bytes(self, data, whole_pulses):
        self._link.sendall(data)
        self.sent += whole_pulses

    def hang_up(self):
        if self._link:
            self._link.close()
        self._link, self.encode = None, IwrfEncoder().encode

    def close(self):
        self.hang_up()
        self._listener.close()


class ZmqServer(Server):
    def __init__(self, radar):
        super().__init__(radar)
        self.socket, self._subscribed = zmq.Context.instance().socket(zmq.XPUB), False
        self.socket.rcvtimeo, self.socket.linger = 1000 * TIMEOUT_S, 0
        self.source = f"zmq+tcp://127.0.0.1:{self.socket.bind_to_random_port('tcp://127.0.0.1')}"
        self.close = self.socket.close

    def listen(self):
        pass

    def connect(self):
        self._subscribed = self._subscribed or self.socket.recv()

    def send(self, pulses):
        self.socket.send_multipart(zmq_pulses.encode(pulses))
        self.sent += len(pulses)


class Rig:
    """The daemon works in `folder`, where it archives to `rays` and reads `site.toml`."""

    def __init__(self, folder, short=IwrfServer, radars=RADARS):
        self.folder, self.now_ns, self._stack = folder, 1_700_000_000 * 10**9, ExitStack()
        self.long, self.short = IwrfServer(radars["long"]), short(radars["short"])
        self.servers = {"long": self.long, "short": self.short}
        for server in self.servers.values():
            self._stack.callback(server.close)
        self.endpoint = f"ipc://{self._stack.enter_context(tempfile.TemporaryDirectory())}/rays"
        self.configure()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._stack.close()

    def configure(self, *lines):
        defaults = [f'{band}.source = "{server.source}"' for band, server in self.servers.items()]
        defaults += ['output.archive = "rays"', f'output.publish = "{self.endpoint}"']
        defaults += ["daemon.patience_s = 0.8"]
        by_key = {line.split("=")[0]: line for line in (*defaults, *lines)}
        (self.folder / "site.toml").write_text("\n".join(by_key.values()))

    def spawn(self, *options, env=None, stderr=None):
        command = [sys.executable, Path(__file__).with_name("launch.py"), "run", "-c", "site.toml"]
        env = {k: v for k, v in (env or os.environ).items() if env or k != "NOTIFY_SOCKET"}
        with (self.folder / "log").open("a") as log:
            process = subprocess.Popen(
                [*command, *options], cwd=self.folder, env=env, stderr=stderr or log
            )
        self._stack.enter_context(process)
        self._stack.callback(process.kill)
        return process

    def subscriber(self, keys=None, **options):
        link = self._stack.enter_context(closing(zmq.Context.instance().socket(zmq.SUB)))
        for name, value in {"linger": 0, "subscribe": b"", **options}.items():
            link.set(getattr(zmq, name.upper()), value)
        if keys:
            keys.secure(link)
        link.connect(self.endpoint)
        return link

    def start(self, late=False, keys=None, **how):
        """Returns once the first status has come, so no ray will be missed."""
        self.rays, self.status, self._given = [], None, 0
        for server in self.servers.values():
            server.sent = 0
            if not late:
                server.listen()
        self.process, self._link = self.spawn(**how), self.subscriber(keys)
        self.until(lambda: self.status)
        return self

    def until(self, condition, meanwhile=None):
        deadline = time.monotonic() + TIMEOUT_S
        while not (result := condition()):
            ended = self.process.poll() is not None and not self._link.poll(200)
            assert time.monotonic() < deadline and not ended, (self.status, self.log)
            if meanwhile:
                meanwhile()
            self._link.poll(20)
            while self._link.poll(0):
                topic, frame = self._link.recv_multipart()
                if topic == STATUS_TOPIC:
                    self.status = decode_status(frame)
                else:
                    self.rays.append(decode(frame))
        return result

    def next(self, dwells):
        """Each band's pulses for the next dwells, once both radars are connected."""
        for server in self.servers.values():
            server.connect()
        from_ns, self.now_ns = self.now_ns, self.now_ns + dwells * DWELL_NS
        return [server.pulses(from_ns, dwells) for server in self.servers.values()]

    def send(self, dwells, **changes):
        """Sends the next dwells. `long` or `short` is a function that alters that band's."""
        for band, pulses in zip(BANDS, self.next(dwells), strict=True):
            if len(pulses := changes.get(band, lambda same: same)(pulses)):
                self.servers[band].send(pulses)

    def resume(self, dwells):
        """As in real time, a band that was given up on is heard before the other ends a dwell."""
        first = dict(zip(BANDS, self.next(1), strict=True))
        for part in slice(None, 10), slice(10, None):  # ten pulses do not end a dwell
            for band in BANDS:
                self.servers[band].send(first[band][part])
            self.received()
        self.send(dwells - 1)

    def received(self):
        self.until(
            lambda: all(self.count(b, "pulses_received") == self.servers[b].sent for b in BANDS)
        )

    def settle(self):
        """Waits until each pulse sent is used or dropped. Gives the rays since the last time."""
        self.until(self._balanced)
        rays, self._given = self.rays[self._given :], len(self.rays)
        assert [ray.sequence for ray in self.rays] == list(range(self.status["rays_published"]))
        assert not (self.folder / "compiled_late").exists()
        return rays

    def _balanced(self):
        return len(self.rays) == self.status["rays_published"] and all(
            self.servers[name].sent
            == band["pulses_received"]
            == band["pulses_used"] + sum(band["pulses_dropped"].values())
            for name, band in self.status["bands"].items()
        )

    def stop(self):
        """SIGTERM, after which every count must balance."""
        self.process.terminate()
        self.until(lambda: self.status["state"] == "stopped")
        assert self.process.wait(TIMEOUT_S) == 0, self.log
        self.settle()
        given = {"archive": len(self.rays), "raw": self.long.sent + self.short.sent}
        for name, written in self.status["written"].items():
            assert written + self.status["not_written"][name] == given[name]
        assert not any(self.status["queued_bytes"].values()) and "Traceback" not in self.log

    @contextmanager
    def fault(self, name):
        """One of those in launch.py."""
        (self.folder / name).touch()
        yield
        (self.folder / name).unlink()

    def count(self, band, *keys):
        value = self.status["bands"][band]
        for key in keys:
            value = value.get(key, 0)
        return value

    @contextmanager
    def counting(self, band, *keys, more):
        before = self.count(band, *keys)
        yield
        assert self.count(band, *keys) - before == more, self.status

    @property
    def log(self):
        return (self.folder / "log").read_text()

    def logged(self, pattern):
        return self.until(lambda: re.search(pattern, self.log))

    def archived(self, name="rays"):
        return list(read_archive(self.folder / name))


def paired(rays):
    return [not (ray.fields["flags"] & Flag.BAND_MISSING).any() for ray in rays]


def silence(pulses):
    return pulses[:0]


def shifted(by_ns, rows=slice(None)):
    def shift(pulses):
        time_ns = pulses.time_ns.copy()
        time_ns[rows] += by_ns
        return replace(pulses, time_ns=time_ns)

    return shift


def assert_same_rays(blocks, rays):
    """An archive's blocks against published rays."""
    times_ns = np.concatenate([block.time_ns for block in blocks])
    np.testing.assert_allclose(times_ns - [ray.time_ns for ray in rays], 0, atol=1000)
    for name in rays[0].fields:
        ours = np.concatenate([block.fields[name].ravel() for block in blocks])
        np.testing.assert_array_equal(ours, np.concatenate([ray.fields[name] for ray in rays]))
