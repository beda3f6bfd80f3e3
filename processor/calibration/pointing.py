"""Separates a clock offset from a pointing offset, and says which setting corrects each.

Dwells are paired by time. So a time shift brings the beams together only while the antenna turns
one way. An angle offset does so only if dwells are cut by angle, and it is well under half a
dwell. An offset across the scan is not estimated. On a fixed beam, the wind carries weather from
one beam to the other, so a pointing offset reads as a lag.
"""

from typing import Literal, NamedTuple

import numpy as np

from dualwave.processor.blocks import Moments
from dualwave.processor.calibration.estimate import MIN_RAYS, Estimate, jackknife, unknown
from dualwave.processor.calibration.overlay import ray_interval_s, seconds
from dualwave.processor.calibration.shifts import Shifts
from dualwave.processor.matching.mismatch import MAX_TIME_MISMATCH
from dualwave.processor.settings import ChainSettings

Axis = Literal["azimuth", "elevation"]
_AXES: tuple[Axis, Axis] = ("azimuth", "elevation")

_MIN_SCAN_DEG = 0.5  # a beam that moves less than this in all is fixed
_TIMING_ERROR_S = 1e-3  # assumed: a dwell's pulses are centred on its time only to about one PRT
_MIN_SIGMAS = 3.0
_GAPS_PER_DWELL = 3  # at two, a dwell is as near in time to its partner's neighbour
_ROUND_DWELLS_DEG = (0.1, 0.2, 0.5, 1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10)  # each divides 360
_BUT_THE_ENDS = "except in the dwell at each end of a sweep"
_ONE_WAY = "a steady one-way scan cannot tell a clock offset from an offset in angle"


class Motion(NamedTuple):
    """How the long band's antenna moves.

    Attributes:
        axis: The angle that is scanned, or None for a fixed beam.
        rate_deg_s: The scan rate at each ray.
        groups: If the scan reverses, 1 for each ray on the way back. Otherwise 0.
    """

    axis: Axis | None
    rate_deg_s: np.ndarray
    groups: np.ndarray


def antenna_motion(long: Moments) -> Motion:
    """Works out the scan from the rays' angles, whatever scan mode they state."""
    rates = {axis: np.gradient(_angles_deg(long, axis), seconds(long, long)) for axis in _AXES}
    axis = max(_AXES, key=lambda each: np.median(np.abs(rates[each])))
    rate_deg_s = rates[axis]
    groups = np.zeros(len(long), int)
    spins_at_zenith = axis == "azimuth" and np.all(np.abs(long.elevation_deg) > 89)
    parked = np.ptp(_angles_deg(long, axis)) < _MIN_SCAN_DEG or not np.median(np.abs(rate_deg_s))
    if spins_at_zenith or parked:
        return Motion(None, np.zeros(len(long)), groups)
    if min(np.sum(rate_deg_s > 0), np.sum(rate_deg_s < 0)) >= MIN_RAYS:
        groups = (rate_deg_s < 0).astype(int)
    return Motion(axis, rate_deg_s, groups)


def lag_from_angles_s(long: Moments, short: Moments, axis: Axis, near_s: float) -> float | None:
    """The lag at which the stated angles agree best, to about a ray.

    Repeated sweeps agree at several lags, and the one nearest `near_s` is taken.
    """
    short_s = seconds(short, long)
    long_s = seconds(long, long)
    count = min(int((long_s[-1] + np.ptp(short_s)) / ray_interval_s(long)), 2048)
    lags_s, step_s = np.linspace(-short_s[-1], long_s[-1] - short_s[0], count, retstep=True)
    misfit_deg = np.full(count, np.inf)
    for index, lag_s in enumerate(lags_s):
        gap_deg = _angle_gap_deg(long, short, axis, lag_s)
        if np.isfinite(gap_deg).sum() >= min(len(long), len(short)) / 3:
            misfit_deg[index] = np.nanmean(np.abs(gap_deg))
    if np.isinf(misfit_deg.min()):
        return None
    step_deg = step_s * np.median(np.abs(antenna_motion(long).rate_deg_s))
    candidates_s = lags_s[misfit_deg <= misfit_deg.min() + step_deg / 2]
    return float(candidates_s[np.abs(candidates_s - near_s).argmin()])


def clock_and_pointing(
    long: Moments,
    short: Moments,
    motion: Motion,
    angle_lag_s: float | None,
    shifts: Shifts | None,
    failure: str,
    chain: ChainSettings,
) -> dict[str, Estimate]:
    """Estimates `clock_offset_s`, `azimuth_offset_deg` and `elevation_offset_deg`.

    Args:
        long: The reference band.
        short: The band to correct.
        motion: From `antenna_motion`.
        angle_lag_s: From `lag_from_angles_s`.
        shifts: The range offset and lags that the weather shows, if any.
        failure: Why the weather shows no lag. Empty if it shows one.
        chain: The dwell settings, on which the advice depends.
    """
    lags = None
    clock = unknown(failure)
    if shifts and not failure:
        lags = Shifts(shifts.values[1:], shifts.covariance[1:, 1:])
        error_s = float(np.sqrt(lags.covariance.mean()))
        clock = Estimate(float(lags.values.mean()), error_s, "from the weather")
    angles = {
        f"{axis}_offset_deg": unknown(f"the antenna does not scan in {axis}") for axis in _AXES
    }
    if not motion.axis:
        return {"clock_offset_s": _with_dwell_advice(clock, long, short, chain), **angles}

    pointing = _pointing_offset(long, short, motion, lags) if lags else unknown(failure)
    rate_deg_s = float(np.median(np.abs(motion.rate_deg_s)))
    if motion.groups.any():
        start_s = angle_lag_s if clock.value is None else clock.value
        if start_s is not None:
            by_angles = _clock_from_angles(long, short, motion, start_s)
            # Angles that were looked up by the band's own clock agree whatever its error, so the
            # weather may overrule them.
            if by_angles and not _differ(by_angles, clock):
                clock = by_angles
        if lags and pointing.value is not None:
            pointing = pointing._replace(note=_pointing_advice(lags, rate_deg_s, long, chain))
    elif lags:
        note = (
            f"{_ONE_WAY}; this corrects both, but beams that point apart only at "
            f"{rate_deg_s:.3g}°/s in this direction"
        )
        clock = _with_dwell_advice(clock._replace(note=note), long, short, chain)
    elif angle_lag_s is not None:
        clock = unknown(
            f"{failure}, and {_ONE_WAY}; the angles agree with {angle_lag_s:.1f} s more"
        )
    angles[f"{motion.axis}_offset_deg"] = pointing
    return {"clock_offset_s": clock, **angles}


def _angles_deg(rays: Moments, axis: Axis) -> np.ndarray:
    """The angles, unwrapped, with any that are missing interpolated."""
    angles_deg = getattr(rays, f"{axis}_deg").astype(float)
    has_angle = np.isfinite(angles_deg)
    if not has_angle.any():
        return np.zeros(len(rays))
    time_s = seconds(rays, rays)
    return np.interp(time_s, time_s[has_angle], np.unwrap(angles_deg[has_angle], period=360))


def _angle_gap_deg(long: Moments, short: Moments, axis: Axis, lag_s: np.ndarray) -> np.ndarray:
    """Long minus short at each long-band ray, once `lag_s` is added to the short band's times."""
    # The first and last dwells may be partly filled, and then their angles are off centre.
    short = short[1:-1]
    if np.isfinite(getattr(short, f"{axis}_deg")).sum() < 2:
        return np.full(len(long), np.nan)
    wanted_s = seconds(long, long) - lag_s
    short_deg = np.interp(wanted_s, seconds(short, long), _angles_deg(short, axis), np.nan, np.nan)
    gap_deg = (getattr(long, f"{axis}_deg") - short_deg + 180) % 360 - 180
    gap_deg[[0, -1]] = np.nan
    return gap_deg


def _clock_from_angles(
    long: Moments, short: Moments, motion: Motion, lag_s: float
) -> Estimate | None:
    """Refines `lag_s` by regressing the angle gap on the scan rate.

    When the scan reverses, a gap due to a lag changes sign, and one due to an encoder does not.
    """
    assert motion.axis
    rate_deg_s = motion.rate_deg_s
    steady = np.abs(np.abs(rate_deg_s) / np.median(np.abs(rate_deg_s)) - 1) < 0.1
    error_s = 0.0
    for _ in range(3):
        gap_deg = _angle_gap_deg(long, short, motion.axis, np.array(lag_s))
        rays = np.flatnonzero(np.isfinite(gap_deg) & steady)
        if min(np.sum(rate_deg_s[rays] > 0), np.sum(rate_deg_s[rays] < 0)) < len(rays) / 10 + 2:
            return None
        change_s, error_s = _slope(rate_deg_s[rays], gap_deg[rays], rays)
        lag_s -= change_s
    return Estimate(lag_s, float(np.hypot(error_s, _TIMING_ERROR_S)), "from the antenna's angles")


def _slope(x: np.ndarray, y: np.ndarray, rays: np.ndarray) -> tuple[float, float]:
    return jackknife(lambda mask: np.polyfit(x[mask], y[mask], 1)[0], rays)


def _differ(a: Estimate, b: Estimate) -> bool:
    if a.value is None or b.value is None:
        return False
    return bool(abs(a.value - b.value) > _MIN_SIGMAS * np.hypot(a.error or 0, b.error or 0))


def _pointing_offset(long: Moments, short: Moments, motion: Motion, lags: Shifts) -> Estimate:
    """The gap between the stated angles at which the bands see the same weather."""
    assert motion.axis
    gap_deg = _angle_gap_deg(long, short, motion.axis, lags.values[motion.groups])
    masks = [(motion.groups == group) & np.isfinite(gap_deg) for group in range(len(lags.values))]
    if min(mask.sum() for mask in masks) < MIN_RAYS / 2:
        return unknown("too few rays have angles in both bands")
    offset_deg = np.mean([np.median(gap_deg[mask]) for mask in masks])
    deg_per_s = np.array([np.median(motion.rate_deg_s[mask]) for mask in masks]) / len(masks)
    error_deg = np.sqrt(deg_per_s @ lags.covariance @ deg_per_s)
    note = "corrects the stated angles; it is clock_offset_s that pairs the dwells"
    return Estimate(float(offset_deg), float(error_deg), note)


def _pointing_advice(lags: Shifts, rate_deg_s: float, long: Moments, chain: ChainSettings) -> str:
    """What to do in a scan that reverses, where no time shift serves both directions."""
    weights = rate_deg_s * np.array([0.5, -0.5])
    apart_deg = abs(weights @ lags.values)
    if apart_deg < _MIN_SIGMAS * np.sqrt(weights @ lags.covariance @ weights):
        return "corrects the stated angles; the beams are not seen to point apart"
    finding = f"the beams point {apart_deg:.2f}° apart"
    min_dwell_deg = _GAPS_PER_DWELL * apart_deg
    if (chain.dwell_deg or 0) > min_dwell_deg:
        return f"{finding}, which this corrects with your chain.dwell_deg, {_BUT_THE_ENDS}"
    if not long.pulses.any():  # a file's rays cannot be split
        min_dwell_deg += 2 * ray_interval_s(long) * rate_deg_s
    wide_enough_deg = [dwell_deg for dwell_deg in _ROUND_DWELLS_DEG if dwell_deg > min_dwell_deg]
    dwell_deg = min(wide_enough_deg, default=np.ceil(min_dwell_deg))
    return (
        f"{finding}, which no time shift corrects in a scan that reverses: align the antennas "
        f"mechanically, or use this with chain.dwell_deg = {dwell_deg:g}, {_BUT_THE_ENDS}"
    )


def _with_dwell_advice(
    clock: Estimate, long: Moments, short: Moments, chain: ChainSettings
) -> Estimate:
    """Advises a dwell where a shift by part of a ray would not help rays that are paired whole."""
    if clock.value is None or long.pulses.any() or chain.dwell_s or chain.dwell_deg:
        return clock
    shifted_s = seconds(short, long) + clock.value
    long_s = seconds(long, long)
    overlaps = (shifted_s >= 0) & (shifted_s <= long_s[-1])
    position = np.interp(shifted_s[overlaps], long_s, np.arange(len(long)))
    if not overlaps.any() or np.median(np.abs(position - np.rint(position))) < MAX_TIME_MISMATCH:
        return clock
    dwell_s = 2 * ray_interval_s(long)
    advice = f"the rays are then staggered, so also set chain.dwell_s = {dwell_s:.3g}"
    return clock._replace(note="; ".join(filter(None, (clock.note, advice))))
