"""A netCDF-3 file with no records yet, by Unidata's specification of the 64-bit offset format.

For an archive's names and types the library makes the same bytes, as the tests check. But it takes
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
    """A netCDF variable. If it has no value, it is stored in the records, along its first axis."""

    dtype: str  # one of _TYPES
    dimensions: tuple[str, ...]
    attributes: Mapping[str, Any]
    value: Any = None


def empty_file(
    dimensions: Mapping[str, int],
    attributes: Mapping[str, Any],
    variables: Mapping[str, Definition],
) -> bytes:
    """Everything that comes before the first record.

    Args:
        dimensions: Lengths by name. The record dimension has a length of 0.
        attributes: The global attributes.
        variables: In the order that the file defines them.
    """
    dimension_names = list(dimensions)
    sizes_bytes = {}
    entries = {}
    for name, variable in variables.items():
        count = math.prod(dimensions[axis] or 1 for axis in variable.dimensions)
        sizes_bytes[name] = padded(np.dtype(variable.dtype).itemsize * count)
        dimension_ids = [dimension_names.index(axis) for axis in variable.dimensions]
        entries[name] = (
            _uint32(len(dimension_ids), *dimension_ids)
            + _attributes(variable.attributes)
            + _uint32(_TYPES[variable.dtype], sizes_bytes[name])
        )
    lengths = {name: _uint32(length) for name, length in dimensions.items()}
    opening = NO_RECORDS + _list(DIMENSIONS, lengths) + _attributes(attributes)

    constants = {
        name: _zero_padded(np.asarray(variable.value, f">{variable.dtype}").tobytes())
        for name, variable in variables.items()
        if variable.value is not None
    }
    record_variables = [name for name in variables if name not in constants]
    # Each entry ends in the offset of its data. The constants come first, and then the records.
    offset = len(opening) + len(_list(VARIABLES, entries)) + _OFFSET.size * len(entries)
    for name in [*constants, *record_variables]:
        entries[name] += _OFFSET.pack(offset)
        offset += sizes_bytes[name]
    return b"".join([opening, _list(VARIABLES, entries), *constants.values()])


def _attributes(attributes: Mapping[str, Any]) -> bytes:
    return _list(ATTRIBUTES, {name: _attribute_value(value) for name, value in attributes.items()})


def _attribute_value(value: Any) -> bytes:
    """Text, or one or more numbers."""
    if isinstance(value, str):
        return _uint32(_TYPES["S1"]) + _text(value or "\0")
    numbers = np.asarray(value)
    dtype = "i4" if numbers.dtype.kind in "iu" else numbers.dtype.str[1:]
    return _uint32(_TYPES[dtype], numbers.size) + numbers.astype(f">{dtype}").tobytes()


def _list(tag: int, entries: Mapping[str, bytes]) -> bytes:
    """One of the header's lists. An empty list has a tag of zero."""
    named = (_text(name) + entry for name, entry in entries.items())
    return _uint32(tag if entries else 0, len(entries)) + b"".join(named)


def _text(text: str) -> bytes:
    encoded = text.encode(errors="backslashreplace")  # a file's name may not be Unicode
    return _uint32(len(encoded)) + _zero_padded(encoded)


def _uint32(*counts: int) -> bytes:
    return struct.pack(f">{len(counts)}I", *counts)


def _zero_padded(data: bytes) -> bytes:
    return data.ljust(padded(len(data)), b"\0")
