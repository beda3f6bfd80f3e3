"""Divides the lag of the weather between the clock and the pointing, as far as the scan allows.

Dwells pair by time. So a time shift brings the beams together only while the antenna turns one
way, and an angle offset only where dwells are cut by angle, and by well under half a dwell.
"""

import numpy as np

from dualwave.processor.blocks import Moments
from dualwave.processor.calibration.antenna import Motion, angle_gap_deg, clock_of_angles
from dualwave.processor.calibration.estimate import FEWEST_RAYS, Estimate, unknown
from dualwave.processor.calibration.overlay import seconds, step_s
from dualwave.processor.calibration.shifts import Shifts
from dualwave.processor.matching.mismatch import APART_RAYS
from dualwave.processor.settings import ChainSettings

_SIGNIFICANT = 3.0  # standard errors
_GAPS_A_DWELL = 3  # at two, a dwell is as near in time to its partner's neighbour
# These leave no sliver at north.
_ROUND_DWELLS_DEG = 0.1, 0.2, 0.5, 1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10
_BUT_THE_ENDS = "except in the dwell at each end of a sweep"
_ONE_WAY = "a steady one-way scan cannot tell a clock offset from an offset in angle"


def clock_and_pointing(
    long: Moments,
    short: Moments,
    moving: Motion,
    angles_s: float | None,
    shifts: Shifts | None,
    why: str,
    chain: ChainSettings,
) -> dict[str, Estimate]:
    """`angles_s` is the lag that the angles suggest; `why` is why `shifts` may have no lag."""
    lags = None if why or not shifts else Shifts(shifts.values[1:], shifts.covariance[1:, 1:])
    clock = unknown(why)
    if lags:
        error_s = float(np.sqrt(lags.covariance.mean()))
        clock = Estimate(float(lags.values.mean()), error_s, "from the weather")
    found = {
        f"{axis}_offset_deg": unknown(f"the antenna does not scan in {axis}")
        for axis in ("azimuth", "elevation")
    }
    if not moving.axis:
        return {"clock_offset_s": _shared(clock, long, short, chain), **found}

    pointing = _pointing(long, short, moving, lags) if lags else unknown(why)
    rate_deg_s = float(np.median(np.abs(moving.rate_deg_s)))
    if moving.groups.any():
        start_s = angles_s if clock.value is None else clock.value
        by_angles = None if start_s is None else clock_of_angles(long, short, moving, start_s)
        # Angles that were looked up by the band's own clock agree whatever its error.
        if by_angles and not _differ(by_angles, clock):
            clock = by_angles
        if lags and pointing.value is not None:
            pointing = pointing._replace(note=_remedy(lags, rate_deg_s, long, chain))
    elif lags:
        note = (
            f"{_ONE_WAY}; this mends both, but beams that point apart only at {rate_deg_s:.3g}°/s"
        )
        clock = clock._replace(note=f"{note} in this direction")
        clock = _shared(clock, long, short, chain)
    elif angles_s is not None:
        clock = unknown(f"{why}, and {_ONE_WAY}; the angles agree with {angles_s:.1f} s more")
    return {"clock_offset_s": clock, **found, f"{moving.axis}_offset_deg": pointing}


def _differ(a: Estimate, b: Estimate) -> bool:
    if a.value is None or b.value is None:
        return False
    return bool(abs(a.value - b.value) > _SIGNIFICANT * np.hypot(a.error or 0, b.error or 0))


def _pointing(long: Moments, short: Moments, moving: Motion, lags: Shifts) -> Estimate:
    """The gap between the stated angles at which the bands see the same weather."""
    assert moving.axis
    gap_deg = angle_gap_deg(long, short, moving.axis, lags.values[moving.groups])
    groups = [(moving.groups == n) & np.isfinite(gap_deg) for n in range(len(lags.values))]
    if min(map(np.sum, groups)) < FEWEST_RAYS / 2:
        return unknown("too few rays have angles in both bands")
    rates = np.array([np.median(moving.rate_deg_s[rays]) for rays in groups]) / len(groups)
    value = np.mean([np.median(gap_deg[rays]) for rays in groups])
    note = "corrects the stated angles; it is clock_offset_s that pairs the dwells"
    return Estimate(float(value), float(np.sqrt(rates @ lags.covariance @ rates)), note)


def _remedy(lags: Shifts, rate_deg_s: float, long: Moments, chain: ChainSettings) -> str:
    """For a scan that reverses, where no time shift serves both ways."""
    weights = rate_deg_s * np.array([0.5, -0.5])
    apart_deg = abs(weights @ lags.values)
    if apart_deg < _SIGNIFICANT * np.sqrt(weights @ lags.covariance @ weights):
        return "corrects the stated angles; the beams are not seen to point apart"
    apart = f"the beams point {apart_deg:.2f}° apart"
    if (chain.dwell_deg or 0) > _GAPS_A_DWELL * apart_deg:
        return f"{apart}, which this mends with your chain.dwell_deg, {_BUT_THE_ENDS}"
    ray_s = 0.0 if long.pulses.any() else step_s(long)  # at most, if they have been averaged
    least_deg = _GAPS_A_DWELL * apart_deg + 2 * ray_s * rate_deg_s
    dwell_deg = next((each for each in _ROUND_DWELLS_DEG if each > least_deg), np.ceil(least_deg))
    return (
        f"{apart}, which no time shift mends in a scan that reverses: align the antennas "
        f"mechanically, or use this with chain.dwell_deg = {dwell_deg:g}, {_BUT_THE_ENDS}"
    )


def _shared(clock: Estimate, long: Moments, short: Moments, chain: ChainSettings) -> Estimate:
    """A shift by part of a ray does nothing for rays that are paired as they stand."""
    if clock.value is None or long.pulses.any() or chain.dwell_s or chain.dwell_deg:
        return clock
    shifted_s, long_s = seconds(short, long) + clock.value, seconds(long, long)
    meet = (shifted_s >= 0) & (shifted_s <= long_s[-1])
    place = np.interp(shifted_s[meet], long_s, np.arange(len(long)))
    if not meet.any() or np.median(np.abs(place - np.rint(place))) < APART_RAYS:
        return clock
    advice = f"the rays are then staggered, so also set chain.dwell_s = {2 * step_s(long):.3g}"
    return clock._replace(note="; ".join(filter(None, (clock.note, advice))))
