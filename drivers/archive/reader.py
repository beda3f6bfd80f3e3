"""Reads archive files back as rays."""

import json
import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dualwave.drivers import folders, netcdf
from dualwave.drivers.archive import layout, names
from dualwave.drivers.archive.migration import migrate_attributes
from dualwave.processor.blocks import Provenance, Rays
from dualwave.processor.errors import InputError
from dualwave.processor.radar import Gates, Scan, Site

_GATES_PER_BLOCK = 2**18  # in each field


def read_archive(path: str | Path) -> Iterator[Rays]:
    """Reads the rays that `dualwave run` or `dualwave replay` archived.

    The rays come in blocks of about 260,000 gates at most, so memory stays flat for an archive of
    any size. A block never spans two files.

        for rays in read_archive("out"):
            print(rays.time_ns, rays.fields["liquid_water_path"])

    Args:
        path: One archive file, or a folder. A folder's `*.nc` files, and those of its subfolders,
            are read in order of name, which is the order of time. Hidden files and folders are
            left out. An unfinished `.part` file is read only if it is named.

    Yields:
        Blocks of `Rays`. Each field has the shape (ray, gate) or (ray,), with NaN where a value
        is missing. `provenance` holds the gates, site, frequencies, notes and field attributes.

    Raises:
        InputError: While iterating, if a folder holds no archive file, or if a file is damaged,
            is not a dualwave archive, or has a later format.
    """
    for file in archive_files(Path(path)):
        yield from _read_file(file)


def archive_files(path: Path) -> list[Path]:
    """The file, or those under the folder in order of name, without any that are hidden."""
    if not path.is_dir():
        return [path]
    files = [file for file in folders.visible_files(path) if file.suffix == ".nc"]
    if not files:
        raise InputError(f"{path}: this folder holds no archive file (*.nc)")
    return sorted(files, key=lambda file: file.name)


class Description(NamedTuple):
    """What an archive file says of its rays."""

    provenance: Provenance
    scan: Scan
    field_names: list[str]  # without any that another program has removed from the file


def describe(dataset: Any) -> Description:
    """Reads an open netCDF dataset's description. Raises InputError if it is not an archive."""
    version = netcdf.attribute(dataset, "dualwave_format_version")
    if not version:
        raise InputError("not a dualwave archive: it has no dualwave_format_version")
    if version != str(layout.FORMAT_VERSION):
        raise InputError(
            f"archive format {version}, but this dualwave reads {layout.FORMAT_VERSION}"
        )
    layout.require("dimension", ("time",), dataset.dimensions)
    layout.require("variable", ("time", "azimuth", "elevation"), dataset.variables)
    stored = json.loads(dataset.dualwave_provenance, object_hook=_lists_to_tuples)
    scan = Scan(**stored.pop("scan"))
    field_names = [name for name in stored.pop("fields") if name in dataset.variables]
    stored["gates"] = Gates(**stored["gates"])
    stored["site"] = Site(**stored["site"])
    stored["attributes"] = migrate_attributes(stored["attributes"], stored["notes"], field_names)
    return Description(Provenance(**stored), scan, field_names)


def _lists_to_tuples(values: dict[str, Any]) -> dict[str, Any]:
    return {key: tuple(each) if isinstance(each, list) else each for key, each in values.items()}


def _read_file(path: Path) -> Iterator[Rays]:
    with netcdf.opened(path) as dataset:
        with netcdf.reading(path):
            provenance, scan, field_names = describe(dataset)
            dataset.set_auto_maskandscale(False)
            ray_count = len(dataset.dimensions["time"])
        step = max(1, _GATES_PER_BLOCK // provenance.gates.count)
        for first in range(0, ray_count, step):
            rows = slice(first, first + step)
            with netcdf.reading(path):
                time_ns = netcdf.decode_times(dataset["time"][rows], dataset["time"].units)
                azimuth_deg = dataset["azimuth"][rows]
                elevation_deg = dataset["elevation"][rows]
                fields = {name: dataset[name][rows] for name in field_names}
            yield Rays(provenance, scan, time_ns, azimuth_deg, elevation_deg, fields)


def times_ns(path: Path) -> np.ndarray:
    """The times of a file's rays, read without its fields."""
    with netcdf.opened(path) as dataset, netcdf.reading(path):
        dataset.set_auto_maskandscale(False)
        return netcdf.decode_times(dataset["time"][:], dataset["time"].units)


def last_time_ns(path: Path) -> float:
    """The time of a file's latest ray; -inf if it has none."""
    time_ns = times_ns(path)
    if not len(time_ns):
        return -math.inf
    return int(time_ns.max())


def first_overlapping_file(folder: Path, new_files: list[Path]) -> Path | None:
    """An older file in `folder` whose times overlap those of a new one, if there is any.

    Names give the files' order, so only an old file and a new one that are neighbours are opened.
    """
    new_names = {path.name for path in new_files}
    files = [
        path
        for path in folder.glob("dualwave_*")
        if path.suffix in (".nc", ".part") and names.NAME.fullmatch(path.stem)
    ]
    for earlier, later in pairwise(sorted(files)):
        earlier_is_new = earlier.name in new_names
        later_is_new = later.name in new_names
        if earlier_is_new != later_is_new and _end_stem(earlier) >= names.stem_of(later.name):
            return later if earlier_is_new else earlier
    return None


def _end_stem(path: Path) -> str:
    """The stem that a file would have if it began with this file's last ray."""
    with suppress(InputError, OverflowError):
        return names.stem(int(last_time_ns(path)))
    return names.stem_of(path.name)
