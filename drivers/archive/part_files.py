"""The locks of archive files, which end in `.part` until they are finished."""

import fcntl
import os
from contextlib import suppress
from io import FileIO
from pathlib import Path

from dualwave.drivers import folders
from dualwave.drivers.archive import names


def reserve(folder: Path, stem: str, suffix: str) -> tuple[Path, FileIO]:
    """A new, locked `.part` file, which keeps other writers off a name that is not yet used."""
    choices = names.choices(stem, ".part")
    while True:
        part = folder / next(choices)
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
        spare, reserved = reserve(part.parent, names.stem_of(part.name), suffix)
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
