"""Fits every prior to each stretch of each ray, and weights the fits by their likelihood."""

from typing import Annotated

import numpy as np

from dualwave.processor.attenuation.guided.guide import (
    DBZ,
    FROZEN,
    PRESENCE,
    RATIO,
    UNSEEN,
    VARIANCE,
)
from dualwave.processor.attenuation.guided.kalman import (
    DB_KM,
    DOUBT,
    GUIDE,
    MODEL_ROWS,
    PATH_DB,
    SIZE,
    SPREAD,
    STATES,
    TRACE_ROWS,
    run_filter,
    run_smoother,
)
from dualwave.processor.attenuation.guided.priors import (
    COLUMNS,
    ERROR,
    FREE,
    LENGTH_KM,
    MEAN,
    MOST_PRIORS,
    WANDER,
    WEIGHT,
    cloud_priors,
    draw,
    rain_priors,
    rough_fit,
    usual_rain_db_km,
)
from dualwave.processor.attenuation.guided.stretches import layer_end, liquid_extent, measured_span
from dualwave.processor.compile.jit import Grid, Layout, helper, kernel

_UNKNOWN_DB2 = 1e4  # the variance of the ratio's offset
_NEGLIGIBLE = 5.0  # in log-likelihood
_TEXTURE = 0.05  # of rain's attenuation: an error too fine for the wander to hold
# Unlikely shapes give a cloud's mixture long tails, so its standard deviation overstates the usual
# miss. This share of it holds 95 % of gates within two errors, in simulated layers of four shapes.
_CLOUD_CORE = 0.83
_FITTED_GATES = 1500  # times priors drawn, in a ray of cloud; this bounds its cost
_UNSEEN_SHARE = 0.7
_UNDETECTED = 0.02  # dB/km or g m⁻³, where there is no liquid echo
_SUPERCOOLED_G_M3 = 0.15
# Rain, then cloud: how far free attenuation and non-Rayleigh scattering are correlated, and the
# strongest echo to assume of a radar that has no calibration.
_FREE_KM, _MIE_KM, _USUAL_DBZ = (2.5, 0.12), (1.5, 0.3), (45.0, -15.0)


@kernel
def fit_rays(
    guides: Annotated[np.ndarray, Layout(np.float64, 3)],
    unit: Grid,
    height_m: Grid,
    earlier: Annotated[np.ndarray, Layout(np.float32, 3)],
    known: Grid,
    cloud: bool,
    calibrated: bool,
    gate_km: float,
    over_x_band: float,
) -> np.ndarray:
    """Attenuation, its error, the two-way path and its error, each as (ray, gate).

    `unit` is the attenuation of a unit of scale. It and `height_m` have one row, or one a ray.
    `known` says how much more each ray's whole path is than in the `earlier` result, in dB, and the
    variance of that. Where it is NaN, `earlier` is not read.
    """
    out = np.full((4, len(guides), guides.shape[2]), np.nan, np.float32)
    chosen = np.empty((MOST_PRIORS, COLUMNS))
    for r in range(len(guides)):
        first, last = measured_span(guides[r])
        draws = min(max(_FITTED_GATES // max(last - first, 1), 2), 24)
        level, path_db, path_variance = (0.0, _UNKNOWN_DB2), 0.0, 0.0
        while first < last:
            end = layer_end(guides[r], first, last) if cloud else last
            guide, units = guides[r, :, first:end].copy(), unit[min(r, len(unit) - 1), first:end]
            heights_m = height_m[min(r, len(height_m) - 1), first:end]
            rise_km = (heights_m[-1] - heights_m[0]) / (1e3 * max(end - first - 1, 1))
            extent, steps_km = liquid_extent(guide, rise_km >= 0), (gate_km, abs(rise_km))
            dbz = extent[2] if calibrated else _USUAL_DBZ[int(cloud)]
            if cloud:
                count = cloud_priors(guide, units, extent, dbz, steps_km, draws, chosen)
            else:
                count = rain_priors(dbz, over_x_band, chosen)

            model = _model(guide, units, dbz - extent[2], over_x_band, cloud)
            if known[0, r] + known[1, r] > -np.inf:  # the other stretches' doubt adds to its own
                model[RATIO, -1], model[VARIANCE, -1] = known[0, r], known[1, r]
                for g in range(first, end):
                    model[RATIO, -1] += 2 * gate_km * earlier[0, r, g]
                before = earlier[3, r, first - 1] ** 2 if path_variance else 0.0
                after = earlier[3, r, last - 1] ** 2 - earlier[3, r, end - 1] ** 2
                model[VARIANCE, -1] += before + max(after, 0.0)
            mixed = _mix(chosen[:count], guide, units, extent, model, level, gate_km, cloud)
            for g in range(end - first):
                db_km, variance = mixed[DB_KM, g], mixed[DB_KM + 1, g]
                variance = (
                    _CLOUD_CORE**2 * variance if cloud else variance + (_TEXTURE * db_km) ** 2
                )
                out[0, r, first + g], out[1, r, first + g] = db_km, np.sqrt(variance)
                out[2, r, first + g] = path_db + mixed[PATH_DB, g]
                out[3, r, first + g] = np.sqrt(path_variance + mixed[PATH_DB + 1, g])
            first, level, path_db = end, (mixed[0, -1], mixed[1, -1]), path_db + mixed[PATH_DB, -1]
            path_variance += mixed[PATH_DB + 1, -1]
    return out


@helper
def _model(
    guide: np.ndarray, units: np.ndarray, shift_db: float, over_x_band: float, cloud: bool
) -> np.ndarray:
    """What every prior shares: the ratio, unseen water, and how far particle size moves the ratio.

    At X band that sets in near 34 dBZ and reaches ±2 dB at 50. It sets in near 23 dBZ at Ka band
    and −2 at W, and grows faster. Its sign and size are left to the data.
    """
    model = np.zeros((MODEL_ROWS, guide.shape[1] + 1))
    model[VARIANCE, -1] = np.inf
    onset_dbz, growth = max(38 - 4 * over_x_band, -10.0), over_x_band**0.6
    for g in range(guide.shape[1]):
        beyond = (guide[DBZ, g] + shift_db - onset_dbz) * growth / 5
        size = min(np.log1p(np.exp(min(beyond, 50.0))) * 5 / 16, 1.5 * growth)
        frozen = guide[FROZEN, g]
        model[RATIO, g], model[VARIANCE, g] = guide[RATIO, g], guide[VARIANCE, g] + frozen
        model[SIZE, g] = 2 * size * (1 - frozen)
        model[DOUBT, g] = 0.6 * size / np.sqrt(growth) + 3 * frozen + (0 if cloud else 0.1)
        hidden = _UNDETECTED * units[g]
        if frozen:  # ice can hide supercooled cloud, or be rain at a misjudged temperature
            as_rain = usual_rain_db_km(guide[DBZ, g] + shift_db, over_x_band)
            hidden += _SUPERCOOLED_G_M3 * units[g] if cloud else as_rain
        model[SPREAD, g] = hidden * (1 - guide[PRESENCE, g])
    return model


@helper
def _mix(
    chosen: np.ndarray,
    guide: np.ndarray,
    units: np.ndarray,
    extent: tuple,
    model: np.ndarray,
    level: tuple,
    gate_km: float,
    cloud: bool,
) -> np.ndarray:
    """A fit that is the mean of all, with their spread in its variances.

    `level` is the ratio before the stretch, less scattering, and its variance. The fit's last
    column has those after it, and then the whole path.
    """
    gates, hidden = len(units), model[SPREAD].copy()
    trace = np.empty((gates + 1, TRACE_ROWS, STATES))
    fit, mixed = np.empty((4, gates + 1)), np.zeros((4, gates + 1))
    mean, error = rough_fit(guide[PRESENCE], guide, gate_km)
    mean_db_km, best, total = np.hypot(mean, min(error, 1.0)), -np.inf, 0.0
    for prior in chosen:
        shape = model[GUIDE, :gates]
        draw(prior, guide, units, extent, shape)
        scale = _likely_scale(prior, *rough_fit(shape, guide, gate_km))
        for g in range(gates):
            free = hidden[g] + prior[FREE] * mean_db_km * guide[PRESENCE, g]
            model[SPREAD, g] = free + _UNSEEN_SHARE * guide[UNSEEN, g] * scale * shape[g]

        wander = (prior[WANDER] * scale) ** 2
        start = level[0], level[1], prior[MEAN], prior[ERROR] ** 2, wander
        decay = (
            np.exp(-gate_km / prior[LENGTH_KM]),
            np.exp(-gate_km / min(prior[LENGTH_KM], _FREE_KM[int(cloud)])),
            np.exp(-gate_km / _MIE_KM[int(cloud)]),
        )
        odds, after, after_variance = run_filter(model, start, decay, gate_km, trace, fit)
        odds += np.log(prior[WEIGHT])
        if odds > best - _NEGLIGIBLE:
            run_smoother(model, decay, gate_km, trace, fit)
            fit[0, gates], fit[1, gates] = after, after_variance
            total, best = total * np.exp(min(best - odds, 0)), max(best, odds)
            weight = np.exp(odds - best)
            total += weight
            _blend(mixed, fit, weight / total)
    return mixed


@helper
def _likely_scale(prior: np.ndarray, fitted: float, error: float) -> float:
    """The scale's root mean square, given the rough fit. The wander is a share of this."""
    prior_weight, weight = 1 / prior[ERROR] ** 2, 1 / error**2
    mean = (prior[MEAN] * prior_weight + fitted * weight) / (prior_weight + weight)
    return np.sqrt(mean**2 + 1 / (prior_weight + weight))


@helper
def _blend(mixed: np.ndarray, fit: np.ndarray, share: float) -> None:
    """Rows are means and variances in turn."""
    for row in (DB_KM, PATH_DB):
        for g in range(mixed.shape[1]):
            apart = fit[row, g] - mixed[row, g]
            mixed[row, g] += share * apart
            spread = (1 - share) * (mixed[row + 1, g] + share * apart * apart)
            mixed[row + 1, g] = spread + share * max(fit[row + 1, g], 0)
