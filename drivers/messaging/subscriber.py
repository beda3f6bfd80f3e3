"""Published rays as NumPy arrays."""

import logging
import math
import time
from pathlib import Path
from typing import Any, Self

import zmq

from dualwave.drivers.messaging.auth import ClientKeys
from dualwave.drivers.messaging.messages import (
    DEFAULT_ENDPOINT,
    STATUS_TOPIC,
    TOPIC,
    Ray,
    check_endpoint,
    decode,
    decode_status,
)
from dualwave.processor.errors import InputError

log = logging.getLogger(__name__)

_WAKE_MS = 100
_MAX_MESSAGE_BYTES = 2**26  # 500 fields of the longest ray
_REFUSALS: dict[int, str] = {  # after these ZeroMQ does not try again
    zmq.EVENT_HANDSHAKE_FAILED_AUTH: "our public key is not in its security.clients",
    zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL: "either both ends must use keys, or neither",
}


class Subscriber:
    """Iterates over the rays published at `endpoint`, until `timeout_s` passes without one.

        with Subscriber("tcp://127.0.0.1:5556") as rays:
            for ray in rays:
                print(ray.azimuth_deg, ray.fields["specific_attenuation"])

    The publisher may start later, or restart. `missed` counts the rays lost between those
    received, and `status` is the newest status message met while iterating, or None. Encrypted
    rays need two files: `server_key`, the publisher's public key, and `key`, our secret one. If
    the publisher refuses us, iterating raises `InputError`. A subscriber belongs to one thread.
    """

    def __init__(
        self,
        endpoint: str = DEFAULT_ENDPOINT,
        timeout_s: float | None = None,
        *,
        server_key: Path | str | None = None,
        key: Path | str | None = None,
    ) -> None:
        check_endpoint(endpoint)
        if timeout_s is not None and not timeout_s >= 0:
            raise InputError(f"a timeout of {timeout_s} s: it must be zero or more")
        keys = None
        if server_key is not None and key is not None:
            keys = ClientKeys.read(Path(server_key), Path(key))
        elif server_key is not None or key is not None:
            raise InputError("give both keys, the server's public one and our secret one")
        self.missed = 0
        self.status: dict[str, Any] | None = None
        self._endpoint = endpoint
        self._timeout_s = math.inf if timeout_s is None else timeout_s
        self._last: Ray | None = None
        self._warned = self._hung_up = False
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.SUB)
        self._socket.linger = 0
        self._socket.maxmsgsize = _MAX_MESSAGE_BYTES
        self._socket.tcp_keepalive = 1  # notices a host that has lost power
        self._socket.tcp_keepalive_idle = self._socket.tcp_keepalive_intvl = 5
        self._socket.ipv6 = endpoint.startswith("tcp://[")
        self._socket.subscribe(STATUS_TOPIC)
        self._socket.subscribe(TOPIC)
        if keys:
            keys.secure(self._socket)
        self._monitor = self._socket.get_monitor_socket(
            sum(_REFUSALS) | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
        )
        try:
            self._socket.connect(endpoint)
        except zmq.ZMQError as error:
            self.close()
            cause = zmq.strerror(error.errno or 0)
            raise InputError(f"cannot connect to {endpoint}: {cause}") from None

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Ray:
        deadline = time.monotonic() + self._timeout_s
        while not self._socket.closed:
            left_ms = max(0, 1000 * (deadline - time.monotonic()))
            if self._socket.poll(math.ceil(min(left_ms, _WAKE_MS))) and (ray := self._receive()):
                return ray
            self._check_handshakes()
            if not left_ms:
                break
        raise StopIteration

    def _check_handshakes(self) -> None:
        while self._monitor.poll(0):
            from zmq.utils.monitor import recv_monitor_message  # with asyncio, slow to import

            if cause := _REFUSALS.get(recv_monitor_message(self._monitor)["event"]):
                raise InputError(f"{self._endpoint} refused us: {cause}")
            if not self._hung_up:
                log.warning("%s hung up as we connected; check the server key", self._endpoint)
            self._hung_up = True

    def _receive(self) -> Ray | None:
        frames = self._socket.recv_multipart()
        try:
            if frames[0] == STATUS_TOPIC:
                self.status = decode_status(frames[-1])
                return None
            ray = decode(frames[-1])
        except InputError as error:
            if not self._warned:
                log.warning("%s: skipping messages that cannot be read: %s", self._endpoint, error)
            self._warned = True
            return None
        if self._last and self._last.stream == ray.stream:
            self.missed += max(0, ray.sequence - self._last.sequence - 1)
        self._last = ray
        return ray

    def close(self) -> None:
        if self._socket.closed:
            return
        while self._monitor.poll(0):  # ZeroMQ's own thread would wait for ever on a full monitor
            self._monitor.recv_multipart()
        self._socket.disable_monitor()
        self._monitor.close()
        self._socket.close()
        self._context.term()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
