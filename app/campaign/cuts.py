"""Where to split a recording: where an archive file ends anyway, and not too often."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from dualwave.drivers import reflectivity
from dualwave.drivers.archive.writer import rotation_period_ns
from dualwave.drivers.iq import iwrf
from dualwave.drivers.iq.iwrf import seek
from dualwave.drivers.recordings.playback import Recording
from dualwave.drivers.recordings.timing import ray_times
from dualwave.drivers.reflectivity.timeline import usual_interval_ns
from dualwave.processor.iq.noise import RECENT_NS
from dualwave.processor.matching.beams import MOST_NEIGHBOURS
from dualwave.processor.radar import Band
from dualwave.processor.settings import Settings
from dualwave.processor.timing import DwellGrid

log = logging.getLogger(__name__)

WORTH = 4  # a piece has at least this many times the bytes that it reads to warm up
_MOST_PIECES = 512
_SECTOR_NS = 10**9  # taken for a dwell by angle, whose length the antenna decides
_DECODER_NS = 2 * 10**9  # for the pulse-order guard, and for a steady PRT to be recognised


@dataclass(frozen=True)
class Pace:
    """How much time is in an archive file, and how long the pipeline remembers."""

    period_ns: int
    warm_up_ns: int

    @classmethod
    def of(cls, settings: Settings, recordings: Mapping[Band, Recording]) -> "Pace":
        chain = settings.chain
        of_rays = [each for each in recordings.values() if each.parts[0].reader is reflectivity]
        ray_ns = _SECTOR_NS if chain.dwell_deg else DwellGrid.of(chain).dwell_ns
        for each in of_rays:
            times_ns = ray_times(each, each.parts[0].first_time_ns + each.offset_ns)
            ray_ns = max(ray_ns, usual_interval_ns(times_ns))
        warm_up_ns = (MOST_NEIGHBOURS + 3) * ray_ns  # and a cut dwell, and the step between two
        if len(of_rays) < len(recordings):
            warm_up_ns += _DECODER_NS + RECENT_NS * settings.clean.noise
        return cls(rotation_period_ns(settings, ray_ns), warm_up_ns)


@dataclass(frozen=True)
class _Spread:
    """How one band's bytes lie in time: at each file's start, and at the end of the last."""

    time_ns: np.ndarray
    bytes_before: np.ndarray
    seekable: bool

    @classmethod
    def of(cls, recording: Recording) -> "_Spread":
        last, end_ns = recording.parts[-1], None
        if last.reader is iwrf:
            end_ns = seek.last_time_ns(last.path, int(last.selection["radar_id"]))
        time_ns = [part.first_time_ns for part in recording.parts]
        time_ns.append(max(end_ns or 0, last.first_time_ns + 1))
        sizes = [0, *(path.stat().st_size for path in recording.paths)]
        return cls(np.array(time_ns) + recording.offset_ns, np.cumsum(sizes), last.reader is iwrf)

    def before(self, time_ns: np.ndarray) -> np.ndarray:
        return np.interp(time_ns, self.time_ns, self.bytes_before)

    def unread(self, time_ns: np.ndarray) -> np.ndarray:
        """The bytes that a piece is spared if it must read from these times on."""
        if self.seekable:
            return self.before(time_ns)
        return self.bytes_before[np.maximum(np.searchsorted(self.time_ns, time_ns, "right") - 1, 0)]


def choose_cuts(recordings: Mapping[Band, Recording], pace: Pace) -> list[tuple[int, int]]:
    """The time of each cut, with the bytes of input that come before it."""
    spreads = [_Spread.of(each) for each in recordings.values()]
    if any(np.any(np.diff(each.time_ns) < 0) for each in spreads):
        log.warning("time runs backwards from one file to the next, so one worker does it all")
        return []
    total = sum(int(each.bytes_before[-1]) for each in spreads)
    shares = np.linspace(0, 1, 8 * _MOST_PIECES)
    even_ns = [
        np.interp(shares * each.bytes_before[-1], each.bytes_before, each.time_ns)
        for each in spreads
    ]
    time_ns = np.unique(np.concatenate(even_ns).astype(np.int64) // pace.period_ns) * pace.period_ns
    before = np.sum([each.before(time_ns) for each in spreads], axis=0)
    overlap = before - np.sum([each.unread(time_ns - pace.warm_up_ns) for each in spreads], axis=0)

    cuts: list[tuple[int, int]] = []
    for at_ns, done, again in zip(time_ns.tolist(), before, overlap, strict=True):
        since = done - (cuts[-1][1] if cuts else 0)
        if since >= max(WORTH * again, total / _MOST_PIECES) and total - done > again:
            cuts.append((at_ns, int(done)))
    return cuts
