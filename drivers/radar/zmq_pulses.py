"""Pulses over ZeroMQ, for home-built radars: a topic, a msgpack header and a block of samples.

docs/pulses.md describes the protocol.
"""

import math
import time
from collections import Counter
from operator import attrgetter

import msgpack
import numpy as np
import zmq
from numpy.typing import ArrayLike

from dualwave.drivers.curve import ClientKeys
from dualwave.drivers.radar.notices import Notices
from dualwave.drivers.radar.source import SILENCE_S
from dualwave.drivers.radar.zmq_header import MAX_PULSES, Header, parse_header
from dualwave.drivers.subscription import RETRY_S, Subscription
from dualwave.processor.blocks import UNNUMBERED, Pulses, assembled
from dualwave.processor.errors import InputError
from dualwave.processor.radar import Band, Gates, Radar, Scan, Site
from dualwave.processor.settings import BandSettings

TOPIC = b"pulses"
VERSION = 1
MAX_FRAME_BYTES = 1 << 26
_QUEUE_MESSAGES = 32
_MAX_TIME_NS = 4 * 10**18  # the year 2096; a difference of two such times still fits int64
_DTYPES: dict[str, np.dtype] = {"int16": np.dtype("<i2"), "float32": np.dtype("<f4")}
_RADAR_KEYS = (
    "frequency_ghz", "prt_s", "noise_dbm", "radar_constant_db", "pulse_width_us",
    "beam_width_deg", "k_squared",
)  # fmt: skip
_EACH_PULSE = ("time_ns", "number", "scale", "azimuth_deg", "elevation_deg")
_STATED = attrgetter(*Header.model_fields.keys() - set(_EACH_PULSE))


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
        **{key: getattr(radar, key) for key in _RADAR_KEYS},
        **{key: getattr(pulses, key) for key in _EACH_PULSE},
    }
    samples = stored.astype(_DTYPES[stored.dtype.name], copy=False).tobytes()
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
        self._band, self._settings, self._counts = band, settings, counts
        self._heard_at = 0.0
        self._stated: tuple = ()  # what the last header said of more than its own pulses
        self._radar: Radar
        self._notices = Notices()

    def read(self, timeout_s: float) -> list[tuple[Band, Pulses]]:
        """The messages that have arrived, waiting at most `timeout_s` for the first."""
        deadline = time.monotonic() + timeout_s
        while True:
            wait_s = max(min(deadline - time.monotonic(), RETRY_S / 2), 0)
            blocks: list[tuple[Band, Pulses]] = []
            try:
                if not self._link.is_open:
                    self._heard_at = time.monotonic()
                if self._link.socket.poll(math.ceil(1000 * wait_s)):
                    blocks = self._take(self._link.socket, MAX_FRAME_BYTES)
                if not blocks:
                    self._watch()
            except zmq.ZMQError as error:  # such as no file descriptor left
                self._warn(f"cannot connect ({error.strerror}); trying again")
                self._link.close()
                time.sleep(wait_s)
            if blocks or time.monotonic() >= deadline:
                return blocks

    def close(self) -> list[tuple[Band, Pulses]]:
        """Hangs up, and gives the messages that were still queued."""
        blocks = self._take(self._link.socket, math.inf) if self._link.is_open else []
        self._link.close()
        return blocks

    def _watch(self) -> None:
        if self._link.has_given_up():
            limit = f"{MAX_FRAME_BYTES >> 20} MiB"
            self._skip(f"a frame is over {limit} or is not ZeroMQ's, or the keys do not match")
            self._link.close()
        elif time.monotonic() > self._heard_at + SILENCE_S:
            self._warn(f"nothing has come for {SILENCE_S:g} s; connecting again")
            self._link.close()

    def _take(self, socket: zmq.Socket, most_bytes: float) -> list[tuple[Band, Pulses]]:
        """The queued messages, up to the one that brings their size to `most_bytes`."""
        blocks, enough = [], self._counts["bytes"] + most_bytes
        for _ in range(_QUEUE_MESSAGES):
            if self._counts["bytes"] >= enough or not socket.poll(0):
                break
            frames = self._frames(socket)
            try:
                if frames[0] == TOPIC:
                    blocks.append(self._decode(frames))
            except InputError as error:
                self._skip(str(error))
        return [(self._band, pulses) for pulses in blocks if len(pulses)]

    def _frames(self, socket: zmq.Socket) -> list[memoryview]:
        """One message, of which four frames are enough to tell that it has too many."""
        frames: list[memoryview] = []
        more = True
        while more:
            frame = socket.recv(copy=False)
            self._counts["bytes"] += len(frame)
            frames, more = [*frames, frame.buffer][:4], frame.more
        self._heard_at = time.monotonic()
        return frames

    def _decode(self, frames: list[memoryview]) -> Pulses:
        if len(frames) != 3:
            raise InputError("it must have three frames: topic, header and samples")
        header = parse_header(frames[1])
        dtype = _DTYPES[header.dtype]
        count, spare = divmod(len(frames[2]), 2 * header.gates * dtype.itemsize)
        if spare:
            raise InputError(f"the samples are not whole pulses of {header.gates} gates")
        if count > MAX_PULSES:
            raise InputError(f"it has over {MAX_PULSES} pulses")
        for key in _EACH_PULSE:
            if isinstance(value := getattr(header, key), list) and len(value) != count:
                raise InputError(f"{key} must be one value, or one for each pulse")
        if (stated := _STATED(header)) != self._stated:  # the front end knows an unchanged object
            self._radar, self._stated = _radar(header, self._settings), stated
        samples = np.frombuffer(frames[2], dtype)
        if samples.ctypes.data % 4 or not dtype.isnative:  # kernels would misread them
            samples = samples.astype(dtype.newbyteorder("="))
        rows, number = np.arange(count), header.number
        numbers = rows + number if isinstance(number, int) else number or UNNUMBERED
        rhi, fixed_deg = header.scan_mode == "rhi", header.fixed_angle_deg
        with np.errstate(over="ignore"):  # too large for float32 is infinite, and so missing
            return assembled(
                Pulses,
                radar=self._radar,
                scan=Scan(header.scan_mode, header.sweep, fixed_deg),
                samples=samples,
                starts=2 * header.gates * rows,
                scale=_each(header.scale, count, np.float32),
                number=_each(numbers, count, np.int64),
                time_ns=_times_ns(header, rows),
                azimuth_deg=self._angle(header, "azimuth_deg", count, fixed_deg if rhi else None),
                elevation_deg=self._angle(
                    header, "elevation_deg", count, None if rhi else fixed_deg
                ),
            )

    def _angle(self, header: Header, key: str, count: int, fixed_deg: float | None) -> np.ndarray:
        values = getattr(header, key)
        angle = _each(math.nan if values is None else values, count, np.float32)
        if isinstance(values, float) and abs(values) <= 360:
            return angle
        if (missing := ~np.isfinite(angle)).any() and fixed_deg is None:
            self._warn(f"a pulse has no {key}, so 0° is assumed")
        angle[missing] = fixed_deg or 0.0
        return angle

    def _skip(self, cause: str) -> None:
        self._counts["bad_messages"] += 1
        self._warn(f"skipped a message: {cause}")

    def _warn(self, cause: str) -> None:
        self._notices.warn(f"{self._address}: {cause}")


def _radar(header: Header, settings: BandSettings) -> Radar:
    first_m = header.first_gate_m if settings.first_gate_m is None else settings.first_gate_m
    spacing_m = settings.gate_spacing_m or header.gate_spacing_m
    if first_m is None or spacing_m is None:
        raise InputError("first_gate_m and gate_spacing_m must be in the header or the settings")
    name, site = ("".join(filter(str.isprintable, text)) for text in (header.name, header.site))
    return Radar(
        Gates(first_m, spacing_m, header.gates),
        **{key: getattr(header, key) for key in _RADAR_KEYS},
        name=name,
        site=Site(site, header.latitude_deg, header.longitude_deg, header.altitude_m),
    )


def _each(values: ArrayLike, count: int, dtype: type) -> np.ndarray:
    """From one value for all the pulses, or one for each."""
    out: np.ndarray = np.empty(count, dtype)
    out[:] = values
    return out


def _times_ns(header: Header, rows: np.ndarray) -> np.ndarray:
    if isinstance(header.time_ns, list):
        return np.array(header.time_ns, np.int64).clip(-_MAX_TIME_NS, _MAX_TIME_NS)
    if header.prt_s is None and len(rows) > 1:
        raise InputError("a single time_ns needs prt_s, to give the later pulses their times")
    first_ns = min(max(header.time_ns, -_MAX_TIME_NS), _MAX_TIME_NS)
    return first_ns + np.rint((header.prt_s or 0) * 1e9 * rows).astype(np.int64)
