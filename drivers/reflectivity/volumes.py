"""Finds things in the scanning formats that the optional xradar opens."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from dualwave.drivers import netcdf
from dualwave.drivers.reflectivity import metadata
from dualwave.drivers.reflectivity.cfradial import MODES
from dualwave.drivers.reflectivity.contents import Contents, Sweep
from dualwave.drivers.reflectivity.fields import Field, choose
from dualwave.processor.errors import InputError
from dualwave.processor.radar import LIGHT_M_S, Gates, Radar, Scan
from dualwave.processor.settings import BandSettings

# Each format's name in xradar, and ours for it.
_TITLES = {
    "odim": "ODIM",
    "cfradial2": "CfRadial 2",
    "gamic": "GAMIC",
    "nexradlevel2": "NEXRAD Level II",
    "iris": "Sigmet raw",
    "rainbow": "Rainbow",
}
_GROUPS = {"dataset1": "odim", "scan0": "gamic", "sweep_": "cfradial2"}
_SIGNATURES = {b"AR2V": "nexradlevel2", b"\x1b\x00\x08\x00": "iris", b"<volume": "rainbow"}


def format_by_signature(path: str | Path) -> str | None:
    try:
        with Path(path).open("rb") as file:
            head = file.read(8)
    except OSError:
        return None
    return next((kind for start, kind in _SIGNATURES.items() if head.startswith(start)), None)


def format_by_groups(dataset: Any) -> str | None:
    """Of an HDF5 file that keeps each sweep in a group."""
    found = (kind for start, kind in _GROUPS.items() for g in dataset.groups if g.startswith(start))
    return next(found, None)


def stated_in_groups(dataset: Any) -> dict[str, Any]:
    """The fields of Radar that xradar does not pass on."""
    levels = dataset, dataset.groups.get("dataset1", dataset)  # a sweep may state its own
    if hows := [each["how"] for each in levels if "how" in each.groups]:  # ODIM and GAMIC
        wavelength_cm, width_deg, hertz = (
            next(filter(None, (metadata.stated(how, names)[0] for how in hows)), None)
            for names in ("wavelength", "beamwH beamwidth", "frequency")
        )
        hertz = hertz or (wavelength_cm and 100 * LIGHT_M_S / wavelength_cm)
        plausible = hertz and 1e9 < hertz < 3e11  # some writers give the wavelength in metres
        frequency_ghz = hertz / 1e9 if hertz and plausible else None
        return {"frequency_ghz": frequency_ghz, "beam_width_deg": width_deg or None}
    groups = [dataset, *dataset.groups.values()]
    radars = [metadata.describe_radar(group, Gates(0, 1, 1), "") for group in groups]
    return {
        key: next(filter(None, (getattr(radar, key) for radar in radars)), None)
        for key in ("frequency_ghz", "beam_width_deg", "pulse_width_us", "k_squared")
    }


@contextmanager
def opened(
    path: Path, kind: str, stated: dict[str, Any], settings: BandSettings
) -> Iterator[Contents]:
    """The contents of a file of that `kind`."""
    with netcdf.reading(path), _translated(kind):
        try:
            import xradar
        except ImportError:
            raise InputError(
                f"{_TITLES[kind]} files need xradar: pip install 'dualwave[formats]'"
            ) from None
        open_tree = getattr(xradar.io, f"open_{kind}_datatree", None)
        if open_tree is None:
            raise InputError(f"{_TITLES[kind]} files need a newer xradar")
        # With netCDF4, xradar leaves a handle open, and the file's next opening can crash.
        engine = {"engine": "h5netcdf"} if kind == "cfradial2" else {}
        tree = open_tree(str(path.absolute()), first_dim="time", **engine)
    try:
        with netcdf.reading(path), _translated(kind):
            contents = _find(tree, kind, stated, settings)
        yield contents
    finally:
        with netcdf.LOCK:
            tree.close()


@contextmanager
def _translated(kind: str) -> Iterator[None]:
    """xradar's parsers fail on a damaged file in every way that there is."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        cause = netcdf.printable(" ".join(str(error).split()))[:200] or type(error).__name__
        raise InputError(f"cannot be read as {_TITLES[kind]}: {cause}") from None


def _find(tree: Any, kind: str, stated: dict[str, Any], settings: BandSettings) -> Contents:
    parts = [node.to_dataset() for name, node in tree.children.items() if "sweep_" in name]
    if not (parts := [part for part in parts if part["time"].size]):
        raise InputError("it holds no sweep")
    firsts = np.cumsum([0, *(part["time"].size for part in parts)])
    count = int(firsts[-1])
    metadata.refuse_if_huge(count, max(part["range"].size for part in parts))

    def read(name: str, rows: slice) -> np.ndarray:
        index = int(np.searchsorted(firsts, rows.start, "right")) - 1
        part, own = parts[index], slice(rows.start - firsts[index], rows.stop - firsts[index])
        if name not in part:
            return np.full((rows.stop - rows.start, part["range"].size), np.nan, np.float32)
        with _translated(kind):
            return _values(part[name][own])

    fields = {
        name: Field(
            partial(read, name),
            netcdf.plain_units(str(each.attrs.get("units", ""))),
            str(each.attrs.get("standard_name", "")).lower(),
        )
        for part in parts
        for name, each in part.data_vars.items()
        if each.dims[1:] == ("range",)
    }
    notes: dict[str, str] = {}
    readers = choose(fields, count, settings, notes)
    times, azimuth_deg, elevation_deg = (
        np.concatenate([part[name].values for part in parts])
        for name in ("time", "azimuth", "elevation")
    )
    name = netcdf.printable(str(tree.attrs.get("instrument_name", ""))).removeprefix("None")
    sweeps = []
    for index, part in enumerate(parts):
        rows = firsts[index] + np.flatnonzero(~np.isnat(part["time"].values))
        if readers.variable in part and len(rows):
            mode = MODES.get(str(part["sweep_mode"].values.astype(str)), "pointing")
            angle_deg = float(part["sweep_fixed_angle"])
            scan = Scan(mode, index, angle_deg if np.isfinite(angle_deg) else None)
            radar = Radar(Gates.at(part["range"].values), name=name, **stated)
            sweeps.append(Sweep(radar, scan, rows))
    if not sweeps:
        raise InputError("it holds no ray with a time")
    place = [float(tree[name].median()) for name in ("latitude", "longitude", "altitude")]
    unknown = np.full((1, 1), np.nan)
    return Contents(
        readers,
        sweeps,
        times.astype("datetime64[ns]").astype(np.int64),
        azimuth_deg % 360,
        elevation_deg,
        np.broadcast_to(place, (count, 3)),
        pulses=unknown,
        prt_s=unknown,
        notes=notes,
    )


def _values(field: Any) -> np.ndarray:
    values = np.array(field.values, np.float32)
    if (undetect := field.attrs.get("_Undetect")) is not None:  # ODIM's code for no echo
        scale, offset = field.encoding.get("scale_factor", 1), field.encoding.get("add_offset", 0)
        values[np.isclose(values, undetect * scale + offset)] = np.nan
    return values
