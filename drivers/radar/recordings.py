"""From what a user names (files, folders or globs) to each band's files, in order of time."""

import glob
import itertools
import logging
import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType

import numpy as np

from dualwave.drivers import netcdf
from dualwave.drivers.radar import chilbolton, iwrf, reflectivity
from dualwave.drivers.radar.iwrf.recorder import serial_of
from dualwave.drivers.radar.reflectivity import clocks, fields, timeline
from dualwave.processor.blocks import Moments, Pulses
from dualwave.processor.errors import InputError
from dualwave.processor.radar import BANDS, Band
from dualwave.processor.settings import BandSettings, Settings

log = logging.getLogger(__name__)

_SAME_RADAR = 0.05  # frequencies this close, as a share, are one radar that was retuned
_CLOCK_RAYS, _CLOCK_FILES = 1000, 20  # either is enough to show how a radar keeps time
_BYSTANDERS = {".json", ".log", ".md", ".pdf", ".png", ".svg", ".toml", ".txt"}
_OUR_OUTPUT = {"dualwave_format_version", "dualwave_truth_version"}  # global attributes


@dataclass(frozen=True)
class _Part:
    """One radar in one file."""

    path: Path
    reader: ModuleType
    selection: dict[str, int | str]  # the settings that pick this radar out
    frequency_ghz: float | None
    first_time_ns: int
    details: dict[str, object]


@dataclass(frozen=True)
class Recording:
    """One radar's files. Iterating reads them, and adds to `counts`."""

    parts: tuple[_Part, ...]
    settings: BandSettings
    min_snr_db: float
    counts: Counter[str] = field(default_factory=Counter)

    @property
    def paths(self) -> list[Path]:
        return [part.path for part in self.parts]

    @property
    def size_bytes(self) -> int:
        return sum(path.stat().st_size for path in self.paths)

    @property
    def frequency_ghz(self) -> float | None:
        """As the files state it."""
        return next(filter(None, (part.frequency_ghz for part in self.parts)), None)

    def __iter__(self) -> Iterator[Pulses | Moments]:
        settings = self.settings.model_copy(update=self.parts[0].selection)
        if all(map(serial_of, self.paths)):  # each stands alone, and a kill may have cut any
            files = (iwrf.read_files([path], settings, self.counts) for path in self.paths)
            return itertools.chain.from_iterable(files)
        if self.parts[0].reader is not reflectivity:
            return self.parts[0].reader.read_files(self.paths, settings, self.counts)
        return reflectivity.read_files(self.paths, settings, self.counts, self.min_snr_db)

    def __str__(self) -> str:
        first = self.parts[0]
        chosen = [f"{key} {value}" for key, value in first.selection.items()]
        frequency = [f"{self.frequency_ghz:.4g} GHz"] if self.frequency_ghz else []
        return f"{first.path} ({', '.join(frequency + chosen)})"


def open_bands(inputs: Sequence[str], settings: Settings) -> dict[Band, Recording]:
    """Two inputs are the long band and the short. One holds both, or only the long."""
    bands: dict[Band, Recording] = {}
    if len(inputs) == 1:
        inputs = _recorded_bands(inputs[0]) or inputs
    shared = len(set(inputs)) == 1
    for band, name in zip(BANDS, (inputs[0], inputs[-1]), strict=True):
        found = find_radars(
            name, getattr(settings, band), settings.chain.min_snr_db, warn=not (shared and bands)
        )
        if shared and len(found) == 2:
            found = _share(found, band, bands.get("long"), settings)
        if len(found) != 1:
            raise InputError(
                f"{name} holds several radars: {'; '.join(map(str, found))}. Name each band's "
                f"files, or choose with {band}.radar_id or {band}.variable"
            )
        bands[band] = found[0]
    if bands["long"].parts == bands["short"].parts:
        if len(inputs) == 2:
            raise InputError(f"{inputs[0]} is given for both bands, but it holds only one radar")
        del bands["short"]
    return bands


def _recorded_bands(name: str) -> list[str]:
    """The two folders in which `dualwave run` recorded the bands, if `name` holds them."""
    folders = {band: Path(os.path.expanduser(name), band) for band in BANDS}  # noqa: PTH111
    ours = all(any(serial_of(path, band) for path in folders[band].glob("*")) for band in BANDS)
    return [str(folder) for folder in folders.values()] if ours else []


def with_common_dwell(settings: Settings, recordings: Mapping[Band, Recording]) -> Settings:
    """`settings` with a dwell, if they have none and the bands' rays do not pair one to one."""
    of_rays = [each for each in recordings.values() if each.parts[0].reader is reflectivity]
    if settings.chain.dwell_s or settings.chain.dwell_deg or len(recordings) < 2 or not of_rays:
        return settings
    start_ns = max(each.parts[0].first_time_ns + _offset_ns(each) for each in recordings.values())
    times = [_ray_times(each, start_ns) for each in of_rays]
    if len(times) == 2 and clocks.pair_one_to_one(*times):
        return settings
    intervals_ns = [timeline.usual_interval_ns(each) for each in times]
    dwell_s = clocks.round_dwell_s(max(intervals_ns))
    log.info(
        "rays %s s apart do not pair one to one, so both bands are averaged over %g s; "
        "chain.dwell_s sets another dwell",
        " and ".join(f"{each / 1e9:.3g}" for each in intervals_ns),
        dwell_s,
    )
    chain = settings.chain.model_copy(update={"dwell_s": dwell_s})
    return settings.model_copy(update={"chain": chain})


def _offset_ns(recording: Recording) -> int:
    return round(recording.settings.clock_offset_s * 1e9)


def _ray_times(recording: Recording, start_ns: int) -> np.ndarray:
    """Corrected times, from the file that holds `start_ns` and a few after it."""
    offset_ns, times = _offset_ns(recording), np.empty(0, np.int64)
    begun = sum(part.first_time_ns + offset_ns <= start_ns for part in recording.parts)
    for part in recording.parts[begun - 1 :][:_CLOCK_FILES]:
        settings = recording.settings.model_copy(update=part.selection)
        times = np.union1d(times, reflectivity.survey(part.path, settings).time_ns + offset_ns)
        if np.sum(times >= start_ns) >= _CLOCK_RAYS:
            break
    return times


def _share(
    found: list[Recording], band: Band, long: Recording | None, settings: Settings
) -> list[Recording]:
    """Of two radars in one input, `band`'s: what the other leaves, or else by frequency."""
    if long:
        return [recording for recording in found if recording.parts != long.parts]
    chosen = settings.short.model_dump().items()
    left = [r for r in found if not ((own := r.parts[0].selection) and own.items() <= chosen)]
    frequencies = [
        fields.named_band_ghz(str(r.parts[0].selection.get("variable"))) or r.frequency_ghz or 0
        for r in left
    ]
    if len(left) == 2 and all(frequencies) and frequencies[0] != frequencies[1]:
        return [left[frequencies.index(min(frequencies))]]
    return left


def find_radars(
    name: str, settings: BandSettings, min_snr_db: float, warn: bool = True
) -> list[Recording]:
    """Every radar that `settings` admit in a file, a folder and its subfolders, or a glob."""
    parts: list[_Part] = []
    refusals: list[InputError] = []
    paths = _expand(name)
    paths = [path for path in paths if not _is_bystander(path)] or paths
    if any(map(serial_of, paths)):  # we recorded only the echo that these settings chose
        settings = settings.model_copy(update={"channel": None, "polarisation": None})
    for path in paths:
        try:
            parts += _survey(path, settings)
        except InputError as error:
            refusals.append(error)
    if not parts:
        raise refusals[0]
    for refusal in refusals if warn else ():
        log.warning("skipping %s", refusal)
    if len({part.path.parent for part in parts}) == 1 and any(
        all(serial_of(part.path, band) for part in parts) for band in BANDS
    ):
        # One recorder's files for one band: their names give the order, whatever the clock did.
        return [Recording(tuple(parts), settings, min_snr_db)]
    return [Recording(group, settings, min_snr_db) for group in _by_radar(parts)]


def _by_radar(parts: list[_Part]) -> Iterator[tuple[_Part, ...]]:
    """Each radar's parts, in order of time."""
    radars: list[list[_Part]] = []
    # Files that state their frequency go first, so that the others have a radar to join.
    for part in sorted(parts, key=lambda part: (not part.frequency_ghz, part.first_time_ns)):
        groups = [group for group in radars if _continues(part, group)]
        if len(groups) > 1 and not part.frequency_ghz:
            groups = [g for g in groups if any(_named_alike(part.path, p.path) for p in g)]
            if len(groups) != 1:
                raise InputError(
                    f"{part.path}: it states no frequency, and could continue more than one "
                    "radar; name each band's files"
                )
        if groups:
            groups[0].append(part)
        else:
            radars.append([part])
    for group in radars:
        yield tuple(sorted(group, key=lambda part: part.first_time_ns))


def _continues(part: _Part, group: list[_Part]) -> bool:
    """Pulse files that begin at the same instant are copies, or else two radars."""
    return _same_radar(group[0], part) and not (
        part.reader is not reflectivity
        and any(part.first_time_ns == other.first_time_ns for other in group)
    )


def _named_alike(one: Path, other: Path) -> bool:
    """Whether the paths differ only in their numbers, as those of one recorder do."""
    return re.sub(r"\d+", "0", str(one)) == re.sub(r"\d+", "0", str(other))


def _expand(name: str) -> list[Path]:
    if not name:
        raise InputError("a recording's name is empty")
    path = Path(os.path.expanduser(name))  # noqa: PTH111, as Path's raises for an unknown user
    matches = [path] if path.exists() else map(Path, glob.glob(str(path), recursive=True))  # noqa: PTH207
    paths: set[Path] = set()
    for match in matches:
        paths.update(_visible_files(match) if match.is_dir() else [match])
    if not paths:
        raise InputError(f"{name}: {'an empty folder' if path.is_dir() else 'no such file'}")
    return sorted(paths)


def _visible_files(folder: Path) -> Iterator[Path]:
    for path in folder.rglob("*"):
        if path.is_file() and not any(name[0] == "." for name in path.relative_to(folder).parts):
            yield path


def _is_bystander(path: Path) -> bool:
    """Whether this is a note, a picture or our own output, which often lie among recordings."""
    if path.suffix.lower() in _BYSTANDERS:
        return True
    with suppress(InputError, OSError):  # the survey will say what is wrong
        if path.is_file() and netcdf.is_netcdf(path):
            with netcdf.opened(path) as dataset, netcdf.reading(path):
                return not _OUR_OUTPUT.isdisjoint(dataset.ncattrs())
    return False


def _survey(path: Path, settings: BandSettings) -> list[_Part]:
    if not path.is_file():
        raise InputError(f"{path}: not a regular file")
    try:
        with path.open("rb") as file:
            if not file.read(1):
                raise InputError(f"{path}: the file is empty")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None

    if _is_chilbolton(path):
        pulses = chilbolton.survey(path, settings)
        place = pulses.radar.frequency_ghz, pulses.first_time_ns
        return [_Part(path, chilbolton, {}, *place, {"pulses_per_ray": pulses.pulses_per_ray})]
    if reflectivity.looks_like(path):
        return [
            _Part(
                path,
                reflectivity,
                {"variable": rays.variable},
                rays.radar.frequency_ghz,
                rays.first_time_ns,
                {"notes": rays.notes},
            )
            for rays in reflectivity.survey_bands(path, settings)
        ]
    if not iwrf.looks_like(path):
        raise InputError(f"{path}: neither IWRF pulses nor a netCDF file")
    # The gate spacing may be in an earlier file. Any will do here: reading checks the real one.
    radars = iwrf.survey(path, settings.model_copy(update={"gate_spacing_m": 1.0}))
    parts = [
        _Part(
            path,
            iwrf,
            {"radar_id": radar_id},
            one.radar.frequency_ghz,
            one.first_time_ns,
            {
                key: getattr(one, key)
                for key in ("encoding", "byte_order", "channels", "polarisation_mode")
            },
        )
        for radar_id, one in radars.items()
        if settings.radar_id in (None, radar_id) or radar_id == 0
    ]
    if not parts:
        ids = f" with radar_id {settings.radar_id}; the ids are {sorted(radars)}" if radars else ""
        raise InputError(f"{path}: holds no whole IWRF pulse{ids}")
    return parts


def _is_chilbolton(path: Path) -> bool:
    if not netcdf.is_netcdf(path):
        return False
    with netcdf.opened(path) as dataset, netcdf.reading(path):
        return chilbolton.recognises(dataset)


def _same_radar(one: _Part, other: _Part) -> bool:
    a, b = one.frequency_ghz, other.frequency_ghz
    retuned = not (a and b) or abs(a / b - 1) < _SAME_RADAR
    return retuned and (one.reader, one.selection) == (other.reader, other.selection)
