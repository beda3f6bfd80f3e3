"""Reads a disdrometer's drop size distributions (DSD), N(D), from tables and from netCDF."""

from pathlib import Path

from dualwave.drivers.ancillary.disdrometer import cf, plain
from dualwave.drivers.ancillary.disdrometer.dsd import RawDsd, check_dsd
from dualwave.drivers.ancillary.formats import Format, read_file
from dualwave.processor.errors import InputError
from dualwave.processor.retrieval.site_relation import DropSpectra

__all__ = ["read_dsd"]

FORMATS: tuple[Format[RawDsd], ...] = (cf, plain)

_LIMIT_TEXT_BYTES = 64 * 2**20


def read_dsd(path: Path, unit: str = "") -> DropSpectra:
    """The drop size distributions in one file, with N(D) in m⁻³ mm⁻¹ and diameters in mm.

    Args:
        path: A table or a netCDF file of concentrations. Raw counts are refused.
        unit: The unit of N(D), for a file that states none.
    """
    path = Path(path)
    raw = read_file(path, FORMATS, _LIMIT_TEXT_BYTES)
    try:
        return check_dsd(raw, unit, path)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
