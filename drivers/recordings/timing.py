"""Compares the times of two recordings' rays, and settles how they are brought together."""

import logging
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from dualwave.drivers import reflectivity
from dualwave.drivers.recordings.playback import Recording
from dualwave.drivers.reflectivity import clocks, timeline
from dualwave.processor.radar import Band
from dualwave.processor.settings import Settings

log = logging.getLogger(__name__)

_CLOCK_RAYS, _CLOCK_FILES = 1000, 20  # either is enough to show how a radar keeps time


def synchronised(
    settings: Settings, recordings: Mapping[Band, Recording]
) -> tuple[Settings, dict[Band, Recording]]:
    """Gives a dwell to rays that do not pair one to one, and marks rays that do not coincide."""
    of_rays = {b: each for b, each in recordings.items() if each.parts[0].reader is reflectivity}
    if len(recordings) < 2 or not of_rays:
        return settings, dict(recordings)
    starts_ns = [_starts_ns(each) for each in recordings.values()]
    first_ns, last_ns = (max(each[file] for each in starts_ns) for file in (0, -1))

    def times(from_ns: int) -> list[np.ndarray]:
        return [ray_times(each, from_ns) for each in of_rays.values()]

    def coincide(from_ns: int) -> bool:
        return clocks.coincide(*times(from_ns))

    both = len(of_rays) == 2
    if not (settings.chain.dwell_s or settings.chain.dwell_deg):
        first = times(first_ns)
        if both and clocks.pair_one_to_one(*first):
            return settings, dict(recordings)
        settings = _with_dwell(settings, [timeline.usual_interval_ns(each) for each in first])
    elif both and not _turned_apart(settings) and all(map(coincide, {first_ns, last_ns})):
        return settings, dict(recordings)
    staggered = {band: replace(each, staggered=True) for band, each in of_rays.items()}
    return settings, {**recordings, **staggered}


def _turned_apart(settings: Settings) -> bool:
    """Whether rays of one instant meet the edges of dwells by angle at different places."""
    offsets = {
        (b.azimuth_offset_deg, b.elevation_offset_deg) for b in (settings.long, settings.short)
    }
    return bool(settings.chain.dwell_deg) and len(offsets) > 1


def _starts_ns(recording: Recording) -> list[int]:
    return [part.first_time_ns + recording.offset_ns for part in recording.parts]


def _with_dwell(settings: Settings, intervals_ns: list[int]) -> Settings:
    dwell_s = clocks.round_dwell_s(max(intervals_ns))
    log.info(
        "rays %s s apart do not pair one to one, so both bands are averaged over %g s; "
        "chain.dwell_s sets another dwell",
        " and ".join(f"{each / 1e9:.3g}" for each in intervals_ns),
        dwell_s,
    )
    chain = settings.chain.model_copy(update={"dwell_s": dwell_s})
    return settings.model_copy(update={"chain": chain})


def ray_times(recording: Recording, start_ns: int) -> np.ndarray:
    """Corrected times, from the file that holds `start_ns` and a few after it."""
    offset_ns, times = recording.offset_ns, np.empty(0, np.int64)
    begun = sum(each_ns <= start_ns for each_ns in _starts_ns(recording))
    for part in recording.parts[begun - 1 :][:_CLOCK_FILES]:
        settings = recording.settings.model_copy(update=part.selection)
        times = np.union1d(times, reflectivity.survey(part.path, settings).time_ns + offset_ns)
        if np.sum(times >= start_ns) >= _CLOCK_RAYS:
            break
    return times
