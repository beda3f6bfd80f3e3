"""A Kalman filter and smoother for one prior, in Bryson and Frazier's form, which inverts nothing.

    attenuation = guide × (scale + wander) + spread × free
    ratio       = offset + 2 ∫ attenuation + size × mie + doubt × mie_wander + noise

`offset`, `scale` and `mie` are unknown constants. The other three are first-order Markov along the
beam, and `free` and `mie_wander` have unit variance. A model's last column is no gate. Its ratio is
a measurement of the whole path, such as a radiometer's, and so has no offset.
"""

import numpy as np

from dualwave.processor.attenuation.guided.guide import RATIO, VARIANCE
from dualwave.processor.compile.jit import helper

# A model has a column for each gate. Its rows are RATIO and VARIANCE, and these.
GUIDE, SPREAD, SIZE, DOUBT = range(2, 6)
MODEL_ROWS = 6
# The rows of a fit.
DB_KM, DB_KM_VARIANCE, PATH_DB, PATH_VARIANCE = range(4)

STATES = 7
_OFFSET, _PATH, _SCALE, _WANDER, _FREE, _MIE, _MIE_WANDER = range(STATES)
# What the filter leaves for the smoother at each gate: the state's covariance with the
# attenuation, the path and the ratio; then the innovation over its variance, and 1 over that.
_WITH_DB_KM, _WITH_PATH, _WITH_RATIO, _INNOVATION = range(4)
TRACE_ROWS = 4


@helper
def run_filter(
    model: np.ndarray,
    start: tuple,
    decay: tuple,
    gate_km: float,
    trace: np.ndarray,
    fit: np.ndarray,
) -> tuple[float, float, float]:
    """Returns the log-likelihood, and the offset plus the whole path, with its variance.

    `start` is the offset's mean and variance, the scale's, and the wander's variance. `decay` is
    the correlation of each Markov state from one gate to the next.
    """
    x, P, kept = np.zeros(STATES), np.zeros((STATES, STATES)), np.ones(STATES)
    x[_OFFSET], P[_OFFSET, _OFFSET], x[_SCALE], P[_SCALE, _SCALE], P[_WANDER, _WANDER] = start
    P[_FREE, _FREE] = P[_MIE, _MIE] = P[_MIE_WANDER, _MIE_WANDER] = 1
    kept[_WANDER], kept[_FREE], kept[_MIE_WANDER] = decay
    misfit, spread, exponent = 0.0, 1.0, 0.0
    for g in range(model.shape[1]):
        guide, free = model[GUIDE, g], model[SPREAD, g]
        size, doubt = model[SIZE, g], model[DOUBT, g]
        for i in range(STATES):
            a = guide * (P[_SCALE, i] + P[_WANDER, i]) + free * P[_FREE, i]
            path = P[_PATH, i] + gate_km * a
            trace[g, _WITH_DB_KM, i], trace[g, _WITH_PATH, i] = a, path
            offset = P[_OFFSET, i] if g + 1 < model.shape[1] else 0.0
            trace[g, _WITH_RATIO, i] = offset + path + size * P[_MIE, i] + doubt * P[_MIE_WANDER, i]
        a, path, y = trace[g, _WITH_DB_KM], trace[g, _WITH_PATH], trace[g, _WITH_RATIO]
        fit[DB_KM, g], fit[DB_KM_VARIANCE, g] = _db_km(x, model, g), _db_km(a, model, g)
        fit[PATH_DB, g] = x[_PATH] + gate_km * fit[DB_KM, g]
        fit[PATH_VARIANCE, g] = path[_PATH] + gate_km * _db_km(path, model, g)

        variance = _ratio(y, model, g, gate_km) + model[VARIANCE, g]
        weight = 1 / variance
        innovation = model[RATIO, g] - _ratio(x, model, g, gate_km)
        trace[g, _INNOVATION, 0], trace[g, _INNOVATION, 1] = innovation * weight, weight
        if weight:
            misfit, spread = misfit + innovation * innovation * weight, spread * variance
            if not 1e-100 < spread < 1e100:  # a logarithm at each gate would double the cost
                spread, exponent = 1.0, exponent + np.log(spread)

        # Take in this gate's ratio, add its attenuation to the path, and move on to the next.
        for i in range(STATES):
            x[i] += y[i] * innovation * weight
        x[_PATH] += 2 * gate_km * _db_km(x, model, g)
        shared, step = _db_km(y, model, g) * weight, 2 * gate_km
        for i in range(STATES):
            x[i] *= kept[i]
            for j in range(i + 1):
                P[i, j] = P[j, i] = (P[i, j] - y[i] * weight * y[j]) * kept[i] * kept[j]
        for i in range(STATES):
            added = step * (a[i] - shared * y[i]) * kept[i]
            P[_PATH, i] += added
            P[i, _PATH] += added
        P[_PATH, _PATH] += step * step * (fit[DB_KM_VARIANCE, g] - shared * _db_km(y, model, g))
        P[_WANDER, _WANDER] += start[4] * (1 - decay[0] ** 2)
        P[_FREE, _FREE] += 1 - decay[1] ** 2
        P[_MIE_WANDER, _MIE_WANDER] += 1 - decay[2] ** 2
    level_variance = P[_OFFSET, _OFFSET] + 2 * P[_OFFSET, _PATH] + P[_PATH, _PATH]
    return -(misfit + exponent + np.log(spread)) / 2, x[_OFFSET] + x[_PATH], level_variance


@helper
def run_smoother(
    model: np.ndarray, decay: tuple, gate_km: float, trace: np.ndarray, fit: np.ndarray
) -> None:
    """Corrects the filter's `fit` at each gate by the ratio there and beyond."""
    r, N, kept = np.zeros(STATES), np.zeros((STATES, STATES)), np.ones(STATES)
    kept[_WANDER], kept[_FREE], kept[_MIE_WANDER] = decay
    into_path, into_ratio, row = np.zeros(STATES), np.zeros(STATES), np.empty(STATES)
    for g in range(model.shape[1] - 1, -1, -1):
        into_path[_SCALE] = into_path[_WANDER] = 2 * gate_km * model[GUIDE, g]
        into_path[_FREE] = 2 * gate_km * model[SPREAD, g]
        for i in range(STATES):
            into_ratio[i] = into_path[i] / 2
            row[i] = N[_PATH, i] * kept[i] + N[_PATH, _PATH] * into_path[i] / 2
        into_ratio[_OFFSET], into_ratio[_PATH] = g + 1 < model.shape[1], 1
        into_ratio[_MIE], into_ratio[_MIE_WANDER] = model[SIZE, g], model[DOUBT, g]
        for i in range(STATES):
            r[i] = r[i] * kept[i] + r[_PATH] * into_path[i]
            for j in range(i + 1):
                N[i, j] = N[j, i] = (
                    N[i, j] * kept[i] * kept[j] + into_path[i] * row[j] + row[i] * into_path[j]
                )

        y, weight = trace[g, _WITH_RATIO], trace[g, _INNOVATION, 1]
        news, news_variance = trace[g, _INNOVATION, 0], weight
        for i in range(STATES):
            row[i] = weight * _dot(N[i], y)
            news, news_variance = (
                news - weight * y[i] * r[i],
                news_variance + weight * y[i] * row[i],
            )
        for i in range(STATES):
            r[i] += into_ratio[i] * news
            row[i] -= into_ratio[i] * news_variance / 2
        for i in range(STATES):
            for j in range(i + 1):
                N[i, j] = N[j, i] = N[i, j] - (into_ratio[i] * row[j] + row[i] * into_ratio[j])

        for which, value in (_WITH_DB_KM, DB_KM), (_WITH_PATH, PATH_DB):
            covariance = trace[g, which]
            fit[value, g] += _dot(covariance, r)
            fit[value + 1, g] -= _quadratic(N, covariance)


@helper
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    return (a[0] * b[0] + a[1] * b[1] + a[2] * b[2]) + (
        a[3] * b[3] + a[4] * b[4] + a[5] * b[5] + a[6] * b[6]
    )


@helper
def _quadratic(N: np.ndarray, a: np.ndarray) -> float:
    """aᵀ N a, from half of a symmetric N."""
    total = 0.0
    for i in range(STATES):
        half = N[i, i] * a[i] / 2
        for j in range(i):
            half += N[i, j] * a[j]
        total += a[i] * half
    return 2 * total


@helper
def _db_km(x: np.ndarray, model: np.ndarray, g: int) -> float:
    return model[GUIDE, g] * (x[_SCALE] + x[_WANDER]) + model[SPREAD, g] * x[_FREE]


@helper
def _ratio(x: np.ndarray, model: np.ndarray, g: int, gate_km: float) -> float:
    scattering = model[SIZE, g] * x[_MIE] + model[DOUBT, g] * x[_MIE_WANDER]
    offset = x[_OFFSET] if g + 1 < model.shape[1] else 0.0
    return offset + x[_PATH] + gate_km * _db_km(x, model, g) + scattering
