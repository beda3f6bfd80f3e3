"""Finds things in a time-by-range netCDF file: ARM's, Cloudnet's, RPG's, MIRA's or anyone's."""

import re
from functools import partial
from typing import Any

import numpy as np

from dualwave.drivers.netcdf import TO_S, attribute, floats, is_length, meaning, strings
from dualwave.drivers.reflectivity import metadata
from dualwave.drivers.reflectivity.contents import Contents, Sweep
from dualwave.drivers.reflectivity.fields import Field, choose
from dualwave.drivers.reflectivity.metadata import named
from dualwave.processor.errors import InputError
from dualwave.processor.radar import Gates, Scan
from dualwave.processor.settings import BandSettings

_RANGES = "range ranges range_layers height heights altitude alt"
_ABOVE_SEA = re.compile(r"sea[ _]level|\b(a?msl|asl)\b|^altitude$")
_NAMES_SEA = re.compile(r"sea-?level|\ba\.(m\.)?s\.l\b|above[ _]\w*[ _]?(geoid|ellipsoid)")
_NAMES_GROUND = re.compile(r"ground|surface|antenna|\ba\.g\.l\b")
_ABOVE_GROUND = re.compile(r"above (the )?(ground|radar|antenna|instrument)|\bagl\b")
_STILL_DEG = 2.0  # an antenna that moves less is pointing


def find(dataset: Any, settings: BandSettings) -> Contents:
    """The contents of `dataset`, whose fields lie on time and range in either order."""
    notes: dict[str, str] = {}
    time = _time(dataset, settings)
    axes = _range_axes(dataset, time.dimensions, settings)
    count = time.size
    metadata.refuse_if_huge(count, sum(axis.shape[-1] for axis in axes))
    time_ns, wanted = metadata.ray_times(dataset, time, settings, notes)
    position = metadata.positions(dataset, time)
    azimuth_deg, elevation_deg = _angles_deg(dataset, count, settings)

    north_deg = metadata.usual(named(dataset, "northangle"))
    if north_deg and not settings.azimuth_offset_deg and np.any(np.abs(elevation_deg - 90) > 5):
        notes["azimuth"] = (
            f"to add the file's northangle, set `azimuth_offset_deg` to {north_deg:.5g}"
        )

    along_m = metadata.metres(axes[0])
    if along_m.ndim == 2:
        mode, in_mode = _mode(dataset, along_m, count, settings)
        along_m, wanted = along_m[mode], wanted & in_mode
    along_m = np.concatenate([along_m, *map(metadata.metres, axes[1:])])
    if "Polarization" in dataset.variables:  # ARM's WACR alternates with cross-polar rays
        wanted &= metadata.each(dataset["Polarization"], count) != 1
    if not wanted.any():
        raise InputError("it holds no co-polar ray with a time")
    along_m[along_m <= -999] = np.nan
    antenna = position[wanted, 2], elevation_deg[wanted]
    range_m = _range_m(axes[0], along_m, *antenna, settings, notes)
    kept = np.flatnonzero(np.isfinite(range_m))
    if len(kept) and range_m[kept[0]] > range_m[kept[-1]]:
        kept = kept[::-1]

    readers = choose(_fields(dataset, time, axes, kept), count, settings, notes)
    radar = metadata.describe_radar(dataset, Gates.at(range_m[kept]), readers.variable)
    scan = _scan(azimuth_deg[wanted], elevation_deg[wanted])
    pulses, prt_s = _chirps(dataset, axes, kept) or _pulses(dataset, radar.prt_s)
    # Without a spectrum width, the scatter says more about the errors than the pulse count does.
    usable = readers.width_m_s and (radar.frequency_ghz or settings.frequency_ghz)
    return Contents(
        readers,
        [Sweep(radar, scan, np.flatnonzero(wanted))],
        time_ns,
        azimuth_deg,
        elevation_deg,
        position,
        pulses=np.atleast_2d(pulses if usable else np.nan),
        prt_s=np.atleast_2d(prt_s),
        notes=notes,
    )


def _time(dataset: Any, settings: BandSettings) -> Any:
    dated = (v for v in dataset.variables.values() if " since " in attribute(v, "units"))
    found = [named(dataset, "time"), named(dataset, "time_offset"), *dated]
    if not (times := [v for v in found if v is not None and v.ndim == 1]):
        raise InputError("not a radar's rays: it has no variable 'time' with a value for each")
    if settings.variable in dataset.variables:  # each band may have a clock of its own
        own = dataset[settings.variable].dimensions
        times = [v for v in times if v.dimensions[0] in own] or times
    return times[0]


def _range_axes(dataset: Any, time: tuple[str], settings: BandSettings) -> list[Any]:
    """The ranges or heights of the gates: one variable, or one for each of RPG's chirps."""
    if chirps := [
        dataset[name] for n in range(1, 10) if (name := f"C{n}Range") in dataset.variables
    ]:
        return chirps
    known = (named(dataset, name) for name in _RANGES.split())
    found = [v for v in known if v is not None and v.size > 1 and v.dimensions[-1:] != time]
    if settings.variable in dataset.variables:  # whose own axis may have any name
        own = [name for name in dataset[settings.variable].dimensions if (name,) != time]
        found = [v for v in found if v.dimensions[-1] in own] or [
            dataset[name] for name in own if name in dataset.variables
        ]
    if not found or found[0].ndim > 2:
        raise InputError(
            "it has no variable 'range' or 'height'; if it holds reflectivity on another axis, "
            "name that field in `long.variable` or `short.variable`"
        )
    return found[:1]


def _mode(
    dataset: Any, along_m: np.ndarray, count: int, settings: BandSettings
) -> tuple[int, np.ndarray]:
    """Which row of ranges to use, and the rays that have it. ARM's MMCR interleaves its modes."""
    if "ModeNum" not in dataset.variables:
        if not np.allclose(along_m, along_m[0], atol=1, rtol=0, equal_nan=True):
            raise InputError("the gates' ranges change from ray to ray")
        return 0, np.ones(count, bool)
    numbers = metadata.each(dataset["ModeNum"], count)
    modes = [mode for mode in range(len(along_m)) if mode in numbers]
    mode = modes[0] if len(modes) == 1 and settings.mode is None else settings.mode
    if mode is None or mode not in modes:
        names = (
            strings(dataset["ModeDescription"]) if "ModeDescription" in dataset.variables else []
        )
        listed = ", ".join(f"{n} ({names[n]})" if n < len(names) else str(n) for n in modes)
        raise InputError(
            f"its rays are in several modes; set the band's `mode` to one of: {listed}"
        )
    return mode, numbers == mode


def _angles_deg(dataset: Any, count: int, settings: BandSettings) -> tuple[np.ndarray, np.ndarray]:
    """A radar that states no direction points at the zenith."""

    def first_deg(names: str) -> np.ndarray:
        found = (named(dataset, name) for name in names.split())
        angle = next((v for v in found if v is not None and not is_length(v)), None)
        return metadata.angles_deg(angle, count)

    azimuth, zenith = first_deg("azimuth azimuth_angle azi azm"), first_deg("zenith_angle")
    elevation = first_deg("elevation elv elev")
    elevation = np.where(np.isnan(elevation), 90 - zenith, elevation)
    if settings.elevation_deg is not None or np.isnan(elevation).all():
        elevation = np.full(count, 90 if settings.elevation_deg is None else settings.elevation_deg)
    elevation = np.where(elevation > 370, elevation - 720, elevation)  # MIRA adds two turns
    return np.zeros(count) if np.isnan(azimuth).all() else azimuth % 360, elevation


def _range_m(
    axis: Any,
    along_m: np.ndarray,
    altitude_m: np.ndarray,
    elevation_deg: np.ndarray,
    settings: BandSettings,
    notes: dict[str, str],
) -> np.ndarray:
    """Ranges from what may be heights, above the antenna or above the sea."""
    if not axis.name.lower().startswith(("height", "alt")):
        return along_m
    above_sea = _above_sea(axis)
    placed = settings.range_offset_m or settings.first_gate_m is not None
    antenna_m = np.nanmedian(altitude_m) if np.isfinite(altitude_m).any() else np.nan
    if above_sea and np.isfinite(antenna_m):
        along_m = along_m - antenna_m
    elif above_sea and not placed:
        raise InputError(
            f"{axis.name} is above sea level, and the antenna's altitude is not stated; "
            "set the band's `first_gate_m` to the range of the first gate"
        )
    elif above_sea is None and not placed and 0 < antenna_m <= np.fmin.reduce(along_m):
        notes["height"] = "it is taken as above the antenna; if above the sea, set `first_gate_m`"
    known = elevation_deg[np.isfinite(elevation_deg)]
    if not len(known) or np.ptp(known) > _STILL_DEG or abs(np.median(known)) < _STILL_DEG:
        raise InputError(f"it gives {axis.name} but no range, and its beam is level or moves")
    range_m = along_m / np.sin(np.radians(np.median(known)))
    if not np.any(range_m > 0):
        raise InputError(f"no {axis.name} lies along the beam; check the band's `elevation_deg`")
    return np.where(range_m >= 0, range_m, np.nan)


def _above_sea(height: Any) -> bool | None:
    """None if the variable does not say. Looser words count in its names, but not in a comment."""
    names = [attribute(height, key).lower() for key in ("standard_name", "long_name", "units")]
    said = f"{meaning(height)} {names[2]}".strip()
    if _ABOVE_GROUND.search(said):
        return False
    if _ABOVE_SEA.search(said) or height.name.lower().startswith("alt") or height.ndim == 2:
        return True
    if any(map(_NAMES_SEA.search, names)):
        return True
    if any(map(_NAMES_GROUND.search, names)) or names[0] == "height":
        return False
    return True if "altitude" in names else None


def _fields(dataset: Any, time: Any, axes: list[Any], kept: np.ndarray) -> dict[str, Field]:
    """RPG's C1ZE, C2ZE and so on are joined as ZE."""

    def read(parts: list[Any], rows: slice) -> np.ndarray:
        values = [
            floats(part, rows, np.float32)
            if part.dimensions[:1] == time.dimensions
            else floats(part, (slice(None), rows), np.float32).T
            for part in parts
        ]
        return np.concatenate(values, axis=1).take(kept, axis=1)

    def fits(name: str, axis: Any) -> bool:
        shape = sorted([*time.dimensions, axis.dimensions[-1]])
        return name in dataset.variables and sorted(dataset[name].dimensions) == shape

    chirped = axes[0].name == "C1Range"
    prefixes = [axis.name.removesuffix("Range") if chirped else "" for axis in axes]
    fields = {}
    for name in (name.removeprefix(prefixes[0]) for name in dataset.variables):
        if all(fits(prefix + name, axis) for prefix, axis in zip(prefixes, axes, strict=True)):
            parts = [dataset[prefix + name] for prefix in prefixes]
            fields[name] = Field.of(parts[0], partial(read, parts))
    return fields


def _scan(azimuth_deg: np.ndarray, elevation_deg: np.ndarray) -> Scan:
    azimuth, elevation = (each[np.isfinite(each)] for each in (azimuth_deg, elevation_deg))
    if not (len(azimuth) and len(elevation)):
        return Scan()
    if np.median(np.abs(elevation - 90)) < _STILL_DEG:
        return Scan("vertical", 0, 90.0)
    if np.ptp(elevation) > _STILL_DEG:
        return Scan() if _stares(elevation) else Scan("rhi", 0, float(np.median(azimuth)))
    azimuth = np.unwrap(azimuth, period=360)
    turns = np.ptp(azimuth) > _STILL_DEG and not _stares(azimuth)
    return Scan("ppi" if turns else "pointing", 0, float(np.median(elevation)))


def _stares(angle_deg: np.ndarray) -> bool:
    """Whether the antenna seldom moves, and then straight to one of two or three directions."""
    steps_deg = np.diff(np.unique(np.rint(angle_deg)))
    seldom = np.mean(np.abs(np.diff(angle_deg)) > _STILL_DEG) < 0.05
    return bool(seldom and len(steps_deg) < 6 and 1 <= np.sum(steps_deg > _STILL_DEG) <= 2)


def _pulses(dataset: Any, prt_s: float | None) -> tuple[float, float]:
    """Count and interval. MIRA and ARM state a spectrum's length and the number averaged."""
    length = metadata.usual(named(dataset, "nfft")) or metadata.stated(dataset, "fft_len")[0]
    averaged = metadata.usual(named(dataset, "nave"))
    averaged = averaged or metadata.stated(dataset, "num_spectral_averages")[0]
    return (length * averaged, prt_s) if length and averaged and prt_s else (np.nan, np.nan)


def _chirps(
    dataset: Any, axes: list[Any], kept: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """Count and interval of RPG's chirps at each gate: each span of range has its own sequence."""
    found = named(dataset, "SeqAvg AvgNum"), named(dataset, "SeqIntTime")
    firsts = np.cumsum([0, *(axis.size for axis in axes[:-1])])
    if "range_offsets" in dataset.variables:
        firsts = floats(dataset["range_offsets"]).ravel() - 1  # counted from 1
    if any(variable is None or variable.shape != firsts.shape for variable in found):
        return None
    sequence = np.maximum(np.searchsorted(firsts, kept, "right") - 1, 0)
    chirps, duration_s = (floats(variable)[sequence] for variable in found)
    duration_s *= metadata.factor(found[1], TO_S)
    return (chirps, duration_s / chirps) if np.all((chirps >= 1) & (duration_s > 0)) else None
