"""The University of Wyoming's text list, or the HTML page that holds it.

Wyoming's CSV is read as a plain table.
"""

import re
from pathlib import Path

from dualwave.drivers.ancillary.formats import InputFile
from dualwave.drivers.ancillary.soundings.plain import profile_from_table
from dualwave.drivers.ancillary.soundings.profile import RawProfile, check_line_count
from dualwave.drivers.table import Column, Table
from dualwave.drivers.units import unit_named
from dualwave.processor.errors import InputError

_HEADER = re.compile(r"(?i)\bPRES +HGHT +TEMP +DWPT\b")
_HTML_TAG = re.compile(r"<[^<>\n]{1,200}>")
_CELL = re.compile(r"\*+|[^\s*]+")
_ROW = re.compile(r"(?i)\s*(?:\*|nan\b|-?\d+[.,]?\d*(?:\s*$|\s*\*|\s+(?:-?\d|nan\b)))")
_USUAL_UNITS = {"pres": "hPa", "hght": "m", "temp": "C", "dwpt": "C", "relh": "%", "sknt": "knot"}


def recognises(file: InputFile) -> bool:
    return bool(_HEADER.search(_without_html(file.text)))


def describe() -> str:
    return "Wyoming text"


def read(file: InputFile) -> list[RawProfile]:
    """Each ascent, at the time in the nearest title above it."""
    check_line_count(file)
    lines = _without_html(file.text).split("\n")
    starts = [n for n, line in enumerate(lines) if _HEADER.search(line)]
    profiles = []
    previous_start = 0
    for start, end in zip(starts, [*starts[1:], len(lines)], strict=True):
        rows = [n for n in range(start + 1, end) if _is_row(lines[n])]
        titles = reversed(lines[previous_start:start])
        profiles.append(profile_from_table(_table(lines, start, rows, file.path), titles))
        previous_start = start
    return profiles


def _without_html(text: str) -> str:
    return _HTML_TAG.sub("", text).replace("&nbsp;", " ").replace("\xa0", " ").replace("−", "-")


def _is_row(line: str) -> bool:
    return bool(_ROW.match(line)) and "observations" not in line.lower()


def _table(lines: list[str], header_at: int, rows: list[int], path: Path) -> Table:
    """One ascent. Its values are right-aligned under their headings."""
    headings = lines[header_at].split()
    column_ends = [word.end() for word in _CELL.finditer(lines[header_at])]
    below = lines[header_at + 1 : header_at + 4]
    units = next((line.split() for line in below if line.strip()), [])
    if len(units) != len(headings) or not units[0].isalpha():
        units = [_USUAL_UNITS.get(heading.lower(), "") for heading in headings]
    cells = [_aligned_cells(lines[n], column_ends, f"{path}, line {n + 1}") for n in rows]
    columns = [
        Column(heading, heading.lower(), unit_named(unit), [row[i] for row in cells])
        for i, (heading, unit) in enumerate(zip(headings, units, strict=False))
    ]
    return Table(path, columns, line_numbers=[n + 1 for n in rows], notes=[], decimal_mark=".")


def _aligned_cells(line: str, column_ends: list[int], place: str) -> list[str]:
    """A missing value is a blank, so only its position says which column a number is in."""
    words = {word.end(): word[0].strip("*") for word in _CELL.finditer(line)}
    if len(words) == len(column_ends):
        return list(words.values())
    lost_indent = column_ends[0] - min(words)  # an editor may have removed it
    for shift in 0, lost_indent:
        if {end + shift for end in words} <= set(column_ends):
            return [words.get(end - shift, "") for end in column_ends]
    raise InputError(f"{place}: its values do not line up under the headings")
