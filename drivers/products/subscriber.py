"""Published rays as NumPy arrays."""

import logging
import math
import time
from typing import Self

import zmq

from dualwave.drivers.products.messages import DEFAULT_ENDPOINT, TOPIC, Ray, check_endpoint, decode
from dualwave.processor.errors import InputError

log = logging.getLogger(__name__)

_WAKE_MS = 100
_MAX_MESSAGE_BYTES = 2**26  # 500 fields of the longest ray


class Subscriber:
    """Iterates over the rays published at `endpoint`, until `timeout_s` passes without one.

        with Subscriber("tcp://127.0.0.1:5556") as rays:
            for ray in rays:
                print(ray.azimuth_deg, ray.fields["specific_attenuation"])

    The publisher may start later, or restart. `missed` counts the rays lost between those
    received. A subscriber belongs to one thread.
    """

    def __init__(self, endpoint: str = DEFAULT_ENDPOINT, timeout_s: float | None = None) -> None:
        check_endpoint(endpoint)
        if timeout_s is not None and not timeout_s >= 0:
            raise InputError(f"a timeout of {timeout_s} s: it must be zero or more")
        self.missed = 0
        self._endpoint = endpoint
        self._timeout_s = math.inf if timeout_s is None else timeout_s
        self._last: Ray | None = None
        self._warned = False
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.SUB)
        self._socket.linger = 0
        self._socket.maxmsgsize = _MAX_MESSAGE_BYTES
        self._socket.tcp_keepalive = 1  # notices a host that has lost power
        self._socket.tcp_keepalive_idle = self._socket.tcp_keepalive_intvl = 5
        self._socket.ipv6 = endpoint.startswith("tcp://[")
        self._socket.subscribe(TOPIC)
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
            if not left_ms:
                break
        raise StopIteration

    def _receive(self) -> Ray | None:
        try:
            ray = decode(self._socket.recv_multipart()[-1])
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
        self._socket.close()
        self._context.term()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
