"""The archive: when files begin and end, and how writing goes on after a failure."""

import json
import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from dualwave.drivers import folders
from dualwave.drivers.appender import Appender
from dualwave.drivers.archive.cfradial import read_archive
from dualwave.drivers.archive.journal import Journal
from dualwave.drivers.archive.recovery import recover
from dualwave.processor.blocks import Rays
from dualwave.processor.radar import SCANNING
from dualwave.processor.settings import Settings
from dualwave.processor.settings.output import USUAL_ROTATE_S

__all__ = ["Archive", "read_archive", "recover"]

log = logging.getLogger(__name__)

_MOST_INPUTS = 200
_CRUMB_RAYS, _MOST_CRUMBS = 3, 20  # so many files in a row, each this short, are warned of
MAX_FILE_BYTES = 2**30  # Py-ART reads a file whole
_DAY_NS = 86_400 * 10**9
_SLOW_RAY_NS = 25 * 10**9  # between the common 20 s and 30 s, so that jitter does not decide


def period_ns(settings: Settings, interval_ns: int) -> int:
    """The most time in a file of rays so far apart. Unless they scan, files end at multiples."""
    if settings.output.rotate_s is None and interval_ns >= _SLOW_RAY_NS:
        return _DAY_NS
    return round((settings.output.rotate_s or USUAL_ROTATE_S) * 1e9)


def _listed(inputs: Sequence[str]) -> list[str]:
    """A season's names would be megabytes in every file."""
    names, half = [str(each) for each in inputs], _MOST_INPUTS // 2
    if len(names) <= _MOST_INPUTS:
        return names
    return [*names[:half], f"... and {len(names) - 2 * half} more ...", *names[-half:]]


class Archive:
    """A folder of CfRadial files. It belongs to one thread.

    A failure raises OSError and ends the open file. The next `write` starts another.
    """

    def __init__(
        self, folder: Path, settings: Settings, inputs: Sequence[str], suffix: str = ".nc"
    ) -> None:
        folders.make(folder, "the archive")
        self.paths: list[Path] = []  # the files finished so far
        self.written = 0  # rays that have reached a file
        self._folder, self._suffix = folder.absolute(), suffix
        self._compress, self._rotate_s = settings.output.compress, settings.output.rotate_s
        self._settings = settings
        self._inputs = json.dumps(_listed(inputs))
        self._file: Journal | None = None
        self._appender = Appender()
        self._durable = False  # until the first `sync`, which replay never asks for
        self._unfinished = False  # whether a failure has left a `.part` file
        self._crumbs = 0

    def write(self, rays: Rays, settings: Settings | None = None) -> None:
        """Append rays. They are with the operating system when this returns.

        New `settings` start a file that records them; rotation and compression stay as they were.
        """
        if settings is not None and settings is not self._settings:
            self._settings = settings
            try:
                self.close()
            finally:
                self.write(rays)
            return
        failure, first = None, 0
        while first < len(rays):
            if not (self._file and (count := self._taken(self._file, rays, first))):
                self._watch_for_crumbs(rays)
                try:
                    self.close()
                except OSError as error:  # the old file's trouble need not cost these rays
                    failure = error
                self._file = self._open(rays[first : first + 1])
                count = max(1, self._taken(self._file, rays, first))
            self._append(self._file, rays, first, first + count)
            first += count
        if failure:
            raise failure
        if self._unfinished and len(rays):
            self._unfinished = False
            self.paths += recover(self._folder)

    def sync(self) -> None:
        """Put the open file on the disk. From now on, so is each file before it is renamed."""
        self._durable = True
        if self._file:
            with self._closing_on_failure():
                self._file.sync()

    def close(self) -> None:
        """Finish the open file, if there is one."""
        file, self._file = self._file, None
        if file:
            try:
                file.finish(self._compress, self._durable)
            finally:
                if file.path:
                    self.paths.append(file.path)
                elif file.count:
                    self._unfinished = True

    def _watch_for_crumbs(self, rays: Rays) -> None:
        """Says once if something that ends a file changes all the time."""
        if not self._file or self._crumbs == _MOST_CRUMBS:
            return
        provenance, scan, _ = self._file.kind
        before, now = vars(provenance) | vars(scan), vars(rays.provenance) | vars(rays.scan)
        changed = " and ".join(name for name in now if now[name] != before[name])
        self._crumbs = self._crumbs + 1 if changed and self._file.count <= _CRUMB_RAYS else 0
        if self._crumbs == _MOST_CRUMBS:
            log.warning("the archive starts a file every few rays, at each new %s", changed)

    def _open(self, like: Rays) -> Journal:
        run = {
            "dualwave_settings": self._settings.model_dump_json(),
            "dualwave_inputs": self._inputs,
        }
        return Journal(self._folder, like, run, self._suffix)

    def _append(self, file: Journal, rays: Rays, first: int, last: int) -> None:
        before = file.count
        try:
            with self._closing_on_failure():
                file.append(rays, first, last, self._appender)
        finally:
            self.written += file.count - before

    @contextmanager
    def _closing_on_failure(self) -> Iterator[None]:
        try:
            yield
        except OSError:
            with suppress(OSError):
                self.close()
            raise

    def _taken(self, file: Journal, rays: Rays, first: int) -> int:
        """How many of the rays from `first` on belong in `file`."""
        if (rays.provenance, rays.scan, rays.fields.keys()) != file.kind:
            return 0
        room = max(1, MAX_FILE_BYTES // file.record.itemsize) - file.count
        time_ns = rays.time_ns[first : first + room]
        age_ns = np.abs(time_ns - file.first_ns)
        period_ns = np.full(len(time_ns), round((self._rotate_s or USUAL_ROTATE_S) * 1e9))
        if self._rotate_s is None:  # rays are slow if the file's are, on average, with this one
            period_ns[age_ns >= _SLOW_RAY_NS * (file.count + np.arange(len(time_ns)))] = _DAY_NS
        if rays.scan.mode in SCANNING:
            beyond = age_ns >= period_ns
        else:
            beyond = time_ns // period_ns != file.first_ns // period_ns
        return int(beyond.argmax()) if beyond.any() else len(beyond)
