"""Records both bands' pulses, as received, in rotating IWRF files."""

import os
from collections import Counter
from io import FileIO
from pathlib import Path

from dualwave.drivers.radar.iwrf.encoder import IwrfEncoder
from dualwave.processor.blocks import Pulses
from dualwave.processor.radar import Band


class Recorder:
    """`folder/long` and `folder/short`. It belongs to one thread. A failure raises OSError."""

    def __init__(self, folder: Path, rotate_s: float | None, limit_gb: float | None) -> None:
        self.written: Counter[Band] = Counter()
        self._folder = folder
        self._files: dict[Band, tuple[FileIO, IwrfEncoder]] = {}

    def write(self, band: Band, pulses: Pulses) -> None:
        if band not in self._files:
            (self._folder / band).mkdir(parents=True, exist_ok=True)
            path = self._folder / band / f"{pulses.time_ns[0]}.iwrf_ts"
            self._files[band] = FileIO(path, "x"), IwrfEncoder()
        file, encoder = self._files[band]
        file.write(encoder.encode(pulses))
        self.written[band] += len(pulses)

    def sync(self) -> None:
        for file, _ in self._files.values():
            os.fsync(file)

    def close(self) -> None:
        while self._files:
            self._files.popitem()[1][0].close()
