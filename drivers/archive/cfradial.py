"""The layout of an archive file: CfRadial 1.4, one sweep a file."""

import dataclasses
import functools
import json
import math
from collections.abc import Container, Iterable, Iterator, Mapping
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np

from dualwave.drivers import folders, netcdf, netcdf3
from dualwave.drivers.archive import netcdf3_header
from dualwave.drivers.archive.migration import migrate_attributes
from dualwave.drivers.archive.netcdf3_header import Definition
from dualwave.drivers.archive.records import record_type
from dualwave.processor.blocks import Provenance, Rays
from dualwave.processor.errors import InputError
from dualwave.processor.fields import FIELDS, Flag
from dualwave.processor.radar import Gates, Scan, Site

FORMAT_VERSION = 1
SWEEP_MODES = {
    "ppi": "azimuth_surveillance",
    "sector": "sector",
    "rhi": "rhi",
    "vertical": "vertical_pointing",
    "pointing": "pointing",
}
_CONCLUSION = "sweep_end_ray_index", "time_coverage_start", "time_coverage_end"
_TEXT_LENGTH = 32
_CHUNK_BYTES = 2**20
_READ_GATES = 2**18  # in each field of a block that is read back


def empty_file(rays: Rays, start_s: int, run: Mapping[str, str]) -> bytes:
    """A file for rays like these, with times counted from `start_s`. It ends in its conclusion.

    The order of the variables is fixed: `record_type` and `conclusion` rely on it.
    """
    provenance, gates, record = rays.provenance, rays.provenance.gates, record_type(rays)
    frequencies_hz = [ghz * 1e9 for ghz in provenance.frequencies_ghz if ghz]
    sizes = {"time": 0, "range": gates.count, "sweep": 1, "string_length": _TEXT_LENGTH}
    variables = {}

    def add(name: str, dtype: str, dimensions: str, value: Any = None, **attributes: Any) -> None:
        described = {"long_name": name.replace("_", " ")} | attributes
        variables[name] = Definition(dtype, tuple(dimensions.split()), described, value)

    since = f"seconds since {_iso(start_s)}"
    add("time", "f8", "time", standard_name="time", units=since, comment="Centre of the dwell")
    for name in ("azimuth", "elevation"):
        add(name, "f4", "time", standard_name=f"ray_{name}_angle", units="degrees")
    for name, values in rays.fields.items():
        dtype = record[name].base.str[1:]
        fill = {"_FillValue": np.float32(np.nan)} if dtype == "f4" else {}
        axes = ("time", "range")[: values.ndim]
        variables[name] = Definition(dtype, axes, fill | _field_attributes(name, rays))
    add(
        "range", "f4", "range", gates.range_m,
        standard_name="projection_range_coordinate", units="meters", spacing_is_constant="true",
        meters_to_center_of_first_gate=gates.first_m, meters_between_gates=gates.spacing_m,
    )  # fmt: skip
    for name, units, place in (
        ("latitude", "degrees_north", provenance.site.latitude_deg),
        ("longitude", "degrees_east", provenance.site.longitude_deg),
        ("altitude", "meters", provenance.site.altitude_m),
    ):
        add(name, "f8", "", np.nan if place is None else place, units=units, standard_name=name)
    if frequencies_hz:
        sizes["frequency"] = len(frequencies_hz)
        group = "instrument_parameters"
        add("frequency", "f4", "frequency", frequencies_hz, units="s-1", meta_group=group)
    add("volume_number", "i4", "", 0)
    add("sweep_number", "i4", "sweep", rays.scan.sweep % 2**31)
    add("sweep_mode", "S1", "sweep string_length", _characters(SWEEP_MODES[rays.scan.mode]))
    add("fixed_angle", "f4", "sweep", _fixed_angle_deg(rays), units="degrees")
    add("sweep_start_ray_index", "i4", "sweep", 0)
    add("sweep_end_ray_index", "i4", "sweep", 0)
    add("time_coverage_start", "S1", "string_length", _characters(_iso(start_s)))
    add("time_coverage_end", "S1", "string_length", _characters(_iso(start_s)))
    attributes = {**provenance.notes, **_global_attributes(rays), **run}
    return netcdf3_header.empty_file(sizes, attributes, variables)


def conclusion(count: int, earliest_ns: int, latest_ns: int) -> bytes:
    """What is known only after the last ray: the last three variables, as netCDF-3 stores them."""
    coverage_s = earliest_ns // 10**9, -(-latest_ns // 10**9)
    texts = (_characters(_iso(each)).tobytes() for each in coverage_s)
    return (count - 1).to_bytes(4, "big") + b"".join(texts)


def offsets(layout: netcdf3.Layout) -> tuple[int, int]:
    """Where the records begin in a netCDF-3 file of ours, and where its conclusion goes."""
    _require("variable", ("time", *_CONCLUSION), layout.variables)
    return layout.variables["time"].offset, layout.variables[_CONCLUSION[0]].offset


def deflate(source: Path, target: Path) -> None:
    """Copy a finished file to netCDF-4, the only kind that compresses, a chunk at a time.

    The classic model keeps text as characters, where a checksum guards it, and out of HDF5's heap.
    """
    import netCDF4

    with (
        netcdf.LOCK,
        netCDF4.Dataset(source) as old,
        netCDF4.Dataset(target, "w", format="NETCDF4_CLASSIC") as new,
    ):
        old.set_auto_maskandscale(False)
        new.setncatts(old.__dict__)
        for name, dimension in old.dimensions.items():
            new.createDimension(name, len(dimension))
        for name, variable in old.variables.items():
            attributes = variable.__dict__
            gated = variable.dimensions == ("time", "range")
            step = min(len(variable), _CHUNK_BYTES // (4 * variable.shape[1])) if gated else 0
            copy = new.createVariable(
                name,
                variable.dtype,
                variable.dimensions,
                fill_value=attributes.pop("_FillValue", None),
                compression="zlib" if gated else None,
                complevel=1,
                chunksizes=(step, variable.shape[1]) if gated else None,
                chunk_cache=_CHUNK_BYTES if gated else None,
            )
            copy.setncatts(attributes)
            if gated:
                for first in range(0, len(variable), step):
                    copy[first : first + step] = variable[first : first + step]
            else:
                copy[...] = variable[...]


@functools.cache
def _release() -> str:
    from importlib.metadata import version

    return version("dualwave")


def _global_attributes(rays: Rays) -> dict[str, Any]:
    provenance, release = rays.provenance, _release()
    # Attributes lose types (a tuple of one becomes a number), so reading back uses this copy.
    exact = {
        **vars(provenance),
        "gates": dataclasses.asdict(provenance.gates),
        "site": dataclasses.asdict(provenance.site),
        "scan": dataclasses.asdict(rays.scan),
        "fields": list(rays.fields),
    }
    return {
        "Conventions": "CF/Radial instrument_parameters",
        "version": "1.4",
        "title": "Attenuation and liquid water from two radar wavelengths",
        "institution": "",
        "references": "Eccles and Mueller (1971), J. Appl. Meteor. 10",
        "source": f"dualwave {release}",
        "history": "",
        "comment": "",
        "instrument_name": provenance.instrument or "unknown",
        "site_name": provenance.site.name,
        "platform_is_mobile": "false",
        "n_gates_vary": "false",
        "field_names": ",".join(name for name, each in rays.fields.items() if each.ndim == 2),
        "dualwave_version": release,
        "dualwave_format_version": np.int32(FORMAT_VERSION),
        "dualwave_provenance": json.dumps(exact, default=plain),
    }


def plain(value: Any) -> Any:
    """NumPy's numbers and any mapping, as the types that JSON and msgpack know."""
    return dict(value) if isinstance(value, Mapping) else value.tolist()


def _field_attributes(name: str, rays: Rays) -> dict[str, Any]:
    field = FIELDS[name]
    attributes: dict[str, Any] = {"long_name": field.description, "units": field.units}
    if field.standard_name:
        attributes["standard_name"] = field.standard_name
    if field.per_gate:
        attributes["coordinates"] = "elevation azimuth range"
    if f"{name}_error" in rays.fields:
        attributes["ancillary_variables"] = f"{name}_error"
    if name == "flags":
        attributes["flag_masks"] = np.array(list(Flag), np.int32)
        attributes["flag_meanings"] = " ".join(str(flag.name).lower() for flag in Flag)
    for key, value in rays.provenance.attributes.get(name, {}).items():
        attributes[key] = str(value).lower() if isinstance(value, bool) else value
    return attributes


def _fixed_angle_deg(rays: Rays) -> float:
    if rays.scan.fixed_angle_deg is not None:
        return rays.scan.fixed_angle_deg
    return float((rays.azimuth_deg if rays.scan.mode == "rhi" else rays.elevation_deg)[0])


def _iso(unix_s: int) -> str:
    return f"{netcdf.EPOCH + timedelta(seconds=unix_s):%Y-%m-%dT%H:%M:%SZ}"


def _characters(text: str) -> np.ndarray:
    return np.frombuffer(text.encode().ljust(_TEXT_LENGTH, b"\0"), "S1")


def read_archive(path: str | Path) -> Iterator[Rays]:
    """The rays of an archive file, or of every file under a folder, in blocks of bounded size."""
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


def times_ns(path: Path) -> np.ndarray:
    """The times of a file's rays, read without its fields."""
    with netcdf.opened(path) as dataset, netcdf.reading(path):
        dataset.set_auto_maskandscale(False)
        return netcdf.decode_times(dataset["time"][:], dataset["time"].units)


def last_time_ns(path: Path) -> float:
    """The time of a file's latest ray; -inf if it has none."""
    return int(time_ns.max()) if len(time_ns := times_ns(path)) else -math.inf


def _read_file(path: Path) -> Iterator[Rays]:
    with netcdf.opened(path) as dataset:
        with netcdf.reading(path):
            provenance, scan, names = described(dataset)
            dataset.set_auto_maskandscale(False)
            count = len(dataset.dimensions["time"])
        step = max(1, _READ_GATES // provenance.gates.count)
        for first in range(0, count, step):
            rows = slice(first, first + step)
            with netcdf.reading(path):
                time_ns = netcdf.decode_times(dataset["time"][rows], dataset["time"].units)
                angles = dataset["azimuth"][rows], dataset["elevation"][rows]
                fields = {name: dataset[name][rows] for name in names}
            yield Rays(provenance, scan, time_ns, *angles, fields)


def described(dataset: Any) -> tuple[Provenance, Scan, list[str]]:
    """What an archive file says of its rays, and those of their fields that it still holds."""
    found = netcdf.attribute(dataset, "dualwave_format_version")
    if not found:
        raise InputError("not a dualwave archive: it has no dualwave_format_version")
    if found != str(FORMAT_VERSION):
        raise InputError(f"archive format {found}, but this dualwave reads {FORMAT_VERSION}")
    _require("dimension", ("time",), dataset.dimensions)
    _require("variable", ("time", "azimuth", "elevation"), dataset.variables)
    exact = json.loads(dataset.dualwave_provenance, object_hook=_with_tuples)
    scan, names = Scan(**exact.pop("scan")), exact.pop("fields")
    exact |= {"gates": Gates(**exact["gates"]), "site": Site(**exact["site"])}
    exact["attributes"] = migrate_attributes(exact["attributes"], exact["notes"], names)
    return Provenance(**exact), scan, [name for name in names if name in dataset.variables]


def _require(kind: str, names: Iterable[str], present: Container[str]) -> None:
    for name in names:
        if name not in present:
            raise InputError(f"it has no {kind} named {name}")


def _with_tuples(values: dict[str, Any]) -> dict[str, Any]:
    return {key: tuple(each) if isinstance(each, list) else each for key, each in values.items()}
