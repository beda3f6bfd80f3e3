"""A ZeroMQ subscription to an instrument, which binds while we connect."""

import math
import re
import sys
import time

import zmq

from dualwave.drivers.messaging.auth import ClientKeys
from dualwave.processor.errors import InputError

RETRY_S = 0.5
_EVENTS = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED
_ADDRESS = re.compile(r"zmq\+(tcp://(?:[\w.-]+|\[[\da-fA-F:.]+\]):(\d{1,5})|ipc://.+)", re.ASCII)


class Subscription:
    """It connects when its `socket` is first wanted, and again after `close`."""

    def __init__(
        self, address: str, topic: bytes, queued: int, frame_bytes: int, keys: ClientKeys | None
    ) -> None:
        match = _ADDRESS.fullmatch(address)
        if not (match and address.isprintable() and 0 < int(match[2] or 1) < 65_536):
            raise InputError(f"{address!r} is not zmq+tcp://host:port or zmq+ipc://path")
        if match[2] is None and len(match[1].encode()) > len("ipc://") + zmq.IPC_PATH_MAX_LEN:
            raise InputError(f"{address}: the path is too long for a socket")
        self._endpoint, self._topic, self._keys = match[1], topic, keys
        self._limits = queued, frame_bytes
        self._sockets: tuple[zmq.Socket, zmq.Socket] | None = None  # its own, and its monitor
        self._retry_at_s = math.inf
        self.connections = 0  # as far as `has_given_up` has looked

    @property
    def is_open(self) -> bool:
        return self._sockets is not None

    @property
    def socket(self) -> zmq.Socket:
        return self._sockets[0] if self._sockets else self._open()

    def has_given_up(self) -> bool:
        """After an oversize frame or a refused key, ZeroMQ hangs up and does not try again."""
        while self._sockets and self._sockets[1].poll(0):
            event = int.from_bytes(self._sockets[1].recv_multipart()[0][:2], sys.byteorder)
            self.connections += event == zmq.EVENT_HANDSHAKE_SUCCEEDED
            hung_up = event == zmq.EVENT_DISCONNECTED
            self._retry_at_s = time.monotonic() + RETRY_S if hung_up else math.inf
        return time.monotonic() > self._retry_at_s

    def close(self) -> None:
        if self._sockets:
            self._sockets[0].context.destroy(linger=0)
        self._sockets, self._retry_at_s = None, math.inf

    def _open(self) -> zmq.Socket:
        socket = zmq.Context().socket(zmq.SUB)
        socket.rcvhwm, socket.maxmsgsize = self._limits
        socket.tcp_keepalive, socket.tcp_keepalive_idle = 1, 5
        socket.tcp_keepalive_intvl, socket.tcp_keepalive_cnt = 2, 3
        socket.ipv6 = "://[" in self._endpoint
        socket.subscribe(self._topic)
        if self._keys:
            self._keys.secure(socket)
        monitor = socket.get_monitor_socket(_EVENTS)
        self._sockets = socket, monitor
        socket.connect(self._endpoint)
        return socket
