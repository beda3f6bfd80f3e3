"""The test between a ray and the few before it.

It finds what a single ray cannot show: a step in one band's gain, or an echo that comes and goes
in one band. A slow drift, as of a drying radome, passes.
"""

from typing import Annotated

import numpy as np

from dualwave.processor.attenuation.consistency.along_range import PROFILE_GATES
from dualwave.processor.attenuation.consistency.bounds import HIGH, LOW, MAX_RISE, WEIGHT
from dualwave.processor.blocks import Moments
from dualwave.processor.compile.jit import (
    Floats,
    Grid,
    Integers,
    Layout,
    OutFlagGrid,
    OutFloats,
    OutGrid,
    OutIntegers,
    helper,
    kernel,
)
from dualwave.processor.fields import Flag

_Profiles = Annotated[np.ndarray, Layout(np.float32, 3)]
_OutProfiles = Annotated[np.ndarray, Layout(np.float32, 3, writable=True)]

MEMORY_DWELLS = 8  # a ray is forgotten after this many rays, or this many times its own dwell
_KEPT_RAYS = MEMORY_DWELLS - 1
_MAJORITY = _KEPT_RAYS // 2 + 1

# These are our own judgements.
_ERRORS = 4.5  # standard errors of the difference, to find a disturbance
_EDGE_ERRORS = 2.0  # and to follow it along the ray
_RENEWAL_S = 10.0  # in this time, or over this angle, all the water on the path may change
_RENEWAL_DEG = 2.0  # although its echo does not

_INCONSISTENT = int(Flag.INCONSISTENT)
_NO_DWR = int(Flag.NO_ECHO_LONG | Flag.NO_ECHO_SHORT | Flag.BAND_MISSING | Flag.SATURATED)


class RayHistory:
    """The recent rays, which the next ones are compared with. The pipeline keeps one."""

    def __init__(self) -> None:
        self._key: object = None
        self._profiles = np.empty((_KEPT_RAYS, 0, 0), np.float32)
        self._time_ns = np.zeros(_KEPT_RAYS, np.int64)
        self._memory_ns = np.zeros(_KEPT_RAYS, np.int64)
        self._angles_deg = np.zeros((_KEPT_RAYS, 2), np.float32)
        self._count = 0

    def flag(self, profiles: np.ndarray, dwells: Moments, setup: object, flags: np.ndarray) -> None:
        """Flags where each ray disagrees with most of those before it, and then remembers it.

        Args:
            profiles: From `flag_along_range`.
            dwells: For the rays' times and angles.
            setup: Whatever else the profiles depend on. Rays are forgotten when it changes, as
                they are when the sweep or the gates do.
            flags: Gains `inconsistent`, shape (ray, gate).
        """
        key = (setup, dwells.scan, dwells.radar.gates, flags.shape[1])
        if key != self._key:
            self._key = key
            self._profiles = np.zeros((_KEPT_RAYS, *profiles.shape[1:]), np.float32)
            self._memory_ns[:] = 0
        _compare_rays(
            profiles,
            dwells.time_ns,
            dwells.dwell_ns,
            dwells.azimuth_deg,
            dwells.elevation_deg,
            self._profiles,
            self._time_ns,
            self._memory_ns,
            self._angles_deg,
            self._count,
            flags,
        )
        self._count += len(profiles)


@kernel
def _compare_rays(
    profiles: _Profiles,
    time_ns: Integers,
    dwell_ns: Integers,
    azimuth_deg: Floats,
    elevation_deg: Floats,
    kept: _OutProfiles,
    kept_time_ns: OutIntegers,
    kept_memory_ns: OutIntegers,
    kept_angles_deg: OutGrid,
    count: int,
    flags: OutFlagGrid,
) -> None:
    """The `kept` arrays are rings, which `count` rays have been put into."""
    blocks = profiles.shape[2]
    votes = np.empty(blocks, np.int64)
    scratch = np.empty((3, blocks), np.float32)
    for r in range(len(profiles)):
        votes[:] = 0
        agreeing = 0
        for k in range(_KEPT_RAYS):
            age_ns = time_ns[r] - kept_time_ns[k]
            differs = False
            if 0 < age_ns < kept_memory_ns[k]:
                azimuth_step_deg = (azimuth_deg[r] - kept_angles_deg[k, 0] + 180) % 360 - 180
                across_deg = abs(azimuth_step_deg * np.cos(np.radians(elevation_deg[r])))
                up_deg = abs(elevation_deg[r] - kept_angles_deg[k, 1])
                renewed = age_ns / (1e9 * _RENEWAL_S)
                for angle_deg in (np.float64(across_deg), np.float64(up_deg)):
                    if angle_deg > 0:  # an unknown angle is NaN
                        renewed += angle_deg / _RENEWAL_DEG
                differs = _vote(profiles[r], kept[k], min(renewed, 1.0), scratch, votes)
            agreeing += not differs
            if agreeing > _KEPT_RAYS - _MAJORITY:
                break
        for b in range(blocks):
            if votes[b] >= _MAJORITY:
                for g in range(b * PROFILE_GATES, min((b + 1) * PROFILE_GATES, flags.shape[1])):
                    if not flags[r, g] & _NO_DWR:
                        flags[r, g] |= _INCONSISTENT

        k = (count + r) % _KEPT_RAYS
        for row in range(profiles.shape[1]):
            for b in range(blocks):
                kept[k, row, b] = profiles[r, row, b]
        kept_time_ns[k] = time_ns[r]
        kept_memory_ns[k] = MEMORY_DWELLS * dwell_ns[r]
        kept_angles_deg[k, 0] = azimuth_deg[r]
        kept_angles_deg[k, 1] = elevation_deg[r]


@helper
def _vote(ray: Grid, earlier: Grid, renewed: float, scratch: OutGrid, votes: OutIntegers) -> bool:
    """Adds a vote to each block where the two rays differ, and returns whether any does.

    The PIA may differ by as much as the two echoes' bounds on it do, and by the share `renewed` of
    those bounds.
    """
    change_db = scratch[0]  # beyond what scattering explains; NaN unless both rays have a DWR
    noise_db = scratch[1]
    path_db = scratch[2]
    _changes(ray, earlier, change_db, noise_db)
    found = False
    allowed_db = np.float32(0)
    for b in range(len(votes)):
        most_db = max(ray[MAX_RISE, b], earlier[MAX_RISE, b])
        allowed_db += np.float32(renewed) * most_db + abs(ray[MAX_RISE, b] - earlier[MAX_RISE, b])
        path_db[b] = allowed_db + np.float32(_ERRORS) * noise_db[b]
        found |= abs(change_db[b]) > path_db[b]
    if not found:
        return False

    # A disturbance is a run of blocks that differ in one sense, with one that is out of bounds.
    first = 0
    while first < len(votes):
        sign = 1 if change_db[first] > 0 else -1
        end = first
        out_of_bounds = False
        while end < len(votes):
            if sign * change_db[end] <= _EDGE_ERRORS * noise_db[end]:
                break
            out_of_bounds |= abs(change_db[end]) > path_db[end]
            end += 1
        for b in range(first, end):
            votes[b] += out_of_bounds and not np.isnan(change_db[b])
        first = max(end, first + 1)
    return True


@helper
def _changes(ray: Grid, earlier: Grid, change_db: OutFloats, noise_db: OutFloats) -> None:
    """The least that each block's DWR has changed by, with its sign, and its standard error."""
    zero = np.float32(0)
    for b in range(len(change_db)):
        variance = np.float32(1) / ray[WEIGHT, b]
        earlier_variance = np.float32(1) / earlier[WEIGHT, b]
        # Blocks that are filled differently have their centres at different ranges.
        imbalance = abs(variance - earlier_variance) / (variance + earlier_variance)
        slope_db = imbalance * ray[MAX_RISE, b]
        up_db = ray[LOW, b] * variance - earlier[HIGH, b] * earlier_variance - slope_db
        down_db = earlier[LOW, b] * earlier_variance - ray[HIGH, b] * variance - slope_db
        change_db[b] = (zero if up_db < 0 else up_db) - (zero if down_db < 0 else down_db)
        noise_db[b] = np.sqrt(variance + earlier_variance)
