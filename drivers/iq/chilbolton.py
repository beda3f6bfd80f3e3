"""Chilbolton's level 1 time series: netCDF with I and Q on (time, pulse, range).

The layout is that of C. Walden's chilbolton_ts_utils, which wrote the WIVERN-2 files.
"""

import logging
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dualwave.drivers import netcdf
from dualwave.drivers.iq.bad_samples import Faults, patch
from dualwave.drivers.netcdf import attribute, floats
from dualwave.processor.blocks import Pulses
from dualwave.processor.errors import InputError
from dualwave.processor.radar import MAX_GATES, Gates, Radar, Scan, Site
from dualwave.processor.settings import BandSettings

log = logging.getLogger(__name__)

BLOCK_SAMPLES = 2**20  # read at a time: 8 MiB of I and Q
MAX_RAYS = 1_000_000  # in one file; their times and angles are held in memory
MAX_PULSES = 1_000_000  # in one ray

_AXES = ("time", "pulse", "range")
_PROBES = 8  # blocks, spread through a file, from which its dead gates are found
_ZENITH_DEG = 85.0  # the antennas are mispointed by a degree at most
_BAD_FLAGS = (3, 4)  # bad_data and data_in_blind_range
_BAD_MEANING = re.compile(r"bad|blind|suspect|invalid|missing", re.I)
_UNITS = {  # to the format's own
    "range": netcdf.TO_M,
    "frequency": {"ghz": 1.0, "mhz": 1e-3, "hz": 1e-9, "s-1": 1e-9},
    "prf": netcdf.TO_HZ,
    "pulse_width": {unit: seconds * 1e6 for unit, seconds in netcdf.TO_S.items()},
}


@dataclass(frozen=True)
class Survey:
    """What a file holds."""

    radar: Radar
    scan: Scan
    first_time_ns: int
    rays: int
    pulses_per_ray: int


def recognises(dataset: Any) -> bool:
    """Whether an open netCDF file has I and Q for each pulse of each ray."""
    return all(name in dataset.variables and dataset[name].ndim == 3 for name in "IQ")


def survey(path: str | Path, settings: BandSettings) -> Survey:
    """Describe a file without reading its samples. The front end applies `settings`."""
    path = Path(path)
    with netcdf.opened(path) as dataset, netcdf.reading(path):
        rays = _Rays(dataset)
    first_ns = int(rays.start_ns[rays.timed].min())
    return Survey(rays.radar, rays.scan, first_ns, int(rays.timed.sum()), rays.pulses)


def read_files(
    paths: Iterable[str | Path],
    settings: BandSettings,
    counts: Counter[str],
    skip: Callable[[Path, InputError], None] | None = None,
) -> Iterator[Pulses]:
    """One band's pulses, from files in the order given.

    `counts` gains the `bytes` read, the `unusable_pulses` left out and the `patched_samples`.
    `skip` hears of each file that cannot be read to its end, which otherwise raises.
    """
    number = 1
    for path in map(Path, paths):
        try:
            with netcdf.opened(path) as dataset:
                with netcdf.reading(path):
                    rays = _Rays(dataset)
                    samples = _Samples(dataset, rays)
                    size = path.stat().st_size
                first, number = number, number + len(rays.timed) * (rays.pulses + 1)
                yield from _read_file(path, rays, samples, first, counts, size)
        except InputError as error:
            if skip is None:
                raise
            skip(path, error)


def _read_file(
    path: Path, rays: "_Rays", samples: "_Samples", number: int, counts: Counter[str], size: int
) -> Iterator[Pulses]:
    total, used, patched = len(rays.timed) * rays.pulses, 0, 0
    for block in range(rays.blocks):
        rows, part = rays.block(block)
        with netcdf.reading(path):
            iq, bad = samples.read(rows, part)
        iq[:, :, samples.dead], bad[:, :, samples.dead] = 0, False  # no power is no echo
        usable = rays.timed[rows, None] & patch(iq, bad)
        ray, pulse = np.nonzero(usable)
        ray, pulse = ray + rows.start, pulse + part.start

        used, patched = used + len(ray), patched + (mended := int(bad[usable].sum()))
        counts.update(+Counter(unusable_pulses=usable.size - len(ray), patched_samples=mended))
        counts["bytes"] += size * (block + 1) // rays.blocks - size * block // rays.blocks
        if len(ray):
            yield Pulses.from_iq(
                rays.radar,
                iq.reshape(-1, *iq.shape[2:]) if usable.all() else iq[usable],
                rays.start_ns[ray] + np.rint(pulse * rays.step_ns[ray]).astype(np.int64),
                rays.azimuth_deg[ray],
                rays.elevation_deg[ray],
                # The radar pauses between rays, so a number is skipped there: no lag-1 pair.
                number=number + ray * (rays.pulses + 1) + pulse,
                scan=rays.scan,
            )
    if beyond_blind := samples.dead[samples.dead.argmin() :].sum():
        cause = "%s: %d gates beyond the blind range are often bad, and are read as having no echo"
        log.warning(cause, netcdf.printable(str(path)), beyond_blind)
    if used < total or patched:
        log.warning(
            "%s: %d of %d pulses are left out as flagged, missing or untimed; %d samples patched",
            *(netcdf.printable(str(path)), total - used, total, patched),
        )


class _Rays:
    """All of a file but its samples."""

    def __init__(self, dataset: Any) -> None:
        for name in ("I", "Q", "time", "range", "prf"):
            if name not in dataset.variables:
                raise InputError(f"not Chilbolton I/Q: it has no variable {name!r}")
        ends = (*dataset["time"].dimensions, *dataset["range"].dimensions)
        axes = dataset["I"].dimensions
        if len(axes) != 3 or axes[::2] != ends or dataset["Q"].dimensions != axes:
            raise InputError(f"I and Q must both lie on ({', '.join(_AXES)})")
        count, self.pulses, gates = dataset["I"].shape
        if count > MAX_RAYS or self.pulses > MAX_PULSES or gates > MAX_GATES:
            raise InputError(
                f"we read up to {MAX_RAYS} rays of {MAX_PULSES} pulses and {MAX_GATES} gates"
            )
        times = floats(dataset["time"])
        self.timed = np.isfinite(times)
        if not (self.timed.any() and self.pulses):
            raise InputError("it holds no pulse with a time")
        if not 1 <= (prf_hz := _scalar(dataset, "prf") or 0) <= 1e7:
            raise InputError("prf is not between 1 Hz and 10 MHz, so the pulses have no times")

        time_ns = np.zeros(count, np.int64)
        units = attribute(dataset["time"], "units")
        time_ns[self.timed] = netcdf.decode_times(times[self.timed], units)
        starts = netcdf.stamped_edge(dataset["time"]) == "start"
        # Rounding to float32 seconds can make a ray begin before the last has ended.
        room_ns = np.diff(time_ns, append=0) if starts else np.diff(time_ns, prepend=0)
        length_ns = round(self.pulses * 1e9 / prf_hz)
        span_ns = np.where((room_ns > length_ns // 2) & (room_ns < length_ns), room_ns, length_ns)
        self.start_ns = time_ns if starts else time_ns - span_ns
        self.step_ns = span_ns / self.pulses

        self.azimuth_deg = _angles_deg(dataset, "azimuth", count, 0.0) % 360
        self.elevation_deg = _angles_deg(dataset, "elevation", count, 90.0)
        elevation_deg = float(np.median(self.elevation_deg))
        self.scan = Scan(
            "vertical" if elevation_deg > _ZENITH_DEG else "pointing", 0, elevation_deg
        )
        self.radar = _radar(dataset, prf_hz)

        self._pulses_a_block = min(self.pulses, BLOCK_SAMPLES // gates)
        self._rays_a_block = max(1, BLOCK_SAMPLES // (gates * self.pulses))
        self._blocks_a_ray = -(-self.pulses // self._pulses_a_block)
        self.blocks = -(-count // self._rays_a_block) * self._blocks_a_ray

    def block(self, index: int) -> tuple[slice, slice]:
        """A block's rays and pulses: some whole rays, or a part of one."""
        row, part = divmod(index, self._blocks_a_ray)
        rays, pulses = self._rays_a_block, self._pulses_a_block
        return slice(row * rays, (row + 1) * rays), slice(part * pulses, (part + 1) * pulses)


class _Samples:
    """Reads I and Q. `dead` marks the gates, such as the blind range, that are often bad."""

    def __init__(self, dataset: Any, rays: _Rays) -> None:
        self._i, self._q, self._flag = dataset["I"], dataset["Q"], dataset.variables.get("qc_flag")
        probes = np.unique(np.linspace(0, rays.blocks - 1, _PROBES).astype(int))
        blocks = [rays.block(int(probe)) for probe in probes]
        if self._flag is not None:
            axes = self._flag.dimensions
            if axes != tuple(axis for axis in self._i.dimensions if axis in axes):
                raise InputError(f"qc_flag must lie on ({', '.join(_AXES)}), or some of them")
            self._flag.set_auto_mask(False)  # its fill value means "not checked"
            self._bad_flags = self._find_bad_flags(blocks)

        # Decided for the whole file, as a dwell that was partly blanked would read too low.
        faults = self._count_faults(blocks)
        if len(blocks) < rays.blocks and faults.are_doubtful():
            faults = self._count_faults(map(rays.block, range(rays.blocks)))  # a few mislead
        self.dead = faults.dead_gates()

    def _count_faults(self, blocks: Iterable[tuple[slice, slice]]) -> Faults:
        none = np.zeros(self._i.shape[2], int)
        counts = [(0, none, none)]
        for block in blocks:
            with suppress(OSError, RuntimeError):  # damage is reported when the reading reaches it
                bad = self.read(*block)[1]
                bad = bad[~bad.all(axis=2)]
                counts.append((len(bad), bad.sum(axis=0), (bad[1:] & bad[:-1]).sum(axis=0)))
        return Faults(*map(np.array, zip(*counts, strict=True)))

    def read(self, rows: slice, part: slice) -> tuple[np.ndarray, np.ndarray]:
        """Samples as (ray, pulse, gate, 2), and which of them are flagged or missing."""
        i, q = (floats(each, (rows, part), np.float32) for each in (self._i, self._q))
        bad = ~(np.isfinite(i) & np.isfinite(q))
        if self._flag is not None:
            bad |= np.isin(self._flags(rows, part), self._bad_flags)
        return np.stack([i, q], axis=-1), bad

    def _flags(self, rows: slice, part: slice) -> np.ndarray:
        where = dict(zip(self._i.dimensions, (rows, part, slice(None)), strict=True))
        axes = self._flag.dimensions
        flags = np.asarray(self._flag[tuple(where[axis] for axis in axes) or ...])
        return flags[tuple(slice(None) if axis in axes else None for axis in where)]

    def _find_bad_flags(self, blocks: list[tuple[slice, slice]]) -> list[int]:
        if meanings := netcdf.flag_meanings(self._flag):
            return [value for value, meaning in meanings.items() if _BAD_MEANING.search(meaning)]
        # Chilbolton never writes 0, so a file that does follows the custom that only 0 is good.
        if any((self._flags(*block) == 0).any() for block in blocks):
            return list(range(1, 255))
        return list(_BAD_FLAGS)


def _radar(dataset: Any, prf_hz: float) -> Radar:
    def positive(name: str) -> float | None:
        return value if (value := _scalar(dataset, name)) and value > 0 else None

    position = (_scalar(dataset, name) for name in ("latitude", "longitude", "altitude"))
    return Radar(
        Gates.at(_values(dataset, "range")),
        frequency_ghz=positive("frequency"),
        prt_s=1 / prf_hz,
        radar_constant_db=0.0,  # the file's own `radar_constant` is already in the samples
        pulse_width_us=positive("pulse_width"),
        beam_width_deg=positive("beamwidthH"),
        name=attribute(dataset, "instrument_name"),
        site=Site(attribute(dataset, "platform"), *position),
    )


def _values(dataset: Any, name: str) -> np.ndarray:
    """A variable in the format's own units."""
    units = netcdf.units(dataset[name])
    scale = _UNITS[name].get(units) if units and name in _UNITS else 1.0
    if name == "altitude":
        scale = netcdf.TO_M.get(netcdf.length_unit(dataset[name]), 1.0)
    elif units.startswith("rad"):
        scale = scale and 180 / np.pi
    if scale is None:
        raise InputError(f"{name} has units {units!r}, not one of {', '.join(_UNITS[name])}")
    return floats(dataset[name]).ravel() * scale


def _scalar(dataset: Any, name: str) -> float | None:
    if name not in dataset.variables or dataset[name].size != 1:
        return None
    value = _values(dataset, name)[0]
    return float(f"{value:.7g}") if np.isfinite(value) else None


def _angles_deg(dataset: Any, name: str, count: int, default: float) -> np.ndarray:
    if (
        name not in dataset.variables
        or dataset[name].size not in (1, count)
        or netcdf.is_length(dataset[name])
    ):
        return np.full(count, default)
    angles = np.broadcast_to(_values(dataset, name), count)
    known = np.isfinite(angles)
    return np.where(known, angles, angles[known][0] if known.any() else default)
