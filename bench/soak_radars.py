"""The soak's two radars, and what can go wrong with them. Each counts the pulses it delivers."""

import contextlib
import socket
import struct
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import zmq

from dualwave.drivers.iq.iwrf import IwrfEncoder
from dualwave.drivers.iq.iwrf.packets import PULSE_BYTES
from dualwave.drivers.iq.zmq_pulses import encode
from dualwave.processor.blocks import Pulses
from dualwave.processor.radar import Gates, Radar

ATTENUATION_DB_KM = 0.3
DWELL_MS = 50
TIMEOUT_S = 20  # for anything that the daemon should do at once
_GATE_COUNTS = 300, 400, 500
_GATE_M = 50.0
_PRTS_NS = 800_000, 1_000_000, 1_250_000
_BLOCK_S = 0.025
_MOST_PULSES = 200  # in a block
_POOL_MS = 1200


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def _pool(rng: np.random.Generator, attenuation_db_km: float) -> np.ndarray:
    """Samples for each millisecond of a cycle, as (millisecond, gate, 2).

    The echo tilts by 0.3 dB/km from one dwell to the next, so dwells that are wrongly paired
    give an attenuation that is off by 0.15 dB/km or more.
    """
    range_km = np.arange(max(_GATE_COUNTS)) * _GATE_M / 1e3
    tilt_db_km = 0.3 * (np.arange(_POOL_MS) // DWELL_MS % 6 - 2.5)
    echo_db = np.outer(tilt_db_km, range_km - range_km.mean()) - 2 * attenuation_db_km * range_km
    counts = 1500 * 10 ** (echo_db[..., None] / 20) * rng.standard_normal((*echo_db.shape, 2))
    return counts.round().astype(np.int16)


class ScriptedRadar(ABC):
    """Sends in real time from `run`. Hold `lock` to inflict a fault."""

    address: str

    def __init__(self, frequency_ghz: float, attenuation_db_km: float, seed: list[int]) -> None:
        self.lock = threading.Lock()
        self.delivered = 0  # whole pulses that went to a connected daemon
        self.clock_ns = time.time_ns() - time.monotonic_ns()  # its clock, less the monotonic one
        self._rng = np.random.default_rng(seed)
        self._pool = _pool(self._rng, attenuation_db_km)
        self._frequency_ghz, self._port = frequency_ghz, free_port()
        self._gates, self._prt_ns = _GATE_COUNTS[1], _PRTS_NS[1]
        self._number, self._next_ns, self._early_ns = 1, 0, 0
        self._listen()

    @abstractmethod
    def close(self) -> None: ...
    @abstractmethod
    def cut_packet(self) -> None: ...
    @abstractmethod
    def garbage(self) -> None: ...
    @abstractmethod
    def false_length(self) -> None: ...
    @abstractmethod
    def stall(self) -> None: ...
    @abstractmethod
    def _listen(self) -> None:
        """Binds its port."""

    @abstractmethod
    def _await_daemon(self) -> None: ...
    @abstractmethod
    def _transmit(self, pulses: Pulses) -> None: ...

    def run(self, stop: threading.Event) -> None:
        with self.lock:
            self._await_daemon()
            self._next_ns = time.monotonic_ns()
        while not stop.wait(_BLOCK_S):
            with self.lock:
                for pulses in self._due():
                    self._send(pulses)

    def restart(self) -> None:
        self.close()
        self._pause()
        self._listen()
        self._await_daemon()
        self._miss()
        self._number = 1

    def silence(self) -> None:
        time.sleep(self._rng.uniform(1.5, 3))
        self._miss()

    def not_finite(self) -> None:
        pulses = self._next(40)
        iq = pulses.stored().astype(np.float32)
        iq[self._rng.choice(40, 4, replace=False), 7, 0] = np.nan, np.nan, np.inf, -np.inf
        self._send(replace(pulses, samples=iq.reshape(-1)))

    def lost_pulses(self) -> None:
        self._send(self._next(150)[self._rng.random(150) < 0.5])

    def repeated_pulses(self) -> None:
        pulses = self._next(100)
        self._send(pulses)
        self._send(pulses[self._rng.integers(99) :])

    def reordered_pulses(self) -> None:
        self._send(self._next(100)[np.argsort(np.arange(100) + self._rng.normal(0, 10, 100))])

    def absurd_time(self) -> None:
        pulses = self._next(40)
        pulses.time_ns[self._rng.integers(40)] = self._rng.choice([0, 10**18, 3 * 10**18])
        self._send(pulses)

    def new_gates(self) -> None:
        self._gates = int(self._rng.choice([n for n in _GATE_COUNTS if n != self._gates]))

    def new_pulse_rate(self) -> None:
        self._prt_ns = int(self._rng.choice([n for n in _PRTS_NS if n != self._prt_ns]))

    def burst(self) -> None:
        """The next five seconds of pulses come at once."""
        self._early_ns += 5 * 10**9

    def _pause(self) -> None:
        time.sleep(self._rng.uniform(0.2, 2.5))

    def _miss(self) -> None:
        for _ in self._due():
            pass

    def _due(self) -> Iterator[Pulses]:
        count = (time.monotonic_ns() + self._early_ns - self._next_ns) // self._prt_ns
        for first in range(0, count, _MOST_PULSES):
            yield self._next(min(count - first, _MOST_PULSES))

    def _next(self, count: int) -> Pulses:
        gates, prt_s = Gates(1000.0, _GATE_M, self._gates), self._prt_ns / 1e9
        radar = Radar(gates, self._frequency_ghz, prt_s, noise_dbm=-115.0, radar_constant_db=60.0)
        time_ns = self.clock_ns + self._next_ns + self._prt_ns * np.arange(count)
        number = self._number + np.arange(count)
        self._next_ns, self._number = self._next_ns + count * self._prt_ns, self._number + count
        iq = self._pool[time_ns // 10**6 % _POOL_MS, : self._gates]
        return Pulses.from_iq(radar, iq, time_ns, 0.0, 1.0, scale=1e-6, number=number)

    def _send(self, pulses: Pulses) -> None:
        self._transmit(pulses)
        self.delivered += len(pulses)


class IwrfRadar(ScriptedRadar):
    _link: socket.socket | None = None

    def close(self) -> None:
        if self._link:
            self._link.close()
        self._server.close()

    def cut_packet(self) -> None:
        self._link.sendall(self._packet()[: -self._rng.integers(1, 1000)])
        self._link.close()
        self._await_daemon()
        self._miss()

    def garbage(self) -> None:
        self._link.sendall(self._rng.bytes(self._rng.integers(1, 100_000)))

    def false_length(self) -> None:
        packet = bytearray(self._packet())
        length_at = len(packet) - (PULSE_BYTES + 4 * self._gates) + 4  # metadata may come first
        struct.pack_into("<i", packet, length_at, self._rng.choice([-1, 0, 300, 2**31 - 1]))
        self._link.sendall(packet)

    def stall(self) -> None:
        packet = self._packet()
        self._link.sendall(packet[:-500])
        self._pause()
        self._link.sendall(packet[-500:])
        self.delivered += 1

    def _packet(self) -> bytes:
        return self._encoder.encode(self._next(1))

    def _listen(self) -> None:
        self.address = f"iwrf://127.0.0.1:{self._port}"
        self._server = socket.create_server(("127.0.0.1", self._port))
        self._server.settimeout(TIMEOUT_S)

    def _await_daemon(self) -> None:
        self._link, self._encoder = self._server.accept()[0], IwrfEncoder()
        self._link.settimeout(TIMEOUT_S)

    def _transmit(self, pulses: Pulses) -> None:
        self._link.sendall(self._encoder.encode(pulses))


class ZmqRadar(ScriptedRadar):
    def close(self) -> None:
        self._socket.context.destroy(linger=1000)

    def cut_packet(self) -> None:
        """ZeroMQ never hands over part of a message, so the radar itself cuts one short."""
        topic, header, samples = encode(self._next(20))
        self._socket.send_multipart([topic, header, samples[: -self._rng.integers(1, 1000)]])

    def garbage(self) -> None:
        frames = [self._rng.bytes(size) for size in self._rng.integers(1, 100_000, 3)]
        self._socket.send_multipart([b"pulses", *frames[: self._rng.integers(4)]])

    def false_length(self) -> None:
        topic, header, samples = encode(self._next(20))
        self._socket.send_multipart([topic, header, samples * 2])

    def stall(self) -> None:
        self._pause()

    def _listen(self) -> None:
        self.address = f"zmq+tcp://127.0.0.1:{self._port}"
        self._socket = zmq.Context().socket(zmq.XPUB)
        self._socket.setsockopt(zmq.XPUB_NODROP, True)  # or it could not know what it delivered
        self._socket.rcvtimeo = self._socket.sndtimeo = 1000 * TIMEOUT_S
        self._socket.bind(self.address.removeprefix("zmq+"))

    def _await_daemon(self) -> None:
        self._socket.recv()  # its subscription

    def _transmit(self, pulses: Pulses) -> None:
        self._socket.send_multipart(encode(pulses))


@contextlib.contextmanager
def holding(*radars: ScriptedRadar) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        for radar in radars:
            stack.enter_context(radar.lock)
        yield
