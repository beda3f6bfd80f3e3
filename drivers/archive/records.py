"""Rays as netCDF-3 stores them: one big-endian record a ray, with every variable in turn."""

import sys
from typing import Annotated, Any

import numpy as np

from dualwave.processor.blocks import Rays
from dualwave.processor.compile.jit import Layout, kernel

_Words = Annotated[np.ndarray, Layout(np.uint32, 2)]
_OutWords = Annotated[np.ndarray, Layout(np.uint32, 2, writable=True)]

_SWAPPED = sys.byteorder == "little"


def record_type(rays: Rays) -> np.dtype:
    """The variables are in the order that the file defines them."""
    fields = [
        (name, ">i4" if values.dtype.kind in "iu" else ">f4", values.shape[1:])
        for name, values in rays.fields.items()
    ]
    return np.dtype([("time", ">f8"), ("azimuth", ">f4"), ("elevation", ">f4"), *fields])


def fill(records: np.ndarray, rays: Rays, start_s: int) -> None:
    """One record for each ray, with its time counted from `start_s`."""
    records["time"] = (rays.time_ns - start_s * 10**9) / 1e9
    records["azimuth"], records["elevation"] = rays.azimuth_deg, rays.elevation_deg
    words = records.view(np.uint32).reshape(len(records), -1)
    places: Any = records.dtype.fields
    for name, values in rays.fields.items():
        stored, offset = places[name]
        if len(rays) == 1 or values.ndim == 1 or values.shape != (len(records), *stored.shape):
            records[name] = values
        else:
            native = np.ascontiguousarray(values, stored.base.type)
            _store(native.view(np.uint32), words, offset // 4)


@kernel
def _store(values: _Words, records: _OutWords, first: int) -> None:
    """Three times as fast as NumPy's change of byte order."""
    for r in range(len(values)):
        out = records[r, first:]
        for g in range(values.shape[1]):
            word = values[r, g]
            turned = word >> 24 | word >> 8 & 0xFF00 | (word & 0xFF00) << 8 | (word & 0xFF) << 24
            out[g] = np.uint32(turned) if _SWAPPED else word
