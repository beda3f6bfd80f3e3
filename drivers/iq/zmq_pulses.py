"""Pulses over ZeroMQ, for home-built radars: a topic, a msgpack header and a block of samples.

docs/pulses.md describes the protocol.
"""

import logging
import math
import time
from collections import Counter
from contextlib import suppress

import msgpack
import zmq

from dualwave.drivers.iq.source import SILENCE_S
from dualwave.drivers.iq.zmq_decoder import DTYPES, EACH_PULSE, RADAR_KEYS, Decoder
from dualwave.drivers.iq.zmq_header import MAX_PULSES
from dualwave.drivers.messaging.auth import ClientKeys
from dualwave.drivers.messaging.subscription import RETRY_S, Subscription
from dualwave.processor.blocks import Pulses
from dualwave.processor.errors import InputError, WarnOnce
from dualwave.processor.radar import Band
from dualwave.processor.settings import BandSettings

log = logging.getLogger(__name__)

TOPIC = b"pulses"
VERSION = 1
MAX_FRAME_BYTES = 1 << 26
_QUEUE_MESSAGES, _FEWEST_QUEUED = 32, 4  # a queue of 8 halves the rate of small messages
_QUEUE_BYTES = 1 << 24
_READ_BYTES = 1 << 24  # a read ends with the message that brings it to this


def encode(pulses: Pulses) -> list[bytes]:
    """The three frames of one message."""
    radar, scan, stored = pulses.radar, pulses.scan, pulses.stored()
    if radar.gates.uneven_m is not None:
        raise InputError("a pulse message cannot hold unevenly spaced gates")
    if len(pulses) > MAX_PULSES or stored.nbytes > MAX_FRAME_BYTES:
        raise InputError(f"{len(pulses)} pulses are too many for one message; send fewer at a time")
    header = {
        "version": VERSION,
        "dtype": stored.dtype.name,
        "gates": radar.gates.count,
        "first_gate_m": radar.gates.first_m,
        "gate_spacing_m": radar.gates.spacing_m,
        "scan_mode": scan.mode,
        "sweep": scan.sweep,
        "fixed_angle_deg": scan.fixed_angle_deg,
        "name": radar.name,
        "site": radar.site.name,
        **{
            key: getattr(radar.site, key) for key in ("latitude_deg", "longitude_deg", "altitude_m")
        },
        **{key: getattr(radar, key) for key in RADAR_KEYS},
        **{key: getattr(pulses, key) for key in EACH_PULSE},
    }
    samples = stored.astype(DTYPES[stored.dtype.name], copy=False).tobytes()
    return [TOPIC, msgpack.packb(header, default=lambda value: value.tolist()), samples]


class PulseReceiver:
    """A `LiveSource` for `zmq+tcp://host:port` or `zmq+ipc://path`. The radar binds."""

    def __init__(
        self,
        address: str,
        band: Band,
        settings: BandSettings,
        counts: Counter[str],
        keys: ClientKeys | None = None,
    ) -> None:
        self._link = Subscription(address, TOPIC, _QUEUE_MESSAGES, MAX_FRAME_BYTES, keys)
        self._address = address
        self._hint = ". A wrong key for the radar looks the same" if keys else ""
        self._band, self._counts = band, counts
        self._heard_at, self._watched_at, self._fitted = 0.0, 0.0, False
        self._gathered: list[list[memoryview]] = []
        self._gathered_bytes = 0
        self._warn_once = WarnOnce(log, time.monotonic)
        self._decoder = Decoder(settings, self._warn)

    def read(self, timeout_s: float) -> list[tuple[Band, Pulses]]:
        """The messages that have arrived, waiting at most `timeout_s` for the first."""
        deadline = time.monotonic() + timeout_s
        while True:
            wait_s = max(min(deadline - time.monotonic(), RETRY_S / 2), 0)
            blocks: list[tuple[Band, Pulses]] = []
            try:
                if not self._link.is_open:
                    self._heard_at, self._fitted = time.monotonic(), False
                if self._poll(wait_s):
                    self._gather()
                    blocks = self._take()
                if not blocks or self._heard_at > self._watched_at + RETRY_S:
                    self._watch()
            except zmq.ZMQError as error:  # such as no file descriptor left
                self._warn(f"cannot connect ({error.strerror}); trying again")
                self._link.close()
                time.sleep(wait_s)
            if blocks or time.monotonic() >= deadline:
                return blocks

    def wait(self, timeout_s: float) -> bool:
        with suppress(zmq.ZMQError):  # `read` deals with one that lasts
            return self._link.is_open and self._poll(timeout_s)
        return False

    def gather(self) -> bool:
        with suppress(zmq.ZMQError):  # likewise
            return self._gather()
        return False

    def close(self) -> list[tuple[Band, Pulses]]:
        """Hangs up, and gives the messages that were still queued."""
        for _ in range(_QUEUE_MESSAGES):
            self._gather_one()
        self._link.close()
        return self._take()

    def _poll(self, timeout_s: float) -> bool:
        return bool(self._gathered or self._link.socket.poll(math.ceil(1000 * timeout_s)))

    def _watch(self) -> None:
        given_up, self._watched_at = self._link.has_given_up(), time.monotonic()
        self._counts["connections"] = self._link.connections
        if given_up:
            limit = f"{MAX_FRAME_BYTES >> 20} MiB"
            self._skip(f"a frame is over {limit} or is not ZeroMQ's, or the keys do not match")
            self._link.close()
        elif time.monotonic() > self._heard_at + SILENCE_S:
            self._warn(f"nothing has come for {SILENCE_S:g} s; connecting again{self._hint}")
            self._link.close()

    def _gather(self) -> bool:
        while len(self._gathered) < _QUEUE_MESSAGES and self._gathered_bytes < _READ_BYTES:
            if not self._gather_one():
                return self._link.is_open
        return False

    def _gather_one(self) -> bool:
        """Four frames are enough to tell that a message has too many."""
        if not (self._link.is_open and self._link.socket.poll(0)):
            return False
        frames: list[memoryview] = []
        more = True
        while more:
            frame = self._link.socket.recv(copy=False)
            self._gathered_bytes += len(frame)
            frames, more = [*frames, frame.buffer][:4], frame.more
        self._gathered.append(frames)
        self._heard_at = time.monotonic()
        if not self._fitted:
            self._fit_queue(len(frames[-1]))
        return True

    def _fit_queue(self, message_bytes: int) -> None:
        """ZeroMQ limits its queue in messages, so large ones need a shorter one.

        Only after a connection's first is that safe. A reader reports room every half a queue
        (libzmq's pipe.cpp), and later on the shorter one may count as full when it is empty.
        """
        room = _QUEUE_BYTES // max(message_bytes, 1)
        self._link.socket.rcvhwm = min(max(room, _FEWEST_QUEUED), _QUEUE_MESSAGES)
        self._fitted = True

    def _take(self) -> list[tuple[Band, Pulses]]:
        self._counts["bytes"] += self._gathered_bytes
        gathered, self._gathered, self._gathered_bytes = self._gathered, [], 0
        messages = []
        for frames in gathered:
            try:
                if frames[0] == TOPIC:
                    messages.append(self._decoder.checked(frames))
            except InputError as error:
                self._skip(str(error))
        return [(self._band, pulses) for pulses in self._decoder.blocks(messages)]

    def _skip(self, cause: str) -> None:
        self._counts["bad_messages"] += 1
        self._warn(f"skipped a message: {cause}")

    def _warn(self, cause: str) -> None:
        self._warn_once(f"{self._address}: {cause}")
