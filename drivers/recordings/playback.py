"""Reads one radar's files, from their start or from a given time, and passes over bad ones."""

import logging
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from dualwave.drivers import reflectivity
from dualwave.drivers.iq import chilbolton, iwrf
from dualwave.drivers.iq.iwrf import seek
from dualwave.drivers.iq.iwrf.recorder import serial_of
from dualwave.drivers.recordings.formats import Part
from dualwave.processor.blocks import Moments, Pulses
from dualwave.processor.errors import InputError
from dualwave.processor.settings import BandSettings
from dualwave.processor.settings.band import clock_offset_ns

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Recording:
    """One radar's files. Iterating reads them, and adds to `counts` and `skipped`."""

    parts: tuple[Part, ...]
    settings: BandSettings
    min_snr_db: float
    skipped: dict[str, str] = field(default_factory=dict)  # what is wrong with each bad file
    counts: Counter[str] = field(default_factory=Counter)
    staggered: bool = False  # whether its rays fall between the other band's
    insistent: bool = False  # whether a file that can no longer be opened raises OSError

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

    @property
    def offset_ns(self) -> int:
        """What the front end adds to the files' times."""
        return clock_offset_ns(self.settings)

    def __iter__(self) -> Iterator[Pulses | Moments]:
        return self.since(None)

    def since(self, time_ns: int | None) -> Iterator[Pulses | Moments]:
        """Blocks from that corrected time or earlier. If no file at all is good, it raises."""
        first, offset = (0, 0) if time_ns is None else self._locate(time_ns - self.offset_ns)
        found, unsaid = first > 0 or offset > 0, list[tuple[Path, InputError]]()
        for block in self._blocks(first, offset, unsaid):
            found = True
            self._report(unsaid)
            yield block
            del block  # it may keep a window of the file mapped
        if unsaid and not found:
            raise unsaid[0][1]
        self._report(unsaid)

    def __str__(self) -> str:
        first = self.parts[0]
        chosen = [f"{key} {value}" for key, value in first.selection.items()]
        frequency = [f"{self.frequency_ghz:.4g} GHz"] if self.frequency_ghz else []
        return f"{first.path} ({', '.join(frequency + chosen)})"

    def _report(self, unsaid: list[tuple[Path, InputError]]) -> None:
        while unsaid:
            path, error = unsaid.pop(0)
            if self.insistent:
                path.open("rb").close()
            self.skipped[str(path)] = str(error)
            log.warning("skipping the rest of %s", error)

    def _locate(self, time_ns: int) -> tuple[int, int]:
        """The file that holds a time, and a byte of it that comes before that time."""
        first = max(bisect_right(self.parts, time_ns, key=lambda part: part.first_time_ns) - 1, 0)
        part = self.parts[first]
        if part.reader is not iwrf:
            return first, 0
        return first, seek.offset_before(part.path, time_ns, int(part.selection["radar_id"]))

    def _blocks(
        self, first: int, offset: int, bad: list[tuple[Path, InputError]]
    ) -> Iterator[Pulses | Moments]:
        settings = self.settings.model_copy(update=self.parts[0].selection)
        paths, reader = self.paths, self.parts[0].reader
        if reader is reflectivity:
            passed = [part.scans for part in self.parts[:first]]
            for rays in reflectivity.read_files(
                paths, settings, self.counts, self.min_snr_db, lambda *why: bad.append(why), passed
            ):
                yield replace(rays, metadata=replace(rays.metadata, split_rays=self.staggered))
        elif reader is chilbolton:
            yield from chilbolton.read_files(
                paths[first:], settings, self.counts, lambda *why: bad.append(why)
            )
        elif all(map(serial_of, paths)):  # each stands alone, and a kill may have cut any
            for path in paths[first:]:
                entry = (offset, seek.opening_metadata(path, offset)) if offset else None
                offset = 0
                try:
                    yield from iwrf.read_files([path], settings, self.counts, entry)
                except InputError as error:
                    bad.append((path, error))
        else:
            entry = (offset, self._metadata(first, offset)) if first or offset else None
            yield from iwrf.read_files(paths[first:], settings, self.counts, entry)

    def _metadata(self, first: int, offset: int) -> np.ndarray:
        """What opens the last earlier file that describes the radar, and then this file."""
        described = [part.path for part in self.parts[:first] if part.frequency_ghz]
        earlier = map(seek.opening_metadata, described[-1:] or self.paths[:first][:1])
        return np.concatenate([*earlier, seek.opening_metadata(self.parts[first].path, offset)])
