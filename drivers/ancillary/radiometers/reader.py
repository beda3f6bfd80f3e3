"""Tells a radiometer file's format by its content."""

from pathlib import Path

from dualwave.drivers import netcdf
from dualwave.drivers.ancillary.radiometers import cf, plain, radiometrics, rpg
from dualwave.drivers.ancillary.radiometers.series import Readings, checked
from dualwave.drivers.folders import require_file
from dualwave.drivers.text import read_text
from dualwave.processor.errors import InputError
from dualwave.processor.propagation.ancillary import RadiometerPaths

LIMIT_TEXT_BYTES = 16 * 2**20  # some four days at one reading a second


def read_paths(path: Path) -> RadiometerPaths:
    """One file's readings in order of time. Those that it marks as bad are NaN."""
    path = Path(path)
    require_file(path)
    try:
        return checked(_read(path), path)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def _read(path: Path) -> Readings:
    if netcdf.is_netcdf(path):
        return cf.read(path)
    if rpg.looks_like(path):
        return rpg.read(path)
    text = read_text(path, LIMIT_TEXT_BYTES)
    return (radiometrics if radiometrics.looks_like(text) else plain).parse(text, path)
