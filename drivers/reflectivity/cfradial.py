"""Finds things in a CfRadial 1.x file."""

import dataclasses
from typing import Any

import numpy as np

from dualwave.drivers.netcdf import TO_S, floats, is_length, strings
from dualwave.drivers.reflectivity import metadata
from dualwave.drivers.reflectivity.contents import Contents, GateReader, Sweep
from dualwave.drivers.reflectivity.fields import Field, choose
from dualwave.drivers.reflectivity.metadata import each, metres
from dualwave.processor.errors import InputError
from dualwave.processor.radar import Gates, Scan, ScanMode
from dualwave.processor.settings import BandSettings

MODES: dict[str, ScanMode] = {
    "azimuth_surveillance": "ppi",
    "ppi": "ppi",
    "manual_ppi": "ppi",
    "sector": "sector",
    "rhi": "rhi",
    "manual_rhi": "rhi",
    "elevation_surveillance": "rhi",
    "vertical_pointing": "vertical",
}


def recognises(dataset: Any, settings: BandSettings) -> bool:
    """Whether the file has CfRadial's coordinates, and no field that lies range by time."""
    if not {"time", "range", "elevation", "azimuth"} <= dataset.variables.keys():
        return False
    if is_length(dataset["elevation"]):
        return False
    if settings.elevation_deg is not None and "sweep_mode" not in dataset.variables:
        return False  # a time-by-range file whose own angle the user overrules
    transposed = dataset["range"].dimensions[-1:] + dataset["time"].dimensions
    return dataset["time"].ndim == 1 and all(
        variable.dimensions != transposed for variable in dataset.variables.values()
    )


def find(dataset: Any, settings: BandSettings) -> Contents:
    """The contents of `dataset`, with reflectivity from the variable set or the evident one."""
    time, get = dataset["time"], dataset.variables.get
    count = time.size
    metadata.refuse_if_huge(count, dataset["range"].shape[-1])
    shapes = (*time.dimensions, dataset["range"].dimensions[-1]), ("n_points",)
    fields = {
        name: Field.of(variable, _gate_reader(dataset, variable))
        for name, variable in dataset.variables.items()
        if variable.dimensions in shapes
    }
    notes: dict[str, str] = {}
    time_ns, timed = metadata.ray_times(dataset, time, settings, notes)
    readers = choose(fields, count, settings, notes)
    return Contents(
        readers,
        _sweeps(dataset, timed, readers.variable),
        time_ns,
        azimuth_deg=metadata.angles_deg(dataset["azimuth"], count) % 360,
        elevation_deg=metadata.angles_deg(dataset["elevation"], count),
        position=metadata.positions(dataset, time),
        pulses=each(get("n_samples"), count)[:, None],
        prt_s=each(get("prt"), count)[:, None] * metadata.factor(get("prt"), TO_S),
        notes=notes,
    )


def _gate_reader(dataset: Any, variable: Any) -> GateReader:
    def read(where: slice) -> np.ndarray:
        values = floats(variable, where, np.float32)
        if "_Undetect" in variable.ncattrs():  # ODIM's code for no echo, before unpacking
            scale, offset = getattr(variable, "scale_factor", 1), getattr(variable, "add_offset", 0)
            values[np.isclose(values, variable.getncattr("_Undetect") * scale + offset)] = np.nan
        return values

    if variable.ndim == 2:
        return read
    gate = np.arange(dataset["range"].shape[-1])
    starts, lengths = floats(dataset["ray_start_index"]), floats(dataset["ray_n_gates"])
    fits = (starts >= 0) & (lengths >= 0) & (lengths <= len(gate))
    if len(starts) != dataset["time"].size or not np.all(
        fits & (starts + lengths <= len(variable))
    ):
        raise InputError("ray_start_index and ray_n_gates point outside n_points or range")

    def read_ragged(rows: slice) -> np.ndarray:
        points = starts[rows, None].astype(np.int64) + gate
        held = gate < lengths[rows, None]
        values, points = np.full(held.shape, np.nan, np.float32), points[held]
        if len(points):
            values[held] = read(slice(points.min(), points.max() + 1))[points - points.min()]
        return values

    return read_ragged


def _sweeps(dataset: Any, timed: np.ndarray, variable: str) -> list[Sweep]:
    """Rays between sweeps, taken while the antenna moves into place, go with the next one."""
    ends = np.array([len(timed)])
    if "sweep_end_ray_index" in dataset.variables and dataset["sweep_end_ray_index"].size > 1:
        ends = np.append(floats(dataset["sweep_end_ray_index"])[:-1] + 1, len(timed))
        if not np.all(np.diff(ends, prepend=0) >= 0):
            raise InputError(f"sweep_end_ray_index does not rise within the {len(timed)} rays")
    modes = strings(dataset["sweep_mode"]) if "sweep_mode" in dataset.variables else []
    numbers, angles = (
        each(dataset.variables.get(name), len(ends)) for name in ("sweep_number", "fixed_angle")
    )
    sweeps, radar = [], None
    for index, rows in enumerate(np.split(np.arange(len(timed)), ends[:-1].astype(int))):
        if len(rows := rows[timed[rows]]):
            gates = _gates(dataset, index, rows)
            radar = radar or metadata.describe_radar(dataset, gates, variable)
            scan = Scan(
                MODES.get(modes[index].lower() if index < len(modes) else "", "pointing"),
                index if np.isnan(numbers[index]) else int(numbers[index]),
                None if np.isnan(angles[index]) else float(angles[index]),
            )
            sweeps.append(Sweep(dataclasses.replace(radar, gates=gates), scan, rows))
    return sweeps


def _gates(dataset: Any, sweep: int, rows: np.ndarray) -> Gates:
    range_m = metres(dataset["range"])
    gates = Gates.at(range_m[sweep] if range_m.ndim == 2 else range_m)
    names = "ray_start_range", "ray_gate_spacing"
    if gates.uneven_m or not all(name in dataset.variables for name in names):
        return gates
    first_m, spacing_m = (metres(dataset[name])[rows] for name in names)
    if not np.all(np.isfinite(first_m) & (spacing_m > 0)):
        return gates
    if np.ptp(first_m) + np.ptp(spacing_m) * gates.count > 0.1 * spacing_m[0]:
        raise InputError(f"the gates' ranges change from ray to ray within sweep {sweep}")
    return Gates(float(first_m[0]), float(spacing_m[0]), gates.count)
