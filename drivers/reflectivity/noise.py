"""Finds the gates that a file gives as numbers although they hold no echo."""

from dataclasses import dataclass

import numpy as np

LOWEST_DBZ, HIGHEST_DBZ = -95.0, 120.0  # beyond these are codes, such as an undeclared −9999
_NEXRAD_FLOOR_DBZ = -33.0  # its next code, half a decibel up, means range folding
_LINEAR_CODES = -99, -999, -9999
_MIN_NEGATIVE = 30
_RANGE_BANDS = 16
_THRESHOLD_SIGMAS = 4  # passes 3 in 100,000 gates of Gaussian noise
# Averaged noise is steadier than this. What is left once it has been subtracted is not.
_UNSUBTRACTED_SPREAD_DB = 1.0


@dataclass(frozen=True)
class Noise:
    """Receiver noise that a file shows as reflectivity, at a range of 1 km."""

    threshold_dbz: float
    unsubtracted: float  # mm⁶ m⁻³ that every echo still includes


def range_correction_db(range_m: np.ndarray) -> np.ndarray:
    return 20 * np.log10(np.maximum(range_m, 1) / 1e3)


def find_floor(dbz: np.ndarray) -> float:
    """The reflectivity at or under which a value means "no echo": the lowest, if it piles up."""
    levels, counts = np.unique(dbz[(dbz > LOWEST_DBZ) & (dbz < HIGHEST_DBZ)], return_counts=True)
    if not len(levels) or counts[0] < max(2, 0.005 * counts.sum()):
        return LOWEST_DBZ
    if levels[0] == _NEXRAD_FLOOR_DBZ:
        return _NEXRAD_FLOOR_DBZ + 0.5
    stands_out = len(levels) > 10 and counts[0] > 10 * np.median(counts[1:10])
    is_floor = levels[0] <= -30 or (levels[0] <= 0 and stands_out)
    return float(levels[0]) if is_floor else LOWEST_DBZ


def find_noise(dbz: np.ndarray, range_m: np.ndarray) -> Noise | None:
    """Unmasked noise in (ray, gate) values: their lower edge rises as the square of range.

    A file with gaps has been masked already, and its lower edge is echo at the threshold.
    """
    if np.isnan(dbz).mean() > 0.05 or len(range_m) < 2 * _RANGE_BANDS:
        return None
    correction_db = range_correction_db(range_m)
    bands = [
        (np.median(correction_db[gates]), values[np.isfinite(values)])
        for gates in np.array_split(np.arange(len(range_m)), _RANGE_BANDS)
        if np.isfinite(values := dbz[:, gates] - correction_db[gates]).any()
    ]
    edge_db = np.array([np.percentile(values, 10) for _, values in bands])
    quiet = _level_bands(edge_db, np.array([correction for correction, _ in bands]))
    if not len(quiet) or edge_db.min() > 0:  # no weather radar is that deaf
        return None

    # Echo only adds, so the spread is measured on the low side, with echo clipped away.
    values = np.concatenate([bands[band][1] for band in quiet])
    threshold_db = edge_db.min() + 6
    for _ in range(5):
        low_db, level_db = np.percentile(values[values <= threshold_db], [15.87, 50])
        threshold_db = level_db + max(_THRESHOLD_SIGMAS * (level_db - low_db), 0.1)
    steady = level_db - low_db < _UNSUBTRACTED_SPREAD_DB
    return Noise(float(threshold_db), float(10 ** (level_db / 10)) if steady else 0.0)


def find_residue(linear: np.ndarray, range_m: np.ndarray) -> Noise | None:
    """What subtracting the noise has left in unmasked linear values: the negative half shows it."""
    at_1_km = linear / 10 ** (range_correction_db(range_m) / 10)
    negative = (linear < 0) & ~np.isin(linear, _LINEAR_CODES)
    if negative.sum() < max(_MIN_NEGATIVE, 0.02 * np.isfinite(linear).sum()):
        return None
    if np.ptp(linear[negative]) == 0:  # some other code
        return None
    sigma = np.percentile(-at_1_km[negative], 68.27)
    return Noise(float(10 * np.log10(_THRESHOLD_SIGMAS * sigma)), 0.0)


def _level_bands(edge_db: np.ndarray, correction_db: np.ndarray) -> np.ndarray:
    """The lowest bands, if they are more level than echo with any steady dB/km could be.

    Where such echo runs tangent to the range correction, it still departs by 0.0144 span².
    """
    order = np.argsort(edge_db)
    for count in range(len(order), 2, -1):
        span_db = np.ptp(correction_db[order[:count]])
        if span_db >= 3 and np.ptp(edge_db[order[:count]]) < min(1, 0.01 * span_db**2):
            return order[:count]
    return order[:0]
