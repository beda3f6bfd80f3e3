"""Where a netCDF-3 file keeps its values, by Unidata's classic format specification.

The netCDF library does not give these offsets. It also trusts every length in a header, so that one
wrong bit can make it fill gigabytes, and it reads what is missing from the end of a file as zeros.
"""

import math
import os
from dataclasses import dataclass
from typing import BinaryIO

from dualwave.processor.errors import InputError

# For each signature, the bytes of a count and of an offset.
SIGNATURES = {b"CDF\x01": (4, 4), b"CDF\x02": (4, 8), b"CDF\x05": (8, 8)}
RECORD_COUNT_AT = 4
# The tags of the header's lists.
DIMENSIONS = 10
VARIABLES = 11
ATTRIBUTES = 12

_TYPE_BYTES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), start=1))
_MAX_NAME_BYTES = 256  # the library's limits
_MAX_DIMENSIONS = 1024


class CutShortError(InputError):
    """The file ends before all that its header describes."""


@dataclass(frozen=True)
class Variable:
    """Where one variable lies in the file."""

    in_records: bool  # if so, the offset and the sizes are of its part of the first record
    offset: int
    size: int  # in bytes, by its type and dimensions
    stated_size: int  # with padding; the library ignores it


@dataclass(frozen=True)
class Layout:
    """Where all the variables lie, and how many records the header claims."""

    record_count: int
    variables: dict[str, Variable]

    @property
    def record_bytes(self) -> int:
        """The size of one record. A variable that is alone in the records is not padded."""
        sizes = [each.size for each in self.variables.values() if each.in_records]
        if len(sizes) == 1:
            return sizes[0]
        return sum(map(padded, sizes))

    @property
    def end(self) -> int:
        """The offset just past the last value."""
        last_record = (self.record_count - 1) * self.record_bytes
        ends = [
            each.offset + each.size + each.in_records * last_record
            for each in self.variables.values()
            if self.record_count or not each.in_records
        ]
        return max(ends, default=0)

    @property
    def packed(self) -> bool:
        """Whether the sizes, stated and implied, agree with each other and with the offsets."""
        ordered = sorted(self.variables.values(), key=lambda each: each.offset)
        ends = [each.offset + padded(each.size) for each in ordered]
        stated_ends = [each.offset + each.stated_size for each in ordered]
        return ends == stated_ends and ends[:-1] == [each.offset for each in ordered[1:]]


def check(stream: BinaryIO) -> None:
    """Refuses a netCDF-3 file that the library would misread. Other formats pass."""
    if stream.read(RECORD_COUNT_AT) in SIGNATURES:
        needed = read_layout(stream).end
        size = stream.seek(0, os.SEEK_END)
        if size < needed:
            raise CutShortError(f"cut short: {size} bytes of at least {needed}")


def read_layout(stream: BinaryIO) -> Layout:
    """Parses the header. Damage raises an `InputError` that gives the byte."""
    header = _Header(stream)
    record_count = header.count()
    lengths = []
    for _ in header.entries(DIMENSIONS):
        header.name()
        lengths.append(header.count())
    header.skip_attributes()
    variables = {header.name(): header.variable(lengths) for _ in header.entries(VARIABLES)}
    return Layout(record_count, variables)


class _Header:
    """Reads a header's items in turn."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream
        self._size = stream.seek(0, os.SEEK_END)
        self._last_at = self._next_at = stream.seek(0)
        signature = self._take(RECORD_COUNT_AT)
        if signature not in SIGNATURES:
            raise self._damaged("not the signature of netCDF-3")
        self._count_bytes, self._offset_bytes = SIGNATURES[signature]

    def count(self) -> int:
        return self._number(self._count_bytes)

    def entries(self, tag: int) -> range:
        """Begins a list, and gives a range over its entries. An empty list may have no tag."""
        stated_tag = self._number(4)
        count = self.count()
        if count and stated_tag != tag:
            raise self._damaged("a list of the wrong kind")
        return range(count)

    def name(self) -> str:
        length = self.count()
        if not 0 < length <= _MAX_NAME_BYTES:
            raise self._damaged(f"a name of {length} bytes")
        return self._take(padded(length))[:length].decode(errors="replace")

    def skip_attributes(self) -> None:
        for _ in self.entries(ATTRIBUTES):
            self.name()
            self._advance(padded(self._type_bytes() * self.count()))
            self._stream.seek(self._next_at)

    def variable(self, lengths: list[int]) -> Variable:
        """Reads a variable's entry, after its name. `lengths` are those of the dimensions."""
        axes = self.count()
        if axes > _MAX_DIMENSIONS:
            raise self._damaged(f"a variable of {axes} dimensions")
        shape = [self._length(lengths) for _ in range(axes)]
        self.skip_attributes()
        in_records = shape[:1] == [0]  # the unlimited dimension
        size = self._type_bytes() * math.prod(shape[in_records:])
        stated_size = self.count()
        offset = self._number(self._offset_bytes)
        return Variable(in_records, offset, size, stated_size)

    def _length(self, lengths: list[int]) -> int:
        index = self.count()
        if index >= len(lengths):
            raise self._damaged(f"there is no dimension {index}")
        return lengths[index]

    def _type_bytes(self) -> int:
        code = self._number(4)
        if code not in _TYPE_BYTES:
            raise self._damaged(f"there is no type {code}")
        return _TYPE_BYTES[code]

    def _number(self, size: int) -> int:
        return int.from_bytes(self._take(size), "big")

    def _take(self, size: int) -> bytes:
        self._advance(size)
        return self._stream.read(size)

    def _advance(self, size: int) -> None:
        if self._next_at + size > self._size:
            raise CutShortError(
                f"cut short or damaged: from byte {self._last_at}, its header runs past its end"
            )
        self._last_at = self._next_at
        self._next_at += size

    def _damaged(self, cause: str) -> InputError:
        return InputError(f"its header is damaged at byte {self._last_at}: {cause}")


def padded(size: int) -> int:
    """Rounds up to a multiple of four bytes, which every name and value fills."""
    return size + -size % 4
