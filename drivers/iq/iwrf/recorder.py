"""Records both bands' pulses, as received, in rotating IWRF files under a cap on their size."""

import heapq
import logging
import math
import os
import re
import stat
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import timedelta
from io import FileIO
from pathlib import Path

import numpy as np

from dualwave.drivers import folders, netcdf
from dualwave.drivers.iq.iwrf.encoder import IwrfEncoder, most_bytes
from dualwave.processor.blocks import Pulses
from dualwave.processor.radar import BANDS, Band
from dualwave.processor.settings.output import USUAL_ROTATE_S

log = logging.getLogger(__name__)

MAX_FILE_BYTES = 2**30
_RELIST_S = 60  # the user may have taken files away
_NAME = re.compile(r"dualwave_(long|short)_(\d{9})_\d{8}_\d{6}\.iwrf_ts", re.ASCII)


def serial_of(path: Path, band: Band | None = None) -> int | None:
    """A file's place in the order written, if a `Recorder` named it (for this band)."""
    found = _NAME.fullmatch(path.name)
    return int(found[2]) if found and band in (None, found[1]) else None


class Recorder:
    """Writes `folder/long` and `folder/short`. It belongs to one thread.

    A failure raises OSError and ends that band's file. The next `write` starts another.
    """

    def __init__(self, folder: Path, rotate_s: float | None, limit_gb: float | None) -> None:
        folders.make(folder, "pulses")
        self.written: Counter[Band] = Counter()  # pulses that have reached a file
        self._folder = folder.absolute()
        self._rotate_ns = round((rotate_s or USUAL_ROTATE_S) * 1e9)
        self._limit_bytes = limit_gb * 1e9 if limit_gb else math.inf
        self._file_bytes = min(MAX_FILE_BYTES, self._limit_bytes / 10)
        self._open: dict[Band, _File] = {}
        self._closed: list[tuple[int, Path, int]] = []  # a heap of serial, path and size
        self._total_bytes = self._serial = 0
        self._list_at = -math.inf
        self._durable = False

    def write(self, band: Band, pulses: Pulses) -> None:
        """Append pulses. They are with the operating system when this returns."""
        with self._closing_on_failure(band):
            while len(pulses):
                file = self._open.get(band) or self._start(band, int(pulses.time_ns[0]))
                count = file.takes(pulses, self._rotate_ns, self._file_bytes)
                if not count:
                    self._finish(band)
                    continue
                data = file.encoder.encode(pulses if count == len(pulses) else pulses[:count])
                self._make_room(len(data))
                file.append(data)
                self._total_bytes += len(data)
                self._serial = max(self._serial, file.serial)
                self.written[band] += count
                if count == len(pulses):
                    return
                self._finish(band)
                pulses = pulses[count:]

    def sync(self) -> None:
        """Put the open files on the disk. From now on, so is each file as it is closed."""
        self._durable = True
        with ExitStack() as each:  # one band's failure does not keep the other's from its turn
            for band in self._open:
                each.callback(self._sync, band)

    def close(self) -> None:
        with ExitStack() as each:
            for band in self._open:
                each.callback(self._finish, band)

    def _sync(self, band: Band) -> None:
        with self._closing_on_failure(band):
            self._open[band].sync()

    @contextmanager
    def _closing_on_failure(self, band: Band) -> Iterator[None]:
        try:
            yield
        except OSError:
            if band in self._open:
                with suppress(OSError):
                    self._finish(band)
            raise

    def _start(self, band: Band, time_ns: int) -> "_File":
        (self._folder / band).mkdir(parents=True, exist_ok=True)
        if time.monotonic() >= self._list_at:
            self._list()
        start = netcdf.EPOCH + timedelta(seconds=time_ns // 10**9)
        while band not in self._open:
            name = f"dualwave_{band}_{self._serial + 1:09d}_{start:%Y%m%d_%H%M%S}.iwrf_ts"
            try:
                self._open[band] = _File(self._folder / band / name, self._serial + 1, time_ns)
            except FileExistsError:
                self._serial += 1
        return self._open[band]

    def _finish(self, band: Band) -> None:
        file = self._open.pop(band)
        if file.size:
            heapq.heappush(self._closed, (file.serial, file.path, file.size))
        file.close(self._durable)

    def _list(self) -> None:
        """Take stock of our files, those of earlier runs among them."""
        found = []
        for band in BANDS:
            for path in (self._folder / band).glob("*.iwrf_ts"):
                if (serial := serial_of(path, band)) is not None:
                    with suppress(FileNotFoundError):
                        if stat.S_ISREG((status := path.lstat()).st_mode):
                            found.append((serial, path, status.st_size))
        held = {file.path for file in self._open.values()}
        self._closed = sorted(each for each in found if each[1] not in held)
        self._total_bytes = sum(size for _, _, size in found)
        self._serial = max([self._serial, *(serial for serial, _, _ in found)])
        self._list_at = time.monotonic() + _RELIST_S

    def _make_room(self, size: int) -> None:
        while self._closed and self._total_bytes + size > self._limit_bytes:
            _, path, freed = heapq.heappop(self._closed)
            try:
                if stat.S_ISREG(path.lstat().st_mode):
                    path.unlink()
            except FileNotFoundError:
                pass
            except OSError as error:
                log.warning("%s: cannot be deleted to make room: %s", path, error.strerror)
                continue
            self._total_bytes -= freed


class _File:
    """One band's open file, which begins with its own metadata."""

    def __init__(self, path: Path, serial: int, first_ns: int) -> None:
        self.path, self.serial, self.size = path, serial, 0
        self.encoder = IwrfEncoder()
        self._stream = FileIO(path, "x")
        self._last_ns, self._age_ns = first_ns, 0
        self._named = False  # whether the disk has its name

    def takes(self, pulses: Pulses, rotate_ns: int, max_bytes: float) -> int:
        """How many of these pulses belong here. If not all, the file is at its end."""
        # Each step of the clock counts for little, so a stray time and the return from it cancel.
        most_ns = min(10**9, rotate_ns // 2)
        steps_ns = np.clip(np.diff(pulses.time_ns, prepend=self._last_ns), -most_ns, most_ns)
        age_ns = self._age_ns + np.cumsum(steps_ns)
        self._last_ns, self._age_ns = int(pulses.time_ns[-1]), int(age_ns[-1])
        beyond = (age_ns >= rotate_ns) | (self.size + most_bytes(pulses) > max_bytes)
        beyond[0] &= self.size > 0
        return int(beyond.argmax()) if beyond.any() else len(pulses)

    def append(self, data: bytes) -> None:
        folders.check_in_place(self._stream.fileno(), self.path)
        folders.put(self._stream.fileno(), self.size, data)
        self.size += len(data)

    def sync(self) -> None:
        folders.check_in_place(self._stream.fileno(), self.path)
        os.fsync(self._stream.fileno())
        if not self._named:
            folders.sync_names(self.path.parent)
            self._named = True

    def close(self, durable: bool) -> None:
        with self._stream:
            folders.check_in_place(self._stream.fileno(), self.path)
            if not self.size:
                self.path.unlink()
                return
            self._stream.truncate(self.size)  # a full disk may have left part of a pulse
            if durable:
                self.sync()
