"""The three forms that data takes: Pulses, then Moments, then Rays.

Each is a block of plain arrays, one row a pulse or a ray, all taken under one configuration.
Times are integer nanoseconds since the Unix epoch.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from dualwave.processor.errors import InputError
from dualwave.processor.radar import Band, Gates, Radar, Scan, Site

Block = TypeVar("Block", bound="_Rows")

_NBYTES = attrgetter("nbytes")
_NOT_A_TIME = np.iinfo(np.int64).min


class _Rows:
    """A block whose `_ROWS` arrays, and `fields` if it has any, share their first axis."""

    _ROWS: ClassVar[tuple[str, ...]]
    time_ns: np.ndarray

    def __len__(self) -> int:
        return len(self.time_ns)

    @property
    def nbytes(self) -> int:
        parts = vars(self)
        arrays = *map(parts.__getitem__, self._ROWS), *parts.get("fields", {}).values()
        return sum(map(_NBYTES, arrays))

    def __getitem__(self: Any, rows: slice | np.ndarray) -> Any:
        taken = {name: getattr(self, name)[rows] for name in self._ROWS}
        if fields := getattr(self, "fields", None):
            taken["fields"] = {name: values[rows] for name, values in fields.items()}
        if isinstance(rows, slice) and rows.step is None:
            return assembled(type(self), **vars(self) | taken)
        return dataclasses.replace(self, **taken)

    def _hold(self, **dtypes: type) -> None:
        """Kernels misread masked and byte-swapped arrays, so convert them here, at the edge."""
        for name, dtype in dtypes.items():
            values = getattr(self, name)
            if isinstance(values, np.ma.MaskedArray):
                values = _unmasked(np.ma.asarray(values, dtype), name)
            values = np.ascontiguousarray(values, dtype)
            if len(values) != len(self):
                raise InputError(f"{name} has {len(values)} rows, but there are {len(self)} times")
            object.__setattr__(self, name, values)


def assembled(kind: type[Block], **parts: Any) -> Block:
    """A block with no checks and no defaults, for parts that are right by how they were made.

    The checks would take longer than a live dwell's arithmetic.
    """
    block = object.__new__(kind)
    vars(block).update(parts)
    return block


def _unmasked(values: np.ma.MaskedArray, name: str) -> np.ndarray:
    if values.dtype.kind in "fc":
        return values.filled(np.nan)
    if np.ma.is_masked(values):
        raise InputError(f"{name} has masked integers; leave those rows out")
    return values.data


@dataclass(frozen=True, eq=False)
class Pulses(_Rows):
    """One band's I/Q, left where it lies in a file or a receive buffer. See `from_iq`.

    Pulse p is `samples[starts[p]:][: 2 * gates] * scale[p]`, with I before Q at each gate.
    """

    radar: Radar
    scan: Scan
    samples: np.ndarray  # flat; native int16 or float32, aligned to four bytes
    starts: np.ndarray  # even, for int16
    scale: np.ndarray
    number: np.ndarray  # rises by one a pulse, so a jump is a loss
    time_ns: np.ndarray
    azimuth_deg: np.ndarray
    elevation_deg: np.ndarray

    _ROWS = ("starts", "scale", "number", "time_ns", "azimuth_deg", "elevation_deg")

    def __post_init__(self) -> None:
        self._hold(starts=np.int64, number=np.int64, time_ns=np.int64)
        self._hold(scale=np.float32, azimuth_deg=np.float32, elevation_deg=np.float32)
        samples, starts = self.samples, self.starts
        if samples.dtype not in (np.int16, np.float32) or samples.strides != (samples.itemsize,):
            raise InputError("samples must be one flat array of native int16 or float32")
        if len(self) and not 0 <= starts.min() <= starts.max() <= len(samples) - self._width:
            raise InputError("a pulse lies outside the samples")
        if samples.ctypes.data % 4 or (samples.dtype == np.int16 and (starts & 1).any()):
            raise InputError("each pulse must start on a multiple of four bytes")

    @classmethod
    def from_iq(
        cls,
        radar: Radar,
        iq: np.ndarray,
        time_ns: ArrayLike,
        azimuth_deg: ArrayLike = 0.0,
        elevation_deg: ArrayLike = 0.0,
        *,
        scale: ArrayLike = 1.0,
        number: ArrayLike | None = None,
        scan: Scan = Scan(),
    ) -> Self:
        """Pulses from complex (pulse, gate) or real (pulse, gate, 2) samples.

        Times are integer Unix nanoseconds, or `datetime64` in UTC; a pulse at NaT is left out.
        Angles and `scale` are one for all or one a pulse. Without `number`, pulses are taken to
        follow one another.
        """
        iq, time_ns = np.asanyarray(iq), np.asanyarray(time_ns)
        if time_ns.dtype.kind == "M":
            time_ns = time_ns.astype("datetime64[ns]")
        elif time_ns.size and time_ns.dtype.kind not in "iu":  # most likely seconds
            raise InputError(f"time_ns is {time_ns.dtype}: give integer nanoseconds or datetime64")
        if isinstance(iq, np.ma.MaskedArray):
            iq = _unmasked(iq, "iq")
        row = (radar.gates.count,) if iq.dtype.kind == "c" else (radar.gates.count, 2)
        if iq.shape[1:] != row:
            raise InputError(
                f"iq is {iq.dtype} of shape {iq.shape}, but this radar's must be"
                f" complex (pulses, {row[0]}) or real (pulses, {row[0]}, 2)"
            )
        if iq.dtype.kind == "c":
            iq = np.ascontiguousarray(iq, np.complex64).view(np.float32)
        samples = np.ascontiguousarray(iq, np.int16 if iq.dtype.str[1:] == "i2" else np.float32)
        if samples.ctypes.data % 4:
            samples = samples.copy()

        def each(values: Any) -> np.ndarray:
            return (
                np.full(len(iq), values) if np.ndim(values) == 0 else np.asanyarray(values).ravel()
            )

        pulses = cls(
            radar,
            scan,
            samples.reshape(-1),
            starts=2 * radar.gates.count * np.arange(len(iq)),
            scale=each(scale),
            number=each(UNNUMBERED if number is None else number),
            time_ns=each(time_ns),
            azimuth_deg=each(azimuth_deg),
            elevation_deg=each(elevation_deg),
        )
        timed = pulses.time_ns != _NOT_A_TIME
        return pulses if timed.all() else pulses[timed]

    def stored(self) -> np.ndarray:
        """A copy of the unscaled samples, as (pulse, gate, 2)."""
        if not len(self):
            return np.empty((0, self.radar.gates.count, 2), self.samples.dtype)
        windows = np.lib.stride_tricks.sliding_window_view(self.samples, self._width)
        return windows[self.starts].reshape(len(self), -1, 2)

    def iq(self) -> np.ndarray:
        """A copy of the scaled samples, as complex (pulse, gate)."""
        return (self.stored() * self.scale[:, None, None]).view(np.complex64)[..., 0]

    @property
    def nbytes(self) -> int:
        return super().nbytes + len(self) * self._width * self.samples.itemsize

    @property
    def _width(self) -> int:
        return 2 * self.radar.gates.count


UNNUMBERED = 0  # pulses that all carry this number are ordered by their times alone


def copied(pulses: Pulses) -> Pulses:
    """Pulses that share nothing with the buffer that they came in."""
    own = pulses[np.arange(len(pulses))]
    starts = 2 * own.radar.gates.count * np.arange(len(own))
    return dataclasses.replace(own, samples=own.stored().reshape(-1), starts=starts)


@dataclass(frozen=True)
class BandMetadata:
    """How one band's moments were obtained. The code acts on the typed members only.

    Attributes:
        calibrated: Whether the reflectivity is absolute. Attenuation does not need that.
        present: False for the stand-in for a band that has given no data at all.
        split_rays: Whether a file's ray that straddles two dwells is shared between them. That is
            done when the two radars' rays do not coincide.
        remarks: What the source assumed or undid, by topic. They are only shown to the user.
    """

    calibrated: bool = True
    present: bool = True
    split_rays: bool = False
    remarks: Mapping[str, str] = field(default_factory=dict)

    def notes(self, band: Band) -> dict[str, str]:
        """The same in words, by topic, for the archive and the messages."""
        notes = dict(self.remarks)
        if not self.calibrated:
            notes["calibration"] = uncalibrated_note(band)
        if not self.present:
            notes["absent"] = "it has given no data"
        if self.split_rays:
            notes["timing"] = "a ray that straddles two dwells is shared between them"
        return notes


def uncalibrated_note(band: Band) -> str:
    return f"unknown, so dBZ is offset, but attenuation is not; set {band}.radar_constant_db"


@dataclass(frozen=True, eq=False)
class Moments(_Rows):
    """One band, one row a dwell. Reflectivity files enter the pipeline in this form."""

    radar: Radar
    scan: Scan
    time_ns: np.ndarray  # the dwell's centre
    dwell_ns: np.ndarray  # its length
    azimuth_deg: np.ndarray
    elevation_deg: np.ndarray
    reflectivity: np.ndarray  # mm⁶ m⁻³, noise removed; NaN where there is no echo
    variance: np.ndarray  # of the reflectivity, over its square: 1 / independent samples
    flags: np.ndarray
    metadata: BandMetadata = field(default_factory=BandMetadata)
    pulses: np.ndarray = field(default_factory=lambda: np.empty(0))  # in each dwell, if known
    # Fields of this band alone, by their names less `_long` or `_short`.
    fields: Mapping[str, np.ndarray] = field(default_factory=dict)
    revision: int = 0  # of the settings; rises at each reload

    _ROWS = (
        "time_ns", "dwell_ns", "azimuth_deg", "elevation_deg", "reflectivity", "variance", "flags",
        "pulses",
    )  # fmt: skip

    def __post_init__(self) -> None:
        if len(self.pulses) != len(self) and not self.pulses.any():
            object.__setattr__(self, "pulses", np.zeros(len(self), np.int64))
        self._hold(time_ns=np.int64, dwell_ns=np.int64, flags=np.int32, pulses=np.int64)
        self._hold(azimuth_deg=np.float32, elevation_deg=np.float32)
        self._hold(reflectivity=np.float32, variance=np.float32)
        shape = (len(self), self.radar.gates.count)
        if not self.reflectivity.shape == self.variance.shape == self.flags.shape == shape:
            raise InputError(f"reflectivity, variance and flags must each have shape {shape}")

    def is_like(self, other: Self) -> bool:
        """Whether both were taken under one configuration."""
        names = "radar", "scan", "metadata", "revision"
        return all(getattr(self, name) == getattr(other, name) for name in names)

    @classmethod
    def join(cls, blocks: Sequence[Self]) -> Self:
        """The rows of `blocks`, which share one configuration."""
        if len(blocks) == 1:
            return blocks[0]
        rows: dict[str, Any] = {
            name: np.concatenate([getattr(block, name) for block in blocks]) for name in cls._ROWS
        }
        fields = {
            name: np.concatenate([block.fields[name] for block in blocks])
            for name in blocks[0].fields
        }
        return dataclasses.replace(blocks[0], **rows, fields=fields)


@dataclass(frozen=True)
class Provenance:
    """What a reader needs to interpret rays. An archive file holds rays of one provenance."""

    gates: Gates  # always evenly spaced
    site: Site = Site()
    instrument: str = ""
    frequencies_ghz: tuple[float | None, float | None] = (None, None)  # long, short
    notes: Mapping[str, str] = field(default_factory=dict)  # methods and assumptions, by topic
    attributes: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # by field name


@dataclass(frozen=True, eq=False)
class Rays(_Rows):
    """Both bands and every product, one row a dwell. `FIELDS` describes the fields."""

    provenance: Provenance
    scan: Scan
    time_ns: np.ndarray  # the dwell's centre
    azimuth_deg: np.ndarray
    elevation_deg: np.ndarray
    fields: Mapping[str, np.ndarray]  # (ray, gate) or (ray,); float32, but flags are int32

    _ROWS = ("time_ns", "azimuth_deg", "elevation_deg")
