"""Checks ZeroMQ pulse messages, and makes blocks of `Pulses` of them.

A message has three frames: a topic, a msgpack header and the samples. Every header stands alone,
so a receiver can join at any time. Like messages that arrive together make one block.
"""

import itertools
from collections.abc import Callable
from operator import attrgetter
from typing import Annotated, Any, Literal, NamedTuple

import msgpack
import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from dualwave.processor.blocks import UNNUMBERED, Pulses, unchecked_block
from dualwave.processor.errors import InputError
from dualwave.processor.radar import MAX_GATES, Gates, Radar, Scan, ScanMode, Site
from dualwave.processor.settings import BandSettings

MAX_PULSES = 1 << 16  # in one message
MAX_HEADER_BYTES = 1 << 22  # room for five arrays of MAX_PULSES
_MAX_CONTAINERS = 16  # a header is one map and up to five arrays
_MAX_JOINED_BYTES = 1 << 21  # to copy a larger message costs memory, and gains little speed
_MAX_TIME_NS = 4 * 10**18  # the year 2096; a difference of two such times still fits int64

DTYPES: dict[str, np.dtype] = {"int16": np.dtype("<i2"), "float32": np.dtype("<f4")}
# Header keys that are members of `Radar`, and those that may have a value for each pulse.
RADAR_KEYS = (
    "frequency_ghz", "prt_s", "noise_dbm", "radar_constant_db", "pulse_width_us",
    "beam_width_deg", "k_squared",
)  # fmt: skip
PER_PULSE_KEYS = ("time_ns", "number", "scale", "azimuth_deg", "elevation_deg")

_Finite = Annotated[float, Field(allow_inf_nan=False)]
_Positive = Annotated[float, Field(allow_inf_nan=False, gt=0)]
_Level = Annotated[float, Field(allow_inf_nan=False, ge=-200, le=200)]  # as the settings allow
_Integer = Annotated[int, Field(ge=-(2**63), lt=2**63 - MAX_PULSES)]
_Integers = _Integer | Annotated[list[_Integer], Field(fail_fast=True)]
_Floats = float | Annotated[list[float], Field(fail_fast=True)]


class Header(BaseModel):
    """A message's header, with the limits on each key. The manual describes the keys.

    A lone `time_ns` or `number` is the first pulse's. A lone scale or angle is every pulse's.
    """

    model_config = ConfigDict(extra="forbid", strict=True)

    version: Literal[1]
    dtype: Literal["int16", "float32"]
    gates: int = Field(ge=1, le=MAX_GATES)
    time_ns: _Integers
    number: _Integers | None = None
    scale: _Floats = 1.0
    azimuth_deg: _Floats | None = None
    elevation_deg: _Floats | None = None
    first_gate_m: _Finite | None = None
    gate_spacing_m: _Positive | None = None
    frequency_ghz: _Positive | None = None
    prt_s: Annotated[float, Field(gt=0, le=1000)] | None = None
    noise_dbm: _Level | None = None
    radar_constant_db: _Level | None = None
    pulse_width_us: _Positive | None = None
    beam_width_deg: _Positive | None = None
    k_squared: _Positive | None = None
    scan_mode: ScanMode = "pointing"
    sweep: int = Field(default=0, ge=0, lt=2**31)
    fixed_angle_deg: _Finite | None = None
    name: str = Field(default="", max_length=256)
    site: str = Field(default="", max_length=256)
    latitude_deg: _Finite | None = None
    longitude_deg: _Finite | None = None
    altitude_m: _Finite | None = None


_per_pulse_values = attrgetter(*PER_PULSE_KEYS)
_shared_values = attrgetter(*Header.model_fields.keys() - set(PER_PULSE_KEYS))


def parse_header(frame: memoryview) -> Header:
    """Unpacks and checks a header. An InputError names the first key that is wrong."""
    if len(frame) > MAX_HEADER_BYTES:
        raise InputError(f"the header is over {MAX_HEADER_BYTES >> 20} MiB")
    try:
        values = _unpacked(frame)
    except (ValueError, TypeError, msgpack.UnpackException):
        values = None
    if not isinstance(values, dict):
        raise InputError(f"the header is not a msgpack map for at most {MAX_PULSES} pulses")
    try:
        return Header.model_validate(values)
    except ValidationError as error:
        fault = error.errors()[0]
        cause = "is unknown" if fault["type"] == "extra_forbidden" else fault["msg"]
        cause = cause.replace("Input should", "should").replace("Field required", "is missing")
        raise InputError(f"header key {str(fault['loc'][0])[:40]!r} {cause}") from None


def _unpacked(frame: memoryview) -> Any:
    """Guards against frames that are small, but would take much memory to unpack."""
    walker = msgpack.Unpacker(max_buffer_size=len(frame) + 1)
    walker.feed(frame)
    walker.skip()  # unpacking reserves room for an array before it finds that it is not there
    containers = itertools.count(1)

    def counted(container: Any) -> Any:
        if next(containers) > _MAX_CONTAINERS:
            raise ValueError
        return container

    return msgpack.unpackb(
        frame,
        list_hook=counted,
        object_hook=counted,
        max_array_len=MAX_PULSES,
        max_map_len=256,
        max_ext_len=0,
    )


class Message(NamedTuple):
    """A message that has been checked. `samples` is flat, and `pulses` is their count."""

    header: Header
    radar: Radar
    samples: np.ndarray
    pulses: int


class Decoder:
    """Decodes one band's messages. The band's settings may supply or overrule the gates."""

    def __init__(self, settings: BandSettings, warn: Callable[[str], None]) -> None:
        self._settings = settings
        self._warn = warn
        self._shared: tuple = ()  # the last header's values, apart from the per-pulse ones
        self._radar: Radar

    def checked(self, frames: list[memoryview]) -> Message:
        """The message in these frames. Raises InputError if it is unusable."""
        if len(frames) != 3:
            raise InputError("it must have three frames: topic, header and samples")
        _, header_frame, sample_frame = frames
        header = parse_header(header_frame)
        dtype = DTYPES[header.dtype]
        pulses, spare_bytes = divmod(len(sample_frame), 2 * header.gates * dtype.itemsize)
        if spare_bytes:
            raise InputError(f"the samples are not whole pulses of {header.gates} gates")
        if pulses > MAX_PULSES:
            raise InputError(f"it has over {MAX_PULSES} pulses")
        for key in PER_PULSE_KEYS:
            value = getattr(header, key)
            if isinstance(value, list) and len(value) != pulses:
                raise InputError(f"{key} must be one value, or one for each pulse")
        # The same Radar object is reused, which spares the pipeline a comparison.
        shared = _shared_values(header)
        if shared != self._shared:
            self._radar = _radar(header, self._settings)
            self._shared = shared
        if isinstance(header.time_ns, int) and header.prt_s is None and pulses > 1:
            raise InputError("a single time_ns needs prt_s, to give the later pulses their times")
        return Message(header, self._radar, np.frombuffer(sample_frame, dtype), pulses)

    def blocks(self, messages: list[Message]) -> list[Pulses]:
        """A block for each run of messages that can be joined."""
        runs = itertools.groupby((message for message in messages if message.pulses), _join_key)
        return [self._block(list(run)) for _, run in runs]

    def _block(self, run: list[Message]) -> Pulses:
        header = run[0].header
        samples = run[0].samples
        rows = np.arange(sum(message.pulses for message in run))
        row_in_message = rows
        kernels_can_read = samples.ctypes.data % 4 == 0 and samples.dtype.isnative
        if len(run) > 1 or not kernels_can_read:
            samples = np.concatenate([message.samples for message in run], dtype=header.dtype)
            counts = np.array([message.pulses for message in run])
            row_in_message = rows - (counts.cumsum() - counts).repeat(counts)

        time_ns = _column(run, "time_ns", np.int64).clip(-_MAX_TIME_NS, _MAX_TIME_NS)
        if isinstance(header.time_ns, int):
            time_ns += np.rint((header.prt_s or 0) * 1e9 * row_in_message).astype(np.int64)
        if header.number is None:
            number = np.full(len(rows), UNNUMBERED)
        else:
            number = _column(run, "number", np.int64)
        if isinstance(header.number, int):
            number += row_in_message
        fixed_azimuth_deg = None
        fixed_elevation_deg = None
        if header.scan_mode == "rhi":
            fixed_azimuth_deg = header.fixed_angle_deg
        else:
            fixed_elevation_deg = header.fixed_angle_deg
        with np.errstate(over="ignore"):  # too large for float32 is infinite, and so missing
            return unchecked_block(
                Pulses,
                radar=run[0].radar,
                scan=Scan(header.scan_mode, header.sweep, header.fixed_angle_deg),
                samples=samples,
                starts=2 * header.gates * rows,
                scale=_column(run, "scale", np.float32),
                number=number,
                time_ns=time_ns,
                azimuth_deg=self._angle_deg(run, "azimuth_deg", fixed_azimuth_deg),
                elevation_deg=self._angle_deg(run, "elevation_deg", fixed_elevation_deg),
            )

    def _angle_deg(self, run: list[Message], key: str, fixed_deg: float | None) -> np.ndarray:
        """The measured angle, or else the fixed angle, or else 0 with a warning."""
        angle_deg = _column(run, key, np.float32)  # None becomes NaN
        missing = ~np.isfinite(angle_deg)
        if missing.any():
            angle_deg[missing] = fixed_deg or 0.0
            if fixed_deg is None:
                self._warn(f"a pulse has no {key}, so 0° is assumed")
        return angle_deg


def _join_key(message: Message) -> object:
    """Equal for messages that make one block. Any change of header gives a new radar object."""
    if message.samples.nbytes > _MAX_JOINED_BYTES:
        return object()
    return id(message.radar), *map(type, _per_pulse_values(message.header))


def _column(run: list[Message], key: str, dtype: type) -> np.ndarray:
    """A value for each pulse. Either every message lists them, or each has one for all."""
    values = [getattr(message.header, key) for message in run]
    if isinstance(values[0], list):
        return np.array([*itertools.chain.from_iterable(values)], dtype)
    return np.array(values, dtype).repeat([message.pulses for message in run])


def _radar(header: Header, settings: BandSettings) -> Radar:
    first_m = settings.first_gate_m
    if first_m is None:
        first_m = header.first_gate_m
    spacing_m = settings.gate_spacing_m or header.gate_spacing_m
    if first_m is None or spacing_m is None:
        raise InputError("first_gate_m and gate_spacing_m must be in the header or the settings")
    site_name = "".join(filter(str.isprintable, header.site))
    return Radar(
        Gates(first_m, spacing_m, header.gates),
        **{key: getattr(header, key) for key in RADAR_KEYS},
        name="".join(filter(str.isprintable, header.name)),
        site=Site(site_name, header.latitude_deg, header.longitude_deg, header.altitude_m),
    )
