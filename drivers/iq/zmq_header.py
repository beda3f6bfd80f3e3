"""The header of a pulse message: its keys, and their limits."""

from itertools import count
from typing import Annotated, Any, Literal

import msgpack
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from dualwave.processor.errors import InputError
from dualwave.processor.radar import MAX_GATES, ScanMode

MAX_PULSES = 1 << 16  # in one message
MAX_HEADER_BYTES = 1 << 22  # room for five arrays of MAX_PULSES
_MAX_CONTAINERS = 16  # a header is one map and up to five arrays

_Finite = Annotated[float, Field(allow_inf_nan=False)]
_Positive = Annotated[float, Field(allow_inf_nan=False, gt=0)]
_Level = Annotated[float, Field(allow_inf_nan=False, ge=-200, le=200)]  # as the settings allow
_Integer = Annotated[int, Field(ge=-(2**63), lt=2**63 - MAX_PULSES)]
_Integers = _Integer | Annotated[list[_Integer], Field(fail_fast=True)]
_Floats = float | Annotated[list[float], Field(fail_fast=True)]


class Header(BaseModel):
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


def parse_header(frame: memoryview) -> Header:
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
    containers = count(1)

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
