"""A radiometer's LWP and IWV, live over ZeroMQ.

The radiometer binds a PUB socket. Each reading is two frames: the topic `paths`, and then one
msgpack map with the keys of `_Message`. A message with an unknown key, a wrong type or an
impossible value is counted, logged and skipped.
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

from dualwave.drivers.ancillary.radiometers.series import (
    MAX_LIVE_READINGS,
    Readings,
    check_readings,
    join_paths,
)
from dualwave.drivers.messaging.auth import source_keys
from dualwave.drivers.messaging.subscription import Subscription
from dualwave.processor.errors import InputError, WarnOnce
from dualwave.processor.propagation.ancillary import RadiometerPaths
from dualwave.processor.settings import Settings

log = logging.getLogger(__name__)

TOPIC = b"paths"
MAX_FRAME_BYTES = 1024  # a reading with every key takes under 200
_SETTING = "radiometer.source"
_QUEUE_MESSAGES = 256
# 1973 to 2096, so that a time in any coarser unit is refused.
_EARLIEST_NS = 10**17
_LATEST_NS = 4 * 10**18


class _Message(BaseModel):
    """One reading. It needs an LWP or an IWV. Nil or NaN is a missing value."""

    model_config = ConfigDict(extra="forbid", strict=True)

    version: Literal[1]
    time_ns: int = Field(ge=_EARLIEST_NS, le=_LATEST_NS)  # on the same clock as the rays
    liquid_g_m2: float = math.nan  # in a vertical column, wherever the radiometer points
    liquid_error_g_m2: float = math.nan  # one standard deviation
    vapour_kg_m2: float = math.nan  # in a vertical column
    azimuth_deg: float = math.nan
    elevation_deg: float = Field(90.0, ge=-180, le=360)
    rain: bool = False  # or a wet radome


def decode(frame: bytes) -> RadiometerPaths:
    """One reading, held to the same limits as those in files. Raises `InputError` otherwise."""
    message = _parse_message(frame)
    numbers: dict[str, Any] = {
        key: value
        for key, value in message.model_dump(exclude={"version", "time_ns", "rain"}).items()
        if math.isfinite(value)
    }
    readings = Readings(np.array([message.time_ns]), rainy=message.rain, **numbers)
    return check_readings(readings, Path(_SETTING))


def _parse_message(frame: bytes) -> _Message:
    """Unpacks and validates a frame. The error names the first faulty key."""
    try:
        values = msgpack.unpackb(frame, max_array_len=0, max_map_len=32, max_ext_len=0)
    except (ValueError, TypeError, msgpack.UnpackException):
        values = None
    if not isinstance(values, dict):
        raise InputError(f"{_SETTING}: a message is not a msgpack map of single values")
    if values.get("version") == 1 and not values.keys() & {"liquid_g_m2", "vapour_kg_m2"}:
        raise InputError(f"{_SETTING}: a message has neither liquid_g_m2 nor vapour_kg_m2")
    values = {key: value for key, value in values.items() if value is not None}
    try:
        return _Message.model_validate(values)
    except ValidationError as error:
        fault = error.errors()[0]
        key = str(fault["loc"][0])[:40]
        cause = fault["msg"].replace("Input should", "should")
        cause = cause.replace("Field required", "is missing")
        if fault["type"] == "extra_forbidden":
            cause = "is unknown"
        raise InputError(f"{_SETTING}: message key {key!r} {cause}") from None


class PathReceiver:
    """Subscribes to `radiometer.source`. One thread calls `read`; any may read the attributes.

    Attributes:
        address: The source, as set.
        paths: The last `MAX_LIVE_READINGS` readings to arrive, in order of time.
        counts: Of `readings` taken and `bad_messages` skipped.
        latest_ns: The time stamp of the last reading to arrive.
        heard_s: When that reading arrived, or else when we started, by the monotonic clock.
    """

    def __init__(self, settings: Settings) -> None:
        self.address = settings.radiometer.source or ""
        self.paths = join_paths([])
        self.counts: Counter[str] = Counter(readings=0, bad_messages=0)
        self.latest_ns: int | None = None
        self.last_arrival_s = time.monotonic()
        keys = source_keys("radiometer", settings)
        try:
            self._link = Subscription(self.address, TOPIC, _QUEUE_MESSAGES, MAX_FRAME_BYTES, keys)
        except InputError as error:
            raise InputError(f"{_SETTING}: {error}") from None
        # Kept in order of arrival, so that readings dated far ahead cannot crowd out the rest.
        self._readings: deque[dict[str, Any]] = deque(maxlen=MAX_LIVE_READINGS)
        self._warn = WarnOnce(log, time.monotonic)

    def read(self) -> None:
        """Takes what has arrived, without waiting. It connects and reconnects as needed."""
        readings_before = self.counts["readings"]
        try:
            socket = self._link.socket
            for _ in range(_QUEUE_MESSAGES):
                if not socket.poll(0):
                    self._check_connection()
                    break
                self._receive(socket)
        except zmq.ZMQError as error:  # such as no file descriptor left
            self._warn(f"{_SETTING}: cannot connect ({error.strerror}); trying again")
            self.close()
        if self.counts["readings"] > readings_before:
            columns = {
                name: np.array([reading[name] for reading in self._readings])
                for name in self._readings[0]
            }
            self.paths = join_paths([RadiometerPaths(**columns)])

    def close(self) -> None:
        """Drops the connection. The next `read` makes a new one."""
        self._link.close()

    def _check_connection(self) -> None:
        """A radiometer may rightly be quiet for minutes, so only TCP can tell that it has gone."""
        if self._link.has_given_up():
            self._skip(
                f"{_SETTING}: a frame is over {MAX_FRAME_BYTES} bytes, or the keys do not match"
            )
            self.close()

    def _receive(self, socket: zmq.Socket) -> None:
        topic, *frames = socket.recv_multipart()
        if topic != TOPIC:
            return
        try:
            if len(frames) != 1:
                raise InputError(f"{_SETTING}: a message must have two frames, topic and map")
            reading = decode(frames[0])
        except InputError as error:
            self._skip(str(error))
            return
        columns = dataclasses.asdict(reading)
        self._readings.append({name: column.item() for name, column in columns.items()})
        self.latest_ns = int(reading.time_ns[0])
        self.last_arrival_s = time.monotonic()
        self.counts["readings"] += 1

    def _skip(self, fault: str) -> None:
        self.counts["bad_messages"] += 1
        without_numbers = re.sub(r"[\d.e+-]+", "", fault)  # a new value is not a new cause
        self._warn(f"{fault}; skipped", without_numbers)
