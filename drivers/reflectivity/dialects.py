"""Tells the kinds of reflectivity file apart, by content."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from dualwave.drivers import netcdf
from dualwave.drivers.reflectivity import cfradial, profiles, volumes
from dualwave.drivers.reflectivity.contents import Contents
from dualwave.processor.settings import BandSettings


def looks_like(path: str | Path) -> bool:
    """Whether the file begins as one of our formats does, whatever its name."""
    return netcdf.is_netcdf(path) or volumes.format_by_signature(path) is not None


@contextmanager
def opened(path: Path, settings: BandSettings) -> Iterator[Contents]:
    """One band of a file. Read its gates only inside `netcdf.reading`."""
    stated: dict[str, Any] = {}
    if not (kind := volumes.format_by_signature(path)):
        with netcdf.opened(path) as dataset:
            with netcdf.reading(path):
                if kind := volumes.format_by_groups(dataset):
                    stated = volumes.stated_in_groups(dataset)
                else:
                    dialect = cfradial if cfradial.recognises(dataset, settings) else profiles
                    contents = dialect.find(dataset, settings)
            if not kind:
                yield contents
                return
    with volumes.opened(path, kind, stated, settings) as contents:
        yield contents
