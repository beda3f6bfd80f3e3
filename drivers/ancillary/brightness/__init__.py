"""Reads a radiometer's brightness temperatures, and writes the series that we retrieve."""

from collections.abc import Sequence
from pathlib import Path

from dualwave.drivers.ancillary.brightness import cf, plain
from dualwave.drivers.ancillary.brightness.quantities import Samples
from dualwave.drivers.ancillary.brightness.selection import select_record
from dualwave.drivers.ancillary.brightness.writer import (
    write_paths,
    write_record,
    write_retrieved,
    write_series,
)
from dualwave.drivers.ancillary.formats import Format, read_file
from dualwave.processor.radiometry.series import Record

__all__ = ["read_record", "write_paths", "write_record", "write_retrieved", "write_series"]

FORMATS: tuple[Format[Samples], ...] = (cf, plain)

_LIMIT_TEXT_BYTES = 64 * 2**20  # a day at 10 Hz


def read_record(
    path: Path, ghz: Sequence[float] = (), elevation_deg: float | None = None
) -> Record:
    """One or two channels of brightness temperature along one line of sight, in order of time.

    Args:
        path: A table or a netCDF file.
        ghz: Picks channels from the file, or gives the frequencies of those that state none.
        elevation_deg: Picks the line of sight, or gives it if the file does not. By default it is
            the file's commonest. Samples more than 0.5° from it are NaN, with a warning.
    """
    samples = read_file(path, FORMATS, _LIMIT_TEXT_BYTES)
    return select_record(samples, ghz, elevation_deg, path)
