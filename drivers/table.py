"""Text tables as named columns of numbers. Every reader of columns of text goes through here.

The decimal mark is a point or a comma, and either may also group thousands. A number such as
1.200 is read only if the rest of the table shows which is meant; otherwise it is refused.
"""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dualwave.drivers.table_layout import DATUM, SAMPLE_LINES, find_layout
from dualwave.drivers.text import read_text
from dualwave.drivers.units import split_heading, squeezed, unit_named
from dualwave.processor.errors import InputError

_SAMPLE_CELLS = 100_000  # the decimal mark is judged by these
_FILLS = (-999.0, -999.9, -999.99, -9999.0, -9999.9, -9999.99, -99999.0, -32768.0)
_GROUPED = {  # by the decimal mark, a number whose thousands are grouped
    decimal: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+(?:[{decimal}]\d*)?")
    for decimal, group in {".": ",", ",": "."}.items()
}
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1.200 may be 1.2 or 1200
_FRACTIONAL = re.compile(r"[-+\d ',.]*?([.,])\d+(?:[eE].*)?")
_CEILINGS = {  # by unit, what nothing that we read comes near
    **dict.fromkeys(("degC", "degF", "K", "%", "deg", "km", "cm", "kPa", "inHg", "m/s"), 1e3),
    **dict.fromkeys(("g/kg", "g/m3", "kg/m2", "g/cm2", "mm/h", "dB", "dBZ", "dB/km"), 1e3),
    "hPa": 2e3,
    "g/m2": 5e4,
    "m": 1e5,
    "m_agl": 1e5,
    "m_msl": 1e5,
}


class Column(NamedTuple):
    """One column of a table, still as text."""

    heading: str  # as written, for messages
    name: str  # lower-case words with single spaces between them, without the unit
    unit: str  # see `unit_named`; empty if the table gives none
    cells: Sequence[str]  # stripped; empty where the value is missing


@dataclass(frozen=True)
class Table:
    """A file's columns, with what is needed to convert them and to name a faulty line."""

    path: Path
    columns: list[Column]
    line_numbers: list[int]  # of each row in the file, from 1
    notes: list[str]  # the titles, comments and footers
    decimal_mark: str  # the mark that most of its numbers use; empty if they do not show it
    ambiguous_mark: str = ","  # with no `decimal_mark`, refused where it could group thousands

    def find(self, *names: str) -> Column | None:
        """The column with the first of these names that any has, however they are spaced.

        Two columns of one name and unit are refused, unless they hold the same values.
        """
        for name in names:
            matches = [each for each in self.columns if squeezed(each.name) == squeezed(name)]
            if not matches:
                continue
            first = matches[0]
            if any(each.unit == first.unit and each.cells != first.cells for each in matches):
                raise InputError(f"{self.path}: two columns are called {first.heading!r}")
            return first
        return None

    def numbers(self, column: Column) -> np.ndarray:
        """The column's values, with NaN for those missing, -999, -9999 and their like."""
        decimal_mark = _commonest_decimal_mark(column.cells) or self.decimal_mark
        values = np.empty(len(column.cells))
        for row, cell in enumerate(column.cells):
            if not decimal_mark and self.ambiguous_mark in cell and _AMBIGUOUS.fullmatch(cell):
                mark = "comma" if self.ambiguous_mark == "," else "point"
                raise self.error(
                    row,
                    f"the {mark} in {cell!r} may mark decimals or thousands; "
                    f"write {cell}0 or {cell.replace(self.ambiguous_mark, '')}",
                )
            try:
                values[row] = _parse_number(cell, decimal_mark or ".")
            except ValueError:
                cause = f"{cell[:40]!r} under {column.heading!r} is not a number"
                raise self.error(row, cause) from None
        is_fill = np.isclose(values[:, None], _FILLS, rtol=1e-7)  # some were once float32
        return np.where(is_fill.any(axis=1) | np.isinf(values), np.nan, values)

    def scaled(self, column: Column, factors: Mapping[str, float]) -> np.ndarray:
        """The column's values times the factor for its unit, which must be one of these."""
        if column.unit not in factors:
            raise self.unit_error(column, list(factors))
        return self.numbers(column) * factors[column.unit]

    def error(self, row: int, cause: str) -> InputError:
        """An error that names the file and the line of this row."""
        return InputError(f"{self.path}, line {self.line_numbers[row]}: {cause}")

    def unit_error(self, column: Column, units: Sequence[str]) -> InputError:
        """An error that shows how to head the column with one of these units."""
        fault = f"is in {column.unit!r}" if column.unit else "has no unit"
        return InputError(
            f"{self.path}: column {column.heading!r} {fault}; head it like "
            f"'{column.name} ({units[0]})', with one of {', '.join(units)}"
        )


def read_table(path: Path, limit_bytes: int) -> Table:
    """The table in a file: two columns or more, under a row that names them."""
    return parse_table(read_text(path, limit_bytes), path)


def parse_table(text: str, path: Path) -> Table:
    """As `read_table`, for text already read from `path`."""
    layout = find_layout(text, path)
    rows = list(layout.rows.values())
    columns = []
    for i, heading in enumerate(layout.headings):
        name, unit = split_heading(heading)
        if not unit and i < len(layout.units):
            unit = unit_named(layout.units[i])
        columns.append(Column(heading[:60], name, unit, [row[i] for row in rows]))

    decimal_mark = _commonest_decimal_mark([cell for row in rows[:SAMPLE_LINES] for cell in row])
    ambiguous_mark = ","
    if layout.separator == ";":
        decimal_mark = decimal_mark or _semicolon_decimal_mark(columns)
        ambiguous_mark = "."
    line_numbers = [n + 1 for n in layout.rows]
    return Table(path, columns, line_numbers, layout.notes, decimal_mark, ambiguous_mark)


def _commonest_decimal_mark(cells: Sequence[str]) -> str:
    """The usual mark in numbers that read only one way, like 0.125 or 1,5; empty if none does."""
    marks: Counter[str] = Counter()
    for cell in cells[:_SAMPLE_CELLS]:
        match = _FRACTIONAL.fullmatch(cell[:40])
        if match and cell.count(match[1]) == 1 and not _AMBIGUOUS.fullmatch(cell):
            marks[match[1]] += 1
    if marks:
        return marks.most_common(1)[0][0]
    return ""


def _semicolon_decimal_mark(columns: Sequence[Column]) -> str:
    """The decimal mark of a semicolon table whose first rows do not show it; empty if unknown.

    The evidence, best first, is a later number that reads only one way, any comma in a number
    (semicolons are used where the comma is the decimal mark), the sizes of a column's numbers,
    and a fraction of a second.
    """
    marks = {_commonest_decimal_mark(column.cells) for column in columns} - {""}
    cells = [cell for column in columns for cell in column.cells]
    if not marks and any("," in cell and DATUM.fullmatch(cell) for cell in cells):
        marks = {","}
    if not marks:
        marks = set(map(_decimal_mark_by_size, columns)) - {""}
    if not marks and any(re.search(r":\d\d\.\d", cell) for cell in cells):
        marks = {"."}
    return marks.pop() if len(marks) == 1 else ""


def _decimal_mark_by_size(column: Column) -> str:
    """The decimal mark, if only one reading of cells like 1.200 suits the column; else empty.

    Beside 950, the cell 1.013 is 1013. In kg/m², the cell 12.600 cannot be 12600.
    """
    dotted = [cell for cell in column.cells if "." in cell and _GROUPED[","].fullmatch(cell)]
    if any(cell.count(".") > 1 for cell in dotted):
        return ","
    as_thousands = [int(cell.replace(".", "")) for cell in dotted if _AMBIGUOUS.fullmatch(cell)]
    if not as_thousands:
        return ""
    # Zero and the fills are often written as integers, whatever the format of the rest.
    integers = [int(cell) for cell in column.cells if re.fullmatch(r"[-+]?\d{1,15}", cell)]
    largest_integer = max((abs(each) for each in integers if each not in _FILLS), default=0)
    sizes = [abs(each) for each in as_thousands if each not in _FILLS]
    if not sizes:
        return "," if largest_integer else ""
    if largest_integer >= 1000 or any(each / 1000 in _FILLS for each in as_thousands):
        return "."
    ceiling = _CEILINGS.get(column.unit, math.inf)
    if min(sizes) >= ceiling:
        return "."
    # No format writes both 950 and 1.200 as decimals, but one that trims zeros writes 8 and 7.125.
    may_be_trimmed = all(size % 10 for size in sizes)
    max_ratio = 10 if may_be_trimmed else 100
    if min(sizes) < largest_integer * max_ratio:
        return ","
    if max(sizes) >= ceiling or (may_be_trimmed and min(sizes) > 100 * largest_integer > 0):
        return "."
    return ""


def _parse_number(cell: str, decimal_mark: str) -> float:
    if not cell:
        return math.nan
    if "_" in cell:  # Python's `float` would ignore it
        raise ValueError(cell)
    if _GROUPED[decimal_mark].fullmatch(cell):
        cell = re.sub(rf"[^-\d{decimal_mark}]", "", cell)
    return float(cell.replace(",", ".").replace("D", "e"))  # Fortran's exponent is D
