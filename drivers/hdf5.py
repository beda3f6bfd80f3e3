"""Checks a netCDF-4 file's global heaps, by the HDF5 file format specification (III.E).

The heaps hold the file's strings and have no checksum. A wrong size in a heap can make the library
loop for ever, or crash when it closes the file.
"""

import re
import struct
from typing import BinaryIO

from dualwave.processor.errors import InputError

SIGNATURE = b"\x89HDF\r\n\x1a\n"

_SEARCHED_BYTES = 1 << 20  # the heap of a file's attributes comes before its data
_HEAP = re.compile(b"GCOL\x01\0\0\0")  # a signature, a version and three reserved bytes
_HEADER = struct.Struct("<H6xQ")  # an object's number and size; a heap's size is in the same place
_FREE_SPACE = 0  # the number of the last object, whose size includes its header


def check(stream: BinaryIO) -> None:
    """Refuses an HDF5 file whose objects do not exactly fill their heap. Other formats pass."""
    stream.seek(0)
    if stream.read(len(SIGNATURE)) == SIGNATURE:
        data = SIGNATURE + stream.read(_SEARCHED_BYTES)
        for heap in _HEAP.finditer(data, 0, len(data) - _HEADER.size):
            _check_heap(data, heap.start())


def _check_heap(data: bytes, heap_at: int) -> None:
    """Walks the objects of the heap that begins at the offset `heap_at`."""
    _, heap_size = _HEADER.unpack_from(data, heap_at)
    heap_end = heap_at + heap_size
    object_at = heap_at + _HEADER.size
    numbers = set()
    while object_at + _HEADER.size <= min(heap_end, len(data)):
        number, size = _HEADER.unpack_from(data, object_at)
        if number == _FREE_SPACE:
            next_at = object_at + size
            fits = next_at == heap_end
        else:
            padding = -size % 8
            next_at = object_at + _HEADER.size + size + padding
            fits = next_at <= heap_end
        if not fits or number in numbers:
            raise InputError(
                f"its HDF5 heap at byte {heap_at} is damaged, at or before byte {object_at}"
            )
        numbers.add(number)
        object_at = next_at
