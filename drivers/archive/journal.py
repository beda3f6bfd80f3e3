"""One archive file while it grows.

In netCDF-3 the rays follow the header as fixed-size records, so we append those ourselves: one
system call a block rather than one library call a field, and without the library's lock. The file
ends in `.part`, and is locked, until it is finished.
"""

import os
import shutil
from collections.abc import Mapping
from io import FileIO
from pathlib import Path

from dualwave.drivers import folders, netcdf3
from dualwave.drivers.appender import Appender
from dualwave.drivers.archive import cfradial, names, part_files, records
from dualwave.processor.blocks import Rays

_BATCH_BYTES = 2**24  # a whole block of rays, so that each field is stored in one call
_SPARE_BYTES = 2**23


class Journal:
    """An open `.part` file. A failure raises OSError, after which it can only be finished."""

    def __init__(
        self, folder: Path, like: Rays, run: Mapping[str, str], suffix: str = ".nc"
    ) -> None:
        self._suffix = suffix
        self.kind = like.provenance, like.scan, set(like.fields)
        self.first_ns = self._earliest_ns = self._latest_ns = int(like.time_ns[0])
        self.count = 0
        self.record = records.record_type(like)
        self.path: Path | None = None  # once it is finished
        self._start_s = self.first_ns // 10**9
        self._header = cfradial.empty_file(like, self._start_s, run)
        self._named = False  # whether the disk has its name
        folder.mkdir(parents=True, exist_ok=True)
        stem = names.stem(self.first_ns)
        self._part, self._stream = part_files.reserve(folder, stem, suffix)

    @property
    def _size(self) -> int:
        return len(self._header) + self.count * self.record.itemsize

    def append(self, rays: Rays, first: int, last: int, appender: Appender) -> None:
        descriptor = self._stream.fileno()
        folders.check_in_place(descriptor, self._part)
        if not self.count:
            folders.put(descriptor, 0, self._header)
        most = max(_BATCH_BYTES // self.record.itemsize, 1)
        for start in range(first, last, most):
            count = min(last - start, most)
            some = rays if count == len(rays) else rays[start : start + count]
            room = appender.room(self._size, count * self.record.itemsize)
            records.fill(room.view(self.record), some, self._start_s)
            try:
                appender.write(descriptor)
            except OSError:
                whole = (os.fstat(descriptor).st_size - self._size) // self.record.itemsize
                self._count_in(some.time_ns[: max(whole, 0)].tolist())
                raise
            self._count_in(some.time_ns.tolist())

    def _count_in(self, times_ns: list[int]) -> None:
        """The count follows the records, so the file is readable whenever we are stopped."""
        total = self.count + len(times_ns)
        folders.put(self._stream.fileno(), netcdf3.RECORD_COUNT_AT, total.to_bytes(4, "big"))
        self.count = total
        self._earliest_ns = min([self._earliest_ns, *times_ns])
        self._latest_ns = max([self._latest_ns, *times_ns])

    def sync(self) -> None:
        folders.check_in_place(self._stream.fileno(), self._part)
        os.fsync(self._stream.fileno())
        if not self._named:
            folders.sync_names(self._part.parent)
            self._named = True

    def finish(self, compress: bool, durable: bool) -> None:
        """Give the file its final name, or remove it if no ray reached it."""
        with self._stream as stream:
            folders.check_in_place(stream.fileno(), self._part)
            if not self.count:
                self._part.unlink()
                return
            stream.truncate(self._size)  # a full disk may have left part of a record
            conclusion = cfradial.conclusion(self.count, self._earliest_ns, self._latest_ns)
            folders.put(stream.fileno(), len(self._header) - len(conclusion), conclusion)
            if compress:
                self._compress(durable)
            else:
                self.path = part_files.rename(self._part, stream, self._suffix, durable)

    def _compress(self, durable: bool) -> None:
        """The copy takes the part's place first, so that a kill never leaves the rays twice."""
        copy = self._part.with_suffix(".deflating")
        try:
            # HDF5 never lets go of a file that it has failed to write, so do not let it fail.
            if shutil.disk_usage(copy.parent).free < 2 * self._size + _SPARE_BYTES:
                raise OSError("the disk is nearly full")
            cfradial.deflate(self._part, copy)
            with FileIO(copy, "r+") as stream:
                part_files.admit_readers(stream)
                if durable:
                    os.fsync(stream.fileno())
                copy.replace(self._part)
                self.path = part_files.rename(self._part, stream, self._suffix, durable)
        except (OSError, RuntimeError) as error:  # the library has both for a failing disk
            copy.unlink(missing_ok=True)
            self.path = part_files.rename(self._part, self._stream, self._suffix, durable)
            raise OSError(f"{self.path}: kept, but not compressed: {error}") from None
