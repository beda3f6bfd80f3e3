"""Serves simulated pulses on loopback. Like a real radar, it never waits for a slow client."""

import heapq
import logging
import os
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, Self

import zmq

from dualwave.drivers.iq import zmq_pulses
from dualwave.drivers.iq.iwrf import IwrfEncoder
from dualwave.processor.blocks import Pulses
from dualwave.processor.errors import InputError, WarnOnce
from dualwave.processor.radar import BANDS, Band
from dualwave.simulators import Simulation

log = logging.getLogger(__name__)

_HOST = "127.0.0.1"
_TICK_S = 0.02  # pulses leave this often, by the wall clock
_BACKLOG_BYTES = 16 << 20  # a client further behind than this loses pulses
_BACKLOG_MESSAGES = 256
_LINGER_S = 2.0  # time for clients to read the last pulses
_MAX_LAG_S = 5.0  # the server warns when it is this far behind its schedule


class _Burst(NamedTuple):
    """The pulses of one band that are sent together."""

    due_s: float  # wall-clock time since the start
    band: Band
    pulses: Pulses


def _bursts(sim: Simulation, band: Band, seconds: float, speed: float) -> Iterator[_Burst]:
    """Cuts a band's pulses into one burst a tick. A burst is due at the time of its last pulse."""
    pulses_a_tick = _TICK_S * speed * getattr(sim, band).prf_hz
    for block in sim.pulses(band, seconds):
        size = max(1, int(min(pulses_a_tick, len(block))))
        for start in range(0, len(block), size):
            pulses = block[start : start + size]
            due_s = (pulses.time_ns[-1] - sim.start_ns) / 1e9 / speed
            yield _Burst(due_s, band, pulses)


class RadarServer:
    """A simulated radar with one port for each band.

    Args:
        protocol: IWRF time series over TCP, or this package's ZeroMQ pulse messages.
        ports: For the long and the short band. Port 0 takes any free port.

    Attributes:
        sources: Each band's address, as `long.source` and `short.source` take it.
    """

    def __init__(self, protocol: Literal["iwrf", "zmq"], ports: tuple[int, int] = (0, 0)) -> None:
        self._outlets: dict[Band, _IwrfOutlet | _ZmqOutlet] = {}
        self._stop = threading.Event()
        outlet_type = _IwrfOutlet if protocol == "iwrf" else _ZmqOutlet
        with ExitStack() as stack:
            for band, port in zip(BANDS, ports, strict=True):
                try:
                    outlet = outlet_type(port)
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

        warn_once = WarnOnce(log)
        streams = [_bursts(sim, band, seconds, speed) for band in BANDS]
        start_s = None
        for burst in heapq.merge(*streams, key=lambda burst: burst.due_s):
            if start_s is None:  # the clock starts once the first pulses have been simulated
                start_s = time.monotonic()
            lead_s = start_s + burst.due_s - time.monotonic()
            if self._stop.wait(max(lead_s, 0)):
                return
            if lead_s < -_MAX_LAG_S:
                warn_once(f"this machine cannot simulate at {speed:g} times real time")
            self._outlets[burst.band].send(burst.pulses)
        self._flush()

    def _flush(self) -> None:
        """Gives slow clients up to `_LINGER_S` to read the last pulses."""
        deadline_s = time.monotonic() + _LINGER_S
        while sum(outlet.flush() for outlet in self._outlets.values()):
            if time.monotonic() > deadline_s or self._stop.wait(_TICK_S):
                return


@dataclass
class _Client:
    connection: socket.socket
    # Each client has its own encoder, because a stream must begin with the metadata packets.
    encoder: IwrfEncoder = field(default_factory=IwrfEncoder)
    backlog: bytearray = field(default_factory=bytearray)
    warn_once: WarnOnce = field(default_factory=lambda: WarnOnce(log))


class _IwrfOutlet:
    """One band as an IWRF stream, to any number of TCP clients."""

    def __init__(self, port: int) -> None:
        self._listener = socket.create_server((_HOST, port))
        self._listener.setblocking(False)
        self._clients: list[_Client] = []
        self.source = f"iwrf://{_HOST}:{self._listener.getsockname()[1]}"

    def has_clients(self) -> bool:
        """Accepts any waiting connections first."""
        while True:
            try:
                connection, _ = self._listener.accept()
            except OSError:  # nobody is waiting, or they have already gone
                return bool(self._clients)
            connection.setblocking(False)
            self._clients.append(_Client(connection))

    def send(self, pulses: Pulses) -> None:
        """Queues the pulses for each client. A client whose backlog is full loses them."""
        if not self.has_clients():
            return
        for client in self._clients:
            if len(client.backlog) < _BACKLOG_BYTES:
                client.backlog += client.encoder.encode(pulses)
            else:
                client.warn_once(f"a client of {self.source} is not keeping up, and loses pulses")
        self.flush()

    def flush(self) -> int:
        """Sends what can go without waiting, and returns the number of bytes left."""
        for client in self._clients.copy():
            try:
                sent_bytes = client.connection.send(client.backlog)
                del client.backlog[:sent_bytes]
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
    """One band as ZeroMQ pulse messages."""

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
        """Counts any new subscriptions and cancellations first."""
        while self._socket.poll(0):
            event = self._socket.recv()
            if event.startswith(b"\1"):  # subscribe
                self._subscriptions += 1
            elif event.startswith(b"\0"):  # unsubscribe
                self._subscriptions -= 1
        return self._subscriptions > 0

    def send(self, pulses: Pulses) -> None:
        if self.has_clients():
            self._socket.send_multipart(zmq_pulses.encode(pulses))

    def flush(self) -> int:
        return 0  # ZeroMQ sends in the background, and lingers when closed

    def close(self) -> None:
        self._context.destroy(linger=int(1000 * _LINGER_S))
