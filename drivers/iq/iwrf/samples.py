"""The five IWRF sample encodings. Native int16 and float32 stay where they lie."""

import math
from typing import NamedTuple

import numpy as np

from dualwave.drivers.iq.iwrf.packets import (
    DBM_PHASE,
    FLOAT32,
    INT16,
    INT32,
    MISSING,
    NATIVE_IS_BIG,
    PULSE_BYTES,
    SIGMET,
    PulseRows,
    given,
)
from dualwave.drivers.iq.iwrf.scanner import word
from dualwave.processor.compile.jit import Bytes, Floats, Integers, OutGrid, brief_kernel, kernel

_NEPERS_PER_DB = math.log(10) / 20
_RADIANS_PER_COUNT = math.pi / 32767  # as LROSE has it


class Storage(NamedTuple):
    """How a run of pulses holds the wanted samples."""

    encoding: int
    big: bool
    gates: int
    channel: int
    saturation_dbm: float


def locate(
    data: np.ndarray, pulses: PulseRows, storage: Storage
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`samples`, `starts` and `scale`, as `Pulses` holds them."""
    encoding, big, gates, channel, saturation_dbm = storage
    gate_bytes = 8 if encoding in (FLOAT32, INT32) else 4
    unit = 10 ** (saturation_dbm / 20) if encoding == SIGMET else 1.0
    scaled = encoding not in (FLOAT32, SIGMET)
    at, starts, scale, offset, shifted, aligned = _place(
        data, pulses, channel, gate_bytes, scaled, unit
    )
    as_stored = encoding == FLOAT32 or (encoding == INT16 and not shifted)
    stored = np.float32 if encoding == FLOAT32 else np.int16
    if as_stored and aligned and big == NATIVE_IS_BIG:
        return data[at[0] : at[-1] + gates * gate_bytes].view(stored), starts, scale

    packed_starts = 2 * gates * np.arange(len(pulses))
    if as_stored:
        copied = np.lib.stride_tricks.sliding_window_view(data, gates * gate_bytes)[at].view(stored)
        if big != NATIVE_IS_BIG:
            copied.byteswap(inplace=True)
        return copied.reshape(-1), packed_starts, scale

    # The scale stays outside where it can, so that a pulse gives the same numbers whether or
    # not a neighbour with an offset brought it this way.
    outer = np.where((offset == 0) & (encoding != DBM_PHASE), scale, np.float32(1))
    inner = np.where((offset == 0) & (encoding != DBM_PHASE), np.float32(1), scale)
    decoded = np.empty((len(pulses), 2 * gates), np.float32)
    _decode(data, at, encoding, big, inner, offset, _SIGMET_VALUES, decoded)
    return decoded.reshape(-1), packed_starts, outer


@brief_kernel
def _place(
    data: Bytes, pulses: PulseRows, channel: int, gate_bytes: int, scaled: bool, unit: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, bool, bool]:
    """Where each pulse's samples begin, in bytes and then in values from the first pulse's.

    Also its scale and offset, whether any has an offset, and whether all lie on four bytes.
    """
    at, starts = np.empty(len(pulses), np.int64), np.empty(len(pulses), np.int64)
    scale, offset = np.empty(len(pulses), np.float32), np.empty(len(pulses), np.float32)
    shifted, addresses = False, 0
    for p in range(len(pulses)):
        pulse = pulses[p]
        burst = max(pulse.burst_gates, 0)
        at[p] = pulse.at + PULSE_BYTES + (channel * (pulse.gates + burst) + burst) * gate_bytes
        starts[p] = (at[p] - at[0]) >> (2 if gate_bytes == 8 else 1)
        scale[p] = pulse.scale if scaled and pulse.scale != MISSING else unit
        offset[p] = pulse.offset if scaled and given(pulse.offset) else 0
        shifted |= offset[p] != 0
        addresses |= np.int64(data.ctypes.data) + at[p]
    return at, starts, scale, offset, shifted, addresses & 3 == 0


def _sigmet_values() -> np.ndarray:
    """Sigmet's high-SNR float, for every code: 4 bits of exponent, a sign and 11 of mantissa."""
    code = np.arange(1 << 16, dtype=np.int32)
    exponent, negative, mantissa = code >> 12, code >> 11 & 1, code & 0x7FF
    whole = mantissa + np.where(exponent, 2048 - 6144 * negative, -2048 * negative)
    return np.ldexp(whole.astype(np.float32), np.maximum(exponent, 1) - 25)


_SIGMET_VALUES = _sigmet_values()


@kernel
def _decode(
    data: Bytes,
    at: Integers,
    encoding: int,
    big: bool,
    scale: Floats,
    offset: Floats,
    sigmet: Floats,
    out: OutGrid,
) -> None:
    for p in range(len(at)):
        row, start, gain, bias = out[p], at[p], np.float64(scale[p]), np.float64(offset[p])
        if encoding == INT32:
            for v in range(len(row)):
                row[v] = word(data, start + 4 * v, big) * gain + bias
            continue
        for g in range(len(row) // 2):
            pair = word(data, start + 4 * g, big)
            high, low = np.int16(pair >> 16), np.int16(pair)
            a, b = (high, low) if big else (low, high)
            if encoding == INT16:
                i, q = a * gain + bias, b * gain + bias
            elif encoding == SIGMET:
                i, q = sigmet[np.uint16(a)], sigmet[np.uint16(b)]
            else:
                amplitude = np.exp((a * gain + bias) * _NEPERS_PER_DB)
                phase = np.float32(b * _RADIANS_PER_COUNT)
                i, q = amplitude * math.cos(phase), amplitude * math.sin(phase)
            row[2 * g], row[2 * g + 1] = i, q
