"""Ways in which the attenuation might lie along one stretch of the beam.

A prior's shape is an envelope times a power of the reflectivity, and at most 1. Its scale is in
dB/km for rain, and in g m⁻³ for cloud. The ratio fixes that scale, and reflectivity does not.
"""

import numpy as np

from dualwave.processor.attenuation.guided.guide import DBZ, PRESENCE, RATIO, VARIANCE
from dualwave.processor.compile.fastmath import DB_PER_NEPER, exp
from dualwave.processor.compile.jit import helper

# A prior's columns. The scale has a MEAN and an ERROR, and about it a WANDER, as a share, that is
# correlated over LENGTH_KM. FREE is attenuation with no shape, as a share of the stretch's mean.
# The envelope climbs over RISE and drops over FALL, as shares of the way from BASE to the top.
WEIGHT, POWER, WANDER, LENGTH_KM, FREE, RISE, FALL, BASE, MEAN, ERROR = range(10)
COLUMNS, MOST_PRIORS = 10, 40

_RAIN = np.array([
    (0.60, 0.8, 0.25, 4.0, 0.0),  # A ∝ Z^0.8, with the scatter of measured drop spectra
    (0.12, 0.65, 0.4, 4.0, 0.0),  # small drops, or a higher frequency
    (0.08, 0.8, 0.25, 4.0, 0.8),  # cloud water hides under the rain
    (0.04, 0.8, 0.4, 1.0, 3.0),
    (0.08, 0.3, 0.6, 3.0, 0.0),
    (0.06, 0.0, 0.2, 10.0, 0.0),  # reflectivity says nothing
    (0.02, 0.0, 1.5, 2.0, 0.0),
])  # fmt: skip
_MOST_OF_USUAL = 4.0  # the scale's error, over the usual attenuation at that dBZ

_CLOUD = np.array([
    (1.00, 0.5, 0.07, 0.12, 0.0, 0.0, 0.0),  # Z ∝ M², as with no drizzle
    (0.03, 0.0, 1.0, 0.1, 0.0, 0.0, 0.0),  # no shape at all
    # Layers under drizzle, each tried at every base:
    (0.38, 0.0, 0.12, 0.12, 0.0, 0.85, 0.15),  # adiabatic, with dry air mixed into the top
    (0.15, 0.0, 0.12, 0.12, 0.0, 0.5, 0.5),
    (0.12, 0.0, 0.12, 0.12, 0.0, 0.15, 0.85),
    (0.12, 0.0, 0.12, 0.12, 0.0, 0.2, 0.2),
    (0.23, 0.7, 0.12, 0.12, 0.0, 1.0, 0.0),  # the drizzle fades upwards into the cloud's own echo
])  # fmt: skip
_WHOLE, _BASES = 2, 20  # the priors that span the echo; the bases tried for the others
_SHAPES = _WHOLE + (len(_CLOUD) - _WHOLE) * _BASES
_LUMPY, _LUMPY_WANDER = 0.15, 0.6  # the share of layers that keep only roughly to their shape
_DRIZZLE_DBZ, _DRIZZLE_WIDTH_DB = -12.0, 2.5  # about where drizzle takes over the echo
_ADIABATIC_G_M3_KM = 0.6 * 2.0  # layers hold about 0.6 of the adiabatic 2 g m⁻³ a kilometre
_DEEP_G_M3 = 0.6  # and deep ones rain out
# A cloud's scale is about the adiabatic one, or anything, or next to nothing. The columns are
# its chance, its mean and error over the adiabatic scale, and more error in g m⁻³.
_SCALES = np.array([(0.78, 1.0, 0.3, 0.01), (0.14, 0.0, 0.0, 1.0), (0.08, 0.0, 0.0, 0.05)])


@helper
def draw(
    prior: np.ndarray, guide: np.ndarray, unit: np.ndarray, extent: tuple, out: np.ndarray
) -> float:
    """Fills `out` with the attenuation at a scale of 1, and returns the sum of the shape."""
    _, top, strongest_dbz = extent
    per_db, per_gate = np.float32(prior[POWER] / DB_PER_NEPER), 1 / (top - prior[BASE])
    base, rise, fall, total = prior[BASE], 1 / prior[RISE], 1 / prior[FALL], 0.0
    dbz, presence = guide[DBZ], guide[PRESENCE]
    for g in range(len(out)):
        up = (np.int32(g) - base) * per_gate  # AVX2 cannot convert a vector of int64
        envelope = max(min(up * rise, (1 - up) * fall, 1.0), 0.0) if rise < np.inf else 1.0
        out[g] = envelope * presence[g]
    if per_db:
        for g in range(len(out)):
            out[g] *= exp(per_db * np.float32(min(dbz[g] - strongest_dbz, 0.0)))
    for g in range(len(out)):
        total, out[g] = total + out[g], out[g] * unit[g]
    return total


@helper
def rough_fit(db_km: np.ndarray, guide: np.ndarray, gate_km: float) -> tuple[float, float]:
    """What `db_km` must be multiplied by to fit the ratio by least squares, and its error."""
    path = w = x = y = xx = xy = 1e-30
    for g in range(len(db_km)):
        weight, middle = 1 / guide[VARIANCE, g], path + gate_km * db_km[g]
        path += 2 * gate_km * db_km[g]
        w, x, y = w + weight, x + weight * middle, y + weight * guide[RATIO, g]
        xx, xy = xx + weight * middle * middle, xy + weight * middle * guide[RATIO, g]
    spread = max(xx - x * x / w, 1e-12)
    return (xy - x * y / w) / spread, 1 / np.sqrt(spread)


@helper
def usual_rain_db_km(dbz: float, over_x_band: float) -> float:
    """Good to a factor of two from C band to Ka, which is enough to set the width of a prior."""
    return 1e-4 * over_x_band**2.4 * 10 ** (0.08 * dbz)


@helper
def rain_priors(strongest_dbz: float, over_x_band: float, priors: np.ndarray) -> int:
    """Fills `priors`, and counts them."""
    usual_db_km = usual_rain_db_km(strongest_dbz, over_x_band)
    for n in range(len(_RAIN)):
        _copy(_RAIN[n], priors[n])
        shaped = priors[n, POWER] > 0.5
        priors[n, ERROR] = _MOST_OF_USUAL * usual_db_km if shaped else 2 * over_x_band
    return len(_RAIN)


@helper
def cloud_priors(
    guide: np.ndarray,
    unit: np.ndarray,
    extent: tuple,
    strongest_dbz: float,
    steps_km: tuple,
    draws: int,
    priors: np.ndarray,
) -> int:
    """Fills `priors`, and counts them. `steps_km` is a gate's length and its rise.

    Under drizzle the cloud's base is unknown, so there are too many layers to fit them all. A
    rough fit of each says which are worth it, and those stand for the rest (importance sampling).
    """
    (bottom, top, _), (gate_km, rise_km), kinds = extent, steps_km, len(_SCALES)
    every, odds = np.empty((kinds * _SHAPES, COLUMNS)), np.empty(kinds * _SHAPES)
    prior, db_km, surest, count = np.empty(COLUMNS), np.empty(len(unit)), 1.0, 0
    for n in range(_SHAPES):
        layer, base = divmod(n - _WHOLE, _BASES) if n >= _WHOLE else (n - _WHOLE, 0)
        _copy(_CLOUD[_WHOLE + layer], prior)
        prior[BASE] = bottom + (top - bottom) * 0.88 * base / (_BASES - 1)
        drizzle_odds = np.exp((strongest_dbz - _DRIZZLE_DBZ) / _DRIZZLE_WIDTH_DB)
        prior[WEIGHT] *= 1 / _BASES if n >= _WHOLE else 1 if n else 0.06 + 8 / (1 + drizzle_odds)
        gates, depth = max(draw(prior, guide, unit, extent, db_km), 1e-3), abs(top - prior[BASE])
        adiabatic = min(_ADIABATIC_G_M3_KM * depth * rise_km / 2, _DEEP_G_M3) * depth / gates
        scale, error = rough_fit(db_km, guide, gate_km)
        surest = max(surest, (scale / error) ** 2)
        for kind in range(kinds):
            row, (chance, mean, share, more) = kind * _SHAPES + n, _SCALES[kind]
            _copy(prior, every[row])
            every[row, WEIGHT] *= chance
            every[row, MEAN], every[row, ERROR] = adiabatic * mean, adiabatic * share + more
            variance = every[row, ERROR] ** 2 + error**2
            misfit = (scale - every[row, MEAN]) ** 2 / variance + np.log(variance / error**2)
            odds[row] = ((scale / error) ** 2 - misfit) / 2
            if n < _WHOLE:  # always fitted
                _copy(every[row], priors[count])
                odds[row], count = -np.inf, count + 1

    for lumpy in (False, True):
        # A rough fit is too sure of itself where the wander outweighs the noise.
        temper, before = 1 + surest * (0.02 if lumpy else 0.002), count
        count = _sample(every, odds, temper, draws // 3 + 1 if lumpy else draws, priors, count)
        for n in range(before, count):
            priors[n, WEIGHT] *= _LUMPY if lumpy else 1 - _LUMPY
            priors[n, WANDER] = _LUMPY_WANDER if lumpy else priors[n, WANDER]
    return count


@helper
def _sample(
    every: np.ndarray, odds: np.ndarray, temper: float, draws: int, priors: np.ndarray, count: int
) -> int:
    """Adds evenly spaced draws to `priors`, each weighted to stand for those passed over."""
    best, total, chance, place = -np.inf, 0.0, np.empty(len(odds)), 0.5
    for n in range(len(odds)):
        best = max(best, odds[n])
    for n in range(len(odds)):
        chance[n] = every[n, WEIGHT] * np.exp((odds[n] - best) / temper)
        total += chance[n]
    for n in range(len(odds)):
        expected = draws * chance[n] / total
        if np.floor(place + expected) > np.floor(place) and count < len(priors):
            _copy(every[n], priors[count])
            priors[count, WEIGHT] /= min(expected, 1)
            count += 1
        place += expected
    return count


@helper
def _copy(row: np.ndarray, prior: np.ndarray) -> None:
    for column in range(COLUMNS):
        prior[column] = row[column] if column < len(row) else 0
