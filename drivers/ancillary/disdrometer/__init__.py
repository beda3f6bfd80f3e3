"""A disdrometer's drop spectra N(D), from tables and from netCDF."""

from pathlib import Path

from dualwave.drivers import netcdf
from dualwave.drivers.ancillary.disdrometer.datasets import read_dataset
from dualwave.drivers.ancillary.disdrometer.tables import read_tabled
from dualwave.drivers.folders import require_file
from dualwave.processor.retrieval.site_relation import Spectra

__all__ = ["read_spectra"]


def read_spectra(path: Path, unit: str = "") -> Spectra:
    """The spectra in one file. `unit` is that of N(D), for a file that states none."""
    require_file(Path(path))
    return (read_dataset if netcdf.is_netcdf(path) else read_tabled)(path, unit)
