"""Where to split a recording into pieces.

Cuts lie where an archive file ends anyway. A piece starts reading before its cut, to warm up the
pipeline, and discards that overlap. IWRF files can be read from any time on. Other files are read
from their start, so one huge file a band is one piece.
"""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from dualwave.drivers.archive.writer import rotation_period_ns
from dualwave.drivers.recordings.playback import Recording
from dualwave.drivers.reflectivity.timeline import usual_interval_ns
from dualwave.processor.attenuation.consistency import MEMORY_DWELLS
from dualwave.processor.iq.dwells import LONGEST_ANGLE_DWELL_NS
from dualwave.processor.iq.noise import RECENT_NS
from dualwave.processor.matching.beams import MAX_NEIGHBOURS
from dualwave.processor.radar import Band
from dualwave.processor.settings import Settings
from dualwave.processor.timing import DwellGrid

log = logging.getLogger(__name__)

MIN_PIECE_TO_OVERLAP = 4  # in bytes; so warming up adds at most a quarter to the work
_MAX_PIECES = 512
_ANGLE_DWELL_NS = 10**9  # assumed for a dwell by angle, whose length the antenna decides
_DECODER_NS = 2 * 10**9  # for the pulse-order guard, and for a steady PRT to be recognised


@dataclass(frozen=True)
class Timescales:
    """The two durations that decide where cuts can lie.

    Attributes:
        period_ns: The most time in one archive file.
        warm_up_ns: How long the pipeline remembers: the beam matcher's neighbouring rays, the
            consistency test's recent rays and, for pulses, the decoder and the noise tracker.
    """

    period_ns: int
    warm_up_ns: int

    @classmethod
    def of(cls, settings: Settings, recordings: Mapping[Band, Recording]) -> Self:
        chain = settings.chain
        ray_recordings = [each for each in recordings.values() if not each.holds_pulses]
        ray_ns = _ANGLE_DWELL_NS if chain.dwell_deg else DwellGrid.of(chain).dwell_ns
        for each in ray_recordings:
            times_ns = each.ray_times_ns(each.file_starts_ns[0])
            ray_ns = max(ray_ns, usual_interval_ns(times_ns))
        # Three more rays allow for a dwell that is cut, and for the step between two.
        warm_up_ns = (MAX_NEIGHBOURS + 3) * ray_ns
        # The beam matcher passes over a parked antenna's long dwells, but the chain keeps them.
        parked_ns = LONGEST_ANGLE_DWELL_NS if chain.dwell_deg else 0
        warm_up_ns += MEMORY_DWELLS * max(ray_ns, parked_ns)
        if len(ray_recordings) < len(recordings):
            warm_up_ns += _DECODER_NS + RECENT_NS * settings.clean.noise
        return cls(rotation_period_ns(settings, ray_ns), warm_up_ns)


@dataclass(frozen=True)
class _ByteTimeline:
    """How one band's bytes lie in time: at each file's start, and at the end of the last."""

    time_ns: np.ndarray
    bytes_before: np.ndarray
    seekable: bool

    @classmethod
    def of(cls, recording: Recording) -> Self:
        time_ns = np.array([*recording.file_starts_ns, recording.end_ns()])
        sizes = [0, *(path.stat().st_size for path in recording.paths)]
        return cls(time_ns, np.cumsum(sizes), recording.seekable)

    def before(self, time_ns: np.ndarray) -> np.ndarray:
        """The bytes before these times, if each file's bytes are spread evenly in time."""
        return np.interp(time_ns, self.time_ns, self.bytes_before)

    def skippable(self, time_ns: np.ndarray) -> np.ndarray:
        """The bytes that a piece need not read, if it must read from these times on."""
        if self.seekable:
            return self.before(time_ns)
        file_index = np.searchsorted(self.time_ns, time_ns, "right") - 1
        return self.bytes_before[np.maximum(file_index, 0)]


class Cut(NamedTuple):
    """A boundary of a piece. A time of None is an end of the recording."""

    time_ns: int | None
    bytes_before: int  # of the input of both bands


def choose_cuts(recordings: Mapping[Band, Recording], timescales: Timescales) -> list[Cut]:
    """The cuts inside the recordings, in order of time. There are none if they are short."""
    timelines = [_ByteTimeline.of(each) for each in recordings.values()]
    if any(np.any(np.diff(each.time_ns) < 0) for each in timelines):
        log.warning("time runs backwards from one file to the next, so one worker does it all")
        return []
    total_bytes = sum(int(each.bytes_before[-1]) for each in timelines)
    time_ns = _candidate_times_ns(timelines, timescales.period_ns)
    read_from_ns = time_ns - timescales.warm_up_ns
    bytes_before = np.sum([each.before(time_ns) for each in timelines], axis=0)
    skipped_bytes = np.sum([each.skippable(read_from_ns) for each in timelines], axis=0)

    cuts: list[Cut] = []
    piece_start_bytes = 0
    for index, cut_ns in enumerate(time_ns.tolist()):
        overlap_bytes = bytes_before[index] - skipped_bytes[index]
        piece_bytes = bytes_before[index] - piece_start_bytes
        remaining_bytes = total_bytes - bytes_before[index]
        min_piece_bytes = max(MIN_PIECE_TO_OVERLAP * overlap_bytes, total_bytes / _MAX_PIECES)
        if piece_bytes >= min_piece_bytes and remaining_bytes > overlap_bytes:
            piece_start_bytes = int(bytes_before[index])
            cuts.append(Cut(cut_ns, piece_start_bytes))
    return cuts


def _candidate_times_ns(timelines: list[_ByteTimeline], period_ns: int) -> np.ndarray:
    """Times evenly spaced in each band's bytes, rounded down to where archive files end."""
    fractions = np.linspace(0, 1, 8 * _MAX_PIECES)
    time_ns = [
        np.interp(fractions * each.bytes_before[-1], each.bytes_before, each.time_ns)
        for each in timelines
    ]
    return np.unique(np.concatenate(time_ns).astype(np.int64) // period_ns) * period_ns
