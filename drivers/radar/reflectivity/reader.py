"""Makes Moments of reflectivity files."""

import dataclasses
import logging
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from dualwave.drivers import netcdf
from dualwave.drivers.radar.reflectivity import cfradial, timeline
from dualwave.drivers.radar.reflectivity.contents import Contents, Sweep
from dualwave.drivers.radar.reflectivity.echoes import Echoes
from dualwave.processor.blocks import Moments
from dualwave.processor.radar import Radar, Scan
from dualwave.processor.settings import BandSettings, ChainSettings

log = logging.getLogger(__name__)

CHUNK_GATES = 2**18  # in one block of Moments


@dataclass(frozen=True, eq=False)
class Survey:
    """What a file holds. The radar and the scan are those of its earliest ray."""

    radar: Radar
    scan: Scan
    time_ns: np.ndarray  # of every ray
    variable: str

    @property
    def first_time_ns(self) -> int:
        return int(self.time_ns[0])

    @property
    def rays(self) -> int:
        return len(self.time_ns)


def survey(path: str | Path, settings: BandSettings) -> Survey:
    """Describe a file without reading its gates."""
    path = Path(path)
    with netcdf.opened(path) as dataset, netcdf.reading(path):
        contents = cfradial.find(dataset, settings.variable)
    sweeps, times, _ = zip(*_runs(contents, lambda _: None), strict=True)
    return Survey(sweeps[0].radar, sweeps[0].scan, np.concatenate(times), contents.variable)


def read_files(
    paths: Iterable[str | Path],
    settings: BandSettings,
    counts: Counter[str],
    min_snr_db: float = ChainSettings().min_snr_db,
) -> Iterator[Moments]:
    """One band's files, in the order given, as blocks that never span a sweep.

    `counts["bytes"]` grows to the files' total size. `min_snr_db` applies where a file gives
    or shows its signal-to-noise ratio.
    """
    warned: set[str] = set()

    def warn(path: Path, cause: str) -> None:
        if cause not in warned:
            log.warning("%s: %s", netcdf.printable(str(path)), cause)
        warned.add(cause)

    last: Moments | None = None
    for path in map(Path, paths):
        sweep_offset = None
        for block in _read_file(path, settings, counts, min_snr_db, partial(warn, path)):
            if last and block.time_ns[0] <= last.time_ns[-1]:
                warn(path, "its rays overlap in time with those before them")
            # Each file numbers its sweeps afresh, but one turn must not run on into the next.
            if sweep_offset is None:
                scanning = block.scan.mode not in ("vertical", "pointing")
                sweep_offset = last.scan.sweep + 1 - block.scan.sweep if last and scanning else 0
            scan = dataclasses.replace(block.scan, sweep=block.scan.sweep + sweep_offset)
            last = dataclasses.replace(block, scan=scan)
            yield last


def _read_file(
    path: Path,
    settings: BandSettings,
    counts: Counter[str],
    min_snr_db: float,
    warn: Callable[[str], None],
) -> Iterator[Moments]:
    with netcdf.opened(path) as dataset:
        with netcdf.reading(path):
            contents = cfradial.find(dataset, settings.variable)
            echoes = Echoes(contents, settings, min_snr_db, warn)
            bytes_left = path.stat().st_size
        rays_left = sum(len(sweep.rows) for sweep in contents.sweeps)
        if rays_left < len(contents.time_ns):
            warn("rays that have no time are left out")
        for run, time_ns, dwell_ns in _runs(contents, warn):
            step = max(1, CHUNK_GATES // run.radar.gates.count)
            for first in range(0, len(run.rows), step):
                rows = run.rows[first : first + step]
                with netcdf.reading(path):
                    reflectivity, variance = echoes.read(run, rows)
                share = bytes_left * len(rows) // rays_left
                counts["bytes"] += share
                bytes_left, rays_left = bytes_left - share, rays_left - len(rows)
                yield Moments(
                    run.radar,
                    run.scan,
                    time_ns[first : first + step],
                    np.full(len(rows), dwell_ns),
                    contents.azimuth_deg[rows],
                    contents.elevation_deg[rows],
                    reflectivity,
                    variance,
                    flags=np.zeros(reflectivity.shape, np.int32),
                    notes={"independent_samples": echoes.samples_note},
                )


def _runs(
    contents: Contents, warn: Callable[[str], None]
) -> Iterator[tuple[Sweep, np.ndarray, int]]:
    """Rays of one sweep and one site in order of time, with their times and usual interval."""
    for sweep in sorted(contents.sweeps, key=lambda sweep: contents.time_ns[sweep.rows].min()):
        rows = sweep.rows[np.argsort(contents.time_ns[sweep.rows], kind="stable")]
        time_ns = timeline.spread_repeats(contents.time_ns[rows])
        if np.any(rows != sweep.rows):
            warn("time runs backwards; each sweep's rays are put in order")
        if np.any(time_ns != contents.time_ns[rows]):
            warn("times repeat; rays that share one are spread over the interval after it")
        if len(contents.time_ns) == 1:
            warn("it holds one ray, whose dwell is taken to be 1 s")
        dwell_ns = timeline.usual_interval_ns(time_ns)
        for site, leg in timeline.legs(sweep.radar.site, contents.position[rows]):
            radar = dataclasses.replace(sweep.radar, site=site)
            yield Sweep(radar, sweep.scan, rows[leg]), time_ns[leg], dwell_ns
