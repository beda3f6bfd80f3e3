"""Serves a simulation on loopback as a radar would: at its own pace, whoever is listening."""

import heapq
import logging
import os
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from typing import Literal, Self

import zmq

from dualwave.drivers.iq import zmq_pulses
from dualwave.drivers.iq.iwrf import IwrfEncoder
from dualwave.processor.blocks import Pulses
from dualwave.processor.errors import InputError
from dualwave.processor.radar import BANDS, Band
from dualwave.simulators import Simulation

log = logging.getLogger(__name__)

_HOST = "127.0.0.1"
_TICK_S = 0.02  # pulses leave this often, by the wall clock
_BACKLOG_BYTES = 16 << 20  # a client further behind than this loses pulses
_BACKLOG_MESSAGES = 256
_LINGER_S = 2.0  # for clients to take the last pulses


class RadarServer:
    """One port for each band; 0 takes a free one. `sources` holds the addresses to connect to."""

    def __init__(self, protocol: Literal["iwrf", "zmq"], ports: tuple[int, int] = (0, 0)) -> None:
        self._outlets: dict[Band, _IwrfOutlet | _ZmqOutlet] = {}
        self._stop = threading.Event()
        with ExitStack() as stack:
            for band, port in zip(BANDS, ports, strict=True):
                try:
                    outlet = _IwrfOutlet(port) if protocol == "iwrf" else _ZmqOutlet(port)
                except (OSError, zmq.ZMQError) as error:
                    cause = os.strerror(error.errno or 0)
                    raise InputError(f"cannot serve on {_HOST}:{port}: {cause}") from None
                stack.enter_context(closing(outlet))
                self._outlets[band] = outlet
            self._close = stack.pop_all().close
        self.sources = {band: outlet.source for band, outlet in self._outlets.items()}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._close()

    def stop(self) -> None:
        """Makes `serve` return. Any thread may call this."""
        self._stop.set()

    def serve(self, sim: Simulation, seconds: float, speed: float, *, wait: bool = False) -> None:
        """Sends `seconds` of pulses at `speed` times real time, or as fast as they can be made.

        With `wait`, the first pulse is held until each band has a client.
        """
        while wait and not all(outlet.has_clients() for outlet in self._outlets.values()):
            if self._stop.wait(_TICK_S):
                return

        def ticks(band: Band) -> Iterator[tuple[float, Band, Pulses]]:
            for block in sim.pulses(band, seconds):
                size = max(1, int(min(_TICK_S * speed * getattr(sim, band).prf_hz, len(block))))
                for start in range(0, len(block), size):
                    pulses = block[start : start + size]
                    yield (pulses.time_ns[-1] - sim.start_ns) / 1e9 / speed, band, pulses

        began_s, warned = None, False
        for due_s, band, pulses in heapq.merge(*map(ticks, BANDS), key=lambda tick: tick[0]):
            began_s = began_s or time.monotonic()
            early_s = began_s + due_s - time.monotonic()
            if self._stop.wait(max(early_s, 0)):
                return
            if early_s < -5 and not warned:
                warned = True
                log.warning("this machine cannot simulate at %g times real time", speed)
            self._outlets[band].send(pulses)
        deadline_s = time.monotonic() + _LINGER_S
        while sum(outlet.flush() for outlet in self._outlets.values()):
            if time.monotonic() > deadline_s or self._stop.wait(_TICK_S):
                return


@dataclass
class _Client:
    connection: socket.socket
    encoder: IwrfEncoder = field(default_factory=IwrfEncoder)  # its own: metadata comes first
    backlog: bytearray = field(default_factory=bytearray)
    has_stalled: bool = False


class _IwrfOutlet:
    def __init__(self, port: int) -> None:
        self._listener = socket.create_server((_HOST, port))
        self._listener.setblocking(False)
        self._clients: list[_Client] = []
        self.source = f"iwrf://{_HOST}:{self._listener.getsockname()[1]}"

    def has_clients(self) -> bool:
        while True:
            try:
                connection, _ = self._listener.accept()
            except OSError:  # nobody is waiting, or they have already gone
                return bool(self._clients)
            connection.setblocking(False)
            self._clients.append(_Client(connection))

    def send(self, pulses: Pulses) -> None:
        if not self.has_clients():
            return
        for client in self._clients:
            if len(client.backlog) < _BACKLOG_BYTES:
                client.backlog += client.encoder.encode(pulses)
            elif not client.has_stalled:
                client.has_stalled = True
                log.warning("a client of %s is not keeping up, and loses pulses", self.source)
        self.flush()

    def flush(self) -> int:
        """Sends what can go without waiting, and returns the number of bytes left."""
        for client in self._clients.copy():
            try:
                del client.backlog[: client.connection.send(client.backlog)]
            except BlockingIOError:
                pass
            except OSError:
                client.connection.close()
                self._clients.remove(client)
        return sum(len(client.backlog) for client in self._clients)

    def close(self) -> None:
        for client in self._clients:
            client.connection.close()
        self._listener.close()


class _ZmqOutlet:
    def __init__(self, port: int) -> None:
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.XPUB)  # a PUB that reports its subscribers
        self._socket.sndhwm = _BACKLOG_MESSAGES
        self._subscriptions = 0
        try:
            self._socket.bind(f"tcp://{_HOST}:{port or '*'}")
        except zmq.ZMQError:
            self.close()
            raise
        self.source = "zmq+" + self._socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def has_clients(self) -> bool:
        while self._socket.poll(0):
            self._subscriptions += {b"\1": 1, b"\0": -1}.get(self._socket.recv()[:1], 0)
        return self._subscriptions > 0

    def send(self, pulses: Pulses) -> None:
        if self.has_clients():
            self._socket.send_multipart(zmq_pulses.encode(pulses))

    def flush(self) -> int:
        return 0  # ZeroMQ sends in the background, and lingers when closed

    def close(self) -> None:
        self._context.destroy(linger=int(1000 * _LINGER_S))
