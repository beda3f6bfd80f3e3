"""Which files a name stands for, and which radars each of them holds."""

import glob
import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

from dualwave.drivers import netcdf, reflectivity
from dualwave.drivers.folders import is_folder, require_file, visible_files
from dualwave.drivers.iq import chilbolton, iwrf
from dualwave.processor.errors import InputError
from dualwave.processor.radar import Scan
from dualwave.processor.settings import BandSettings

_BYSTANDERS = {".json", ".log", ".md", ".pdf", ".png", ".svg", ".toml", ".txt"}
_OUR_OUTPUT = {"dualwave_format_version", "dualwave_truth_version"}  # global attributes


@dataclass(frozen=True)
class Part:
    """One radar in one file."""

    path: Path
    reader: ModuleType
    selection: dict[str, int | str]  # the settings that pick this radar out
    frequency_ghz: float | None
    first_time_ns: int
    details: dict[str, object]
    scans: tuple[Scan, Scan] = (Scan(), Scan())  # a reflectivity file's first and last


def surveyed(path: Path, settings: BandSettings, choosy: bool) -> list[Part] | InputError:
    """A file's radars, or why it is unusable. If `choosy`, a bystander has none."""
    try:
        return [] if choosy and _is_bystander(path) else _survey(path, settings)
    except InputError as error:
        return error


def expand(name: str) -> list[Path]:
    """The file, the files under the folder, or the matches of the glob."""
    if not name:
        raise InputError("a recording's name is empty")
    path = Path(os.path.expanduser(name))  # noqa: PTH111, as Path's raises for an unknown user
    named = os.path.exists(path)  # noqa: PTH110, as Path's raises for a pattern too long for a name
    matches = {path} if named else {*map(Path, glob.glob(str(path), recursive=True))}  # noqa: PTH207
    paths, lost = set[Path](), list[Path]()  # the survey will say what is wrong with the latter
    for match in matches:
        paths.update(visible_files(match, lost.append) if is_folder(match) else [match])
    paths.update(each for each in lost if not (each in matches and os.access(each, os.R_OK)))
    if not paths:
        raise InputError(f"{name}: {'an empty folder' if is_folder(path) else 'no such file'}")
    return sorted(paths)


def _is_bystander(path: Path) -> bool:
    """Whether this is a note, a picture or our own output, which often lie among recordings."""
    return path.suffix.lower() in _BYSTANDERS or is_our_output(path)


def is_our_output(path: Path) -> bool:
    with suppress(InputError, OSError):  # the survey will say what is wrong
        if path.is_file() and netcdf.is_netcdf(path):
            with netcdf.opened(path) as dataset, netcdf.reading(path):
                return not _OUR_OUTPUT.isdisjoint(dataset.ncattrs())
    return False


def _survey(path: Path, settings: BandSettings) -> list[Part]:
    require_file(path)
    try:
        with path.open("rb") as file:
            if not file.read(1):
                raise InputError(f"{path}: the file is empty")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None

    if _is_chilbolton(path):
        pulses = chilbolton.survey(path, settings)
        place = pulses.radar.frequency_ghz, pulses.first_time_ns
        return [Part(path, chilbolton, {}, *place, {"pulses_per_ray": pulses.pulses_per_ray})]
    if reflectivity.looks_like(path):
        return [
            Part(
                path,
                reflectivity,
                {"variable": rays.variable},
                rays.radar.frequency_ghz,
                rays.first_time_ns,
                {"notes": rays.notes},
                (rays.scan, rays.last_scan),
            )
            for rays in reflectivity.survey_bands(path, settings)
        ]
    if not iwrf.looks_like(path):
        raise InputError(f"{path}: neither IWRF pulses nor a netCDF file")
    # The gate spacing may be in an earlier file. Any will do here: reading checks the real one.
    radars = iwrf.survey(path, settings.model_copy(update={"gate_spacing_m": 1.0}))
    parts = [
        Part(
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
