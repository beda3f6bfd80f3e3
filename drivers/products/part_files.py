"""The names and locks of archive files, which end in `.part` until they are finished."""

import fcntl
import itertools
import os
import re
from contextlib import suppress
from datetime import timedelta
from io import FileIO
from pathlib import Path

from dualwave.drivers import folders, netcdf

NAME = re.compile(r"(dualwave_\d{8}_\d{6}_\d{6})(_\d{4,})?\.part", re.ASCII)


def stem(time_ns: int) -> str:
    start = netcdf.EPOCH + timedelta(microseconds=time_ns // 1000)
    return f"dualwave_{start:%Y%m%d_%H%M%S_%f}"


def reserve(folder: Path, stem: str, suffix: str) -> tuple[Path, FileIO]:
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


def rename(part: Path, stream: FileIO, suffix: str, durable: bool) -> Path:
    """Give a part its last name, or the next free one."""
    if durable:
        os.fsync(stream.fileno())
    path = part.with_suffix(suffix)
    if os.path.lexists(path):
        spare, reserved = reserve(part.parent, NAME.sub(r"\1", part.name), suffix)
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


def admit_readers(stream: FileIO) -> None:
    """HDF5 reads a file under a shared lock. Such a lock of our own still keeps `recover` off."""
    with suppress(OSError):
        fcntl.flock(stream, fcntl.LOCK_SH)
