"""Reads a ceilometer's lowest cloud base, and Cloudnet's target classification."""

from pathlib import Path

from dualwave.drivers.ancillary.ceilometers import arm, chm15k, cl31, cl61, classification, lidar
from dualwave.drivers.ancillary.ceilometers.series import join_bases
from dualwave.drivers.ancillary.formats import Format, read_file
from dualwave.processor.propagation.ancillary import CloudBases, TargetProfiles

__all__ = ["join_bases", "read_bases", "read_classification"]

FORMATS: tuple[Format[CloudBases], ...] = (chm15k, cl61, arm, lidar, cl31)
CLASSIFICATION_FORMATS: tuple[Format[TargetProfiles], ...] = (classification,)

_LIMIT_TEXT_BYTES = 128 * 2**20  # a day of a CL51's messages, at one in 6 s


def read_bases(path: Path) -> CloudBases:
    """One file's lowest cloud bases, in order of time. Gaps are never filled."""
    return join_bases([read_file(path, FORMATS, _LIMIT_TEXT_BYTES)])


def read_classification(path: Path) -> TargetProfiles:
    """One file's classes, and the base of its lowest liquid, in order of time."""
    return read_file(path, CLASSIFICATION_FORMATS, _LIMIT_TEXT_BYTES)
