"""Compares the ray times of two recordings, and decides how the bands are brought together.

Rays that are each other's nearest in time are paired as they stand. Otherwise both bands are
averaged over a common dwell. The method and its tolerances are our own judgement.
"""

import logging
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from dualwave.drivers.recordings.playback import Recording
from dualwave.drivers.reflectivity.timeline import usual_interval_ns
from dualwave.processor.radar import Band
from dualwave.processor.settings import Settings

log = logging.getLogger(__name__)

_ROUND_DWELLS_S = (
    *(0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5),
    *(unit_s * count for unit_s in (1, 60) for count in (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30)),
    *(3600 * count for count in (1, 2, 3, 6, 12, 24)),
)
_RAYS_PER_DWELL = 1.95  # of the slower radar, so that a late ray leaves no dwell empty
_SAME_INSTANT = 0.02  # of the interval between rays
_MAX_UNPAIRED_SHARE = 0.01
_GAP_INTERVALS = 1.9  # a longer step between rays means that the radar missed one


def synchronised(
    settings: Settings, recordings: Mapping[Band, Recording]
) -> tuple[Settings, dict[Band, Recording]]:
    """Prepares recordings of rays whose clocks differ. Recordings of pulses need nothing.

    Returns:
        The settings, with `chain.dwell_s` chosen if none was set and the rays of the first files
        do not pair one to one. And the recordings, with `split_rays` set unless the two bands'
        rays coincide in both their first and their last files.
    """
    of_rays = {band: each for band, each in recordings.items() if not each.holds_pulses}
    if len(recordings) < 2 or not of_rays:
        return settings, dict(recordings)
    first_ns = max(each.file_starts_ns[0] for each in recordings.values())
    last_ns = max(each.file_starts_ns[-1] for each in recordings.values())

    def times_from(start_ns: int) -> list[np.ndarray]:
        return [each.ray_times_ns(start_ns) for each in of_rays.values()]

    both_are_rays = len(of_rays) == 2
    if not (settings.chain.dwell_s or settings.chain.dwell_deg):
        times_ns = times_from(first_ns)
        if both_are_rays and _pair_one_to_one(*times_ns):
            return settings, dict(recordings)
        settings = _with_dwell(settings, [usual_interval_ns(each) for each in times_ns])
    elif (
        both_are_rays
        and not _angle_grids_differ(settings)
        and all(_coincide(*times_from(start_ns)) for start_ns in {first_ns, last_ns})
    ):
        return settings, dict(recordings)
    split = {band: replace(each, split_rays=True) for band, each in of_rays.items()}
    return settings, {**recordings, **split}


def _angle_grids_differ(settings: Settings) -> bool:
    """Whether simultaneous rays meet the edges of dwells by angle at different places."""
    offsets_deg = {
        (band.azimuth_offset_deg, band.elevation_offset_deg)
        for band in (settings.long, settings.short)
    }
    return bool(settings.chain.dwell_deg) and len(offsets_deg) > 1


def _with_dwell(settings: Settings, intervals_ns: list[int]) -> Settings:
    """Sets the shortest round dwell that holds two of the slower radar's rays."""
    needed_s = _RAYS_PER_DWELL * max(intervals_ns) / 1e9
    long_enough_s = [dwell_s for dwell_s in _ROUND_DWELLS_S if dwell_s >= needed_s]
    dwell_s = float(min(long_enough_s, default=_ROUND_DWELLS_S[-1]))
    log.info(
        "rays %s s apart do not pair one to one, so both bands are averaged over %g s; "
        "chain.dwell_s sets another dwell",
        " and ".join(f"{interval_ns / 1e9:.3g}" for interval_ns in intervals_ns),
        dwell_s,
    )
    chain = settings.chain.model_copy(update={"dwell_s": dwell_s})
    return settings.model_copy(update={"chain": chain})


def _pair_one_to_one(long_ns: np.ndarray, short_ns: np.ndarray) -> bool:
    """Whether sorted rays are each other's nearest, wherever both radars were running."""
    short_ns = short_ns - 1  # breaks the ties of rays that are exactly half an interval apart
    for own_ns, other_ns in ((long_ns, short_ns), (short_ns, long_ns)):
        partner = _nearest(other_ns, own_ns)
        after = np.searchsorted(other_ns, own_ns)
        inside = (after > 0) & (after < len(other_ns))
        gap_ns = other_ns[after[inside]] - other_ns[after[inside] - 1]
        running = np.flatnonzero(inside)[gap_ns < _GAP_INTERVALS * usual_interval_ns(other_ns)]
        unpaired = _nearest(own_ns, other_ns)[partner[running]] != running
        if unpaired.sum() > _MAX_UNPAIRED_SHARE * len(running):
            return False
    return True


def _coincide(long_ns: np.ndarray, short_ns: np.ndarray) -> bool:
    """Whether sorted rays pair one to one, and at the same instants."""
    overlap_ns = long_ns[(long_ns >= short_ns[0]) & (long_ns <= short_ns[-1])]
    apart_ns = np.abs(short_ns[_nearest(short_ns, overlap_ns)] - overlap_ns)
    unpaired = apart_ns > _SAME_INSTANT * usual_interval_ns(long_ns)
    if unpaired.sum() > _MAX_UNPAIRED_SHARE * len(overlap_ns):
        return False
    return _pair_one_to_one(long_ns, short_ns)


def _nearest(among_ns: np.ndarray, time_ns: np.ndarray) -> np.ndarray:
    """For each time, the index of the nearest in the sorted `among_ns`."""
    after = np.minimum(np.searchsorted(among_ns, time_ns), len(among_ns) - 1)
    before = np.maximum(after - 1, 0)
    return np.where(time_ns - among_ns[before] <= among_ns[after] - time_ns, before, after)
