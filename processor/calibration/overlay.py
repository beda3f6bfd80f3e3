"""Lays the short band on the long band's rays, at a trial range offset and lag."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dualwave.processor.blocks import Moments
from dualwave.processor.compile.fastmath import DB_PER_NEPER
from dualwave.processor.matching.gates import match_volumes

SAME_RAY = 0.02  # of the step; nearer than this, a neighbour with no echo does not matter


class Overlay(NamedTuple):
    """As (ray, gate), on the long band's rays and the chain's own gates."""

    long_dbz: np.ndarray
    short_dbz: np.ndarray
    long_db2: np.ndarray  # the variance of its fading
    short_db2: np.ndarray


def seconds(rays: Moments, since: Moments) -> np.ndarray:
    return (rays.time_ns - since.time_ns[0]) / 1e9


def step_s(rays: Moments) -> float:
    return float(np.median(np.diff(rays.time_ns))) / 1e9


def moved(rays: Moments, offset_m: float) -> Moments:
    """What the front end would give with this much more `range_offset_m`."""
    gates, reflectivity = rays.radar.gates, rays.reflectivity
    if rays.pulses.any():  # the front end made the range correction, and would make another
        range_m = np.where(gates.range_m > max(-offset_m, 0), gates.range_m, np.nan)
        reflectivity = reflectivity * (1 + offset_m / range_m).astype(np.float32) ** 2
    radar = replace(rays.radar, gates=gates.shifted(offset_m))
    return replace(rays, radar=radar, reflectivity=reflectivity)


def matched(long: Moments, short: Moments) -> Overlay:
    """Both bands on common gates, each still on its own rays."""
    _, match_long, match_short = match_volumes(long.radar, short.radar)
    (long_z, long_variance, _), (short_z, short_variance, _) = match_long(long), match_short(short)
    dbz = (DB_PER_NEPER * np.log(each, dtype=float) for each in (long_z, short_z))
    db2 = DB_PER_NEPER**2
    return Overlay(next(dbz), next(dbz), db2 * long_variance, db2 * short_variance)


def overlay(long: Moments, short: Moments, offset_m: float, lag_s: np.ndarray) -> Overlay:
    """`lag_s` is added to the short band's times. It has a value for each long-band ray."""
    both = matched(long, moved(short, offset_m))
    short_s, wanted_s = seconds(short, long), seconds(long, long) - lag_s
    before = np.clip(np.searchsorted(short_s, wanted_s) - 1, 0, len(short) - 2)
    gap_s, usual_s = np.diff(short_s)[before], step_s(short)
    part = (wanted_s - short_s[before]) / gap_s
    at_ray = np.abs(part - (part > 0.5)) * gap_s < SAME_RAY * usual_s
    between = (part > 0) & (part < 1) & (gap_s < 2.5 * usual_s)
    first = np.where(at_ray, before + (part > 0.5), before)
    second = np.where(at_ray, first, before + 1)
    part = np.where(at_ray | between, part, np.nan)[:, None]

    def at_lag(values: np.ndarray) -> np.ndarray:
        return values[first] * (1 - part) + values[second] * part

    return both._replace(short_dbz=at_lag(both.short_dbz), short_db2=at_lag(both.short_db2))
