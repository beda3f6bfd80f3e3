"""A Kalman filter and smoother along the beam, for one prior.

The state-space model is our own:

    attenuation = shape × (scale + wander) + free_error × free
    DWR         = offset + 2 ∫ attenuation + mie_db × mie + mie_error_db × mie_wander + noise

`scale` and `mie` are unknown constants. So is `offset`, except that it may step just before a gate.
`wander`, `free` and `mie_wander` are first-order Markov processes in range, the last two with unit
variance. The `mie` terms stand for non-Rayleigh scattering. The smoother is in Bryson and Frazier's
form, which inverts no matrix.

A model has a column for each gate and one more. The DWR in that last column is a measurement of
the whole PIA, such as a radiometer gives, and so has no offset.
"""

from typing import NamedTuple

import numpy as np

from dualwave.processor.attenuation.guided.guide import DWR, VARIANCE
from dualwave.processor.compile.jit import helper

# The rows of a model are DWR, VARIANCE and these coefficients of the equations above.
SHAPE, FREE_ERROR, MIE_DB, MIE_ERROR_DB = range(2, 6)
STEP_VARIANCE = 6  # of the step in the offset, in dB²
MODEL_ROWS = 7

# The rows of a fit. Each variance follows its mean.
DB_KM, DB_KM_VARIANCE, PIA_DB, PIA_VARIANCE = range(4)
FIT_ROWS = 4

STATES = 7
_OFFSET, _PIA, _SCALE, _WANDER, _FREE, _MIE, _MIE_WANDER = range(STATES)

# The filter leaves a trace for the smoother, shaped (gate, TRACE_ROWS, STATES). Three rows hold the
# state's covariance with the attenuation, the PIA and the DWR. The fourth holds two numbers.
_WITH_DB_KM, _WITH_PIA, _WITH_DWR, _INNOVATION = range(4)
_WEIGHTED, _WEIGHT = range(2)  # the innovation over its variance, and 1 over its variance
TRACE_ROWS = 4


class InitialState(NamedTuple):
    """The prior at the first gate."""

    offset_db: float
    offset_variance: float
    scale: float
    scale_variance: float
    wander_variance: float


class Correlations(NamedTuple):
    """The correlation of each Markov state from one gate to the next."""

    wander: float
    free: float
    mie_wander: float


class FilterResult(NamedTuple):
    """The prior's log-likelihood, and the offset plus the PIA beyond the last gate."""

    log_likelihood: float
    level_db: float
    level_variance: float


@helper
def run_filter(
    model: np.ndarray,
    initial: InitialState,
    correlations: Correlations,
    gate_km: float,
    trace: np.ndarray,
    fit: np.ndarray,
) -> FilterResult:
    """Runs the Kalman filter outwards along the beam.

    Args:
        model: The measurements and coefficients, shape (MODEL_ROWS, column).
        initial: The prior at the first gate.
        correlations: Of the Markov states.
        gate_km: Gate spacing.
        trace: Filled for `run_smoother`, shape (column, TRACE_ROWS, STATES).
        fit: Filled with each gate's prediction from the nearer gates, shape (FIT_ROWS, column).
    """
    state = np.zeros(STATES)
    state[_OFFSET] = initial.offset_db
    state[_SCALE] = initial.scale
    P = np.zeros((STATES, STATES))  # the state's covariance
    P[_OFFSET, _OFFSET] = initial.offset_variance
    P[_SCALE, _SCALE] = initial.scale_variance
    P[_WANDER, _WANDER] = initial.wander_variance
    for i in (_FREE, _MIE, _MIE_WANDER):
        P[i, i] = 1
    decay = _decay(correlations)
    two_way_km = 2 * gate_km

    chi_squared = 0.0
    determinant = 1.0  # the product of the innovations' variances
    log_determinant = 0.0  # what has been moved out of that product to keep it in range
    for g in range(model.shape[1]):
        P[_OFFSET, _OFFSET] += model[STEP_VARIANCE, g]

        # Predict the attenuation, the PIA and the DWR at the centre of this gate.
        shape = model[SHAPE, g]
        free_error = model[FREE_ERROR, g]
        mie_db = model[MIE_DB, g]
        mie_error_db = model[MIE_ERROR_DB, g]
        for i in range(STATES):
            db_km = shape * (P[_SCALE, i] + P[_WANDER, i]) + free_error * P[_FREE, i]
            pia = P[_PIA, i] + gate_km * db_km
            offset = P[_OFFSET, i] if g + 1 < model.shape[1] else 0.0
            dwr = offset + pia + mie_db * P[_MIE, i] + mie_error_db * P[_MIE_WANDER, i]
            trace[g, _WITH_DB_KM, i] = db_km
            trace[g, _WITH_PIA, i] = pia
            trace[g, _WITH_DWR, i] = dwr
        with_db_km = trace[g, _WITH_DB_KM]
        with_pia = trace[g, _WITH_PIA]
        with_dwr = trace[g, _WITH_DWR]
        fit[DB_KM, g] = _db_km(state, model, g)
        fit[DB_KM_VARIANCE, g] = _db_km(with_db_km, model, g)
        fit[PIA_DB, g] = state[_PIA] + gate_km * fit[DB_KM, g]
        fit[PIA_VARIANCE, g] = with_pia[_PIA] + gate_km * _db_km(with_pia, model, g)

        # Compare with the measured DWR. A gate that is left out has a weight of zero.
        variance = _dwr(with_dwr, model, g, gate_km) + model[VARIANCE, g]
        weight = 1 / variance
        innovation = model[DWR, g] - _dwr(state, model, g, gate_km)
        trace[g, _INNOVATION, _WEIGHTED] = innovation * weight
        trace[g, _INNOVATION, _WEIGHT] = weight
        if weight:
            chi_squared += innovation * innovation * weight
            determinant *= variance
            if not 1e-100 < determinant < 1e100:  # a logarithm at each gate would double the cost
                log_determinant += np.log(determinant)
                determinant = 1.0

        # Update the state, add this gate's attenuation to the PIA, and step to the next gate.
        for i in range(STATES):
            state[i] += with_dwr[i] * innovation * weight
        state[_PIA] += two_way_km * _db_km(state, model, g)
        gain = _db_km(with_dwr, model, g) * weight  # of the attenuation
        for i in range(STATES):
            state[i] *= decay[i]
            for j in range(i + 1):
                updated = P[i, j] - with_dwr[i] * weight * with_dwr[j]
                P[i, j] = P[j, i] = updated * decay[i] * decay[j]
        for i in range(STATES):
            increment = two_way_km * (with_db_km[i] - gain * with_dwr[i]) * decay[i]
            P[_PIA, i] += increment
            P[i, _PIA] += increment
        db_km_variance = fit[DB_KM_VARIANCE, g] - gain * _db_km(with_dwr, model, g)
        P[_PIA, _PIA] += two_way_km * two_way_km * db_km_variance
        P[_WANDER, _WANDER] += initial.wander_variance * (1 - correlations.wander**2)
        P[_FREE, _FREE] += 1 - correlations.free**2
        P[_MIE_WANDER, _MIE_WANDER] += 1 - correlations.mie_wander**2

    log_likelihood = -(chi_squared + log_determinant + np.log(determinant)) / 2
    level_variance = P[_OFFSET, _OFFSET] + 2 * P[_OFFSET, _PIA] + P[_PIA, _PIA]
    return FilterResult(log_likelihood, state[_OFFSET] + state[_PIA], level_variance)


@helper
def run_smoother(
    model: np.ndarray,
    correlations: Correlations,
    gate_km: float,
    trace: np.ndarray,
    fit: np.ndarray,
) -> None:
    """Runs back along the beam, and corrects `fit` at each gate by the DWR there and beyond.

    The arguments are those that `run_filter` was given.
    """
    adjoint = np.zeros(STATES)
    N = np.zeros((STATES, STATES))  # the adjoint's covariance
    decay = _decay(correlations)
    into_pia = np.zeros(STATES)  # what a unit of each state adds to the PIA across this gate
    into_dwr = np.zeros(STATES)  # and to the DWR at its centre
    row = np.empty(STATES)  # each change of N has the form u rowᵀ + row uᵀ
    for g in range(model.shape[1] - 1, -1, -1):
        # Step back across this gate.
        into_pia[_SCALE] = into_pia[_WANDER] = 2 * gate_km * model[SHAPE, g]
        into_pia[_FREE] = 2 * gate_km * model[FREE_ERROR, g]
        for i in range(STATES):
            into_dwr[i] = into_pia[i] / 2
            row[i] = N[_PIA, i] * decay[i] + N[_PIA, _PIA] * into_pia[i] / 2
        into_dwr[_OFFSET] = g + 1 < model.shape[1]
        into_dwr[_PIA] = 1
        into_dwr[_MIE] = model[MIE_DB, g]
        into_dwr[_MIE_WANDER] = model[MIE_ERROR_DB, g]
        for i in range(STATES):
            adjoint[i] = adjoint[i] * decay[i] + adjoint[_PIA] * into_pia[i]
            for j in range(i + 1):
                N[i, j] = N[j, i] = (
                    N[i, j] * decay[i] * decay[j] + into_pia[i] * row[j] + row[i] * into_pia[j]
                )

        # Take in this gate's innovation.
        with_dwr = trace[g, _WITH_DWR]
        weight = trace[g, _INNOVATION, _WEIGHT]
        residual = trace[g, _INNOVATION, _WEIGHTED]
        residual_variance = weight
        for i in range(STATES):
            row[i] = weight * _dot(N[i], with_dwr)
            residual -= weight * with_dwr[i] * adjoint[i]
            residual_variance += weight * with_dwr[i] * row[i]
        for i in range(STATES):
            adjoint[i] += into_dwr[i] * residual
            row[i] -= into_dwr[i] * residual_variance / 2
        for i in range(STATES):
            for j in range(i + 1):
                N[i, j] = N[j, i] = N[i, j] - (into_dwr[i] * row[j] + row[i] * into_dwr[j])

        for trace_row, fit_row in (_WITH_DB_KM, DB_KM), (_WITH_PIA, PIA_DB):
            covariance = trace[g, trace_row]
            fit[fit_row, g] += _dot(covariance, adjoint)
            fit[fit_row + 1, g] -= _quadratic(N, covariance)


@helper
def _decay(correlations: Correlations) -> np.ndarray:
    """The diagonal of the transition matrix."""
    decay = np.ones(STATES)
    decay[_WANDER] = correlations.wander
    decay[_FREE] = correlations.free
    decay[_MIE_WANDER] = correlations.mie_wander
    return decay


@helper
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    """Written out as two sums, which the CPU can work on side by side."""
    head = a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
    tail = a[3] * b[3] + a[4] * b[4] + a[5] * b[5] + a[6] * b[6]
    return head + tail


@helper
def _quadratic(N: np.ndarray, a: np.ndarray) -> float:
    """aᵀ N a, from the lower half of a symmetric N."""
    total = 0.0
    for i in range(STATES):
        half = N[i, i] * a[i] / 2
        for j in range(i):
            half += N[i, j] * a[j]
        total += a[i] * half
    return 2 * total


@helper
def _db_km(state: np.ndarray, model: np.ndarray, g: int) -> float:
    """The model's first equation. It is linear, so it also applies to a row of covariances."""
    return model[SHAPE, g] * (state[_SCALE] + state[_WANDER]) + model[FREE_ERROR, g] * state[_FREE]


@helper
def _dwr(state: np.ndarray, model: np.ndarray, g: int, gate_km: float) -> float:
    """The model's second equation, at the centre of gate `g`."""
    scattering = model[MIE_DB, g] * state[_MIE] + model[MIE_ERROR_DB, g] * state[_MIE_WANDER]
    offset = state[_OFFSET] if g + 1 < model.shape[1] else 0.0
    return offset + state[_PIA] + gate_km * _db_km(state, model, g) + scattering
