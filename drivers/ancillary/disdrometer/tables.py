"""Spectra in a table: wide, with a column for each size, or long, with a row for each."""

import re
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple
from unicodedata import normalize

import numpy as np

from dualwave.drivers.ancillary.disdrometer.density import COUNTS, LOGARITHM, TO_MM, as_spectra
from dualwave.drivers.ancillary.timestamps import NO_TIME, row_times_ns
from dualwave.drivers.table import Column, Table, read_table
from dualwave.processor.errors import InputError
from dualwave.processor.retrieval.site_relation import Spectra

_LIMIT_BYTES = 64 << 20
_LIMIT_CLASSES = 1000
_SIZE, _LENGTH = r"\d+(?:[.,p]\d+)?", r"mm|cm|[uμµ]m"
_CLASS_HEADING = re.compile(
    rf"""(?P<stem>(?:log_?10)?\D*?)(?P<low>{_SIZE})(?:\s*(?:[-_]|to)\s*(?P<high>{_SIZE}))?
    [\s_(\[]*(?P<length>(?:{_LENGTH})(?![-^⁻]))?[)\]]?[\s_]*(?P<unit>[(\[].*[)\]])?""",
    re.VERBOSE,
)
_LOG = r"(?:log_?10|log|lg|ln)?"
_NAME = r"(?:nd?|dsd|conc|(?:drop.?)?(?:number.?)?(?:concentration|density))"
_STEM = re.compile(rf"{_LOG}{_NAME}?(?:d|diameter|bin|class)?")
_DENSITY_HEADING = re.compile(
    rf"(?i)(?P<stem>{_LOG}[\s_(]*{_NAME}(?:\(d\)|_d)?\)?)"
    r"(?:[\s_]*(?P<unit>[(\[].*|(?<=[\s_])(?:per|1/|c?m\W*[34]).*))?"
)
_LIST_NOTE = re.compile(
    rf"(?i)(cent(?:re|er)|diameter|width|edge)s?[\s_(\[]*({_LENGTH})?[)\]]?\s*[:=,;\t]\W*(\d.*)"
)
_UNIT_NOTE = re.compile(
    r"""(?ix)(?:N\s?\(D\)|(?<![a-z])N|concentrations?|density|^\W*units?)\)?\s*
    (?:(?:is\s|are\s)?in\s|[:=]|(?=\[|\((?!D\))))\s*([^;,\t"]+)"""
)


class _Read(NamedTuple):
    time_ns: np.ndarray
    values: np.ndarray  # (time, class)
    unit: str  # from the headings
    stem: str  # what the headings call the values
    diameter_mm: np.ndarray
    width_mm: np.ndarray | None


def read_tabled(path: Path, default_unit: str) -> Spectra:
    table = read_table(path, _LIMIT_BYTES)
    classes = _class_columns(table)
    read = _wide(table, classes) if classes else _long(table)
    unit = _unit(table, read, default_unit)
    try:
        return as_spectra(read.time_ns, read.values, unit, read.diameter_mm, read.width_mm, path)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _times_ns(table: Table) -> np.ndarray:
    time_ns = row_times_ns(table)
    for row in np.flatnonzero(time_ns == NO_TIME):
        raise table.error(int(row), "no time")
    return time_ns


def _unit(table: Table, read: _Read, default: str) -> str:
    """The unit in the headings or else a note, as a logarithm if either says that it is one."""
    noted = {found[1].strip(): note for note in table.notes if (found := _UNIT_NOTE.search(note))}
    if len(noted) > 1 and not read.unit:
        raise InputError(f"{table.path}: its notes give N(D) two units: {' and '.join(noted)}")
    unit = read.unit or next(iter(noted), default)
    if not unit or LOGARITHM.search(unit):
        return unit
    if found := LOGARITHM.search(" ".join([read.stem, *noted.values()])):
        return f"{found[0]}({unit})"
    for note in table.notes:
        if re.search(r"(?i)log_?10|logarithm", note):
            raise InputError(f"{table.path}: the unit is {unit!r}, but a note says {note[:60]!r}")
    return unit


def _class_columns(table: Table) -> list[tuple[Column, re.Match[str]]]:
    """The columns of N(D) that are headed by a size; none in a long table."""
    by_stem = defaultdict(list)
    for column in table.columns:
        if found := _CLASS_HEADING.fullmatch(column.heading.lower()):
            by_stem[re.sub(r"[\W_]", "", found["stem"])].append((column, found))
    stems = [stem for stem, columns in by_stem.items() if len(columns) >= 3]
    ours = [stem for stem in by_stem if _STEM.fullmatch(stem)]
    if not set(ours) & set(stems):
        if any(re.search("count|raw|drops", stem) for stem in stems):
            raise InputError(f"{table.path}: {COUNTS}")
        return []
    if len(ours) > 1:
        raise _two_densities(table, *(by_stem[stem][0][0] for stem in ours[:2]))
    sized = {column.heading for columns in by_stem.values() for column, _ in columns}
    start = by_stem[ours[0]][0][1]["stem"]
    for heading in (each.heading for each in table.columns if each.heading not in sized):
        if re.match(rf"{re.escape(start)}\.?\d", heading.lower()):
            raise InputError(f"{table.path}: {heading!r} is among the classes, but is not a size")
    return by_stem[ours[0]]


def _wide(table: Table, classes: list[tuple[Column, re.Match[str]]]) -> _Read:
    columns, headings = zip(*classes, strict=True)
    units = {(found["unit"] or "")[1:-1] or column.unit for column, found in classes} - {"", *TO_MM}
    if len(units) > 1:
        raise InputError(f"{table.path}: the classes differ in unit: {', '.join(sorted(units))}")
    values = np.column_stack([table.numbers(column) for column in columns])
    sizes_mm = _classes_mm(table, list(headings))
    return _Read(_times_ns(table), values, "".join(units), headings[0]["stem"], *sizes_mm)


def _classes_mm(
    table: Table, headings: list[re.Match[str]]
) -> tuple[np.ndarray, np.ndarray | None]:
    """Each column's centre and width, from its heading and from lists in the notes."""
    low, high = (
        np.array([float(re.sub("[,p]", ".", h[end] or h["low"])) for h in headings])
        * [_to_mm(h["length"]) for h in headings]
        for end in ("low", "high")
    )
    if any(found["high"] for found in headings):
        return (low + high) / 2, high - low

    listed = _listed_mm(table, len(low))
    centre, width = listed.get("centre"), listed.get("width")
    if (edges := listed.get("edge")) is not None:
        centre, width = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    numbered = (np.diff(np.sort(low)) == 1).all() and low[0] % 1 == 0 and not headings[0]["length"]
    if centre is None:
        if numbered:
            raise InputError(
                f"{table.path}: the headings number the classes; "
                "list their sizes above them, like '# centre_mm: 0.312, 0.437'"
            )
        return low, width
    rank = np.argsort(centre)[np.argsort(np.argsort(low))]
    if not numbered and not np.allclose(centre[rank], low, rtol=0.02, atol=0.006):
        raise InputError(f"{table.path}: the sizes in its notes are not those in its headings")
    return centre[rank], None if width is None else width[rank]


def _listed_mm(table: Table, count: int) -> dict[str, np.ndarray]:
    """The notes' lists, such as "# width_mm: 0.125, 0.125"."""
    lists = {}
    for found in filter(None, map(_LIST_NOTE.search, table.notes)):
        kind = found[1].lower() if found[1].lower() in ("width", "edge") else "centre"
        text = found[3].strip(',;|\t" ')
        if "." not in text and re.search(r"[;\s]", text):
            text = re.sub(r"(?<=\d),(?=\d)", ".", text)
        sizes = np.array(re.findall(r"\d*\.?\d+(?:[eE][-+]?\d+)?", text), float) * _to_mm(found[2])
        if len(sizes) == 1 and kind == "width":
            sizes = sizes.repeat(count)
        if len(sizes) != count + (kind == "edge"):
            raise InputError(f"{table.path}: a note lists {len(sizes)} {kind}s for {count} classes")
        lists[kind] = sizes
    return lists


def _to_mm(unit: str | None) -> float:
    return TO_MM[(unit or "mm").lower().replace("µ", "u")]


def _density_column(table: Table) -> tuple[Column | None, str, str]:
    """A long table's N(D), and its heading's name and unit."""
    headings = (_DENSITY_HEADING.fullmatch(normalize("NFKC", c.heading)) for c in table.columns)
    found = [(c, h) for c, h in zip(table.columns, headings, strict=True) if h]
    if len(found) > 1:
        raise _two_densities(table, found[0][0], found[1][0])
    if not found:
        return None, "", ""
    column, heading = found[0]
    # The table takes the D of "N(D)" for a unit, but any other is from its row of units.
    below = "" if "(" in heading["stem"] else column.unit
    return column, heading["stem"], heading["unit"] or below


def _two_densities(table: Table, one: Column, other: Column) -> InputError:
    return InputError(f"{table.path}: both {one.heading!r} and {other.heading!r} may be N(D)")


def _long(table: Table) -> _Read:
    column, stem, unit = _density_column(table)
    centre = table.find("diameter", "d", "drop diameter", "centre", "center", "diameter bin center")
    width = table.find("width", "dd", "bin width", "class width", "diameter bin width")
    lower = table.find("lower", "d min", "diameter min", "diameter bin lower")
    upper = table.find("upper", "d max", "diameter max", "diameter bin upper")
    if column and lower and upper:
        low, high = table.scaled(lower, TO_MM), table.scaled(upper, TO_MM)
        sizes = np.column_stack([(low + high) / 2, high - low])
    elif column and centre:
        sizes = np.column_stack([table.scaled(each, TO_MM) for each in (centre, width) if each])
    elif table.find("count", "counts", "drops"):
        raise InputError(f"{table.path}: {COUNTS}")
    else:
        raise InputError(
            f"{table.path}: no drop spectra; expected a column for each size, headed like "
            "'N_0.312', or the columns 'time', 'diameter (mm)' and 'N (m-3 mm-1)'"
        )
    for row in np.flatnonzero(np.isnan(sizes).any(axis=1)):
        raise table.error(int(row), "no diameter or no width")

    time_ns, rows = np.unique(_times_ns(table), return_inverse=True)
    sizes, places = np.unique(sizes, axis=0, return_inverse=True)
    if len(sizes) > _LIMIT_CLASSES:
        raise InputError(f"{table.path}: {len(sizes)} diameters; sort the drops into classes")
    cells = rows * len(sizes) + places.ravel()
    for row in np.setdiff1d(np.arange(len(cells)), np.unique(cells, return_index=True)[1]):
        raise table.error(row, "a second value for this time and diameter")
    values = np.zeros((len(time_ns), len(sizes)))  # empty classes are often left out
    values.flat[cells] = table.numbers(column)
    width_mm = sizes[:, 1] if sizes.shape[1] > 1 else None
    return _Read(time_ns, values, unit, stem, sizes[:, 0], width_mm)
