"""What every netCDF reader and writer shares. The library is imported on first use."""

import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from dualwave.processor.errors import InputError

LOCK = threading.RLock()  # the C library is not thread-safe; never hold this across a `yield`
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF\r\n\x1a\n")
_UNIT_NS = {
    spelling: length_ns
    for spellings, length_ns in {
        "nanosecond ns": 1,
        "microsecond us": 10**3,
        "millisecond msec ms": 10**6,
        "second sec s": 10**9,
        "minute min": 60 * 10**9,
        "hour hr h": 3600 * 10**9,
        "day d": 86_400 * 10**9,
    }.items()
    for spelling in spellings.split()
}
_TIME_UNITS = re.compile(
    r"""(?:decimal\s+)?(?P<unit>[a-z]+)\s+since\s+
    (?P<date>\d{4}[-/]\d\d?[-/]\d\d?|\d\d?\.\d\d?\.\d{4})
    (?:[t\s,_]+(?P<hour>\d\d?)(?::(?P<minute>\d\d?)(?::(?P<second>\d\d?(?:\.\d*)?))?)?)?
    \s*(?:z|\(?utc\)?|gmt)?
    \s*(?:(?P<sign>[-+\s])(?P<zone_hour>\d\d?)(?::?(?P<zone_minute>\d\d))?)?""",
    re.VERBOSE,
)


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
            raise InputError(f"{path}: {error}") from None
        except (OSError, RuntimeError, LookupError, TypeError, ValueError) as error:
            cause = " ".join(str(getattr(error, "strerror", None) or error).split())
            raise InputError(f"{path}: cannot be read as netCDF: {cause}") from None


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """An open dataset. Touch it only inside `reading`."""
    import netCDF4

    with reading(path):
        # An absolute path cannot be mistaken for a URL, which the library would fetch.
        dataset = netCDF4.Dataset(path.absolute())
    try:
        with reading(path):
            dataset.set_auto_chartostring(False)
            _refuse_if_cut_short(dataset, path)
        yield dataset
    finally:
        with LOCK:
            dataset.close()


def _refuse_if_cut_short(dataset: Any, path: Path) -> None:
    """The library reads the missing end of a netCDF-3 file as zeros, without complaint."""
    if dataset.data_model.startswith("NETCDF3"):
        needed = sum(each.size * each.dtype.itemsize for each in dataset.variables.values())
        if path.stat().st_size < needed:
            raise InputError(f"cut short: {path.stat().st_size} bytes of at least {needed}")


def attribute(holder: Any, name: str) -> str:
    """An attribute of a variable or a dataset as printable text; empty if absent."""
    return printable(str(holder.getncattr(name))) if name in holder.ncattrs() else ""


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


def decode_times(values: np.ndarray, units: str) -> np.ndarray:
    """Unix nanoseconds from finite `values` in CF's "UNIT since DATE". No zone means UTC."""
    found = _TIME_UNITS.fullmatch(units.strip().lower())
    unit_ns = found and _UNIT_NS.get(found["unit"], _UNIT_NS.get(found["unit"].removesuffix("s")))
    if not found or not unit_ns:
        raise InputError(f"time units {units!r} are not like 'seconds since 2020-01-31T00:00:00Z'")
    date = [int(part) for part in re.split(r"[-/.]", found["date"])]
    year, month, day = reversed(date) if "." in found["date"] else date
    zone = timedelta(hours=int(found["zone_hour"] or 0), minutes=int(found["zone_minute"] or 0))
    try:
        start = datetime(
            year, month, day, int(found["hour"] or 0), int(found["minute"] or 0), tzinfo=UTC
        )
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
