"""A radar's IWRF server, over TCP. The radar listens and we connect."""

import errno
import logging
import os
import selectors
import socket
import time
from collections import Counter
from collections.abc import Mapping
from urllib.parse import urlsplit

import numpy as np

from dualwave.drivers.iq.iwrf.buffers import Buffers
from dualwave.drivers.iq.iwrf.scanner import END, LIVE
from dualwave.drivers.iq.iwrf.stream import Stream
from dualwave.drivers.iq.source import SILENCE_S
from dualwave.processor.blocks import Pulses
from dualwave.processor.errors import InputError, WarnOnce
from dualwave.processor.radar import Band
from dualwave.processor.settings import BandSettings

log = logging.getLogger(__name__)

DEFAULT_PORT = 12_000
RETRY_S = 0.5
METADATA_WAIT_S = 2.0  # senders repeat theirs about once a second
_CONNECT_S = 3.0
_BUFFER_BYTES = 1 << 24  # the most that one read takes; well over the longest packet
_MIN_ROOM_BYTES = 1 << 20
_KEEPALIVE = {"TCP_KEEPIDLE": 5, "TCP_KEEPINTVL": 2, "TCP_KEEPCNT": 3}  # dead after 11 s


class IwrfClient:
    """A `LiveSource` for `iwrf://host:port`. Two `bands` are told apart by their radar ids."""

    def __init__(
        self, address: str, bands: Mapping[Band, BandSettings], counts: Counter[str]
    ) -> None:
        self._endpoint = _endpoint(address)
        ids = [settings.radar_id for settings in bands.values()]
        if len(ids) > 1 and (None in ids or len(set(ids)) < len(ids)):
            raise InputError(
                f"{address} carries both bands: give long.radar_id and short.radar_id, unequal"
            )
        self._address, self._bands, self._counts = address, dict(bands), counts
        self._stream = Stream([*bands.values()], counts, lambda at: f"{address}, byte {at}")
        self._socket: socket.socket | None = None
        self._selector = selectors.PollSelector()
        self._connected = False
        self._attempts = 0
        self._due = 0.0  # when to try to connect, or to give up on the try or on a silent radar
        self._patience: float | None = None  # when pulses stop waiting for metadata
        self._ids_due = 0.0
        self._outage, self._warn = WarnOnce(log, time.monotonic), WarnOnce(log, time.monotonic)
        # Bytes before `_start` may belong to Pulses, so they are never written again.
        self._buffers, self._buffer = Buffers(_BUFFER_BYTES), np.empty(0, np.uint8)
        self._start = self._stop = 0
        self._gathered, self._ended = False, ""  # whether there is news; why no more will come

    def read(self, timeout_s: float) -> list[tuple[Band, Pulses]]:
        """The whole pulses that have arrived, waiting at most `timeout_s` for the first."""
        deadline = time.monotonic() + timeout_s
        while True:
            wait_s = max(min(deadline - time.monotonic(), RETRY_S), 0)
            blocks = []
            if not self._connected:
                self._connect(wait_s)
            elif self.wait(wait_s):
                blocks = self._receive()
            elif time.monotonic() > self._due:
                blocks = self._finish()
                self._drop(f"nothing has come for {SILENCE_S:g} s")
            blocks += self._overdue()
            self._stream.warn()
            self._check_ids()
            if blocks or time.monotonic() >= deadline:
                return self._named(blocks)

    def wait(self, timeout_s: float) -> bool:
        return self._connected and bool(self._gathered or self._selector.select(timeout_s))

    def gather(self) -> bool:
        if self._socket is None or not self._connected:
            return False
        if not self._gathered and len(self._buffer) - self._stop < _MIN_ROOM_BYTES:
            rest = self._buffer[self._start : self._stop]
            self._buffer = self._buffers.take()
            self._buffer[: len(rest)] = rest
            self._start, self._stop = 0, len(rest)
        try:
            while self._stop < len(self._buffer) and not self._ended:
                received = self._socket.recv_into(self._buffer[self._stop :].data)
                self._stop, self._gathered = self._stop + received, True
                self._ended = "" if received else "the radar closed the connection"
        except BlockingIOError:
            return True
        except OSError as error:
            self._gathered, self._ended = True, f"the connection broke ({error.strerror})"
        return False

    def close(self) -> list[tuple[Band, Pulses]]:
        """Hangs up, and gives the pulses that were still waiting for their metadata."""
        self._hang_up()
        try:
            blocks = self._finish()
        except InputError:  # several radars, which `read` has refused
            return []
        return self._named(blocks + self._stream.drain(impatient=True))

    def _named(self, blocks: list[tuple[int, Pulses]]) -> list[tuple[Band, Pulses]]:
        names = list(self._bands)
        return [(names[index], pulses) for index, pulses in blocks]

    def _hang_up(self) -> None:
        if self._socket is not None:
            self._selector.unregister(self._socket)
            self._socket.close()
        self._socket, self._connected = None, False
        self._gathered, self._ended = False, ""

    def _connect(self, wait_s: float) -> None:
        """Takes a connection one step further, without blocking beyond `wait_s`."""
        try:
            if self._socket is None:
                if (early_s := self._due - time.monotonic()) > 0:
                    time.sleep(min(early_s, wait_s))
                else:
                    self._dial()
            elif self._selector.select(wait_s):
                if code := self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
                    raise OSError(code, os.strerror(code))
                self._selector.modify(self._socket, selectors.EVENT_READ)
                self._connected, self._due = True, time.monotonic() + SILENCE_S
                self._counts["connections"] += 1
                log.info("%s: connected", self._address)
            elif time.monotonic() > self._due:
                raise OSError(errno.ETIMEDOUT, "no answer")
        except OSError as error:
            self._drop(f"cannot connect ({error.strerror})")

    def _dial(self) -> None:
        choices = socket.getaddrinfo(*self._endpoint, type=socket.SOCK_STREAM)
        family, kind, protocol, _, target = choices[self._attempts % len(choices)]
        self._attempts += 1
        self._socket = link = socket.socket(family, kind, protocol)
        self._selector.register(link, selectors.EVENT_WRITE)
        link.setblocking(False)
        link.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for name, value in _KEEPALIVE.items():
            if hasattr(socket, name):
                link.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
        self._due = time.monotonic() + _CONNECT_S
        if (code := link.connect_ex(target)) not in (0, errno.EINPROGRESS):
            raise OSError(code, os.strerror(code))

    def _receive(self) -> list[tuple[int, Pulses]]:
        self.gather()
        self._gathered, self._due = False, time.monotonic() + SILENCE_S
        blocks = self._parse(LIVE)
        if blocks:
            self._outage.forget()  # the next is news
        if cause := self._ended:
            blocks += self._finish()
            self._drop(cause)
        return blocks

    def _parse(self, follows: int) -> list[tuple[int, Pulses]]:
        blocks, used = [], 1
        while used and self._start < self._stop:
            some, used = self._stream.feed(self._buffer[self._start : self._stop], follows)
            blocks += some
            self._start += used
        return blocks

    def _finish(self) -> list[tuple[int, Pulses]]:
        """Deals with the last bytes of a connection."""
        blocks = self._parse(END)
        self._stream.restart()
        self._start = self._stop = -(-self._stop // 4) * 4  # aligned, for zero copy
        return blocks

    def _overdue(self) -> list[tuple[int, Pulses]]:
        """Pulses that have waited long enough for their metadata."""
        now = time.monotonic()
        if not self._stream.waiting:
            self._patience = None
        elif self._patience is None:
            self._patience = now + METADATA_WAIT_S
        elif now > self._patience:
            return self._stream.drain(impatient=True)
        return []

    def _check_ids(self) -> None:
        """Says so if pulses flow, but none for one of the bands."""
        seen = self._stream.pulses_by_id
        if not seen:
            self._ids_due = time.monotonic() + METADATA_WAIT_S
        elif time.monotonic() > self._ids_due:
            self._ids_due = time.monotonic() + METADATA_WAIT_S
            for band, settings in self._bands.items():
                if settings.radar_id is not None and settings.radar_id not in seen:
                    cause = f"no pulse has {band}.radar_id {settings.radar_id}"
                    ids = self._stream.listed_ids()
                    self._warn(f"{self._address}: {cause}; the ids are {ids}", cause)

    def _drop(self, cause: str) -> None:
        self._hang_up()
        self._due = time.monotonic() + RETRY_S
        self._outage(f"{self._address}: {cause}; trying again every {RETRY_S:g} s")


def _endpoint(address: str) -> tuple[str, int]:
    try:
        parts = urlsplit(address)
        extra = parts.path.strip("/") or parts.query or parts.fragment or parts.username
        plain = address.isprintable() and " " not in address
        if parts.scheme == "iwrf" and parts.hostname and parts.port != 0 and plain and not extra:
            parts.hostname.encode("idna")  # as the resolver will
            return parts.hostname, parts.port or DEFAULT_PORT
    except ValueError:
        pass
    raise InputError(f"{address!r} is not of the form iwrf://host:port, with a port of 1 to 65535")
