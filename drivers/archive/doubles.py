"""Finds whether an archive already had the times of its new files."""

from contextlib import suppress
from itertools import pairwise
from pathlib import Path

from dualwave.drivers.archive import names
from dualwave.drivers.archive.cfradial import last_time_ns
from dualwave.processor.errors import InputError


def first_double(folder: Path, new: list[Path]) -> Path | None:
    """An older file that overlaps a new one. Names give their order, so few need be opened."""
    ours = {path.name for path in new}
    files = (path for path in folder.glob("dualwave_*") if path.suffix in (".nc", ".part"))
    for earlier, later in pairwise(sorted(filter(_start, files))):
        if (earlier.name in ours) != (later.name in ours) and _end(earlier) >= _start(later):
            return later if earlier.name in ours else earlier
    return None


def _start(path: Path) -> str:
    found = names.NAME.fullmatch(path.stem)
    return found[1] if found else ""


def _end(path: Path) -> str:
    """The name that a file would have if it began with this one's last ray."""
    with suppress(InputError, OverflowError):
        return names.stem(int(last_time_ns(path)))
    return _start(path)
