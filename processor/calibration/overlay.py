"""Puts both bands on one grid at a trial range offset and lag, and takes differences on it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dualwave.processor.blocks import Moments
from dualwave.processor.compile.fastmath import DB_PER_NEPER
from dualwave.processor.matching.gates import match_volumes

SAME_RAY = 0.02  # of the ray interval; a time this near a ray takes that ray without interpolation
_MAX_GAP_RAYS = 2.5  # a longer gap between two rays is not interpolated across


class Overlay(NamedTuple):
    """Both bands' reflectivity and its sampling variance, each (ray, gate), on matched gates."""

    long_dbz: np.ndarray
    short_dbz: np.ndarray
    long_db2: np.ndarray
    short_db2: np.ndarray


def seconds(rays: Moments, since: Moments) -> np.ndarray:
    """The time of each ray, counted from the first ray of `since`."""
    return (rays.time_ns - since.time_ns[0]) / 1e9


def ray_interval_s(rays: Moments) -> float:
    return float(np.median(np.diff(rays.time_ns))) / 1e9


def with_range_offset(rays: Moments, offset_m: float) -> Moments:
    """The moments that the front end would give with this much more `range_offset_m`."""
    gates = rays.radar.gates
    reflectivity = rays.reflectivity
    if rays.pulses.any():  # moments from pulses have our range correction, which must move too
        range_m = np.where(gates.range_m > max(-offset_m, 0), gates.range_m, np.nan)
        reflectivity = reflectivity * (1 + offset_m / range_m).astype(np.float32) ** 2
    radar = replace(rays.radar, gates=gates.shifted(offset_m))
    return replace(rays, radar=radar, reflectivity=reflectivity)


def on_common_gates(long: Moments, short: Moments) -> Overlay:
    """Both bands on the gates that the chain would use. Each keeps its own rays."""
    _, match_long, match_short = match_volumes(long.radar, short.radar)
    long_z, long_variance, _ = match_long(long)
    short_z, short_variance, _ = match_short(short)
    return Overlay(
        long_dbz=DB_PER_NEPER * np.log(long_z, dtype=float),
        short_dbz=DB_PER_NEPER * np.log(short_z, dtype=float),
        long_db2=DB_PER_NEPER**2 * long_variance,
        short_db2=DB_PER_NEPER**2 * short_variance,
    )


def overlay(long: Moments, short: Moments, offset_m: float, lag_s: np.ndarray) -> Overlay:
    """Shifts the short band, and interpolates it to the long band's rays.

    Args:
        long: The reference band.
        short: The band to shift.
        offset_m: Added to the short band's ranges.
        lag_s: Added to the short band's times. It has a value for each long-band ray.
    """
    bands = on_common_gates(long, with_range_offset(short, offset_m))
    short_s = seconds(short, long)
    wanted_s = seconds(long, long) - lag_s
    before = np.clip(np.searchsorted(short_s, wanted_s) - 1, 0, len(short) - 2)
    gap_s = np.diff(short_s)[before]
    interval_s = ray_interval_s(short)
    fraction = (wanted_s - short_s[before]) / gap_s
    nearer_next = fraction > 0.5
    at_ray = np.abs(fraction - nearer_next) * gap_s < SAME_RAY * interval_s
    between = (fraction > 0) & (fraction < 1) & (gap_s < _MAX_GAP_RAYS * interval_s)
    first = np.where(at_ray, before + nearer_next, before)
    second = np.where(at_ray, first, before + 1)
    fraction = np.where(at_ray | between, fraction, np.nan)[:, None]

    def at_lag(values: np.ndarray) -> np.ndarray:
        return values[first] * (1 - fraction) + values[second] * fraction

    return bands._replace(short_dbz=at_lag(bands.short_dbz), short_db2=at_lag(bands.short_db2))


def ahead(values: np.ndarray, steps: int, axis: int = 1) -> np.ndarray:
    """The value `steps` gates further on, or rays if `axis` is 0. NaN beyond the ends."""
    shifted = np.roll(values, -steps, axis)
    wrapped = slice(-steps, None) if steps > 0 else slice(-steps)
    np.moveaxis(shifted, axis, 0)[wrapped] = np.nan
    return shifted


def central_difference(values: np.ndarray, steps: int, axis: int = 1) -> np.ndarray:
    return ahead(values, steps, axis) - ahead(values, -steps, axis)


def box_means(values: np.ndarray, gates: int) -> tuple[np.ndarray, np.ndarray]:
    """The mean over `gates` gates that end at each gate, and the mean over as many after it."""
    near = np.mean([ahead(values, -step) for step in range(gates)], axis=0)
    return near, ahead(near, gates)


def rise(values: np.ndarray, gates: int) -> np.ndarray:
    """The smoothed slope in range: delay, subtract and accumulate, each over `gates`."""
    near, far = box_means(values, gates)
    return far - near
