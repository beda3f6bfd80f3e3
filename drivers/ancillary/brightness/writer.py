"""Writes time series as CSV: a title with the format's version, headings with units, UTC times."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np

from dualwave.drivers.ancillary.brightness.quantities import QUANTITIES
from dualwave.processor.errors import InputError
from dualwave.processor.propagation.ancillary import RadiometerPaths
from dualwave.processor.radiometry.series import Record, Remark, Retrieved

VERSION = 1

_UNITS = {  # by the end of a name
    "_g_m2": "g/m2",
    "_kg_m2": "kg/m2",
    "_mm_h": "mm/h",
    "_mm": "mm",
    "_km": "km",
    "_m": "m",
    "_k": "K",
    "_db": "dB",
    "_deg": "deg",
}


def write_retrieved(path: Path, retrieved: Retrieved, record: Record) -> None:
    """Writes a retrieval, which `read_paths` reads as vertical LWP. A wet antenna is rainy."""
    ones = np.ones(len(retrieved.time_ns))
    remarks = [" ".join(str(bit.name).lower() for bit in Remark(int(n))) for n in retrieved.flags]
    columns = retrieved.values | {
        "azimuth_deg": record.azimuth_deg * ones,
        "elevation_deg": record.elevation_deg * ones,
        "rain": (retrieved.flags & (Remark.RAIN | Remark.WET_ANTENNA)) > 0,
        "flags": retrieved.flags,
        "remarks": np.array(remarks),
    }
    channels = " and ".join(f"{ghz:.5g}" for ghz in record.frequency_ghz)
    write_series(path, f"{retrieved.method} at {channels} GHz", retrieved.time_ns, columns)


def write_record(path: Path, record: Record) -> None:
    """Writes brightness temperatures and what goes with them, for `read_record`."""
    columns = {
        f"tb {ghz:g} GHz (K)": values
        for ghz, values in zip(record.frequency_ghz, record.brightness_k.T, strict=True)
    }
    for field, quantity in QUANTITIES.items():
        values = getattr(record, field)
        if values is not None and np.isfinite(values).any():
            unit = f" ({quantity.unit})" if quantity.unit else ""
            columns[quantity.names[0] + unit] = np.broadcast_to(values, record.time_ns.shape)
    write_series(path, "samples", record.time_ns, columns)


def write_paths(path: Path, paths: RadiometerPaths) -> None:
    """Writes LWP and IWV, for `read_paths`."""
    columns = {
        "lwp_g_m2": paths.liquid_g_m2,
        "lwp_error_g_m2": paths.liquid_error_g_m2,
        "iwv_kg_m2": paths.vapour_kg_m2,
        "azimuth_deg": paths.azimuth_deg,
        "elevation_deg": paths.elevation_deg,
        "rain": paths.rainy,
    }
    write_series(path, "vertical paths", paths.time_ns, columns)


def write_series(
    path: Path, title: str, time_ns: np.ndarray, columns: Mapping[str, np.ndarray]
) -> None:
    """Writes a CSV under a hidden name and then renames it, so that no reader sees half of it.

    Args:
        path: The file to write or replace.
        title: For the first line, after the format's version.
        time_ns: Each row's time. It is written to the millisecond.
        columns: A value for each row, by name. A name that ends in its unit, like `lwp_g_m2`, is
            headed like `lwp (g/m2)`. NaN is written as an empty cell.
    """
    times = np.datetime_as_string(time_ns.astype("datetime64[ns]"), "ms", "UTC")
    rows = zip(times, *map(_cells, columns.values()), strict=True)
    draft = path.parent / f".{path.name}.partial"
    try:
        with draft.open("w", encoding="utf-8") as file:
            file.write(f"# dualwave radiometer series; version {VERSION}; {title}\n")
            file.write(",".join(["time (UTC)", *map(_heading, columns)]) + "\n")
            file.writelines(",".join(row) + "\n" for row in rows)
        draft.replace(path)
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def _heading(name: str) -> str:
    for suffix, unit in _UNITS.items():
        if name.endswith(suffix):
            return f"{name.removesuffix(suffix).replace('_', ' ')} ({unit})"
    return name


def _cells(values: np.ndarray) -> list[str]:
    if values.dtype.kind == "U":
        return values.tolist()
    return [f"{each:.6g}" if np.isfinite(each) else "" for each in values.astype(float).tolist()]
