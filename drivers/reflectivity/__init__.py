"""Files of reflectivity, which enter the pipeline after the integrator.

A dialect (`cfradial`, `profiles`, `volumes`) finds the `Contents` of a file; `reader` makes
`Moments` of them.
"""

from dualwave.drivers.reflectivity.dialects import looks_like
from dualwave.drivers.reflectivity.reader import Survey, read_files, survey, survey_bands

__all__ = ["Survey", "looks_like", "read_files", "survey", "survey_bands"]
