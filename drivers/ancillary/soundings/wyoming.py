"""The University of Wyoming's text list, or the page that holds it. Its CSV is a plain one."""

import re
from pathlib import Path

from dualwave.drivers.ancillary.soundings import plain
from dualwave.drivers.ancillary.soundings.levels import Levels
from dualwave.drivers.table import Column, Table, unit_named
from dualwave.processor.errors import InputError

_HEADER = re.compile(r"(?i)\bPRES +HGHT +TEMP +DWPT\b")
_TAG = re.compile(r"<[^<>\n]{1,200}>")
_CELL = re.compile(r"\*+|[^\s*]+")
_ROW = re.compile(r"(?i)\s*(?:\*|nan\b|-?\d+[.,]?\d*(?:\s*$|\s*\*|\s+(?:-?\d|nan\b)))")
_UNITS = {"pres": "hPa", "hght": "m", "temp": "C", "dwpt": "C", "relh": "%", "sknt": "knot"}


def looks_like(text: str) -> bool:
    return bool(_HEADER.search(_untagged(text)))


def parse(text: str, path: Path) -> list[Levels]:
    lines = _untagged(text).split("\n")
    starts = [n for n, line in enumerate(lines) if _HEADER.search(line)]
    profiles, title_from = [], 0
    for start, end in zip(starts, [*starts[1:], len(lines)], strict=True):
        rows = [n for n in range(start + 1, end) if _is_row(lines[n])]
        # The nearest title: what comes before it closes the previous ascent.
        titles = lines[title_from:start][::-1]
        profiles.append(plain.levels_of(_table(lines, start, rows, path), titles))
        title_from = start
    return profiles


def _untagged(text: str) -> str:
    return _TAG.sub("", text).replace("&nbsp;", " ").replace("\xa0", " ").replace("−", "-")


def _is_row(line: str) -> bool:
    return bool(_ROW.match(line)) and "observations" not in line.lower()


def _table(lines: list[str], start: int, rows: list[int], path: Path) -> Table:
    headings = lines[start].split()
    edges = [word.end() for word in _CELL.finditer(lines[start])]
    units = next((line.split() for line in lines[start + 1 : start + 4] if line.strip()), [])
    if len(units) != len(headings) or not units[0].isalpha():
        units = [_UNITS.get(heading.lower(), "") for heading in headings]
    cells = [_cells(lines[n], edges, f"{path}, line {n + 1}") for n in rows]
    columns = [
        Column(heading, heading.lower(), unit_named(unit), [row[i] for row in cells])
        for i, (heading, unit) in enumerate(zip(headings, units, strict=False))
    ]
    return Table(path, columns, [n + 1 for n in rows], [], ".")


def _cells(line: str, edges: list[int], place: str) -> list[str]:
    """A missing value is a blank, so only its position says which column a number is in."""
    words = {word.end(): word[0].strip("*") for word in _CELL.finditer(line)}
    if len(words) == len(edges):
        return list(words.values())
    shift = edges[0] - min(words)  # an editor may have taken the indent off
    for by in 0, shift:
        if {end + by for end in words} <= set(edges):
            return [words.get(edge - by, "") for edge in edges]
    raise InputError(f"{place}: its values do not line up under the headings")
