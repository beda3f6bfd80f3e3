"""Delimited tables as people save them. Every reader of columns of text goes through here."""

import csv
import logging
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dualwave.drivers.text import read_text
from dualwave.processor.errors import InputError

log = logging.getLogger(__name__)

_LIMIT_LINE = 100_000  # characters
_SAMPLE_LINES = 500  # the layout is judged by these, so the data must begin among them
_TYPOGRAPHY = str.maketrans("−–—“”\xa0\u202f\u2009", '---""   ', "\u200b\ufeff")
_COMMENT = re.compile(r'\s*"?(?:#(?![A-Z/]+[0!?]?\b[!?]?(?:[,;\t]|$))|!|//\s|%\s+\w\w)[#!\s]*')
_MISSING = re.compile(r"(?i)|[-*/?.]+|-?nan|#?n[/.]?a\.?|null|none|nil|missing|m|#[a-z/0]+[!?]")
_FILLS = (-999.0, -999.9, -999.99, -9999.0, -9999.9, -9999.99, -99999.0, -32768.0)
_DATUM = re.compile(  # a number, a date or a time of day
    r"(?i)[-+]?(?:\d{1,3}(?:[ ']\d{3})+|\d*)(?:[.,]\d+)*(?<=\d)\.?(?:[ed][-+]?\d+)?"
    r"|(?:\d+[-/.]\w+[-/.]\d+|\d{8}|\d\d? [a-z]{3,9} \d{4}|[a-z]{3,9} \d\d?,? \d{4})?"
    r"(?:[t _]*\d\d?(?::\d\d){1,2}(?:[.,]\d+)? ?(?:[ap]m)? ?(?:z|utc|gmt)?(?:[-+][\d:]+)?)?(?<=.)"
)
_WORD = re.compile(r'"[^"]*"|\S+')
_WORD_OR_INSTANT = re.compile(r'"[^"]*"|\d+[-/.]\d+[-/.]\d+ +\d\d?:\S+(?: UTC)?|\S+')
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+(?:[{mark}]\d*)?")
    for mark, group in (".,", ",.")
}
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # a thousand and more, or one and a bit
_CEILINGS = {  # by unit, what nothing that we read comes near
    **dict.fromkeys(("degC", "degF", "K", "%", "deg", "km", "cm", "kPa", "inHg", "m/s"), 1e3),
    **dict.fromkeys(("g/kg", "g/m3", "kg/m2", "g/cm2", "mm/h", "dB", "dBZ", "dB/km"), 1e3),
    "hPa": 2e3,
    "g/m2": 5e4,
    "m": 1e5,
    "m_agl": 1e5,
    "m_msl": 1e5,
}
# Each unit's spellings as `_squeezed` leaves them, after the one that we give out.
_SPELLINGS = (
    "degC c degc celsius degcelsius, K k degk kelvin, degF f degf fahrenheit, deg, "
    "m meter meters metre metres gpm, km, cm, mm, um μm, ft feet, kft, "
    "hPa hpa mb mbar millibar millibars, Pa pa, kPa kpa, inHg inhg, mmHg mmhg torr, "
    "% percent pct %rh, 1 fraction 01, g/kg gkg, kg/kg kgkg gg, ppmv, g/m3 gm3, kg/m3 kgm3, "
    "g/m2 gm2, kg/m2 kgm2, g/cm2 gcm2, mm/h mmh mmhr, m/s ms mps, km/h kmh kph, mph, "
    "knot knots kt kts kn, s sec seconds, min minutes, h hr hours, UTC utc, GHz ghz, "
    "dB db, dBZ dbz, dB/km dbkm, "
    "m_agl magl mabovegroundlevel maboveground, km_agl kmagl, ft_agl ftagl, "
    "m_msl mmsl masl mamsl mabovemeansealevel mabovesealevel, km_msl kmmsl kmasl, ft_msl ftmsl"
)
_UNITS = {each: unit.split()[0] for unit in _SPELLINGS.split(", ") for each in unit.split()}


class Column(NamedTuple):
    heading: str  # as written, for messages
    name: str  # lower-case words with single spaces between them, without the unit
    unit: str  # see `unit_named`; empty if the table gives none
    cells: Sequence[str]  # stripped; empty where the value is missing


@dataclass(frozen=True)
class Table:
    path: Path
    columns: list[Column]
    lines: list[int]  # of each row in the file, from 1
    notes: list[str]  # the titles, comments and footers
    decimal: str  # the mark that most of its numbers use; empty if they do not show
    doubtful: str = ","  # the mark that is then refused where it could also part thousands

    def find(self, *names: str) -> Column | None:
        """The column with the first of these names that any has, however they are spaced."""
        for name in names:
            found = [each for each in self.columns if _squeezed(each.name) == _squeezed(name)]
            if any(each.unit == found[0].unit and each.cells != found[0].cells for each in found):
                raise InputError(f"{self.path}: two columns are called {found[0].heading!r}")
            if found:
                return found[0]
        return None

    def error(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}: {cause}")

    def numbers(self, column: Column) -> np.ndarray:
        """The column's values, with NaN for those missing, -999, -9999 and their like."""
        decimal = _decimal_mark(column.cells) or self.decimal
        values = np.empty(len(column.cells))
        for row, cell in enumerate(column.cells):
            if not decimal and self.doubtful in cell and _EITHER.fullmatch(cell):
                mark = "comma" if self.doubtful == "," else "point"
                raise self.error(
                    row,
                    f"the {mark} in {cell!r} may mark decimals or thousands; "
                    f"write {cell}0 or {cell.replace(self.doubtful, '')}",
                )
            try:
                values[row] = _number(cell, decimal or ".")
            except ValueError:
                cause = f"{cell[:40]!r} under {column.heading!r} is not a number"
                raise self.error(row, cause) from None
        fills = np.isclose(values[:, None], _FILLS, rtol=1e-7)  # some were once float32
        return np.where(fills.any(axis=1) | np.isinf(values), np.nan, values)

    def scaled(self, column: Column, factors: Mapping[str, float]) -> np.ndarray:
        """The column's values times the factor for its unit, which must be one of these."""
        if column.unit not in factors:
            fault = f"is in {column.unit!r}" if column.unit else "has no unit"
            raise InputError(
                f"{self.path}: column {column.heading!r} {fault}; head it like "
                f"'{column.name} ({next(iter(factors))})', with one of {', '.join(factors)}"
            )
        return self.numbers(column) * factors[column.unit]


def read_table(path: Path, limit_bytes: int) -> Table:
    """The table in a file: two columns or more, under a row that names them."""
    return parse_table(read_text(path, limit_bytes), path)


def parse_table(text: str, path: Path) -> Table:
    """As `read_table`, for text already read from `path`."""
    lines = text.translate(_TYPOGRAPHY).split("\n")
    if len(longest := max(lines, key=len)) > _LIMIT_LINE:
        place = f"{path}, line {lines.index(longest) + 1}"
        raise InputError(f"{place}: longer than the limit of {_LIMIT_LINE} characters")
    live = [n for n, line in enumerate(lines) if line.strip(' \t,;|"') and not _COMMENT.match(line)]
    sample = [lines[n] for n in live[:_SAMPLE_LINES]]
    # Excel's "sep=" line needs no heed: the rows show their separator, and it becomes a note.
    separator = max("\t;|, ", key=lambda each: sum(_share(_split(s, each)) for s in sample))
    rows = {n: _split(lines[n], separator) for n in live}

    full = [row for n in live[:_SAMPLE_LINES] if _share(row := rows[n]) >= 0.25]
    if not full:
        raise InputError(f"{path}: no rows of numbers in two columns or more")
    counts = Counter(i for row in full for i, cell in enumerate(row) if _DATUM.fullmatch(cell))
    numeric = {i for i, count in counts.items() if count >= max(counts.values()) / 2}

    def is_data(n: int) -> bool:
        cells = [cell for i, cell in enumerate(rows[n]) if i in numeric and cell]
        return len(cells) >= min(2, len(numeric)) and all(map(_DATUM.fullmatch, cells))

    first = next((n for n in live if is_data(n)), None)
    if first is None:
        raise InputError(f"{path}: no rows of numbers in two columns or more")
    start, headings, units = _header(lines, first, separator, max(numeric) + 1, path)
    last = next(n for n in reversed(live) if is_data(n))
    if separator == " " and len(headings) > len(rows[first]):  # a date, and a time beside it
        rows = {n: _split(lines[n], " ", _WORD) for n in live}

    body: list[int] = []
    for n in (n for n in live if n > start):
        row = rows[n]
        if not any(_DATUM.fullmatch(cell) for cell in row):
            continue  # a rule, a remark, or the header again
        if n > last and not re.match(r"[-+.]?\d", "".join(row[min(numeric) :][:1])):
            continue  # a footer, such as a total
        if n > last and (_share(row) < 0.5 or row[-1].isalpha()) and len(row) != len(headings):
            continue  # or a count of rows
        if len(row) < len(headings) and n == len(lines) - 1 and body:
            log.warning("%s, line %d: cut short, and left out", path, n + 1)
        elif any(row[len(headings) :]) or (separator == " " and len(row) < len(headings)):
            raise InputError(
                f"{path}, line {n + 1}: {len(row)} values under {len(headings)} headings"
            )
        else:
            row += [""] * (len(headings) - len(row))
            body.append(n)

    columns = []
    for i, heading in enumerate(headings):
        name, unit = _name_and_unit(heading)
        unit = unit or unit_named("".join(units[i : i + 1]))
        columns.append(Column(heading[:60], name, unit, [rows[n][i] for n in body]))
    taken = set(body)
    notes = [line.strip() for n, line in enumerate(lines) if n not in taken and line.strip()]
    decimal = _decimal_mark([cell for n in body[:_SAMPLE_LINES] for cell in rows[n]])
    numbered = [n + 1 for n in body]
    if separator == ";":
        return Table(path, columns, numbered, notes, decimal or _implied_mark(columns), ".")
    return Table(path, columns, numbered, notes, decimal)


def unit_named(text: str) -> str:
    """One spelling for each usual unit (degC, K, hPa, %, m/s, g/m2); others stay as they are."""
    text = text.strip("()[]{} ")
    return _UNITS.get(_squeezed(text), text)


def _squeezed(text: str) -> str:
    text = unicodedata.normalize("NFKC", text.replace("º", "°")).lower().replace("−", "-")
    text = re.sub(r"°|degrees?", "deg", text)
    return re.sub(r"(?<=[a-z])\W*-1\b|(?<![a-z])per(?![a-z])|[^\w%]|_", "", text)


def _name_and_unit(heading: str) -> tuple[str, str]:
    name, unit = heading, ""
    if found := re.fullmatch(r"(.+?)[(\[{](.*)[)\]}](.*)", heading):
        name, unit = f"{found[1]} {found[3]}", unit_named(found[2])
    else:
        for gap in re.finditer(r"(?<=.)(?:\sin\s|[\s_/,]+|(?=[%°]))", heading):
            if (suffix := _squeezed(heading[gap.end() :])) in _UNITS and not suffix.isdigit():
                name, unit = heading[: gap.start()], _UNITS[suffix]
                break
    return " ".join(re.findall(r"\d+\.\d+|[^\W_]+", name.lower())), unit


def _split(line: str, separator: str, word: re.Pattern[str] = _WORD_OR_INSTANT) -> list[str]:
    """A row's cells, empty where they say that the value is missing."""
    return ["" if _MISSING.fullmatch(cell) else cell for cell in _cells(line, separator, word)]


def _cells(line: str, separator: str, word: re.Pattern[str] = _WORD) -> list[str]:
    if separator == " ":
        cells = word.findall(line)
    elif '"' in line:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    return [cell.strip().removeprefix('="').strip("\"' ") for cell in cells]


def _share(row: list[str]) -> float:
    """How much of a row is numbers and times."""
    filled = [cell for cell in row if cell]
    return sum(bool(_DATUM.fullmatch(c)) for c in filled) / len(filled) if len(filled) > 1 else 0


def _header(
    lines: list[str], first: int, separator: str, width: int, path: Path
) -> tuple[int, list[str], list[str]]:
    """The header's last line, its headings and its row of units, looking up from the data."""
    above = range(first - 1, max(first - _SAMPLE_LINES, 0) - 1, -1)
    units: list[str] = []
    end = 0
    # A header may be written as a comment, but one that is not comes first.
    for n in sorted(above, key=lambda n: bool(_COMMENT.match(lines[n]))):
        line = re.sub(r"^\s*(?:[#!]+|//|%\s(?=\s*\w\w))\s*", "", lines[n])
        cells = _spaced(line, width) if separator == " " else _cells(line, separator)
        words = [cell for cell in cells if not _DATUM.fullmatch(cell) and cell.strip("-=*:_ ")]
        if len(cells) < width or not words or sum(map(bool, cells)) < min(2, width - 1):
            continue
        known = [_squeezed(word) in _UNITS or word[0] in "([" for word in words]
        if not units and sum(known) > len(known) / 2:
            units, end = ["" if cell == "-" else cell for cell in cells], n
        elif sum(map(bool, cells)) > width / 2 and not re.match(r"[-+.]?\d", cells[0]):
            return max(n, end), cells, units
    raise InputError(f"{path}, line {first + 1}: no row above it names its {width} columns")


def _spaced(line: str, width: int) -> list[str]:
    """Headings between spaces, which may themselves hold spaces."""
    ways = [
        re.findall(pattern, line)
        for pattern in (
            r'"[^"]*"|[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?|[(\[][^)\]]*[)\]]',
            r"\S+(?: \S+)*",
            r"(?i)\b(?:date|time)\b(?!\s*[(\[])|[^\s(\[][^(\[]{0,80}[(\[][^)\]]*[)\]]",
        )
    ]
    whole = (way for way in ways if "".join("".join(way).split()) == "".join(line.split()))
    return [cell.strip('"') for cell in next((way for way in whole if len(way) == width), ways[0])]


def _decimal_mark(cells: Sequence[str]) -> str:
    marks = Counter(
        found[1]
        for cell in cells[:_LIMIT_LINE]
        if (found := re.fullmatch(r"[-+\d ',.]*?([.,])\d+(?:[eE].*)?", cell[:40]))
        and cell.count(found[1]) == 1
        and not _EITHER.fullmatch(cell)
    )
    return marks.most_common(1)[0][0] if marks else ""


def _implied_mark(columns: Sequence[Column]) -> str:
    """The decimal mark of a semicolon table whose first rows do not show it; empty if unknown."""
    if marks := {_decimal_mark(column.cells) for column in columns} - {""}:
        return marks.pop() if len(marks) == 1 else ""
    cells = [cell for column in columns for cell in column.cells]
    if any("," in cell and _DATUM.fullmatch(cell) for cell in cells):
        return ","  # which is what semicolons are for
    if marks := set(map(_mark_by_size, columns)) - {""}:
        return marks.pop() if len(marks) == 1 else ""
    return "." if any(re.search(r":\d\d\.\d", cell) for cell in cells) else ""


def _mark_by_size(column: Column) -> str:
    """The decimal mark, where only one reading of cells like 1.200 suits the column."""
    marked = [cell for cell in column.cells if "." in cell and _GROUPED[","].fullmatch(cell)]
    if any(cell.count(".") > 1 for cell in marked):
        return ","
    if not (grouped := [int(cell.replace(".", "")) for cell in marked if _EITHER.fullmatch(cell)]):
        return ""
    # Zero and the fills are often written bare, whatever the format of the rest.
    bare = [int(cell) for cell in column.cells if re.fullmatch(r"[-+]?\d{1,15}", cell)]
    whole = max((abs(each) for each in bare if each not in _FILLS), default=0)
    if not (sizes := [abs(each) for each in grouped if each not in _FILLS]):
        return "," if whole else ""
    if whole >= 1000 or any(each / 1000 in _FILLS for each in grouped):
        return "."
    if min(sizes) >= (ceiling := _CEILINGS.get(column.unit, math.inf)):
        return "."
    # No format writes both 950 and 1.200 as decimals, but one that trims writes 8 and 7.125.
    trimmed = all(size % 10 for size in sizes)
    if min(sizes) < whole * (10 if trimmed else 100):
        return ","
    return "." if max(sizes) >= ceiling or (trimmed and min(sizes) > 100 * whole > 0) else ""


def _number(cell: str, decimal: str) -> float:
    if not cell:
        return math.nan
    if "_" in cell:  # which Python would pass over
        raise ValueError(cell)
    if _GROUPED[decimal].fullmatch(cell):
        cell = re.sub(rf"[^-\d{decimal}]", "", cell)
    return float(cell.replace(",", ".").replace("D", "e"))
