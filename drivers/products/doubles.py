"""Finds the files that an archive already had for the times of new ones."""

from contextlib import suppress
from pathlib import Path

from dualwave.drivers.products import part_files
from dualwave.drivers.products.cfradial import last_time_ns
from dualwave.processor.errors import InputError


def overlapping(folder: Path, new: list[Path]) -> list[Path]:
    """Names give each file's start, so only the last new file and one other need be opened."""
    names = sorted(path.name for path in new)
    ours = set(names)
    others = sorted(
        path
        for path in folder.glob("dualwave_*")
        if path.suffix in (".nc", ".part") and path.name not in ours and _start(path.name)
    )
    if not (names and others):
        return []
    first, last = _start(names[0]), _end(folder / names[-1])
    earlier = [path for path in others if _start(path.name) < first][-1:]
    return [path for path in earlier if _end(path) >= first] + [
        path for path in others if first <= _start(path.name) <= last
    ]


def _start(name: str) -> str:
    found = part_files.NAME.match(f"{Path(name).stem}.part")
    return found[1] if found else ""


def _end(path: Path) -> str:
    """The name that a file would have if it began with this one's last ray."""
    with suppress(InputError, OverflowError):
        return part_files.stem(int(last_time_ns(path)))
    return _start(path.name)
