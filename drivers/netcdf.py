"""What every netCDF reader and writer shares. The library is imported on first use."""

import re
import threading
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from dualwave.drivers import hdf5, netcdf3
from dualwave.processor.errors import InputError

LOCK = threading.RLock()  # the C library is not thread-safe; never hold this across a `yield`
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
LOCAL_TIME = "its times are local, in a zone that it does not state; we need UTC"
ZONE_NAME = re.compile(  # of one that is not UTC: CET, MESZ, Europe/Berlin, Eastern Time
    r"\b(?!GMT|UT\b)(?:[A-Z]{1,4}T|MES?Z|MSK|(?i:[cew]es?t|[ecmpij][sd]t)"
    r"|(?:Africa|America|Asia|Atlantic|Australia|Europe|Pacific|US)/\w+"
    r"|(?:Eastern|Central|Mountain|Pacific|Beijing|Moscow)(?: \w+)? [Tt]ime"
    r"|(?i:(?:\w+ ){0,2}(?:standard|summer|daylight(?: savings?)?) time))\b"
)

# By `plain_units`' spellings.
TO_HZ = {"hz": 1.0, "hertz": 1.0, "s-1": 1.0, "1/s": 1.0, "/s": 1.0, "khz": 1e3, "kilohertz": 1e3}
TO_M = {"m": 1.0, "km": 1e3, "cm": 0.01, "mm": 1e-3, "ft": 0.3048, "feet": 0.3048} | {
    prefix + word: scale
    for prefix, scale in (("", 1.0), ("kilo", 1e3))
    for word in ("meter", "meters", "metre", "metres")
}

# What a file can make the library raise; an attribute that it cannot read is an AttributeError.
_FAULTS = OSError, RuntimeError, AttributeError, LookupError, TypeError, ValueError
_SIGNATURES = (*netcdf3.SIGNATURES, hdf5.SIGNATURE)
_UNIT_NS = {
    spelling: length_ns
    for spellings, length_ns in {
        "nanosecond nsec ns": 1,
        "microsecond usec μsec us μs": 10**3,
        "millisecond msec ms": 10**6,
        "second sec s": 10**9,
        "minute min": 60 * 10**9,
        "hour hr h": 3600 * 10**9,
        "day d": 86_400 * 10**9,
    }.items()
    for spelling in spellings.split()
}
TO_S = {word + end: ns / 1e9 for word, ns in _UNIT_NS.items() for end in ("", "s") if ns <= 10**9}
_TIME_UNITS = re.compile(
    r"""(?:decimal\s+)?(?P<unit>[a-z]+)\s+since\s+
    (?P<date>\d{4}[-/]\d\d?[-/]\d\d?|\d\d?\.\d\d?\.\d{4})
    (?:[t\s,_]+(?P<hour>\d\d|\d(?!\d))
        (?:(?::|(?=\d\d))(?P<minute>\d\d?)(?:(?::|(?=\d\d))(?P<second>\d\d?(?:\.\d*)?))?)?
        (?:\s*(?P<half>[ap])\.?m\.?)?)?
    \s*(?P<utc>z|\(?utc\)?|gmt)?
    \s*(?:(?P<sign>[-+\s])(?P<zone_hour>\d\d?)(?::?(?P<zone_minute>\d\d))?)?""",
    re.VERBOSE,
)
_SINCE = re.compile(  # the same among other words
    r"""(?P<unit>[a-z]+)?\s*since\s+(?P<date>\d+[-/.]\d+[-/.]\d+|midnight)\.?
    (?P<clock>[t\s,_]+(?:\d\d?:\d\d?(?::[\d.]*\d)?|\d{6}|\d{1,4}(?=\s*(?:z|utc|gmt|[ap]m)\b))
        (?:\s*[ap]\.?m\b\.?)?)?
    (?:[\s,(\[]*(?P<utc>z|utc|gmt)(?![a-z]))?
    (?:[\s(\[]*(?P<zone>[-+]\d\d?(?::?\d\d)?|(?<=\s)\d\d?:\d\d))?""",
    re.VERBOSE | re.IGNORECASE,
)
_UNKNOWN_WORD = re.compile(r"(?i)\W*(?!(?:utc?|gmt|z|zulu|unix|posix|epoch)\b)\w\S*\W*")
_LOCAL = re.compile(r"(?i)\blocal(?:\W+(?:\w+\W+){0,2}(?:time|zone)|\s*(?:$|[^\w\s]))")
_RAY_EDGE = re.compile(
    r"(?:time (?:at |of )?)?(?:the )?(start|beginning|end) of (?:(?:the|each|a) )?(?:\w+ )?"
    r"(?:ray|dwell|profile|averaging|integration)"
)
_DESCRIPTIONS = "standard_name", "long_name", "name", "description", "comment"
_UNIX_S = 1e9, 2.2e9  # 2001 to 2039; counted from RPG's 2001, these lie after 2032


def is_netcdf(path: str | Path) -> bool:
    """Whether the file begins as netCDF does, whatever its name."""
    try:
        with Path(path).open("rb") as file:
            return file.read(8).startswith(_SIGNATURES)
    except OSError:
        return False


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Hold the lock, and report whatever is wrong with the file as one line that names it."""
    with LOCK:
        try:
            yield
        except InputError as error:
            error.args = (f"{path}: {error}",)
            raise
        except _FAULTS as error:
            cause = " ".join(str(getattr(error, "strerror", None) or error).split())
            raise InputError(f"{path}: cannot be read as netCDF: {cause}") from None


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """An open dataset. Touch it only inside `reading`."""
    import netCDF4

    with reading(path):
        with path.open("rb") as stream:
            netcdf3.check(stream)
            hdf5.check(stream)
        # An absolute path cannot be mistaken for a URL, which the library would fetch.
        dataset = netCDF4.Dataset(path.absolute())
    try:
        with reading(path):
            dataset.set_auto_chartostring(False)
        yield dataset
    finally:
        with LOCK:
            dataset.close()


def attribute(holder: Any, name: str) -> str:
    """An attribute of a variable or a dataset, in any case, as printable text; empty if absent."""
    names = holder.ncattrs()
    found = name if name in names else next((n for n in names if n.lower() == name.lower()), None)
    return printable(str(holder.getncattr(found))) if found else ""


def units(variable: Any) -> str:
    return plain_units(attribute(variable, "units"))


def plain_units(text: str) -> str:
    """One spelling for "mm^6 m^-3", "[mm6 m-3]" and "mm⁶ m⁻³"."""
    text = unicodedata.normalize("NFKC", text).lower().replace("−", "-")
    return re.sub(r"[\s^*{}\[\]]", "", text)


def length_unit(variable: Any) -> str:
    """The first word of the units, as a datum may follow it: "m above sea level", "km_MSL"."""
    return re.split(r"[\s(_,\]]", attribute(variable, "units").lower().lstrip("[("))[0]


def is_length(variable: Any) -> bool:
    """An `elevation` that is one is the site's, and not the beam's."""
    return re.sub(r"(?<=.)\W*(a?msl|a\.?s\.?l\.?)$", "", length_unit(variable)) in TO_M


def meaning(variable: Any) -> str:
    """All that a variable's attributes say of it, in lower case, its standard name first."""
    return " ".join(" ".join(attribute(variable, name) for name in _DESCRIPTIONS).lower().split())


def flag_meanings(variable: Any) -> dict[int, str]:
    """By value; nothing if the two CF attributes do not go together."""
    meanings = attribute(variable, "flag_meanings").lower().split()
    values = re.findall(r"-?\d+", attribute(variable, "flag_values"))
    if len(values) != len(meanings):
        return {}
    return dict(zip(map(int, values), meanings, strict=True))


def stamped_edge(time: Any) -> str | None:
    """Whether a variable says that it marks each ray's "start" or "end"."""
    found = _RAY_EDGE.match(attribute(time, "long_name").lower())
    return found and ("end" if found[1] == "end" else "start")


def printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text).strip()


def strings(variable: Any) -> list[str]:
    """The rows of a variable of characters or of strings."""
    values = np.ma.getdata(variable[...])
    if values.dtype.kind == "S":
        rows = [row.tobytes().split(b"\0")[0] for row in np.atleast_2d(values)]
        return [printable(row.decode(errors="replace")) for row in rows]
    return [printable(str(value)) for value in values.ravel()]


def floats(variable: Any, where: Any = ..., dtype: type = np.float64) -> np.ndarray:
    """Unpacked values, with NaN where they are missing."""
    return np.ma.filled(np.ma.asarray(variable[where]).astype(dtype), np.nan)


def measured(variable: Any) -> np.ndarray:
    """As `floats`, with NaN also for infinities and for the fills that often go undeclared."""
    values = floats(variable)
    return np.where(np.isinf(values) | np.isin(values, (-999, -9999)), np.nan, values)


def read_times(
    dataset: Any, variable: Any, values: np.ndarray, override: str | None = None
) -> tuple[np.ndarray, bool]:
    """Unix nanoseconds from a variable's finite `values`, and whether the epoch was a guess.

    Instruments often give the unit in one attribute and the epoch in another.
    """
    if override:
        return decode_times(values, override), False
    texts = [attribute(variable, name) for name in ("units", *_DESCRIPTIONS)]
    given = texts[0].lower()
    if not states_zone(given) and _is_local(dataset, texts):
        raise InputError(LOCAL_TIME)
    if _TIME_UNITS.fullmatch(given):
        return decode_times(values, given), False
    unit = next((word for word in re.findall("[a-z]+", given) if _unit_ns(word)), "")
    if since := next(filter(None, map(_SINCE.search, texts)), None):
        _refuse_unknown_ending(since, in_units=since.string == texts[0])
        said = {name: text.lower() for name, text in since.groupdict("").items()}
        unit = said["unit"] if _unit_ns(said["unit"]) else unit
        date = _day_of(dataset) if said["date"] == "midnight" else said["date"]
        parts = re.split("[-/.]", date)
        if len(parts[0]) == 4 or parts[:1] == parts[1:2]:  # 1/1/2001 is the same either way round
            date = "-".join(parts if len(parts[0]) == 4 else parts[::-1])
        spelled = f"{unit} since {date}{said['clock']} {said['zone']}".strip()
        if _TIME_UNITS.fullmatch(spelled):
            return decode_times(values, spelled), False
    elif variable.name == "time_offset" and "base_time" in dataset.variables:  # ARM
        return decode_times(values + floats(dataset["base_time"]), "s since 1970-1-1"), False
    elif _unit_ns(unit) == _UNIT_NS["hour"] and (day := _day_of(dataset)):
        return decode_times(values, f"hours since {day}"), False
    elif _unit_ns(unit or "s") == 10**9 and _UNIX_S[0] < values.min() <= values.max() < _UNIX_S[1]:
        return decode_times(values, "s since 1970-1-1"), True
    return decode_times(values, given), False


def states_zone(units: str) -> bool:
    """Whether units of time end in UTC or an offset from it."""
    found = _TIME_UNITS.fullmatch(units.strip().lower())
    return bool(found and (found["utc"] or found["sign"]))


def _is_local(dataset: Any, texts: list[str]) -> bool:
    """Whether the time's attributes say so, or RPG's switch, which is 1 for UTC."""
    if any(re.search(r"(?i)utc(?!\s*[-+])", text) for text in texts):
        texts = texts[:3]  # the units and the names; a remark may tell how to get local time
    return any(_LOCAL.search(text) and "utc" not in text.lower() for text in texts) or any(
        (floats(each) == 0).any()
        for name, each in dataset.variables.items()
        if name.lower() in ("time_reference", "time_ref")
        and np.dtype(each.dtype).kind in "iuf"
        and "since" not in units(each)
    )


def _refuse_unknown_ending(since: re.Match[str], in_units: bool) -> None:
    """A remark may follow an epoch, but not what could be more of its time, or its zone."""
    ending = since.string[since.end() :]
    zone = ZONE_NAME.match(re.sub(r"^\W*(?:in )?", "", ending))
    zoneless = not (since["utc"] or since["zone"])
    if re.match(r"(?i)[.,:t]?\d", ending) or (
        zoneless and (zone or (in_units and _UNKNOWN_WORD.fullmatch(ending)))
    ):
        raise InputError(
            f"time units {since.string[:80]!r}: {ending.strip()[:40]!r} is not understood; "
            "end them with UTC or an offset such as +01:00"
        )


def _day_of(dataset: Any) -> str:
    """The date in Cloudnet's global attributes; empty if there is none."""
    parts = [attribute(dataset, name) for name in ("year", "month", "day")]
    return "-".join(parts) if all(parts) else ""


def _unit_ns(word: str) -> int | None:
    return _UNIT_NS.get(word, _UNIT_NS.get(word.removesuffix("s")))


def decode_times(values: np.ndarray, units: str) -> np.ndarray:
    """Unix nanoseconds from finite `values` in CF's "UNIT since DATE". No zone means UTC."""
    found = _TIME_UNITS.fullmatch(units.strip().lower())
    unit_ns = found and _unit_ns(found["unit"])
    if not found or not unit_ns:
        raise InputError(f"time units {units!r} are not like 'seconds since 2020-01-31T00:00:00Z'")
    date = [int(part) for part in re.split(r"[-/.]", found["date"])]
    year, month, day = reversed(date) if "." in found["date"] else date
    zone = timedelta(hours=int(found["zone_hour"] or 0), minutes=int(found["zone_minute"] or 0))
    hour = int(found["hour"] or 0)
    if found["half"] and hour <= 12:
        hour = hour % 12 + 12 * (found["half"] == "p")
    try:
        start = datetime(year, month, day, hour, int(found["minute"] or 0), tzinfo=UTC)
    except ValueError as error:
        raise InputError(f"time units {units!r}: {error}") from None
    since = start - EPOCH + (zone if found["sign"] == "-" else -zone)
    start_ns = since // timedelta(seconds=1) * 10**9 + round(float(found["second"] or 0) * 1e9)

    if abs(start_ns) > 9e18 or not np.all(np.abs(values * float(unit_ns) + start_ns) < 9e18):
        raise InputError(f"times in {units!r} lie outside the years 1685 to 2255")
    # Whole units and fractions go separately, as a float64 cannot hold Unix nanoseconds.
    whole = values.astype(np.int64)
    fraction_ns = np.rint((values - whole).astype(float) * unit_ns).astype(np.int64)
    return start_ns + whole * unit_ns + fraction_ns
