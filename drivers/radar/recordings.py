"""From what a user names (files, folders or globs) to each band's files, in order of time."""

import glob
import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType

from dualwave.drivers.radar import iwrf, reflectivity
from dualwave.processor.blocks import Moments, Pulses
from dualwave.processor.errors import InputError
from dualwave.processor.radar import BANDS, Band, Radar, Scan
from dualwave.processor.settings import BandSettings, Settings

log = logging.getLogger(__name__)

_SAME_RADAR = 0.05  # frequencies this close, as a share, are one radar that was retuned


@dataclass(frozen=True)
class _Part:
    """One radar in one file."""

    path: Path
    reader: ModuleType
    selection: dict[str, int | str]  # the settings that pick this radar out
    radar: Radar
    scan: Scan
    first_time_ns: int
    details: dict[str, object]


@dataclass(frozen=True)
class Recording:
    """One radar's files. Iterating reads them, and adds to `counts`."""

    parts: tuple[_Part, ...]
    settings: BandSettings
    counts: Counter[str] = field(default_factory=Counter)

    @property
    def paths(self) -> list[Path]:
        return [part.path for part in self.parts]

    @property
    def size_bytes(self) -> int:
        return sum(path.stat().st_size for path in self.paths)

    @property
    def frequency_ghz(self) -> float | None:
        return self.settings.frequency_ghz or self.parts[0].radar.frequency_ghz

    def __iter__(self) -> Iterator[Pulses | Moments]:
        settings = self.settings.model_copy(update=self.parts[0].selection)
        return self.parts[0].reader.read_files(self.paths, settings, self.counts)

    def __str__(self) -> str:
        first = self.parts[0]
        chosen = [f"{key} {value}" for key, value in first.selection.items()]
        frequency = [f"{self.frequency_ghz:.4g} GHz"] if self.frequency_ghz else []
        return f"{first.path} ({', '.join(frequency + chosen)})"


def open_bands(inputs: Sequence[str], settings: Settings) -> dict[Band, Recording]:
    """Two inputs are the long band and the short. One holds both, or only the long."""
    bands: dict[Band, Recording] = {}
    shared = len(set(inputs)) == 1
    for band, name in zip(BANDS, (inputs[0], inputs[-1]), strict=True):
        found = find_radars(name, getattr(settings, band), warn=not (shared and bands))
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


def _share(
    found: list[Recording], band: Band, long: Recording | None, settings: Settings
) -> list[Recording]:
    """Of two radars in one input, `band`'s: what the other leaves, or else by frequency."""
    if long:
        return [recording for recording in found if recording.parts != long.parts]
    chosen = settings.short.model_dump().items()
    left = [r for r in found if not r.parts[0].selection.items() <= chosen]
    frequencies = [recording.parts[0].radar.frequency_ghz or 0 for recording in left]
    if len(left) == 2 and all(frequencies) and frequencies[0] != frequencies[1]:
        return [left[frequencies.index(min(frequencies))]]
    return left


def find_radars(name: str, settings: BandSettings, warn: bool = True) -> list[Recording]:
    """Every radar that `settings` admit in a file, a folder and its subfolders, or a glob."""
    parts: list[_Part] = []
    refusals: list[InputError] = []
    for path in _expand(name):
        try:
            parts += _survey(path, settings)
        except InputError as error:
            refusals.append(error)
    if not parts:
        raise refusals[0]
    for refusal in refusals if warn else ():
        log.warning("skipping %s", refusal)

    radars: list[list[_Part]] = []
    for part in sorted(parts, key=lambda part: part.first_time_ns):
        group = next((group for group in radars if _same_radar(group[0], part)), None)
        if group is None:
            radars.append([part])
        else:
            group.append(part)
    return [Recording(tuple(group), settings) for group in radars]


def _expand(name: str) -> list[Path]:
    path = Path(name).expanduser()
    matches = [path] if path.exists() else map(Path, glob.glob(str(path), recursive=True))  # noqa: PTH207
    paths: set[Path] = set()
    for match in matches:
        inside = (each for each in match.rglob("[!.]*") if each.is_file())
        paths.update(inside if match.is_dir() else [match])
    if not paths:
        raise InputError(f"{name}: {'an empty folder' if path.is_dir() else 'no such file'}")
    return sorted(paths)


def _survey(path: Path, settings: BandSettings) -> list[_Part]:
    if not path.is_file():
        raise InputError(f"{path}: not a regular file")
    try:
        with path.open("rb") as file:
            if not file.read(1):
                raise InputError(f"{path}: the file is empty")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None

    if reflectivity.looks_like(path):
        rays = reflectivity.survey(path, settings)
        place = rays.radar, rays.scan, rays.first_time_ns
        return [_Part(path, reflectivity, {"variable": rays.variable}, *place, {})]
    if not iwrf.looks_like(path):
        raise InputError(f"{path}: neither IWRF pulses nor a netCDF file")
    radars = iwrf.survey(path, settings)
    parts = [
        _Part(
            path,
            iwrf,
            {"radar_id": radar_id},
            one.radar,
            one.scan,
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


def _same_radar(one: _Part, other: _Part) -> bool:
    a, b = one.radar.frequency_ghz, other.radar.frequency_ghz
    retuned = not (a and b) or abs(a / b - 1) < _SAME_RADAR
    return retuned and (one.reader, one.selection) == (other.reader, other.selection)
