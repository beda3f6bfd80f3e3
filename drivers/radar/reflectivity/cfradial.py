"""Finds things in a CfRadial 1.x file."""

import dataclasses
import re
from typing import Any

import numpy as np

from dualwave.drivers.netcdf import attribute, decode_times, floats, strings
from dualwave.drivers.radar.reflectivity.contents import Contents, GateReader, Sweep
from dualwave.processor.errors import InputError
from dualwave.processor.radar import MAX_GATES, Gates, Radar, Scan, ScanMode, Site

MAX_RAYS = 5_000_000  # in one file; their times and angles are held in memory

_METRES = {"": 1.0, "m": 1.0, "km": 1e3} | {
    prefix + word: scale
    for prefix, scale in (("", 1.0), ("kilo", 1e3))
    for word in ("meter", "meters", "metre", "metres")
}
_MODES: dict[str, ScanMode] = {
    "azimuth_surveillance": "ppi",
    "ppi": "ppi",
    "manual_ppi": "ppi",
    "sector": "sector",
    "rhi": "rhi",
    "manual_rhi": "rhi",
    "elevation_surveillance": "rhi",
    "vertical_pointing": "vertical",
}
# Vertical or cross-polar, unfiltered, or corrected for the very attenuation that we measure.
_SECOND_CHOICE = re.compile(
    r"(^|_)(v|vv|hv|vh|th|tv|dbt[hv]?|dbzv|total|tot|corr|corrected|crosspolar|xpol)(_|$)", re.I
)
_SNR = re.compile(r"signal_to_noise|^snr", re.I)
_WIDTH = re.compile(r"spectr(um|al)_width|^width|^wradh?$|^sw$", re.I)


def find(dataset: Any, variable: str | None) -> Contents:
    """The contents of `dataset`, with reflectivity from `variable` or from the evident one."""
    for name in ("time", "range", "elevation", "azimuth"):
        if name not in dataset.variables:
            raise InputError(f"not CfRadial 1: it has no variable {name!r}")
    count, gates = dataset["time"].size, dataset["range"].shape[-1]
    if dataset["time"].ndim != 1 or count > MAX_RAYS or gates > MAX_GATES:
        raise InputError(f"we read one row of up to {MAX_RAYS} times, and {MAX_GATES} gates")
    shapes = (*dataset["time"].dimensions, dataset["range"].dimensions[-1]), ("n_points",)
    fields = {name: each for name, each in dataset.variables.items() if each.dimensions in shapes}
    variable = variable or _evident_reflectivity(fields)
    if variable not in fields:
        raise InputError(
            f"the `variable` setting is {variable!r}, but the fields are {', '.join(fields)}"
        )

    times = np.ma.masked_invalid(dataset["time"][:])
    timed = ~np.ma.getmaskarray(times)
    if not timed.any():
        raise InputError("it holds no ray with a time")
    time_ns = np.zeros(count, np.int64)
    time_ns[timed] = decode_times(times.compressed(), attribute(dataset["time"], "units"))
    position = [_each(dataset, name, count) for name in ("latitude", "longitude", "altitude")]
    return Contents(
        variable,
        _sweeps(dataset, timed),
        time_ns,
        azimuth_deg=_angles_deg(dataset, "azimuth", count) % 360,
        elevation_deg=_angles_deg(dataset, "elevation", count),
        position=np.stack(position, axis=1),
        pulses=_each(dataset, "n_samples", count),
        prt_s=_each(dataset, "prt", count),
        dbz=_dbz_reader(dataset, fields[variable]),
        snr_db=_companion(dataset, fields, _SNR, ("db",)),
        width_m_s=_companion(
            dataset, fields, _WIDTH, ("m/s", "ms-1", "meters_per_second", "meterspersecond")
        ),
    )


def _units(variable: Any) -> str:
    return re.sub(r"[\s^]", "", attribute(variable, "units").lower())


def _first_choices(names: list[str]) -> list[str]:
    return [name for name in names if not _SECOND_CHOICE.search(name)] or names


def _evident_reflectivity(fields: dict[str, Any]) -> str:
    candidates = [
        name
        for name, each in fields.items()
        if _units(each).startswith("dbz")
        or "equivalent_reflectivity_factor" in attribute(each, "standard_name")
        or name.lower() in ("dbz", "dbzh", "reflectivity")
    ]
    if len(chosen := _first_choices(candidates)) == 1:
        return chosen[0]
    fault = "several fields are reflectivity" if candidates else "no field is plainly reflectivity"
    names = ", ".join(candidates or fields) or "(it has no fields)"
    raise InputError(f"{fault}; set `long.variable` or `short.variable` to one of: {names}")


def _dbz_reader(dataset: Any, variable: Any) -> GateReader:
    read, units = _gate_reader(dataset, variable), _units(variable)
    if units.startswith("dbz") or units == "db" or (not units and "dbz" in variable.name.lower()):
        return read
    if units not in ("mm6/m3", "mm6m-3"):
        raise InputError(f"{variable.name} has units {units!r}, not dBZ or mm6 m-3")

    def decibels(rows: slice) -> np.ndarray:
        linear = read(rows)
        return 10 * np.log10(np.where(linear > 0, linear, np.nan))

    return decibels


def _companion(
    dataset: Any, fields: dict[str, Any], pattern: re.Pattern[str], units: tuple[str, ...]
) -> GateReader | None:
    """The one field of this kind. Of several, we cannot tell which goes with our band."""
    names = [
        name
        for name, each in fields.items()
        if (pattern.search(name) or pattern.search(attribute(each, "standard_name")))
        and _units(each) in units
    ]
    names = _first_choices(names)
    return _gate_reader(dataset, fields[names[0]]) if len(names) == 1 else None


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


def _each(dataset: Any, name: str, count: int) -> np.ndarray:
    """A variable given once or `count` times, as `count` values; otherwise NaN."""
    if name not in dataset.variables or dataset[name].size not in (1, count):
        return np.full(count, np.nan)
    values = floats(dataset[name]).ravel()
    return np.broadcast_to(np.where(np.isfinite(values) & (values != -9999), values, np.nan), count)


def _angles_deg(dataset: Any, name: str, count: int) -> np.ndarray:
    if dataset[name].size not in (1, count):
        raise InputError(f"{name} has {dataset[name].size} values for {count} rays")
    angles = _each(dataset, name, count)
    return np.degrees(angles) if _units(dataset[name]).startswith("rad") else angles


def _usual(dataset: Any, name: str, scale: float = 1.0) -> float | None:
    """The median of a variable that must be positive."""
    values = floats(dataset[name]).ravel() if name in dataset.variables else np.empty(0)
    values = values[np.isfinite(values) & (values > 0)]
    return float(f"{np.median(values) * scale:.6g}") if len(values) else None


def _metres(variable: Any) -> np.ndarray:
    if _units(variable) not in _METRES:
        raise InputError(f"{variable.name} has units {_units(variable)!r}, not meters or km")
    return floats(variable) * _METRES[_units(variable)]


def _sweeps(dataset: Any, timed: np.ndarray) -> list[Sweep]:
    """Rays between sweeps, taken while the antenna moves into place, go with the next one."""
    ends = np.array([len(timed)])
    if "sweep_end_ray_index" in dataset.variables and dataset["sweep_end_ray_index"].size > 1:
        ends = np.append(floats(dataset["sweep_end_ray_index"])[:-1] + 1, len(timed))
        if not np.all(np.diff(ends, prepend=0) >= 0):
            raise InputError(f"sweep_end_ray_index does not rise within the {len(timed)} rays")
    modes = strings(dataset["sweep_mode"]) if "sweep_mode" in dataset.variables else []
    numbers, angles = (_each(dataset, name, len(ends)) for name in ("sweep_number", "fixed_angle"))
    sweeps, radar = [], None
    for index, rows in enumerate(np.split(np.arange(len(timed)), ends[:-1].astype(int))):
        if len(rows := rows[timed[rows]]):
            gates = _gates(dataset, index, rows)
            radar = dataclasses.replace(radar, gates=gates) if radar else _radar(dataset, gates)
            scan = Scan(
                _MODES.get(modes[index].lower() if index < len(modes) else "", "pointing"),
                index if np.isnan(numbers[index]) else int(numbers[index]),
                None if np.isnan(angles[index]) else float(angles[index]),
            )
            sweeps.append(Sweep(radar, scan, rows))
    return sweeps


def _gates(dataset: Any, sweep: int, rows: np.ndarray) -> Gates:
    range_m = _metres(dataset["range"])
    gates = Gates.at(range_m[sweep] if range_m.ndim == 2 else range_m)
    names = "ray_start_range", "ray_gate_spacing"
    if gates.uneven_m or not all(name in dataset.variables for name in names):
        return gates
    first_m, spacing_m = (_metres(dataset[name])[rows] for name in names)
    if not np.all(np.isfinite(first_m) & (spacing_m > 0)):
        return gates
    if np.ptp(first_m) + np.ptp(spacing_m) * gates.count > 0.1 * spacing_m[0]:
        raise InputError(f"the gates' ranges change from ray to ray within sweep {sweep}")
    return Gates(float(first_m[0]), float(spacing_m[0]), gates.count)


def _radar(dataset: Any, gates: Gates) -> Radar:
    # Of several frequencies far apart, we cannot tell which is this field's.
    frequency = _usual(dataset, "frequency")
    if frequency and np.nanmax(floats(dataset["frequency"])) > 1.05 * frequency:
        frequency = None
    return Radar(
        gates,
        frequency_ghz=frequency
        and (frequency / 1e9 if frequency > 1e6 else _ghz(dataset, frequency)),
        prt_s=_usual(dataset, "prt"),
        pulse_width_us=_usual(dataset, "pulse_width", 1e6),
        beam_width_deg=_usual(dataset, "radar_beam_width_h"),
        k_squared=_usual(dataset, "r_calib_k_squared_water"),
        name=attribute(dataset, "instrument_name"),
        site=Site(attribute(dataset, "site_name")),
    )


def _ghz(dataset: Any, frequency: float) -> float:
    """A frequency too small to be in hertz."""
    return frequency / 1e3 if _units(dataset["frequency"]) == "mhz" else frequency
