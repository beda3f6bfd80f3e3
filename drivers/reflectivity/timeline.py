"""Puts a sweep's rays in order of time, and says where the antenna was."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from dualwave.processor.radar import Site

ALTITUDE_STEP_M = 100.0  # under a degree of air temperature
LONE_RAY_NS = 10**9  # the interval taken where a file shows none


def usual_interval_ns(time_ns: np.ndarray) -> int:
    steps = np.diff(np.unique(time_ns))
    return int(np.median(steps)) if len(steps) else LONE_RAY_NS


def spread_repeats(time_ns: np.ndarray) -> np.ndarray:
    """Sorted times made distinct: rays that share a stamp divide the interval that follows it."""
    stamps, firsts, counts = np.unique(time_ns, return_index=True, return_counts=True)
    usual_ns = usual_interval_ns(stamps)
    room_ns = np.minimum(np.diff(stamps, append=stamps[-1] + usual_ns), usual_ns)
    nth = np.arange(len(time_ns)) - np.repeat(firsts, counts)
    return time_ns + nth * np.repeat(room_ns // counts, counts)


def legs(site: Site, position: np.ndarray) -> Iterator[tuple[Site, slice]]:
    """Runs of rays at about one altitude, each placed at its middle. A fixed radar has one."""
    altitude_m, first = position[:, 2], 0
    while first < len(position):
        known = altitude_m[first:][np.isfinite(altitude_m[first:])]
        away = np.abs(altitude_m[first:] - (known[0] if len(known) else 0)) > ALTITUDE_STEP_M
        rows = slice(first, first + int(away.argmax()) if away.any() else len(position))
        latitude, longitude, altitude = (_middle(values) for values in position[rows].T)
        yield (
            dataclasses.replace(
                site, latitude_deg=latitude, longitude_deg=longitude, altitude_m=altitude
            ),
            rows,
        )
        first = rows.stop


def _middle(values: np.ndarray) -> float | None:
    """A median that is one of the values, so that it holds across the date line."""
    known = np.sort(values[np.isfinite(values)])
    return float(known[len(known) // 2]) if len(known) else None
