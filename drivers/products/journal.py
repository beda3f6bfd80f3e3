"""One archive file while it grows, and what becomes of it if its writer is killed.

The netCDF library makes the header. In netCDF-3 the rays then follow as fixed-size records, so
we append those ourselves: one system call a block rather than one library call a field, and
without the library's lock. We fill in the conclusion too, as it takes the library 8 MB to open a
file. The file ends in `.part`, and is locked, until it is finished.
"""

import fcntl
import itertools
import logging
import mmap
import os
import re
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import timedelta
from io import FileIO
from pathlib import Path

import numpy as np

from dualwave.drivers import folders, netcdf
from dualwave.drivers.products import cfradial
from dualwave.processor.blocks import Rays
from dualwave.processor.errors import InputError

log = logging.getLogger(__name__)

_BATCH_BYTES = 2**23  # a whole block of rays, so that each field is byte-swapped in one call
_SECTOR_BYTES = 512
_COUNT_AT = 4  # of the records, after the signature
_NO_RECORDS = b"CDF\x02\0\0\0\0"
# The library does not tell where the records begin. The header does, at the end of its entry
# for `time` (a double, of 8 bytes, at this offset), which that for `azimuth` follows.
_RECORDS_AT = re.compile(rb"\0\0\0\x06\0\0\0\x08(.{8})\0\0\0\x07azimuth\0", re.DOTALL)
# Likewise for `sweep_end_ray_index`, an int of 4 bytes, with which the conclusion begins.
_CONCLUSION_AT = re.compile(rb"\0\0\0\x04\0\0\0\x04(.{8})\0\0\0\x13time_coverage_start", re.DOTALL)
# The size and offset of a record's last field, which `range` follows, on its one dimension.
_FIRST_RECORD_END = re.compile(rb"(.{4})(.{8})\0\0\0\x05range\0{6}\x01\0\0\0\x01", re.DOTALL)
_PART_NAME = re.compile(r"(dualwave_\d{8}_\d{6}_\d{6})(_\d{4,})?\.part", re.ASCII)


class Journal:
    """An open `.part` file. A failure raises OSError, after which it can only be finished."""

    def __init__(
        self, folder: Path, like: Rays, run: Mapping[str, str], suffix: str = ".nc"
    ) -> None:
        self._suffix = suffix
        self.kind = like.provenance, like.scan, set(like.fields)
        self.first_ns = self._earliest_ns = self._latest_ns = int(like.time_ns[0])
        self.count = 0
        self.record = cfradial.record_type(like)
        self.path: Path | None = None  # once it is finished
        self._make_batch(1)
        self._start_s = self.first_ns // 10**9
        self._header = _header(like, self._start_s, run)
        self._named = False  # whether the disk has its name
        folder.mkdir(parents=True, exist_ok=True)
        start = netcdf.EPOCH + timedelta(microseconds=self.first_ns // 1000)
        self._part, self._stream = _reserve(folder, f"dualwave_{start:%Y%m%d_%H%M%S_%f}", suffix)

    @property
    def _size(self) -> int:
        return len(self._header) + self.count * self.record.itemsize

    def _make_batch(self, rays: int) -> None:
        """Only as large as has been needed: a daemon mostly writes one ray at a time."""
        self._batch = np.empty(rays, self.record)
        self._columns = {name: self._batch[name] for name in self.record.names or ()}
        self._bytes = self._batch.view(np.uint8).data

    def append(self, rays: Rays, first: int, last: int) -> None:
        descriptor = self._stream.fileno()
        folders.check_in_place(descriptor, self._part)
        if not self.count:
            folders.put(descriptor, 0, self._header)
        if (wanted := min(last - first, _BATCH_BYTES // self.record.itemsize)) > len(self._batch):
            self._make_batch(wanted)
        variables = {"azimuth": rays.azimuth_deg, "elevation": rays.elevation_deg, **rays.fields}
        for start in range(first, last, len(self._batch)):
            count = min(last - start, len(self._batch))
            rows = slice(start, start + count)
            time_ns = rays.time_ns[rows]
            self._columns["time"][:count] = (time_ns - self._start_s * 10**9) / 1e9
            for name, values in variables.items():
                self._columns[name][:count] = values[rows]
            folders.put(descriptor, self._size, self._bytes[: count * self.record.itemsize])
            # The count follows the records, so the file is readable whenever we are stopped.
            folders.put(descriptor, _COUNT_AT, (self.count + count).to_bytes(4, "big"))
            self.count += count
            self._earliest_ns = min(self._earliest_ns, *time_ns.tolist())
            self._latest_ns = max(self._latest_ns, *time_ns.tolist())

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
            folders.put(stream.fileno(), _offset(_CONCLUSION_AT, self._header), conclusion)
            if compress:
                self._compress(durable)
            else:
                self.path = _rename(self._part, stream, self._suffix, durable)

    def _compress(self, durable: bool) -> None:
        """The copy takes the part's place first, so that a kill never leaves the rays twice."""
        copy = self._part.with_suffix(".deflating")
        try:
            # HDF5 never lets go of a file that it has failed to write, so do not let it fail.
            if shutil.disk_usage(copy.parent).free < 2 * self._size + _BATCH_BYTES:
                raise OSError("the disk is nearly full")
            with _library(copy):
                cfradial.deflate(self._part, copy)
            with FileIO(copy, "r+") as stream:
                _admit_readers(stream)
                if durable:
                    os.fsync(stream.fileno())
                copy.replace(self._part)
                self.path = _rename(self._part, stream, self._suffix, durable)
        except OSError as error:
            copy.unlink(missing_ok=True)
            self.path = _rename(self._part, self._stream, self._suffix, durable)
            raise OSError(f"{self.path}: kept, but not compressed: {error}") from None


def recover(folder: Path) -> list[Path]:
    """Finish the files that killed writers left in `folder`, and return their new paths.

    Files that live writers hold are left alone. An unreadable one is renamed to `.damaged`.
    """
    paths = []
    for part in sorted(folder.glob("*.part")):
        try:
            if _PART_NAME.fullmatch(part.name) and part.is_file() and not part.is_symlink():
                paths += _recover(part)
        except FileNotFoundError:
            pass  # its writer has just finished it
        except OSError as error:
            log.warning("%s: left unfinished: %s", part, error.strerror or error)
    return paths


def _recover(part: Path) -> list[Path]:
    """Each step may be repeated, so a kill in here costs nothing."""
    with FileIO(part, "r+") as stream:
        if not (folders.hold(stream.fileno()) and folders.in_place(stream.fileno(), part)):
            return []
        part.with_suffix(".deflating").unlink(missing_ok=True)
        try:
            has_rays = _mend(part, stream)
        except InputError as error:
            log.warning("%s; set aside as %s", error, _rename(part, stream, ".damaged", True).name)
            return []
        if has_rays:
            return [_rename(part, stream, ".nc", True)]
        part.unlink()
        return []


def _mend(part: Path, stream: FileIO) -> bool:
    """Make a whole file of a part. False if it holds no ray."""
    import netCDF4

    start = stream.read(len(_NO_RECORDS))
    if start.startswith(b"\x89HDF"):  # compressed, and so already concluded
        _admit_readers(stream)
        return sum(map(len, cfradial.read_archive(part))) > 0
    if not start:
        return False
    with mmap.mmap(stream.fileno(), 0, prot=mmap.PROT_READ) as data:
        records_at = _offset(_RECORDS_AT, data)
        if not 0 < records_at < len(data):
            if not _NO_RECORDS.startswith(start) and len(data) != records_at:
                raise InputError(f"{part}: its header is damaged")
            return False
        with netcdf.reading(part), netCDF4.Dataset(part.absolute()) as file:
            units = getattr(file["time"], "units", "")
            record_bytes = cfradial.record_bytes(file)
        header = data[:records_at]
        # With a wrong size, whole rays would be cut off as a fragment.
        if not record_bytes or records_at + record_bytes != _offset(_FIRST_RECORD_END, header):
            raise InputError(f"{part}: its header is damaged")
        # The count in the header may be behind the records or, after a power cut, ahead.
        count = _whole_records(data, records_at, record_bytes)
        if not count:
            return False
        seconds = np.ndarray(count, ">f8", data, records_at, (record_bytes,)).astype(float)
    with netcdf.reading(part):
        time_ns = netcdf.decode_times(seconds, units)
    conclusion = cfradial.conclusion(count, int(time_ns.min()), int(time_ns.max()))
    conclusion_at = _offset(_CONCLUSION_AT, header)
    if not 0 < conclusion_at <= records_at - len(conclusion):
        raise InputError(f"{part}: its header is damaged")
    folders.put(stream.fileno(), _COUNT_AT, count.to_bytes(4, "big"))
    stream.truncate(records_at + count * record_bytes)
    folders.put(stream.fileno(), conclusion_at, conclusion)
    return True


def _admit_readers(stream: FileIO) -> None:
    """HDF5 reads a file under a shared lock. Such a lock of our own still keeps `recover` off."""
    with suppress(OSError):
        fcntl.flock(stream, fcntl.LOCK_SH)


def _whole_records(data: mmap.mmap, records_at: int, record_bytes: int) -> int:
    """A power cut can leave zeros in place of the last sectors. No ray is all zeros."""
    whole = count = (len(data) - records_at) // record_bytes
    end = records_at
    while count:
        start = records_at + (count - 1) * record_bytes
        if filled := len(data[start : start + record_bytes].rstrip(b"\0")):
            end = start + filled + -(start + filled) % _SECTOR_BYTES
            break
        count -= 1
    return count if count == whole else min(count, (end - records_at) // record_bytes)


def _offset(entry: re.Pattern[bytes], header: bytes | mmap.mmap) -> int:
    """The offset in an entry, plus its size if that is captured too. 0 if there is no entry."""
    found = entry.search(header)
    return sum(int.from_bytes(each, "big") for each in found.groups()) if found else 0


def _header(like: Rays, start_s: int, run: Mapping[str, str]) -> bytes:
    """All that comes before the records. It is made in memory, where no disk can fail it."""
    import netCDF4

    with _library("a new archive file"):
        file = netCDF4.Dataset("header", "w", format="NETCDF3_64BIT_OFFSET", memory=0)
        try:
            cfradial.define(file, like, start_s, run)
        finally:
            header = bytes(file.close())
    return header[: _offset(_RECORDS_AT, header)]


@contextmanager
def _library(place: Path | str) -> Iterator[None]:
    """Hold the netCDF lock. The library reports some failures of the disk as RuntimeError."""
    with netcdf.LOCK:
        try:
            yield
        except RuntimeError as error:
            raise OSError(f"{place}: {error}") from None


def _reserve(folder: Path, stem: str, suffix: str) -> tuple[Path, FileIO]:
    """A new, locked `.part` file, which keeps other writers off a name that is not yet used."""
    copies = itertools.count()
    while True:
        copy = next(copies)
        part = folder / (f"{stem}_{copy:04d}.part" if copy else f"{stem}.part")
        try:
            stream = FileIO(part, "x+")
        except FileExistsError:
            continue
        held = True
        with suppress(OSError):  # where there are no locks, `recover` touches nothing
            held = folders.hold(stream.fileno())
        if held and folders.in_place(stream.fileno(), part):  # or else `recover` came between
            if not os.path.lexists(part.with_suffix(suffix)):
                return part, stream
            part.unlink()
        stream.close()


def _rename(part: Path, stream: FileIO, suffix: str, durable: bool) -> Path:
    """Give a part its last name, or the next free one."""
    if durable:
        os.fsync(stream.fileno())
    path = part.with_suffix(suffix)
    if os.path.lexists(path):
        spare, reserved = _reserve(part.parent, _PART_NAME.sub(r"\1", part.name), suffix)
        with reserved:
            try:
                path = part.rename(spare.with_suffix(suffix))
            finally:
                spare.unlink()
    else:
        part.rename(path)
    if durable:
        folders.sync_names(part.parent)
    return path
