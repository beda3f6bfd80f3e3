"""The times of a table's rows, however they are spelled."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

import numpy as np

from dualwave.drivers import netcdf
from dualwave.drivers.table import Column, Table
from dualwave.processor.errors import InputError

NO_TIME = np.iinfo(np.int64).min

_MICROSECOND = timedelta(microseconds=1)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_OFFSET = (  # a dash with a space after it is a sign only if no sentence goes on from it
    r"(?P<sign>[-+])(?:\s+(?=[\d:.]+\s*(?:h\w*\s*)?(?:[)\],;]|$)))?(?P<hours>[01]?\d)"
    r"(?::?(?P<minutes>[0-5]\d)|[.,](?P<fraction>[27]5|50?|30|45)\b)?"
)
_STATED_OFFSET = re.compile(rf"(?i)(?:utc|gmt)\s*{_OFFSET}")
_MINUTES = {"25": 15, "5": 30, "50": 30, "75": 45}  # India is written +5.5, and also +5.30
_INSTANT = re.compile(
    rf"""(?P<date>\d{{8}}|\w{{1,9}}[-/. ]\w{{1,9}}(?:[-/.]|,?\ )(?:\d{{4}}|\d\d?))
    (?:[t\s_,]*(?P<hour>\d\d?(?=:)|\d\d):?(?P<minute>\d\d)(?::?(?P<second>\d\d(?:[.,]\d+)?))?)?
    \s*(?P<half>[ap]m)?\s*(?P<zone>(?:z|utc|gmt)?\s*(?:{_OFFSET})?)""",
    re.VERBOSE,
)
_CLOCK_WORDS = {"date", "time", "datetime", "timestamp", "utc", "unix", "epoch"}
_HARMLESS = (  # any other word in a heading may name a zone
    "gmt ut z iso s h stamp and of day sample reading measurement observation obs start end "
    "yyyy yy mm dd hh ss ddthh ssz yyyymmdd hhmmss"
)
_ZONELESS_WORDS = _CLOCK_WORDS | set(_HARMLESS.split())
_LOCAL_NOTE = re.compile(r"(?i)\blocal\W+(standard\W+)?time|time\w*\W+(\w+\W+){0,3}local\b")
_ZONE_NOTE = re.compile(r"(?i)\btime\W*zone\W+(?!utc|gmt|z\b)\w")
_MIDNIGHT = re.compile(  # as a spreadsheet or a data frame writes a date
    r"(?i)(.+?)[t\s_,]+(?:00?|12(?=.*am))(?::00){1,2}(?:[.,]0+)? ?(?:am)? ?(?:z|utc|\+00:?00)?"
    r"([-+][\d:]+)?"
)
# 2001 to 2030. Less may be RPG's seconds since 2001, and more a date and hour such as 2024013112.
_UNIX_SECONDS = re.compile(r"1[0-8]\d{8}([.,]\d*)?")


def row_times_ns(table: Table, month_first: bool = False) -> np.ndarray:
    """Unix nanoseconds, or NO_TIME. `month_first` settles dates such as 01/02/24."""
    columns = _clock_columns(table)
    first = columns[0]
    if len(columns) == 1 and (counted := _counted_ns(table, first)) is not None:
        return counted
    cells = [" ".join(row).lower() for row in zip(*(each.cells for each in columns), strict=True)]
    given = [all(row) for row in zip(*(each.cells for each in columns), strict=True)]
    found = {row: _INSTANT.fullmatch(cell) for row, cell in enumerate(cells) if given[row]}
    matches = {row: match for row, match in found.items() if match}
    for row in sorted(found.keys() - matches.keys()):
        raise table.error(row, f"{cells[row][:40]!r} is not a time like 2024-01-31 12:00:00")
    if matches and not any(match["hour"] for match in matches.values()):
        raise InputError(f"{table.path}: column {first.heading!r} has no time of day")

    order = _date_order({match["date"] for match in matches.values()}, month_first, table)
    zoned = all(match["zone"] for match in matches.values())
    zone = timedelta() if zoned else _stated_zone(table, columns)
    time_ns = np.full(len(cells), NO_TIME)
    midnights: dict[str, datetime] = {}
    for row, match in matches.items():
        try:
            if match["date"] not in midnights:
                midnights[match["date"]] = _midnight(match["date"], order)
            instant = midnights[match["date"]] + _time_of_day(match)
            instant -= _offset(match) if match["zone"] else zone
            time_ns[row] = (instant - netcdf.EPOCH) // _MICROSECOND * 1000
        except (ValueError, OverflowError):
            raise table.error(row, f"there is no such time as {cells[row][:40]!r}") from None
    return time_ns


def _clock_columns(table: Table) -> list[Column]:
    """One column of instants, or one of dates and one of times of day. UTC comes first."""
    named = [each for each in table.columns if _CLOCK_WORDS.intersection(each.name.split())]
    named.sort(key=lambda each: "utc" not in each.heading.lower())
    if not named:
        raise InputError(f"{table.path}: no column is headed 'time'")
    if any(each.name == "time" or re.match(r"\d\d?:\d\d", _example(each)) for each in named):
        named = [_without_midnight(table, each) for each in named]
    if not re.match(r"\d\d?:\d\d", _example(named[0])):
        clocks = [each for each in named if re.match(r"\d\d?:\d\d", _example(each))]
        dated = not re.search(r":|\d{9}|\dT\d", _example(named[0]))
        return [named[0], *clocks[:dated]]
    dates = [each for each in named if "date" in each.name and ":" not in _example(each)]
    if not dates:
        raise InputError(f"{table.path}: column {named[0].heading!r} has times but no dates")
    return [dates[0], named[0]]


def _without_midnight(table: Table, column: Column) -> Column:
    """A column of dates that were all written with 00:00, as dates alone."""
    if "date" not in column.name.split() or "time" in column.name:
        return column
    found = {cell: _MIDNIGHT.fullmatch(cell) for cell in set(column.cells) if cell}
    dates = {cell: match for cell, match in found.items() if match}
    if len(dates) < len(found):
        return column
    # An offset must not be lost with the midnight. The heading can hold one, but no more.
    if len(offsets := {match[2] for match in dates.values()}) > 1:
        raise InputError(f"{table.path}: the dates under {column.heading!r} differ in their zone")
    heading = column.heading + "".join(f" (UTC{each})" for each in offsets if each)
    return column._replace(heading=heading, cells=[c and dates[c][1] for c in column.cells])


def _example(column: Column) -> str:
    return next(filter(None, column.cells), "")


def _counted_ns(table: Table, column: Column) -> np.ndarray | None:
    """Times given as a count: in units "since" a date, or in Unix seconds."""
    zone = timedelta()
    if "since" in column.unit.lower():
        units, zone = column.unit, _epochs_zone(table, column)
    elif _UNIX_SECONDS.fullmatch(_example(column)) or "unix" in column.heading.lower():
        units = "seconds since 1970-01-01"
    else:
        return None
    values = table.numbers(column)
    time_ns, known = np.full(len(values), NO_TIME), np.isfinite(values)
    try:
        time_ns[known] = netcdf.decode_times(values[known], units) - zone // _MICROSECOND * 1000
    except InputError as error:
        raise InputError(f"{table.path}: {error}") from None
    return time_ns


def _epochs_zone(table: Table, column: Column) -> timedelta:
    """The offset of an epoch whose units give none. Unix time is UTC, whatever a note says."""
    if netcdf.states_zone(column.unit):
        return timedelta()
    doubtful = "local" in column.heading.lower() or bool(netcdf.ZONE_NAME.search(column.heading))
    if not doubtful and re.search(r"since 1970-0?1-0?1\b", column.unit):
        return timedelta()
    return _zone(table, column.heading, doubtful)


def _stated_zone(table: Table, columns: Sequence[Column]) -> timedelta:
    words = set(re.findall("[a-z]+", " ".join(f"{c.name} {c.unit}" for c in columns).lower()))
    # A unit may come from a row of its own.
    headings = ", ".join(
        c.heading if c.unit in c.heading else f"{c.heading} {c.unit}" for c in columns
    )
    return _zone(table, headings, bool(words - _ZONELESS_WORDS))


def _zone(table: Table, heading: str, doubtful: bool) -> timedelta:
    """The offset in a heading or a note. With no word of any zone, times are UTC."""
    if stated := _STATED_OFFSET.search(heading):
        return _offset(stated)
    if re.search(r"(?i)(?<![a-z])(utc|gmt)(?![a-z])", heading):
        return timedelta()
    notes = [note for note in table.notes if re.search("(?i)time", note)]
    if stated := next(filter(None, map(_STATED_OFFSET.search, notes)), None):
        return _offset(stated)
    if doubtful or any(_LOCAL_NOTE.search(n) or _ZONE_NOTE.search(n) for n in notes):
        raise InputError(
            f"{table.path}: the times under {heading!r} may be local; "
            "head them like 'time (UTC)' or 'time (UTC+2)'"
        )
    return timedelta()


def _offset(match: re.Match[str]) -> timedelta:
    minutes = _MINUTES.get(match["fraction"]) or int(match["fraction"] or match["minutes"] or 0)
    offset = timedelta(hours=int(match["hours"] or 0), minutes=minutes)
    return -offset if match["sign"] == "-" else offset


def _date_order(dates: set[str], month_first: bool, table: Table) -> str:
    """How to read dates that do not begin with the year or name the month: "dmy" or "mdy"."""
    pairs = {
        date: (int(found[1]), int(found[2]))
        for date in sorted(dates)
        if (found := re.match(r"(\d\d?)[-/ ](\d\d?)\D", date))
    }
    short = [date for date in pairs if not re.search(r"\d{4}$", date)]
    if month_first or not short:
        if any(first > 12 for first, _ in pairs.values()):
            return "dmy"
        if month_first or any(second > 12 for _, second in pairs.values()):
            return "mdy" if pairs else "dmy"
    for date, (first, second) in pairs.items():
        if short or first != second:
            raise InputError(
                f"{table.path}: the date {date!r} is ambiguous; write it as 2024-01-31"
            )
    return "dmy"


def _midnight(date: str, order: str) -> datetime:
    parts = [date[:4], date[4:6], date[6:]] if date.isdigit() else re.findall(r"[^\W_]+", date)
    if len(parts[0]) == 4 and parts[0].isdigit():
        year, month, day = parts
    elif parts[0].isalpha() or (order == "mdy" and parts[1].isdigit() and "." not in date):
        month, day, year = parts
    else:
        day, month, year = parts
    full_year = int(year) if len(year) > 2 else 1970 + (int(year) - 70) % 100
    number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
    return datetime(full_year, number, int(day), tzinfo=UTC)


def _time_of_day(match: re.Match[str]) -> timedelta:
    hour, minute = int(match["hour"] or 0), int(match["minute"] or 0)
    second = float((match["second"] or "0").replace(",", "."))
    if hour > (12 if match["half"] else 24) or minute > 59 or second >= 61:
        raise ValueError(match[0])
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"] == "pm")
    return timedelta(hours=hour, minutes=minute, seconds=second)
