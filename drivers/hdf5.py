"""A check of a netCDF-4 file's global heaps, by the HDF5 file format specification (III.E).

They hold its strings and have no checksum. A wrong size in one can send the library round a loop
for ever, or make it crash when it closes the file.
"""

import re
import struct
from typing import BinaryIO

from dualwave.processor.errors import InputError

SIGNATURE = b"\x89HDF\r\n\x1a\n"

_SEARCHED_BYTES = 1 << 20  # the heap of a file's attributes comes before its data
_HEAP = re.compile(b"GCOL\x01\0\0\0")  # a signature, a version and three reserved bytes
_HEADER = struct.Struct("<H6xQ")  # an object's number and size; the heap's own size lies alike
_FREE_SPACE = 0  # the number of the last object, whose size includes its header


def check(stream: BinaryIO) -> None:
    """Refuse an HDF5 file whose objects do not fill their heap. Other formats pass."""
    stream.seek(0)
    if stream.read(len(SIGNATURE)) == SIGNATURE:
        start = SIGNATURE + stream.read(_SEARCHED_BYTES)
        for heap in _HEAP.finditer(start, 0, len(start) - _HEADER.size):
            _walk(start, heap.start())


def _walk(start: bytes, heap_at: int) -> None:
    at, end = heap_at + _HEADER.size, heap_at + _HEADER.unpack_from(start, heap_at)[1]
    seen = set()
    while at + _HEADER.size <= min(end, len(start)):
        number, size = _HEADER.unpack_from(start, at)
        free = number == _FREE_SPACE
        after = at + size if free else at + _HEADER.size + size + -size % 8
        if after > end or (free and after < end) or number in seen:
            raise InputError(f"its HDF5 heap at byte {heap_at} is damaged, at or before byte {at}")
        seen.add(number)
        at = after
