"""A radiometer's paths over ZeroMQ: a topic, and one msgpack map a reading.

docs/radiometer-files.md describes the protocol.
"""

import dataclasses
import logging
import math
import re
import time
from collections import Counter, deque
from pathlib import Path
from typing import Any, Literal

import msgpack
import numpy as np
import zmq
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from dualwave.drivers.ancillary.radiometers.series import KEPT, Readings, checked, join_paths
from dualwave.drivers.messaging.auth import source_keys
from dualwave.drivers.messaging.subscription import Subscription
from dualwave.processor.errors import InputError, WarnOnce
from dualwave.processor.propagation.ancillary import RadiometerPaths
from dualwave.processor.settings import Settings

log = logging.getLogger(__name__)

TOPIC = b"paths"
MAX_FRAME_BYTES = 1024  # a reading with every key takes under 200
_KEY = "radiometer.source"
_QUEUE_MESSAGES = 256
_TIME_NS = 10**17, 4 * 10**18  # 1973 to 2096, so that a time in any coarser unit is refused


class _Message(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)

    version: Literal[1]
    time_ns: int = Field(ge=_TIME_NS[0], le=_TIME_NS[1])
    liquid_g_m2: float = math.nan
    liquid_error_g_m2: float = math.nan
    vapour_kg_m2: float = math.nan
    azimuth_deg: float = math.nan
    elevation_deg: float = Field(90.0, ge=-180, le=360)
    rain: bool = False


def decode(frame: bytes) -> RadiometerPaths:
    """One reading, held to the same limits as those in files."""
    try:
        values = msgpack.unpackb(frame, max_array_len=0, max_map_len=32, max_ext_len=0)
    except (ValueError, TypeError, msgpack.UnpackException):
        values = None
    if not isinstance(values, dict):
        raise InputError(f"{_KEY}: a message is not a msgpack map of single values")
    if values.get("version") == 1 and not values.keys() & {"liquid_g_m2", "vapour_kg_m2"}:
        raise InputError(f"{_KEY}: a message has neither liquid_g_m2 nor vapour_kg_m2")
    try:
        given = _Message.model_validate({k: v for k, v in values.items() if v is not None})
    except ValidationError as error:
        fault = error.errors()[0]
        cause = "is unknown" if fault["type"] == "extra_forbidden" else fault["msg"]
        cause = cause.replace("Input should", "should").replace("Field required", "is missing")
        raise InputError(f"{_KEY}: message key {str(fault['loc'][0])[:40]!r} {cause}") from None
    numbers: dict[str, Any] = {
        key: value if math.isfinite(value) else math.nan
        for key, value in given.model_dump(exclude={"version", "time_ns", "rain"}).items()
    }
    return checked(Readings(np.array([given.time_ns]), rainy=given.rain, **numbers), Path(_KEY))


class PathReceiver:
    """Subscribes to `radiometer.source`. It belongs to one thread, but any may read it."""

    def __init__(self, settings: Settings) -> None:
        self.address = settings.radiometer.source or ""
        self.paths = join_paths([])  # the last `KEPT` readings to arrive, in order of time
        self.counts: Counter[str] = Counter(readings=0, bad_messages=0)
        self.latest_ns: int | None = None  # the time of the last to arrive
        self.heard_s = time.monotonic()
        keys = source_keys("radiometer", settings)
        try:
            self._link = Subscription(self.address, TOPIC, _QUEUE_MESSAGES, MAX_FRAME_BYTES, keys)
        except InputError as error:
            raise InputError(f"{_KEY}: {error}") from None
        # Kept by arrival, so that readings dated far ahead cannot crowd out the rest.
        self._readings: deque[tuple] = deque(maxlen=KEPT)
        self._warn = WarnOnce(log, time.monotonic)

    def read(self) -> None:
        """Takes what has arrived, without waiting. It connects and reconnects as needed."""
        before = self.counts["readings"]
        try:
            socket = self._link.socket
            for _ in range(_QUEUE_MESSAGES):
                if not socket.poll(0):
                    self._watch()
                    break
                self._take(socket)
        except zmq.ZMQError as error:  # such as no file descriptor left
            self._warn(f"{_KEY}: cannot connect ({error.strerror}); trying again")
            self.close()
        if self.counts["readings"] > before:
            columns = map(np.array, zip(*self._readings, strict=True))
            self.paths = join_paths([RadiometerPaths(*columns)])

    def close(self) -> None:
        self._link.close()

    def _watch(self) -> None:
        """A radiometer may rightly be quiet for minutes, so only TCP can tell that it has gone."""
        if self._link.has_given_up():
            self._skip(f"{_KEY}: a frame is over {MAX_FRAME_BYTES} bytes, or the keys do not match")
            self.close()

    def _take(self, socket: zmq.Socket) -> None:
        topic, *frames = socket.recv_multipart()
        if topic != TOPIC:
            return
        try:
            if len(frames) != 1:
                raise InputError(f"{_KEY}: a message must have two frames, topic and map")
            reading = decode(frames[0])
        except InputError as error:
            self._skip(str(error))
            return
        self._readings.append(tuple(column.item() for column in dataclasses.astuple(reading)))
        self.latest_ns, self.heard_s = int(reading.time_ns[0]), time.monotonic()
        self.counts["readings"] += 1

    def _skip(self, cause: str) -> None:
        self.counts["bad_messages"] += 1
        self._warn(f"{cause}; skipped", re.sub(r"[\d.e+-]+", "", cause))
