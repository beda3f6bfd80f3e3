"""From pulse messages to blocks. Messages that are alike, and come together, make one block."""

from collections.abc import Callable
from itertools import chain, groupby
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from dualwave.drivers.iq.zmq_header import MAX_PULSES, Header, parse_header
from dualwave.processor.blocks import UNNUMBERED, Pulses, assembled
from dualwave.processor.errors import InputError
from dualwave.processor.radar import Gates, Radar, Scan, Site
from dualwave.processor.settings import BandSettings

_JOINED_BYTES = 1 << 21  # to copy a larger message costs memory, and gains little speed
_MAX_TIME_NS = 4 * 10**18  # the year 2096; a difference of two such times still fits int64
DTYPES: dict[str, np.dtype] = {"int16": np.dtype("<i2"), "float32": np.dtype("<f4")}
RADAR_KEYS = (
    "frequency_ghz", "prt_s", "noise_dbm", "radar_constant_db", "pulse_width_us",
    "beam_width_deg", "k_squared",
)  # fmt: skip
EACH_PULSE = ("time_ns", "number", "scale", "azimuth_deg", "elevation_deg")
_OF_PULSES = attrgetter(*EACH_PULSE)
_STATED = attrgetter(*Header.model_fields.keys() - set(EACH_PULSE))


class Message(NamedTuple):
    header: Header
    radar: Radar
    samples: np.ndarray
    pulses: int


class Decoder:
    def __init__(self, settings: BandSettings, warn: Callable[[str], None]) -> None:
        self._settings, self._warn = settings, warn
        self._stated: tuple = ()  # what the last header said of more than its own pulses
        self._radar: Radar

    def checked(self, frames: list[memoryview]) -> Message:
        if len(frames) != 3:
            raise InputError("it must have three frames: topic, header and samples")
        header = parse_header(frames[1])
        dtype = DTYPES[header.dtype]
        count, spare = divmod(len(frames[2]), 2 * header.gates * dtype.itemsize)
        if spare:
            raise InputError(f"the samples are not whole pulses of {header.gates} gates")
        if count > MAX_PULSES:
            raise InputError(f"it has over {MAX_PULSES} pulses")
        for key in EACH_PULSE:
            if isinstance(value := getattr(header, key), list) and len(value) != count:
                raise InputError(f"{key} must be one value, or one for each pulse")
        if (stated := _STATED(header)) != self._stated:  # the front end knows an unchanged object
            self._radar, self._stated = _radar(header, self._settings), stated
        if isinstance(header.time_ns, int) and header.prt_s is None and count > 1:
            raise InputError("a single time_ns needs prt_s, to give the later pulses their times")
        return Message(header, self._radar, np.frombuffer(frames[2], dtype), count)

    def blocks(self, messages: list[Message]) -> list[Pulses]:
        runs = groupby((each for each in messages if each.pulses), _kind)
        return [self._block(list(run)) for _, run in runs]

    def _block(self, run: list[Message]) -> Pulses:
        """The pulses of messages of one kind."""
        header, radar, samples, _ = run[0]
        rows = within = np.arange(sum(each.pulses for each in run))
        misread = samples.ctypes.data % 4 or not samples.dtype.isnative  # by the kernels
        if len(run) > 1 or misread:
            samples = np.concatenate([each.samples for each in run], dtype=header.dtype)
            counts = np.array([each.pulses for each in run])
            within = rows - (counts.cumsum() - counts).repeat(counts)

        time_ns = _column(run, "time_ns", np.int64).clip(-_MAX_TIME_NS, _MAX_TIME_NS)
        if isinstance(header.time_ns, int):
            time_ns += np.rint((header.prt_s or 0) * 1e9 * within).astype(np.int64)
        if header.number is None:
            number = np.full(len(rows), UNNUMBERED)
        else:
            number = _column(run, "number", np.int64) + within * isinstance(header.number, int)
        rhi, fixed_deg = header.scan_mode == "rhi", header.fixed_angle_deg
        with np.errstate(over="ignore"):  # too large for float32 is infinite, and so missing
            return assembled(
                Pulses,
                radar=radar,
                scan=Scan(header.scan_mode, header.sweep, fixed_deg),
                samples=samples,
                starts=2 * header.gates * rows,
                scale=_column(run, "scale", np.float32),
                number=number,
                time_ns=time_ns,
                azimuth_deg=self._angle(run, "azimuth_deg", fixed_deg if rhi else None),
                elevation_deg=self._angle(run, "elevation_deg", None if rhi else fixed_deg),
            )

    def _angle(self, run: list[Message], key: str, fixed_deg: float | None) -> np.ndarray:
        angle = _column(run, key, np.float32)  # None becomes NaN
        if not (known := np.isfinite(angle)).all():
            angle[~known] = fixed_deg or 0.0
            if fixed_deg is None:
                self._warn(f"a pulse has no {key}, so 0° is assumed")
        return angle


def _kind(message: Message) -> object:
    """Equal for messages that make one block. Any change of header gives a new radar object."""
    if message.samples.nbytes > _JOINED_BYTES:
        return object()
    return id(message.radar), *map(type, _OF_PULSES(message.header))


def _column(run: list[Message], key: str, dtype: type) -> np.ndarray:
    """A value for each pulse. Either every message lists them, or each has one for all."""
    values = [getattr(each.header, key) for each in run]
    if isinstance(values[0], list):
        return np.array([*chain.from_iterable(values)], dtype)
    return np.array(values, dtype).repeat([each.pulses for each in run])


def _radar(header: Header, settings: BandSettings) -> Radar:
    first_m = header.first_gate_m if settings.first_gate_m is None else settings.first_gate_m
    spacing_m = settings.gate_spacing_m or header.gate_spacing_m
    if first_m is None or spacing_m is None:
        raise InputError("first_gate_m and gate_spacing_m must be in the header or the settings")
    name, site = ("".join(filter(str.isprintable, text)) for text in (header.name, header.site))
    return Radar(
        Gates(first_m, spacing_m, header.gates),
        **{key: getattr(header, key) for key in RADAR_KEYS},
        name=name,
        site=Site(site, header.latitude_deg, header.longitude_deg, header.altitude_m),
    )
