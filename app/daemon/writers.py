"""What the spools write to: the archive, and the raw recordings."""

import logging
import time
from pathlib import Path

import numpy as np

from dualwave.drivers.archive.writer import Archive, recover
from dualwave.drivers.iq.iwrf import Recorder
from dualwave.processor.blocks import Pulses, Rays
from dualwave.processor.fields import Flag
from dualwave.processor.radar import BANDS, Band
from dualwave.processor.settings import Settings

log = logging.getLogger(__name__)

_STRAGGLERS_IDLE_S = 60.0


class LiveArchive:
    """Keeps one band's delay from shuffling the times in a file.

    A band that has been held up, or whose clock is behind, gives rays that are older than those
    already written. These stragglers get files of their own.
    """

    def __init__(self, folder: Path, settings: Settings) -> None:
        inputs = [source for band in BANDS if (source := getattr(settings, band).source)]
        self._main, self._stragglers = (Archive(folder, settings, inputs) for _ in range(2))
        self._latest_ns = int(np.iinfo(np.int64).min)
        self._straggled_s = 0.0
        for path in recover(folder):
            log.info("recovered %s", path)

    def write(self, item: tuple[Rays, Settings], /) -> None:
        rays, settings = item
        if (late := rays.time_ns <= self._latest_ns).any():
            late &= (rays.fields["flags"] & int(Flag.BAND_MISSING)).all(axis=1)
        if late.any():
            self._straggled_s = time.monotonic()
            self._stragglers.write(rays[late], settings)
            rays = rays[~late]
        if len(rays):
            self._latest_ns = int(rays.time_ns[-1])
            self._main.write(rays, settings)

    def sync(self) -> None:
        self._main.sync()
        if time.monotonic() - self._straggled_s > _STRAGGLERS_IDLE_S:
            self._stragglers.close()
        else:
            self._stragglers.sync()

    def close(self) -> None:
        try:
            self._main.close()
        finally:
            self._stragglers.close()

    @property
    def rows_written(self) -> int:
        return self._main.written + self._stragglers.written


class RawFiles:
    def __init__(self, folder: Path, settings: Settings) -> None:
        self._recorder = Recorder(folder, settings.output.rotate_s, settings.output.raw_limit_gb)
        self.sync, self.close = self._recorder.sync, self._recorder.close

    def write(self, item: tuple[Band, Pulses], /) -> None:
        self._recorder.write(*item)

    @property
    def rows_written(self) -> int:
        return sum(self._recorder.written[band] for band in BANDS)
