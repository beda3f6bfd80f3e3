"""What can be wrong with a radar. It states none of it, and the truth is unchanged by it."""

import math
from dataclasses import astuple, dataclass
from typing import Literal

import numpy as np

from dualwave.processor.errors import InputError
from dualwave.processor.radar import LIGHT_M_S

FaultName = Literal[
    "noise", "drift", "offset", "clutter", "interference", "saturation", "full-scale", "range",
    "pointing", "clock",
]  # fmt: skip

_DRIFT_PERIOD_S = 20.0
_CLUTTER_LINES, _CLUTTER_SPREAD_DB = 16, 8.0
_STRUCK_PULSES, _STRUCK_GATES = 0.05, 0.25  # as shares


@dataclass(frozen=True)
class Faults:
    """None by default. Each offset is what must be added to the stated value to make it true."""

    noise_error_db: float = 0.0  # the noise is this much stronger than stated
    noise_drift_db: float = 0.0  # and swings by this much either way, every 20 s
    offset_dbm: float | None = None  # a constant in I and Q
    clutter_m: tuple[tuple[float, float], ...] = ()  # the near and far edge of each patch
    clutter_dbz: float = 50.0  # the median; gates scatter about it by 8 dB
    clutter_width_m_s: float = 0.15
    interference_dbm: float | None = None  # on one pulse in 20, over a quarter of the gates
    saturation_dbm: float | None = None  # the receiver limits each sample's power to this
    full_scale_dbm: float | None = None  # int16 has one scale, and I and Q each clip at this
    range_offset_m: float = 0.0
    pointing_offset_deg: tuple[float, float] = (0.0, 0.0)  # to the right, and up
    clock_offset_s: float = 0.0

    def __post_init__(self) -> None:
        if not all(value is None or np.isfinite(value).all() for value in astuple(self)):
            raise InputError(f"every fault must be finite: {self}")

    def noise_gain(self, time_s: np.ndarray) -> np.ndarray:
        """The noise's true amplitude over the stated, as (pulse, 1)."""
        swing = np.sin(2 * np.pi * time_s[:, None] / _DRIFT_PERIOD_S)
        return (10 ** ((self.noise_error_db + self.noise_drift_db * swing) / 20)).astype(np.float32)


def clutter(
    faults: Faults, key: tuple[int, ...], time_s: np.ndarray, range_m: np.ndarray, ghz: float
) -> np.ndarray:
    """The ground's echo as (pulse, gate), in √(mm⁶ m⁻³). It is alike in every direction.

    A gate is a few scatterers, each with a slow velocity of its own, so there is no seam.
    """
    rng, echo = np.random.default_rng(key), np.zeros((len(time_s), len(range_m)), np.complex64)
    inside = np.any([(near <= range_m) & (range_m < far) for near, far in faults.clutter_m], axis=0)
    shape = _CLUTTER_LINES, 1, inside.sum()
    hz = rng.normal(0, 2 * faults.clutter_width_m_s * ghz * 1e9 / LIGHT_M_S, shape)
    turns = zip(hz, rng.random(shape), strict=True)
    total = sum(np.exp(2j * np.pi * (rate * time_s[:, None] + start)) for rate, start in turns)
    dbz = rng.normal(faults.clutter_dbz, _CLUTTER_SPREAD_DB, inside.sum())
    echo[:, inside] = total * 10 ** (dbz / 20) / math.sqrt(_CLUTTER_LINES)
    return echo


def spoil(faults: Faults, iq: np.ndarray, key: tuple[int, ...]) -> None:
    """Adds interference and the offset to a chunk of (pulse, gate), and limits it, in place."""
    if faults.interference_dbm is not None:
        rng, length = np.random.default_rng(key), math.ceil(_STRUCK_GATES * iq.shape[1])
        amplitude = 10 ** (faults.interference_dbm / 20)
        for pulse in np.flatnonzero(rng.random(len(iq)) < _STRUCK_PULSES):
            first = rng.integers(1 - length, iq.shape[1])
            struck = iq[pulse, max(first, 0) : first + length]
            struck += amplitude * np.exp(2j * np.pi * rng.random(len(struck)))
    if faults.offset_dbm is not None:
        iq += 10 ** (faults.offset_dbm / 20) * np.exp(1j)
    if faults.saturation_dbm is not None:
        limit = np.float32(10 ** (faults.saturation_dbm / 20))
        iq *= limit / np.maximum(np.abs(iq), limit)
