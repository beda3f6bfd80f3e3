"""The five IWRF sample encodings. Native int16 and float32 stay where they lie."""

import math
from typing import Any

import numpy as np

from dualwave.drivers.radar.iwrf.packets import (
    DBM_PHASE,
    FLOAT32,
    INT16,
    INT32,
    NATIVE_IS_BIG,
    PULSE_BYTES,
    SIGMET,
    given,
)
from dualwave.drivers.radar.iwrf.scanner import word
from dualwave.processor.jit import Bytes, Floats, Integers, OutGrid, kernel

_NEPERS_PER_DB = math.log(10) / 20
_RADIANS_PER_COUNT = math.pi / 32767  # as LROSE has it


def locate(
    data: np.ndarray, pulses: Any, channel: int, saturation_dbm: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`samples`, `starts` and `scale` for pulses of one encoding, byte order and gate count."""
    encoding, gates, big = (int(pulses[name][0]) for name in ("encoding", "gates", "big"))
    gate_bytes = 8 if encoding in (FLOAT32, INT32) else 4
    burst = np.maximum(pulses["burst_gates"], 0).astype(np.int64)
    at = pulses["at"] + PULSE_BYTES + (channel * (gates + burst) + burst) * gate_bytes
    packed_starts = 2 * gates * np.arange(len(pulses))

    scale, offset = np.ones(len(pulses), np.float32), np.zeros(len(pulses), np.float32)
    if encoding == SIGMET:
        scale *= 10 ** (saturation_dbm / 20)
    elif encoding != FLOAT32:
        np.copyto(scale, pulses["scale"], where=pulses["scale"] != -9999)
        np.copyto(offset, pulses["offset"], where=given(pulses["offset"]))

    if encoding == FLOAT32 or (encoding == INT16 and not offset.any()):
        stored = np.dtype(np.float32 if encoding == FLOAT32 else np.int16)
        first = int(at[0])
        shifted = at - first
        if big == NATIVE_IS_BIG and not (data[first:].ctypes.data % 4 or (shifted & 3).any()):
            span = data[first : at[-1] + gates * gate_bytes]
            return span.view(stored), shifted >> stored.itemsize // 2, scale
        copied = np.lib.stride_tricks.sliding_window_view(data, gates * gate_bytes)[at].view(stored)
        if big != NATIVE_IS_BIG:
            copied.byteswap(inplace=True)
        return copied.reshape(-1), packed_starts, scale

    # The scale stays outside where it can, so that a pulse gives the same numbers whether or
    # not a neighbour with an offset brought it this way.
    outer = np.where((offset == 0) & (encoding != DBM_PHASE), scale, np.float32(1))
    inner = np.where((offset == 0) & (encoding != DBM_PHASE), np.float32(1), scale)
    decoded = np.empty((len(pulses), 2 * gates), np.float32)
    _decode(data, at, encoding, bool(big), inner, offset, _SIGMET_VALUES, decoded)
    return decoded.reshape(-1), packed_starts, outer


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
