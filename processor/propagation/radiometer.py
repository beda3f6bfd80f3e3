"""The radiometer's liquid path along each ray, where its reading can stand for the ray's."""

from typing import NamedTuple

import numpy as np

from dualwave.processor.blocks import Moments
from dualwave.processor.compile.jit import Bools, Doubles, Integers, kernel
from dualwave.processor.fields import Flag
from dualwave.processor.propagation.ancillary import RadiometerPaths
from dualwave.processor.propagation.geometry import directions
from dualwave.processor.settings.ancillary import RadiometerSettings

_STALE, _RAINY = int(Flag.RADIOMETER_STALE), int(Flag.RADIOMETER_RAINY)
_MISPOINTED = int(Flag.RADIOMETER_MISPOINTED)
_USUAL_SHARE = 0.1  # of the path, in the error of a reading that states none


class Reading(NamedTuple):
    """One value a ray; NaN where a flag says why."""

    path_g_m2: np.ndarray
    error_g_m2: np.ndarray
    flags: np.ndarray


def liquid_along(
    paths: RadiometerPaths, rays: Moments, elevation_deg: np.ndarray, settings: RadiometerSettings
) -> Reading:
    reach_ns = rays.dwell_ns // 2 + round(settings.liquid_max_age_s * 1e9)
    first = np.searchsorted(paths.time_ns, rays.time_ns - reach_ns)
    end = np.searchsorted(paths.time_ns, rays.time_ns + reach_ns, "right")
    near = slice(first.min(), end.max())
    liquid, error = paths.liquid_g_m2[near], paths.liquid_error_g_m2[near]
    usual = np.hypot(settings.liquid_error_g_m2, _USUAL_SHARE * liquid)
    readings = paths.time_ns[near], liquid, np.where(error > 0, error, usual), paths.rainy[near]
    spans = rays.time_ns, rays.dwell_ns, first - near.start, end - near.start
    looks = (
        _directions(paths.azimuth_deg[near], paths.elevation_deg[near]),
        _directions(rays.azimuth_deg, elevation_deg),
    )
    found, flags = _choose(*readings, *spans, *looks, np.cos(np.radians(settings.max_angle_deg)))
    slant = found / np.maximum(np.sin(np.radians(elevation_deg)), 1e-3)
    return Reading(slant[0].astype(np.float32), slant[1].astype(np.float32), flags)


def _directions(azimuth_deg: np.ndarray, elevation_deg: np.ndarray) -> np.ndarray:
    """East, north and up for each, end to end. Only near the zenith can an azimuth be unknown."""
    looks = directions(azimuth_deg, elevation_deg)
    looks[:2] = np.nan_to_num(looks[:2])
    return looks.T.ravel()


@kernel
def _choose(
    read_ns: Integers,
    liquid: Doubles,
    error: Doubles,
    rainy: Bools,
    time_ns: Integers,
    dwell_ns: Integers,
    first: Integers,
    end: Integers,
    read_looks: Doubles,
    looks: Doubles,
    least_cosine: float,
) -> tuple[np.ndarray, np.ndarray]:
    """The mean of the readings within each dwell, or else the nearest one that looks its way."""
    out, flags = np.full((2, len(time_ns)), np.nan), np.zeros(len(time_ns), np.int32)
    for r in range(len(time_ns)):
        flags[r], nearest_ns, count, wet = _STALE, np.inf, 0, False
        total = total_error = 0.0
        for n in range(first[r], end[r]):
            if np.isnan(liquid[n]) and not rainy[n]:
                continue
            flags[r], cosine = _MISPOINTED, 0.0
            for axis in range(3):
                cosine += read_looks[3 * n + axis] * looks[3 * r + axis]
            apart_ns = max(abs(read_ns[n] - time_ns[r]), dwell_ns[r] // 2)
            if cosine >= least_cosine and apart_ns <= nearest_ns:
                if apart_ns < nearest_ns:
                    nearest_ns, count, wet, total, total_error = apart_ns, 0, False, 0.0, 0.0
                # Its errors are mostly of calibration, so averaging does not lessen them.
                total, total_error = total + liquid[n], total_error + error[n]
                count, wet = count + 1, wet or rainy[n]
        if count:
            flags[r] = _RAINY if wet else 0
            if not wet:
                out[0, r], out[1, r] = total / count, total_error / count
    return out, flags
