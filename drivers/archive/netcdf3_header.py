"""A netCDF-3 file with no records yet, by Unidata's specification of the 64-bit offset format.

For an archive's names and types the library makes the same bytes, as the tests hold. But it takes
10 to 20 ms a file, during which no other thread can run Python, and 20 MB to load.
"""

import math
import struct
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from dualwave.drivers.netcdf3 import ATTRIBUTES, DIMENSIONS, VARIABLES, padded

NO_RECORDS = b"CDF\x02\0\0\0\0"

_TYPES = {"S1": 2, "i4": 4, "f4": 5, "f8": 6}
_OFFSET = struct.Struct(">q")


class Definition(NamedTuple):
    """A variable. One with no value lies in the records, and its first dimension counts them."""

    dtype: str  # one of _TYPES
    dimensions: tuple[str, ...]
    attributes: Mapping[str, Any]
    value: Any = None


def empty_file(
    dimensions: Mapping[str, int],
    attributes: Mapping[str, Any],
    variables: Mapping[str, Definition],
) -> bytes:
    """Everything before the first record. The records' dimension is given a length of 0."""
    sizes, entries = {}, {}
    for name, (dtype, axes, own_attributes, _) in variables.items():
        size = np.dtype(dtype).itemsize * math.prod(dimensions[axis] or 1 for axis in axes)
        sizes[name] = padded(size)
        entries[name] = (
            _counts(len(axes), *map(list(dimensions).index, axes))
            + _attributes(own_attributes)
            + _counts(_TYPES[dtype], sizes[name])
        )
    lengths = {name: _counts(length) for name, length in dimensions.items()}
    opening = NO_RECORDS + _list(DIMENSIONS, lengths) + _attributes(attributes)

    constants = {
        name: _filled(np.asarray(each.value, f">{each.dtype}").tobytes())
        for name, each in variables.items()
        if each.value is not None
    }
    at = len(opening) + len(_list(VARIABLES, entries)) + _OFFSET.size * len(entries)
    for name in [*constants, *(name for name in variables if name not in constants)]:
        entries[name] += _OFFSET.pack(at)
        at += sizes[name]
    return b"".join([opening, _list(VARIABLES, entries), *constants.values()])


def _attributes(attributes: Mapping[str, Any]) -> bytes:
    return _list(ATTRIBUTES, {name: _typed(value) for name, value in attributes.items()})


def _typed(value: Any) -> bytes:
    """Text, or one or more numbers."""
    if isinstance(value, str):
        return _counts(_TYPES["S1"]) + _text(value or "\0")
    numbers = np.asarray(value)
    dtype = "i4" if numbers.dtype.kind in "iu" else numbers.dtype.str[1:]
    return _counts(_TYPES[dtype], numbers.size) + numbers.astype(f">{dtype}").tobytes()


def _list(tag: int, entries: Mapping[str, bytes]) -> bytes:
    named = (_text(name) + entry for name, entry in entries.items())
    return _counts(tag if entries else 0, len(entries)) + b"".join(named)


def _text(text: str) -> bytes:
    encoded = text.encode(errors="backslashreplace")  # a file's name may not be Unicode
    return _counts(len(encoded)) + _filled(encoded)


def _counts(*counts: int) -> bytes:
    return struct.pack(f">{len(counts)}I", *counts)


def _filled(data: bytes) -> bytes:
    return data.ljust(padded(len(data)), b"\0")
