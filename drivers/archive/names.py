"""An archive file is named for its first ray, and numbered if that name is taken."""

import itertools
import re
from collections.abc import Iterator
from datetime import timedelta

from dualwave.drivers.netcdf import EPOCH

NAME = re.compile(r"(dualwave_\d{8}_\d{6}_\d{6})(?:_\d{4,})?", re.ASCII)  # with no suffix


def stem(time_ns: int) -> str:
    return f"dualwave_{EPOCH + timedelta(microseconds=time_ns // 1000):%Y%m%d_%H%M%S_%f}"


def stem_of(name: str) -> str:
    """What a file's name begins with, or nothing if that is no stem."""
    found = NAME.match(name)
    return found[1] if found else ""


def choices(stem: str, suffix: str) -> Iterator[str]:
    """The names that a file may have, in the order to try them."""
    yield stem + suffix
    yield from (f"{stem}_{copy:04d}{suffix}" for copy in itertools.count(1))
