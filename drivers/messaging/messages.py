"""The published ray: two frames, the topic and one msgpack map that describes itself."""

import dataclasses
import math
import re
import secrets
from bisect import bisect_left
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import msgpack
import numpy as np

from dualwave.drivers.archive.cfradial import plain
from dualwave.drivers.archive.migration import migrate_attributes
from dualwave.processor.attenuation.contours import contour_crossings
from dualwave.processor.blocks import Rays
from dualwave.processor.errors import InputError
from dualwave.processor.fields import FIELDS, Flag
from dualwave.processor.radar import MAX_GATES, Scan, Site

VERSION = 1
TOPIC = b"ray"
STATUS_TOPIC = b"status"
DEFAULT_ENDPOINT = "tcp://127.0.0.1:5556"

_INTEGERS, _FLOATS = np.dtype("<i4"), np.dtype("<f4")
_Built = TypeVar("_Built")


def check_endpoint(endpoint: str) -> None:
    """Refuse what ZeroMQ would misread: it takes port 99999 for 34463, and 55x for 55."""
    tcp = re.fullmatch(r"tcp://\S+:(\d{1,5}|\*)", endpoint)
    if not ((tcp and (tcp[1] == "*" or int(tcp[1]) < 2**16)) or re.fullmatch("ipc://.+", endpoint)):
        raise InputError(f"{endpoint!r} is not an endpoint like tcp://127.0.0.1:5556 or ipc://path")


class Encoder:
    """Numbers and packs the rays of one run. What rays have in common is packed once."""

    def __init__(self) -> None:
        self._stream = secrets.token_hex(8)
        self._sequence = 0
        self._packer = msgpack.Packer(default=plain)
        self._kind: tuple[Any, ...] = ()
        self._head = b""
        self._field_heads: list[bytes] = []

    def encode(self, rays: Rays) -> Iterator[bytes]:
        """The second frame of each ray."""
        columns = [
            np.ascontiguousarray(values, _INTEGERS if values.dtype.kind in "iu" else _FLOATS)
            for values in rays.fields.values()
        ]
        own = {
            "sequence": range(self._sequence, self._sequence + len(rays)),
            "time_ns": rays.time_ns.tolist(),
            "azimuth_deg": rays.azimuth_deg.tolist(),
            "elevation_deg": rays.elevation_deg.tolist(),
        }
        if "contour_level" in rays.fields:
            own["contours"] = _contours(rays)
        self._sequence += len(rays)
        kind = rays.provenance, rays.scan, list(rays.fields)
        if kind != self._kind:
            self._prepare(rays, columns, len(own))
            self._kind = kind
        for ray in range(len(rays)):
            # A map of under 16 entries has a header of one byte; `_head` has counted these.
            tail = self._packer.pack({key: values[ray] for key, values in own.items()})[1:]
            parts: list[Any] = [self._head]
            for head, values in zip(self._field_heads, columns, strict=True):
                parts += head, values[ray : ray + 1]
            yield b"".join([*parts, tail])

    def encode_status(self, status: Mapping[str, Any]) -> bytes:
        """The second frame of a status message."""
        return self._packer.pack({"version": VERSION, "stream": self._stream, **status})

    def _prepare(self, rays: Rays, columns: list[np.ndarray], own_entries: int) -> None:
        provenance, pack = rays.provenance, self._packer.pack
        shared = {
            "version": VERSION,
            "stream": self._stream,
            "first_gate_m": float(provenance.gates.first_m),
            "gate_spacing_m": float(provenance.gates.spacing_m),
            "gate_count": provenance.gates.count,
            "scan": dataclasses.asdict(rays.scan),
            "site": dataclasses.asdict(provenance.site),
            "instrument": provenance.instrument,
            "frequencies_ghz": provenance.frequencies_ghz,
            "notes": provenance.notes,
            "flag_masks": {str(flag.name).lower(): int(flag) for flag in Flag},
        }
        self._head = (
            self._packer.pack_map_header(len(shared) + 1 + own_entries)
            + b"".join(pack(key) + pack(value) for key, value in shared.items())
            + pack("fields")
            + self._packer.pack_map_header(len(columns))
        )
        self._field_heads = []
        for name, values in zip(rays.fields, columns, strict=True):
            entry: dict[str, Any] = {"dtype": values.dtype.str, "units": FIELDS[name].units}
            if name in provenance.attributes:
                entry["attributes"] = provenance.attributes[name]
            size = math.prod(values.shape[1:]) * values.itemsize
            self._field_heads.append(pack(name) + pack(entry | {"data": bytes(size)})[:-size])


def _contours(rays: Rays) -> list[dict[str, Any]]:
    described, crossings = rays.provenance.attributes["contour_level"], contour_crossings(rays)
    shared = {"field": described["contoured_field"], "levels": described["levels"]}
    ray, range_m, level, rising = (values.tolist() for values in crossings)
    edges = [bisect_left(ray, row) for row in range(len(rays) + 1)]
    return [
        shared | {"range_m": range_m[rows], "level": level[rows], "rising": rising[rows]}
        for rows in map(slice, edges, edges[1:])
    ]


@dataclass(frozen=True, eq=False)
class Ray:
    """One published ray. Arrays are read-only, with NaN where a value is missing."""

    stream: str  # the same for all the rays of one run
    sequence: int  # rises by one a ray
    time_ns: int  # the dwell's centre, since the Unix epoch
    azimuth_deg: float
    elevation_deg: float
    range_m: np.ndarray
    fields: Mapping[str, np.ndarray]  # one value a gate, or one element for the whole ray
    units: Mapping[str, str]  # by field
    attributes: Mapping[str, Mapping[str, Any]]  # by field
    flag_masks: Mapping[str, int]  # the bits of `fields["flags"]`, by meaning
    contours: Mapping[str, Any] | None  # field, levels; each crossing's range_m, level, rising
    scan: Scan
    site: Site
    instrument: str
    frequencies_ghz: tuple[float | None, float | None]  # long, short
    notes: Mapping[str, str]


def decode(frame: bytes) -> Ray:
    """The ray in a second frame. Keys that a later release adds are ignored."""
    return _unpack(frame, "ray", _ray)


def decode_status(frame: bytes) -> dict[str, Any]:
    """The map in the second frame of a status message."""
    return _unpack(frame, "status", dict)


def _unpack(frame: bytes, kind: str, build: Callable[[dict[str, Any]], _Built]) -> _Built:
    try:
        message = msgpack.unpackb(frame, use_list=False)
        if message["version"] != VERSION:
            raise InputError(f"version {message['version']!r:.20}, but we read {VERSION}")
        return build(message)
    except InputError:
        raise
    except (AttributeError, KeyError, OverflowError, TypeError, ValueError) as error:
        raise InputError(f"not a {kind} ({type(error).__name__})") from None


def _ray(message: dict[str, Any]) -> Ray:
    entries, count = message["fields"], message["gate_count"]
    fields = {name: np.frombuffer(each["data"], each["dtype"]) for name, each in entries.items()}
    if not 1 <= count <= MAX_GATES or any(
        len(values) not in (1, count) or values.dtype.kind not in "fiu"
        for values in fields.values()
    ):
        raise InputError("its fields are not numbers that fit its gates")

    def known(kind: Any, values: dict[str, Any]) -> Any:
        return kind(**{key: values[key] for key in values.keys() & kind.__dataclass_fields__})

    attributes = {name: each.get("attributes", {}) for name, each in entries.items()}
    return Ray(
        stream=str(message["stream"]),
        sequence=int(message["sequence"]),
        time_ns=int(np.int64(message["time_ns"])),
        azimuth_deg=float(message["azimuth_deg"]),
        elevation_deg=float(message["elevation_deg"]),
        range_m=message["first_gate_m"] + message["gate_spacing_m"] * np.arange(count),
        fields=fields,
        units={name: str(each["units"]) for name, each in entries.items()},
        attributes=migrate_attributes(attributes, message["notes"], fields),
        flag_masks=message["flag_masks"],
        contours=message.get("contours"),
        scan=known(Scan, message["scan"]),
        site=known(Site, message["site"]),
        instrument=message["instrument"],
        frequencies_ghz=message["frequencies_ghz"],
        notes=message["notes"],
    )
