"""The two ends that the daemon is measured between and beside, each in a process of its own.

`send` is two radars on loopback that do little but copy bytes. It prints their addresses, waits
for a line, sends, and prints what it sent. `discard` receives, and prints how much and until when.
"""

import json
import socket
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import msgpack
import zmq

from bench.echoes import CLOUD, POOL, RAIN, Packets, Scene
from dualwave.drivers.iq.zmq_pulses import encode
from dualwave.processor.radar import BANDS, Band

SCENES = {"rain": RAIN, "cloud": CLOUD}
_TIMEOUT_S = 30
_QUEUE_MESSAGES = 8
_QUIET_S = 0.5  # ZeroMQ does not say when a sender has finished


class IwrfRadar:
    def __init__(self, scene: Scene, band: Band, block: int) -> None:
        self._packets, self._block = Packets(scene, band), block
        self._server = socket.create_server(("127.0.0.1", 0))
        self._server.settimeout(_TIMEOUT_S)
        self.address = f"iwrf://127.0.0.1:{self._server.getsockname()[1]}"

    def meet(self) -> int:
        self._link = self._server.accept()[0]
        self._link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        self._link.sendall(self._packets.metadata)
        return len(self._packets.metadata)

    def send(self, first: int) -> int:
        self._link.sendall(packets := self._packets.stamped(first, self._block))
        return len(packets)


class ZmqRadar:
    def __init__(self, scene: Scene, band: Band, block: int) -> None:
        pool, self._scene = scene.pulses(band, *scene.samples(band)), scene
        self._messages = {}
        for first in range(0, POOL, block):
            topic, header, samples = encode(pool[first : first + block])
            angles = {"azimuth_deg": 0.0, "elevation_deg": scene.elevation_deg}
            self._messages[first] = topic, msgpack.unpackb(header) | angles, samples
        self._socket = zmq.Context.instance().socket(zmq.XPUB)
        self._socket.setsockopt(zmq.XPUB_NODROP, True)  # waits for the receiver, as TCP does
        self._socket.sndhwm, self._socket.linger = _QUEUE_MESSAGES, 0
        self._socket.rcvtimeo = self._socket.sndtimeo = 1000 * _TIMEOUT_S
        self.address = f"zmq+tcp://127.0.0.1:{self._socket.bind_to_random_port('tcp://127.0.0.1')}"

    def meet(self) -> int:
        self._socket.recv()  # its subscription
        return 0

    def send(self, first: int) -> int:
        topic, header, samples = self._messages[first % POOL]
        header["number"], header["time_ns"] = first + 1, self._scene.time_ns(first + 1)
        frames = topic, msgpack.packb(header), samples
        self._socket.send_multipart(frames, copy=False)
        return sum(map(len, frames))


def send(
    protocol: str, scene: str, block: int, dwell: int, seconds: float, pulses_per_s: float | None
) -> None:
    """Whole dwells for that long, `block` pulses at a time, and one block more to end the last."""
    kind = IwrfRadar if protocol == "iwrf" else ZmqRadar
    long, short = radars = [kind(SCENES[scene], band, block) for band in BANDS]
    print(json.dumps([radar.address for radar in radars]), flush=True)
    if not sys.stdin.readline():
        return
    size = sum(radar.meet() for radar in radars)
    began_s, first, completed_s = time.monotonic(), 0, []
    while not completed_s or completed_s[-1] < began_s + seconds or first % dwell == 0:
        if pulses_per_s:
            time.sleep(max(began_s + first / pulses_per_s - time.monotonic(), 0))
        size += long.send(first)
        if (first + block) % dwell == 0:  # so a block must be less than a dwell
            completed_s.append(time.monotonic())
        size += short.send(first)
        first += block
    sent = {"pulses": first, "bytes": size, "began_s": began_s, "completed_s": completed_s}
    print(json.dumps(sent), flush=True)
    sys.stdin.readline()  # the links stay open until all has been read


def _drain_iwrf(address: str) -> tuple[int, float]:
    buffer, size, last_s = bytearray(1 << 18), 0, 0.0
    with socket.create_connection(("127.0.0.1", int(address.rpartition(":")[2]))) as link:
        while count := link.recv_into(buffer):
            size, last_s = size + count, time.monotonic()
    return size, last_s


def _drain_zmq(address: str) -> tuple[int, float]:
    size, last_s = 0, 0.0
    with zmq.Context() as context, context.socket(zmq.SUB) as link, suppress(zmq.Again):
        link.rcvhwm, link.rcvtimeo = _QUEUE_MESSAGES, 1000 * _TIMEOUT_S
        link.subscribe(b"")
        link.connect(address.removeprefix("zmq+"))
        size = len(link.recv())
        link.rcvtimeo = int(1000 * _QUIET_S)
        while True:
            size, last_s = size + len(link.recv(copy=False)), time.monotonic()
    return size, last_s


def discard(addresses: list[str]) -> None:
    drain = _drain_iwrf if addresses[0].startswith("iwrf") else _drain_zmq
    with ThreadPoolExecutor() as pool:
        sizes, times_s = zip(*pool.map(drain, addresses), strict=True)
    print(json.dumps({"bytes": sum(sizes), "ended_s": max(times_s)}))


if __name__ == "__main__":
    {"send": send, "discard": discard}[sys.argv[1]](**json.loads(sys.argv[2]))
