"""The files and folders that the settings name, what is new in them, and live readings."""

import contextlib
import dataclasses
import logging
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Generic, TypeVar

from dualwave.drivers.ancillary.radiometers import join_paths, read_paths
from dualwave.drivers.ancillary.radiometers.series import KEPT
from dualwave.drivers.ancillary.soundings import read_soundings
from dualwave.drivers.folders import is_folder, status, visible_files
from dualwave.processor.errors import InputError
from dualwave.processor.propagation.ancillary import Ancillary, RadiometerPaths
from dualwave.processor.propagation.atmosphere import Sounding
from dualwave.processor.settings import Settings

log = logging.getLogger(__name__)

T = TypeVar("T")

_LIVE_RADIOMETER_FILES = 16  # the newest; a season of readings would fill the memory


def load_ancillary(settings: Settings) -> Ancillary:
    """The soundings and radiometer paths that the settings name, for a `Pipeline`."""
    if settings.radiometer.source:
        log.warning("radiometer.source is ignored, as only `dualwave run` takes live readings")
    return AncillaryWatch(settings, live=False).ancillary


class AncillaryWatch:
    """Keeps `ancillary` up with its files. Only a live run may start with an empty folder."""

    def __init__(self, settings: Settings, live: bool) -> None:
        self.ancillary = Ancillary()
        # Empty and not None, so that the first reading does not change which fields rays have.
        self.heard = join_paths([]) if live and settings.radiometer.source else None
        self._filed: RadiometerPaths | None = None
        self._lock = threading.Lock()  # files and live readings come on different threads
        soundings, paths = settings.atmosphere.sounding, settings.radiometer.files
        read = _read_dated if soundings and is_folder(soundings) else read_soundings
        newest = _LIVE_RADIOMETER_FILES if live else None
        self._soundings = soundings and _Watched("atmosphere.sounding", soundings, read, live)
        self._paths = paths and _Watched("radiometer.files", paths, read_paths, live, newest)
        self.ancillary.radiometer = self.heard
        self._take(soundings=True, paths=True)

    def hear(self, paths: RadiometerPaths | None) -> None:
        """Takes a live radiometer's recent readings, in place of those that it last gave."""
        if paths is not self.heard:
            self.heard = paths
            self._join()

    def refresh(self) -> None:
        """Reads new and changed files. What cannot be read is skipped with a warning."""
        self._take(*(bool(each and each.refresh()) for each in (self._soundings, self._paths)))

    def _take(self, soundings: bool, paths: bool) -> None:
        if soundings and self._soundings:
            found = (each for file in self._soundings.contents() for each in file)
            self.ancillary.soundings = sorted(found, key=lambda each: each.time_ns or 0)
        if paths and self._paths and (files := self._paths.contents()):
            self._filed = join_paths(files)
            self._join()

    def _join(self) -> None:
        with self._lock:
            filed, heard = self._filed, self.heard
            if filed is None or heard is None:
                self.ancillary.radiometer = heard if filed is None else filed
            else:  # done at each reading, so weeks of files would take too long
                newest = (getattr(filed, each.name)[-KEPT:] for each in dataclasses.fields(filed))
                self.ancillary.radiometer = join_paths([RadiometerPaths(*newest), heard])


def _read_dated(path: Path) -> list[Sounding]:
    soundings = read_soundings(path)
    if any(each.time_ns is None for each in soundings):
        raise InputError(f"{path}: it does not say when it was taken")
    return soundings


class _Watched(Generic[T]):
    """One file, or the files under a folder. A file that goes bad keeps what it last held."""

    def __init__(
        self, key: str, path: Path, read: Callable[[Path], T], live: bool, newest: int | None = None
    ) -> None:
        self._path, self._read, self._newest = path, read, newest
        self._stamps: dict[Path, tuple[int, int]] = {}
        self._contents: dict[Path, T] = {}
        if not status(path):
            raise InputError(f"{key} = {path}: no such file or folder")
        if not path.is_dir():
            self._stamps = self._look()
            self._contents[path] = read(path)
        elif not self.refresh():
            if not live:
                raise InputError(f"{key} = {path}: this folder holds no usable file")
            log.warning("%s = %s: this folder holds no usable file yet", key, path)

    def contents(self) -> list[T]:
        return [self._contents[path] for path in sorted(self._contents)]

    def refresh(self) -> bool:
        """Whether anything new was read."""
        stamps, fresh = self._look(), False
        for path, stamp in stamps.items():
            if self._stamps.get(path) != stamp:
                try:
                    self._contents[path], fresh = self._read(path), True
                except InputError as error:
                    log.warning("%s; skipped", error)
        self._stamps = stamps
        if fresh:
            self._contents = {path: each for path, each in self._contents.items() if path in stamps}
        return fresh

    def _look(self) -> dict[Path, tuple[int, int]]:
        stamps = {}
        with contextlib.suppress(OSError):  # a network folder can vanish for a while
            for path in sorted(visible_files(self._path)) if self._path.is_dir() else [self._path]:
                with contextlib.suppress(OSError):
                    if path.is_file():
                        stamps[path] = path.stat().st_mtime_ns, path.stat().st_size
        return dict(sorted(stamps.items(), key=lambda item: item[1])[-(self._newest or 0) :])
