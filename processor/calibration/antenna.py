"""What the angles in the two streams say: how the antenna moves, and how the clocks differ."""

from typing import Literal, NamedTuple

import numpy as np

from dualwave.processor.blocks import Moments
from dualwave.processor.calibration.estimate import FEWEST_RAYS, Estimate, jackknife
from dualwave.processor.calibration.overlay import seconds, step_s

Axis = Literal["azimuth", "elevation"]

_PARKED_DEG = 0.5  # a beam that moves less than this in all is fixed
_PULSE_S = 1e-3  # a dwell's pulses are centred on its time only to about this


class Motion(NamedTuple):
    """Of the long band's antenna, ray by ray."""

    axis: Axis | None  # None for a fixed beam
    rate_deg_s: np.ndarray
    groups: np.ndarray  # where the scan reverses, 1 on the way back; otherwise 0


def motion(long: Moments) -> Motion:
    axes: tuple[Axis, Axis] = ("azimuth", "elevation")
    rates = {axis: np.gradient(_angles_deg(long, axis), seconds(long, long)) for axis in axes}
    axis = max(axes, key=lambda each: np.median(np.abs(rates[each])))
    rate, one_group = rates[axis], np.zeros(len(long), int)
    zenith = axis == "azimuth" and np.all(np.abs(long.elevation_deg) > 89)
    if zenith or np.ptp(_angles_deg(long, axis)) < _PARKED_DEG or not np.median(np.abs(rate)):
        return Motion(None, 0 * rate, one_group)
    reverses = min(np.sum(rate > 0), np.sum(rate < 0)) >= FEWEST_RAYS
    return Motion(axis, rate, (rate < 0).astype(int) if reverses else one_group)


def angle_gap_deg(long: Moments, short: Moments, axis: Axis, lag_s: np.ndarray) -> np.ndarray:
    """Long minus short at each long-band ray, once `lag_s` is added to the short band's times."""
    # The first and last dwells may be part filled, and then their angles are off centre.
    short, wanted_s = short[1:-1], seconds(long, long) - lag_s
    if np.isfinite(getattr(short, f"{axis}_deg")).sum() < 2:
        return np.full(len(long), np.nan)
    short_deg = np.interp(wanted_s, seconds(short, long), _angles_deg(short, axis), np.nan, np.nan)
    gap_deg = (getattr(long, f"{axis}_deg") - short_deg + 180) % 360 - 180
    gap_deg[[0, -1]] = np.nan
    return gap_deg


def lag_of_angles_s(long: Moments, short: Moments, axis: Axis, near_s: float) -> float | None:
    """The lag nearest `near_s` at which the angles agree best, to a ray or so."""
    tick_s, short_s, long_s = step_s(long), seconds(short, long), seconds(long, long)
    count = min(int((long_s[-1] + np.ptp(short_s)) / tick_s), 2048)
    lags_s, tick_s = np.linspace(-short_s[-1], long_s[-1] - short_s[0], count, retstep=True)
    misfit_deg = np.full(count, np.inf)
    for n, lag_s in enumerate(lags_s):
        gap_deg = angle_gap_deg(long, short, axis, lag_s)
        if np.isfinite(gap_deg).sum() >= min(len(long), len(short)) / 3:
            misfit_deg[n] = np.nanmean(np.abs(gap_deg))
    if np.isinf(misfit_deg.min()):
        return None
    tick_deg = tick_s * np.median(np.abs(motion(long).rate_deg_s))
    good_s = lags_s[misfit_deg <= misfit_deg.min() + tick_deg / 2]
    return float(good_s[np.abs(good_s - near_s).argmin()])


def clock_of_angles(long: Moments, short: Moments, moving: Motion, lag_s: float) -> Estimate | None:
    """Where a scan reverses, the gap due to a lag changes sign, and an encoder's does not."""
    assert moving.axis
    rate, usual = moving.rate_deg_s, np.median(np.abs(moving.rate_deg_s))
    error_s = 0.0
    for _ in range(3):
        gap_deg = angle_gap_deg(long, short, moving.axis, np.array(lag_s))
        rays = np.flatnonzero(np.isfinite(gap_deg) & (np.abs(np.abs(rate) / usual - 1) < 0.1))
        if min(np.sum(rate[rays] > 0), np.sum(rate[rays] < 0)) < len(rays) / 10 + 2:
            return None

        def slope(
            kept: np.ndarray, x: np.ndarray = rate[rays], y: np.ndarray = gap_deg[rays]
        ) -> float:
            return np.polyfit(x[kept], y[kept], 1)[0]

        change_s, error_s = jackknife(slope, rays)
        lag_s -= change_s
    return Estimate(lag_s, float(np.hypot(error_s, _PULSE_S)), "from the antenna's angles")


def _angles_deg(rays: Moments, axis: Axis) -> np.ndarray:
    """Unwrapped, with any that are missing filled in."""
    angles = getattr(rays, f"{axis}_deg").astype(float)
    if not (known := np.isfinite(angles)).any():
        return np.zeros(len(rays))
    time_s = seconds(rays, rays)
    return np.interp(time_s, time_s[known], np.unwrap(angles[known], period=360))
