"""Finishing the archive files whose writer was killed, or lost its power."""

import logging
import mmap
from io import FileIO
from pathlib import Path

import numpy as np

from dualwave.drivers import folders, netcdf, netcdf3
from dualwave.drivers.archive import cfradial, names, part_files
from dualwave.drivers.archive.netcdf3_header import NO_RECORDS
from dualwave.processor.errors import InputError

log = logging.getLogger(__name__)

_SECTOR_BYTES = 512


def recover(folder: Path) -> list[Path]:
    """Finish the files that killed writers left in `folder`, and return their new paths.

    Files that live writers hold are left alone. An unreadable one is renamed to `.damaged`.
    """
    paths = []
    for part in sorted(folder.glob("*.part")):
        try:
            if names.NAME.fullmatch(part.stem) and part.is_file() and not part.is_symlink():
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
            aside = part_files.rename(part, stream, ".damaged", durable=True)
            log.warning("%s; set aside as %s", error, aside.name)
            return []
        if has_rays:
            return [part_files.rename(part, stream, ".nc", durable=True)]
        part.unlink()
        return []


def _mend(part: Path, stream: FileIO) -> bool:
    """Make a whole file of a part. False if it holds no ray."""
    start = stream.read(len(NO_RECORDS))
    if start.startswith(b"\x89HDF"):  # compressed, and so already concluded
        part_files.admit_readers(stream)
        return sum(map(len, cfradial.read_archive(part))) > 0
    with netcdf.reading(part):
        try:
            layout = netcdf3.read_layout(stream)
        except netcdf3.CutShortError:
            if NO_RECORDS.startswith(start):
                return False
            raise
        records_at, conclusion_at = cfradial.offsets(layout)
        _check_sizes(layout, records_at)
    seconds = _whole_times(stream, records_at, layout.record_bytes)
    if not len(seconds):
        return False
    with netcdf.reading(part):
        time_ns = netcdf.decode_times(seconds, _time_units(part))
    count = len(time_ns)
    conclusion = cfradial.conclusion(count, int(time_ns.min()), int(time_ns.max()))
    folders.put(stream.fileno(), netcdf3.RECORD_COUNT_AT, count.to_bytes(4, "big"))
    stream.truncate(records_at + count * layout.record_bytes)
    folders.put(stream.fileno(), conclusion_at, conclusion)
    return True


def _check_sizes(layout: netcdf3.Layout, records_at: int) -> None:
    """With a wrong size, whole rays would be cut off as a fragment. Our records have no padding."""
    variables = layout.variables.values()
    filled = sum(each.size for each in variables if each.in_records)
    first_record_end = max(each.offset + each.stated_size for each in variables)
    if not layout.packed or records_at + filled != first_record_end:
        raise InputError("its header is damaged: the sizes and offsets disagree")


def _time_units(part: Path) -> str:
    """Only from a header that `read_archive` can use: one that it cannot would stop a folder.

    `netcdf.opened` would refuse a part whose count is ahead of its records.
    """
    import netCDF4

    with netCDF4.Dataset(part.absolute()) as dataset:
        cfradial.described(dataset)
        return str(dataset["time"].units)


def _whole_times(stream: FileIO, records_at: int, record_bytes: int) -> np.ndarray:
    """The times of the rays that are whole, in the file's units.

    The count in the header may be behind the records or, after a power cut, ahead.
    """
    with mmap.mmap(stream.fileno(), 0, prot=mmap.PROT_READ) as data:
        count = _count_records(data, records_at, record_bytes)
        if not count:
            return np.empty(0)
        return np.ndarray(count, ">f8", data, records_at, (record_bytes,)).astype(float)


def _count_records(data: mmap.mmap, records_at: int, record_bytes: int) -> int:
    """A power cut can leave zeros in place of the last sectors. No ray is all zeros."""
    whole = count = max(len(data) - records_at, 0) // record_bytes
    end = records_at
    while count:
        start = records_at + (count - 1) * record_bytes
        if filled := len(data[start : start + record_bytes].rstrip(b"\0")):
            end = start + filled + -(start + filled) % _SECTOR_BYTES
            break
        count -= 1
    return count if count == whole else min(count, (end - records_at) // record_bytes)
