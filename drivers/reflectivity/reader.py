"""Makes Moments of reflectivity files."""

import dataclasses
import logging
from collections import Counter
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from dualwave.drivers import netcdf
from dualwave.drivers.reflectivity import dialects, timeline
from dualwave.drivers.reflectivity.contents import Contents, Sweep
from dualwave.drivers.reflectivity.echoes import Echoes
from dualwave.drivers.reflectivity.fields import SeveralBandsError
from dualwave.processor.blocks import BandMetadata, Moments
from dualwave.processor.errors import InputError
from dualwave.processor.radar import SCANNING, Radar, Scan
from dualwave.processor.settings import BandSettings, ChainSettings

log = logging.getLogger(__name__)

CHUNK_GATES = 2**18  # in one block of Moments
_STUDIED_FILES = 5  # for what must hold through a recording
_OVERCOUNTED = (
    "it scatters far more than its pulse count allows, and has no spectrum width to say why, "
    "so errors may be too small; set `independent_samples`"
)


@dataclass(frozen=True, eq=False)
class Survey:
    """What a file holds. The radar and the scan are those of its earliest ray."""

    radar: Radar
    scan: Scan
    time_ns: np.ndarray  # of every ray
    variable: str
    notes: dict[str, str]  # what was assumed or undone, by topic
    last_scan: Scan

    @property
    def first_time_ns(self) -> int:
        return int(self.time_ns[0])

    @property
    def rays(self) -> int:
        return len(self.time_ns)


def survey(path: str | Path, settings: BandSettings) -> Survey:
    """Describe a file without reading its gates."""
    with dialects.opened(Path(path), settings) as contents:
        sweeps, times, _ = zip(*_runs(contents, lambda _: None), strict=True)
    first, variable = sweeps[0], contents.readers.variable
    time_ns = np.concatenate(times)
    return Survey(first.radar, first.scan, time_ns, variable, contents.notes, sweeps[-1].scan)


def survey_bands(path: str | Path, settings: BandSettings) -> list[Survey]:
    """As `survey`, with one for each band where the variables' names tell several apart."""
    try:
        return [survey(path, settings)]
    except SeveralBandsError as found:
        variables = found.variables
    return [survey(path, settings.model_copy(update={"variable": name})) for name in variables]


def read_files(
    paths: Iterable[str | Path],
    settings: BandSettings,
    counts: Counter[str],
    min_snr_db: float = ChainSettings().min_snr_db,
    skip: Callable[[Path, InputError], None] | None = None,
    passed: Sequence[tuple[Scan, Scan]] = (),
) -> Iterator[Moments]:
    """One band's files, in the order given, as blocks that never span a sweep.

    `counts["bytes"]` grows to the files' total size. `min_snr_db` applies where a file gives
    or shows its signal-to-noise ratio. `skip` hears of each file that cannot be read to its end,
    which otherwise raises. `passed` has the first and last scans of leading files to leave unread.
    """
    warned: set[str] = set()

    def warn(path: Path, cause: str) -> None:
        if cause not in warned:
            log.warning("%s: %s", netcdf.printable(str(path)), cause)
        warned.add(cause)

    def blocks(path: Path) -> Iterator[Moments]:
        try:
            yield from _read_file(path, settings, counts, min_snr_db, partial(warn, path), warned)
        except InputError as error:
            if skip is None:
                raise
            skip(path, error)

    files, sweep = list(map(Path, paths)), None
    for opening, closing in passed:
        sweep = closing.sweep + _sweep_offset(sweep, opening)
    lengths_m = _correlated_m(files, settings, min_snr_db)
    last: Moments | None = None
    for path in files[len(passed) :]:
        sweep_offset = None
        for block in blocks(path):
            if last and block.time_ns[0] <= last.time_ns[-1]:
                warn(path, "its rays overlap in time with those before them")
            if sweep_offset is None:
                sweep_offset = _sweep_offset(last.scan.sweep if last else sweep, block.scan)
            scan = dataclasses.replace(block.scan, sweep=block.scan.sweep + sweep_offset)
            length_m = lengths_m.get(round(block.radar.gates.spacing_m))
            radar = dataclasses.replace(block.radar, correlated_m=length_m or None)
            last = dataclasses.replace(block, radar=radar, scan=scan)
            yield last


def _sweep_offset(last_sweep: int | None, opening: Scan) -> int:
    """Each file numbers its sweeps afresh, but one turn must not run on into the next."""
    scanning = opening.mode in SCANNING
    return last_sweep + 1 - opening.sweep if scanning and last_sweep is not None else 0


def _correlated_m(files: list[Path], settings: BandSettings, min_snr_db: float) -> dict[int, float]:
    """One length for each gate spacing in a recording, since a change would end a dwell."""
    found: dict[int, list[float]] = {}
    for path in files[:: -(-len(files) // _STUDIED_FILES) or 1]:
        # Reading the file will say what is wrong with it, once those before it are done.
        with (
            suppress(InputError),
            dialects.opened(path, settings) as contents,
            netcdf.reading(path),
        ):
            lengths_m = Echoes(contents, settings, min_snr_db, lambda _: None).correlated_m()
            found.setdefault(round(contents.sweeps[0].radar.gates.spacing_m), []).extend(lengths_m)
    return {spacing: float(f"{np.median(each):.3g}") for spacing, each in found.items() if each}


def _read_file(
    path: Path,
    settings: BandSettings,
    counts: Counter[str],
    min_snr_db: float,
    warn: Callable[[str], None],
    warned: Container[str],
) -> Iterator[Moments]:
    with dialects.opened(path, settings) as contents:
        with netcdf.reading(path):
            echoes = Echoes(contents, settings, min_snr_db, warn)
            if _OVERCOUNTED not in warned and echoes.overcounted():  # which is slow to tell
                warn(_OVERCOUNTED)
            bytes_left = path.stat().st_size
        rays_left = sum(len(sweep.rows) for sweep in contents.sweeps)
        for topic, note in contents.notes.items():
            warn(f"{topic}: {note}")
        if rays_left < len(contents.time_ns) and contents.time_ns.min() <= 0:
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
                    metadata=BandMetadata(
                        remarks={"independent_samples": echoes.samples_note} | contents.notes
                    ),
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
