"""When an ascent began, from the line of text that says so."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime

from dualwave.processor.errors import InputError

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_SPELLINGS = [
    re.compile(pattern)
    for pattern in (
        # Wyoming's "00Z 20 Jan 2006", SPC's "140616/1900", and ISO 8601 in UTC
        r"\b(?P<hour>\d\d)\s*(?:z|utc)\s+(?P<day>\d\d?)\s+(?P<month>[a-z]{3})\s+(?P<year>\d{4})",
        r"\b(?P<year>\d\d|\d{4})(?P<month>\d\d)(?P<day>\d\d)/(?P<hour>\d\d)(?P<minute>\d\d)",
        r"\b(?P<year>\d{4})-(?P<month>\d\d)-(?P<day>\d\d)[t ](?P<hour>\d\d)"
        r"(?::(?P<minute>\d\d)(?::\d\d)?)? ?(?:z|utc|gmt|\+00:?00)\b(?! ?[-+]\d)",
    )
]
_NOT_A_LAUNCH = re.compile(r"export|creat|generat|download|saved|print|process")


def launch_ns(lines: Iterable[str]) -> int | None:
    """The first time that these lines give, in Unix nanoseconds."""
    for line in (line[:200].lower() for line in lines):
        for spelling in _SPELLINGS:
            if (found := spelling.search(line)) and not _NOT_A_LAUNCH.search(line):
                year, month = int(found["year"]), found["month"]
                year += 0 if year > 99 else 1900 if year >= 50 else 2000
                month = _MONTHS.index(month) + 1 if month in _MONTHS else month
                clock = found["hour"], found.groupdict().get("minute") or 0
                try:
                    return instant_ns(*map(int, (year, month, found["day"], *clock)))
                except ValueError:
                    raise InputError(f"there is no such time as {found[0]!r}") from None
    return None


def instant_ns(year: int, month: int, day: int, hour: int, minute: int) -> int:
    """Raises `ValueError` for a time that does not exist or that no sonde has seen."""
    if not 1900 <= year <= 2200:
        raise ValueError(year)
    return int(datetime(year, month, day, hour, minute, tzinfo=UTC).timestamp()) * 10**9
