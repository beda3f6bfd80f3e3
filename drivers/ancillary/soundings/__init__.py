"""Soundings in the formats that sites have, told apart by their content."""

from dualwave.drivers.ancillary.soundings.reader import read_soundings

__all__ = ["read_soundings"]
