"""Which rays of an archive to draw. However large it is, few are held at once."""

import itertools
import logging
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from dualwave.drivers.archive import names
from dualwave.drivers.archive.cfradial import archive_files, last_time_ns, read_archive
from dualwave.drivers.netcdf import EPOCH
from dualwave.processor.blocks import Rays
from dualwave.processor.errors import InputError
from dualwave.processor.radar import SCANNING

log = logging.getLogger(__name__)

MOST_RAYS, MOST_GATES = 4000, 2_000_000  # about two rays a pixel, and two gates
_DAY_NS = 86_400 * 10**9
_MOST_OPENED = 200  # a day is 144 files of a stare, but thousands of sweeps, at some ms each


def instant_ns(text: str, option: str) -> int:
    """An ISO 8601 time, in UTC unless it says otherwise."""
    try:
        when = datetime.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f"{option} {text}: give a time such as 2025-06-01T14:30") from None
    return (when.replace(tzinfo=when.tzinfo or UTC) - EPOCH) // timedelta(microseconds=1) * 1000


def clock(time_ns: int) -> str:
    return f"{EPOCH + timedelta(microseconds=int(time_ns) // 1000):%Y-%m-%d %H:%M:%S}"


@dataclass(frozen=True)
class Span:
    """The files that may hold rays between two instants, oldest first."""

    path: Path
    files: Sequence[tuple[int, Path]]  # each with the time of its first ray
    start_ns: float = -math.inf
    end_ns: float = math.inf

    @classmethod
    def of(cls, path: Path) -> "Span":
        """A whole archive, known from the names of its files."""
        return cls(path, sorted((_begins_ns(file), file) for file in archive_files(path)))

    def between(self, start_ns: float, end_ns: float) -> "Span":
        if start_ns > end_ns:
            raise InputError("--start is after --end")
        early = sorted(self._open_at(start_ns))
        inside = [each for each in self.files if start_ns <= each[0] <= end_ns]
        if not (early or inside):
            raise InputError(f"{self.path}: no ray lies in the time asked for")
        return Span(self.path, [*early, *inside], start_ns, end_ns)

    def _open_at(self, time_ns: float) -> Iterator[tuple[int, Path]]:
        """Files begun earlier that may reach this time: a folder's last, and any that outlast it.

        Files overlap, as a daemon gives late rays files of their own.
        """
        later: Counter[Path] = Counter()  # the files seen so far in each folder
        for at_ns, file in reversed([each for each in self.files if each[0] < time_ns]):
            near = later[file.parent] < _MOST_OPENED and time_ns - at_ns <= _DAY_NS
            if not later[file.parent] or (near and _reaches(file, time_ns)):
                yield at_ns, file
            later[file.parent] += 1

    def last_day(self) -> "Span":
        """Without the files that began over a day before the newest."""
        recent = [each for each in self.files if each[0] >= self.files[-1][0] - _DAY_NS]
        if len(recent) < len(self.files):
            log.info("using the last day, from %s; --start gives more", clock(recent[0][0]))
        return replace(self, files=recent)

    def blocks(self) -> Iterator[Rays]:
        """Every ray in the span. It is an error to have none."""
        found = False
        for _, file in self.files:
            for rays in read_archive(file):
                inside = (rays.time_ns >= self.start_ns) & (rays.time_ns <= self.end_ns)
                inside &= np.isfinite(rays.elevation_deg) | (rays.scan.mode not in SCANNING)
                inside &= np.isfinite(rays.azimuth_deg) | (rays.scan.mode not in SCANNING)
                if inside.any():
                    found = True
                    yield rays if inside.all() else rays[inside]
        if not found:
            raise InputError(f"{self.path}: no ray lies in the time asked for")

    def newest(self) -> Rays:
        """The first block of the newest file that has one."""
        return next(replace(self, files=self.files[::-1]).blocks())

    def sweep(self, modes: Sequence[str], index: int | None) -> "Span":
        """One whole sweep, which is one file. By default the newest, unless it is a fragment."""
        files = self.files if index is not None and index >= 0 else self.files[::-1]
        sweeps = (Span(self.path, [each]) for each in files if self._is(modes, each[1]))
        skipped = 0 if index is None else max(index, -1 - index)
        found = list(itertools.islice(sweeps, skipped, skipped + (2 if index is None else 1)))
        if not found:
            kind = "PPI" if modes[-1] == "sector" else "RHI" if modes[0] == "rhi" else "scan"
            if index is None:
                raise InputError(f"{self.path}: there is no {kind}; try --view time")
            raise InputError(f"{self.path}: no sweep {index} among the {kind}s, which count from 0")
        counts = [sum(map(len, each.blocks())) for each in found]
        if index is None and len(self.files) > 1:
            log.info("drawing a recent sweep; --sweep, --start or --end chooses another")
        return found[-1] if counts[0] < 0.9 * counts[-1] else found[0]

    def _is(self, modes: Sequence[str], file: Path) -> bool:
        blocks = (rays for rays in read_archive(file) if rays.time_ns.max() >= self.start_ns)
        return any(rays.scan.mode in modes for rays in itertools.islice(blocks, 1))


def _reaches(file: Path, time_ns: float) -> bool:
    try:
        return last_time_ns(file) >= time_ns
    except InputError as error:  # it most likely lies outside the picture
        log.warning("skipping %s", error)
        return False


def _begins_ns(file: Path) -> int:
    if stem := names.stem_of(file.name):
        _, day, time, fraction = stem.split("_")
        return instant_ns(f"{day}T{time}.{fraction}", str(file))
    return next((int(rays.time_ns[0]) for rays in read_archive(file)), 0)


def gather(blocks: Iterable[Rays], wanted: Callable[[str], bool]) -> tuple[list[Rays], int]:
    """Runs of rays that are alike, and the n for which one ray in n was kept."""
    kept: list[tuple[np.ndarray, Rays]] = []  # with each ray's place among all those read
    stride, read, count, gates = 1, 0, 0, 0
    for rays in blocks:
        places = read + np.arange(len(rays))
        read += len(rays)
        fields = {name: values for name, values in rays.fields.items() if wanted(name)}
        for each in _thinned([(places, replace(rays, fields=fields))], stride):
            kept.append(each)
            count, gates = count + len(each[1]), gates + _gates(each[1])
        while count > MOST_RAYS or gates > MOST_GATES:
            stride *= 2
            kept = _thinned(kept, stride)
            count, gates = sum(len(each) for _, each in kept), sum(_gates(each) for _, each in kept)
    if stride > 1:
        log.info("drawing one ray in %d of %d; --start and --end show more detail", stride, read)
    runs = itertools.groupby((rays for _, rays in kept), _kind)
    return [_joined(list(run)) for _, run in runs], stride


def _gates(rays: Rays) -> int:
    return len(rays) * rays.provenance.gates.count


def _thinned(kept: list[tuple[np.ndarray, Rays]], stride: int) -> list[tuple[np.ndarray, Rays]]:
    chosen = ((places % stride == 0, places, rays) for places, rays in kept)
    return [(places[rows], rays[rows]) for rows, places, rays in chosen if rows.any()]


def _kind(rays: Rays) -> tuple:
    said = rays.provenance
    alike = said.gates, said.site, said.frequencies_ghz, said.attributes
    return *alike, rays.scan.mode, rays.fields.keys()


def _joined(run: list[Rays]) -> Rays:
    rows = {
        name: np.concatenate([getattr(rays, name) for rays in run])
        for name in ("time_ns", "azimuth_deg", "elevation_deg")
    }
    fields = {name: np.concatenate([rays.fields[name] for rays in run]) for name in run[0].fields}
    return replace(run[0], fields=fields, **rows)  # type: ignore[arg-type]


def best_ray(blocks: Iterable[Rays], score: Callable[[Rays], np.ndarray]) -> Rays:
    """The one ray with the highest score."""
    scored = ((score(rays), rays) for rays in blocks)
    scores, rays = max(scored, key=lambda each: each[0].max())
    return rays[np.array([scores.argmax()])]


def interest(rays: Rays) -> np.ndarray:
    """Most for the ray with most water measured along it, or failing that with most echo."""
    score = np.zeros(len(rays))
    if (water := rays.fields.get("liquid_water_content")) is not None:
        score += np.nansum(water, axis=1)
    for name in {"reflectivity_long", "reflectivity_short"} & rays.fields.keys():
        score += 1e-6 * np.isfinite(rays.fields[name]).sum(axis=1)
    return score


def off_angle_deg(rays: Rays, angle_deg: float) -> np.ndarray:
    """How far each ray of a sweep points from an azimuth or, in an RHI, an elevation."""
    moving = rays.elevation_deg if rays.scan.mode == "rhi" else rays.azimuth_deg
    return np.abs((moving - angle_deg + 180) % 360 - 180)
