"""Files of reflectivity, which enter the pipeline after the integrator.

A dialect (`cfradial`) finds the `Contents` of a file; `reader` makes `Moments` of them.
"""

from dualwave.drivers.netcdf import is_netcdf as looks_like
from dualwave.drivers.radar.reflectivity.reader import Survey, read_files, survey

__all__ = ["Survey", "looks_like", "read_files", "survey"]
