"""Folders that we write in: who holds them, and making what we wrote last."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from dualwave.processor.errors import InputError

__all__ = ["claimed"]

_LOCK_NAME = ".dualwave.lock"


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Make `folder` and keep other daemons out of it. The claim ends with the process."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = os.open(folder / _LOCK_NAME, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
    except OSError as error:
        cause = "it is not a folder" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"{folder}: cannot write here: {cause}") from None
    try:  # The file stays: were it deleted, two daemons could each lock a file of that name.
        try:
            ours = hold(lock)
        except OSError as error:
            raise InputError(f"{folder}: cannot lock this folder: {error.strerror}") from None
        if not ours:
            pid = os.pread(lock, 20, 0).strip()
            holder = f"pid {int(pid)}" if pid.isdigit() else "pid unknown"
            raise InputError(f"{folder}: another dualwave ({holder}) is writing in this folder")
        with suppress(OSError):  # a full disk must not keep the rays from being published
            os.pwrite(lock, b"%-19d\n" % os.getpid(), 0)
        yield
    finally:
        os.close(lock)


def hold(descriptor: int) -> bool:
    """Lock an open file until it is closed. False if someone else holds it."""
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
