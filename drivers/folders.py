"""Files and folders: finding those to read, and holding and syncing those that we write in."""

import errno
import fcntl
import functools
import logging
import os
import stat
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from dualwave.processor.errors import InputError

__all__ = ["claimed"]

log = logging.getLogger(__name__)

_LOCK_NAME = ".dualwave.lock"


def status(path: Path) -> os.stat_result | None:
    """None if nothing has this name. Any other failure to look is the input's fault."""
    try:
        return path.stat()
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def require_file(path: Path) -> None:
    """Refuse all but a regular file, as our readers open theirs more than once."""
    if not (found := status(path)):
        link = ", only a link that leads nowhere" if os.path.lexists(path) else ""
        raise InputError(f"{path}: no such file{link}")
    if stat.S_ISDIR(found.st_mode) and path.is_symlink():
        raise InputError(f"{path}: a link to a folder, which is read only if it is named itself")
    if stat.S_ISDIR(found.st_mode) and not os.access(path, os.R_OK):
        raise InputError(f"{path}: a folder that we may not read")
    if not stat.S_ISREG(found.st_mode):
        raise InputError(f"{path}: not a regular file")


def is_folder(path: Path) -> bool:
    found = status(path)
    return found is not None and stat.S_ISDIR(found.st_mode)


@functools.lru_cache(256)  # the daemon looks in its folders again and again
def _pass_over(path: Path) -> None:
    try:
        require_file(path)
    except InputError as error:
        log.warning("skipping %s", error)


def visible_files(folder: Path, lost: Callable[[Path], None] = _pass_over) -> Iterator[Path]:
    """The files under `folder`, but for hidden ones and those in hidden folders.

    `lost` hears of each link that leads nowhere, and each folder that cannot be listed. So it does
    of links to other folders, which may hold another radar or a copy, and are not followed.
    """
    real = folder.resolve()
    for parent, folders, names in os.walk(folder, onerror=lambda error: lost(Path(error.filename))):
        folders[:] = [name for name in folders if name[0] != "."]
        for link in filter(os.path.islink, (Path(parent, name) for name in folders)):
            if not (link.resolve().is_relative_to(real) or real.is_relative_to(link.resolve())):
                lost(link)
        for path in (Path(parent, name) for name in names if name[0] != "."):
            if os.path.isfile(path):  # noqa: PTH113, as Path's raises in a closed folder
                yield path
            elif not os.path.exists(path):  # noqa: PTH110
                lost(path)


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Make `folder` and keep other daemons out of it. The claim ends with the process."""
    make(folder, "anything")
    try:
        lock = os.open(folder / _LOCK_NAME, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
    except OSError as error:
        raise InputError(f"{folder / _LOCK_NAME}: {error.strerror}") from None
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


def make(folder: Path, what: str) -> None:
    """Make `folder`, or say why `what` cannot be written there."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        cause = "it is not a folder" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"{folder}: cannot write {what} here: {cause}") from None


def hold(descriptor: int) -> bool:
    """Lock an open file until it is closed. False if someone else holds it."""
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def in_place(descriptor: int, path: Path) -> bool:
    """Whether `path` still names this open file."""
    try:
        return os.path.samestat(os.fstat(descriptor), path.lstat())
    except FileNotFoundError:
        return False


def check_in_place(descriptor: int, path: Path) -> None:
    """Writing to a deleted file succeeds, so its loss must be looked for."""
    if not in_place(descriptor, path):
        moved = "Moved while it was being written, and left unfinished"
        removed = "Removed while it was being written, with all that it held"
        raise OSError(errno.ENOENT, moved if os.fstat(descriptor).st_nlink else removed, str(path))


def put(descriptor: int, offset: int, data: bytes | memoryview) -> None:
    """Write all of `data`, which one system call need not do."""
    data = memoryview(data)
    while len(data):
        written = os.pwrite(descriptor, data, offset)
        offset, data = offset + written, data[written:]


def sync_names(folder: Path) -> None:
    """Put a folder's entries on the disk, where the file system has a way to."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
