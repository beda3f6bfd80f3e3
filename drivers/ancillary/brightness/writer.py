"""Time series as CSV: a title with the format's version, headings with units, UTC times."""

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


def write_retrieved(path: Path, found: Retrieved, record: Record) -> None:
    """`read_paths` reads this as vertical liquid paths, rainy where it rained or was wet."""
    each = np.ones(len(found.time_ns))
    words = [" ".join(str(bit.name).lower() for bit in Remark(int(n))) for n in found.flags]
    columns = found.values | {
        "azimuth_deg": record.azimuth_deg * each,
        "elevation_deg": record.elevation_deg * each,
        "rain": found.flags & (Remark.RAIN | Remark.WET_ANTENNA) > 0,
        "flags": found.flags,
        "remarks": np.array(words),
    }
    channels = " and ".join(f"{ghz:.5g}" for ghz in record.frequency_ghz)
    write_series(path, f"{found.method} at {channels} GHz", found.time_ns, columns)


def write_record(path: Path, record: Record) -> None:
    """As `read_record` reads it."""
    columns = {
        f"tb {ghz:g} GHz (K)": values
        for ghz, values in zip(record.frequency_ghz, record.brightness_k.T, strict=True)
    }
    for field, quantity in QUANTITIES.items():
        if (values := getattr(record, field)) is not None and np.isfinite(values).any():
            unit = f" ({next(iter(quantity.factors))})" if quantity.factors else ""
            columns[quantity.names[0] + unit] = np.broadcast_to(values, record.time_ns.shape)
    write_series(path, "samples", record.time_ns, columns)


def write_paths(path: Path, paths: RadiometerPaths) -> None:
    """As `read_paths` reads it."""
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
    """A name that ends in its unit, like `lwp_g_m2`, is headed like `lwp (g/m2)`. NaN is empty."""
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
    for end, unit in _UNITS.items():
        if name.endswith(end):
            return f"{name.removesuffix(end).replace('_', ' ')} ({unit})"
    return name


def _cells(values: np.ndarray) -> list[str]:
    if values.dtype.kind == "U":
        return values.tolist()
    return [f"{each:.6g}" if np.isfinite(each) else "" for each in values.astype(float).tolist()]
