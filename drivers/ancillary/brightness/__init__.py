"""A radiometer's own samples, in a table or netCDF, and the series that we write from them."""

from dualwave.drivers.ancillary.brightness.reader import read_record
from dualwave.drivers.ancillary.brightness.writer import (
    write_paths,
    write_record,
    write_retrieved,
    write_series,
)

__all__ = ["read_record", "write_paths", "write_record", "write_retrieved", "write_series"]
