"""A microwave radiometer's liquid and vapour paths, from the files that sites keep."""

from dualwave.drivers.ancillary.radiometers.reader import read_paths
from dualwave.drivers.ancillary.radiometers.series import join_paths

__all__ = ["join_paths", "read_paths"]
