"""How uncertain the attenuation is, and what can be detected.

The first part holds the statistics of Eccles and Mueller (1971, sections 3 and 4). The second part
holds the errors that the chain adds to any estimator's, beyond the noise of the DWR.
"""

import numpy as np
from numpy import float32
from numpy.typing import ArrayLike

from dualwave.processor.attenuation.estimator import Attenuation, Estimator, EstimatorInput
from dualwave.processor.attenuation.window import Window
from dualwave.processor.compile.fastmath import DB_PER_NEPER
from dualwave.processor.compile.jit import (
    FlagGrid,
    Floats,
    Grid,
    OutFlagGrid,
    OutGrid,
    helper,
    kernel,
)
from dualwave.processor.errors import InputError
from dualwave.processor.fields import Flag

DETECTION_ERRORS = 5**0.5  # standard errors, which are ten degrees of freedom (eq. 16)

# Our own judgements, for the attenuation that occurs before the PIA's origin.
_WET_HAIL_DB_KM = 2.0  # at X band; dry hail attenuates far less
_SIMILAR_ECHO_DB = 6.0  # an echo this much weaker attenuates a third as much

_HIDES_WATER = int(Flag.SATURATED | Flag.HAIL | Flag.GROUND)
_BRIDGED = int(Flag.BRIDGED)
_HAIL = int(Flag.HAIL)
_BELOW_DETECTION = int(Flag.BELOW_DETECTION)
_WINDOW_INCOMPLETE = int(Flag.WINDOW_INCOMPLETE)


def attenuation_error(
    independent_samples: ArrayLike,
    *,
    gate_spacing_m: float,
    delay_m: float,
    accumulate_m: float = 0.0,
    beams: int = 1,
) -> np.ndarray:
    """The standard error of the 1971 estimator at high SNR.

    Args:
        independent_samples: The number in each gate of each band, in one beam.
        gate_spacing_m: Gate spacing.
        delay_m: The range delay.
        accumulate_m: The length of the range accumulator; 0 bypasses it.
        beams: How many beams are averaged: the side of the paper's pie slice, or the square of
            the side of its cube.

    Returns:
        The error of one-way attenuation, in dB/km.
    """
    from scipy.special import polygamma

    window = _checked_window(gate_spacing_m, delay_m, accumulate_m)
    variance_db2 = 2 * DB_PER_NEPER**2 * polygamma(1, np.multiply(independent_samples, beams))
    return np.sqrt(variance_db2 * np.sum(window.weights**2))


def detection_limit(error: ArrayLike) -> np.ndarray:
    """The least value that is significant: √5 standard errors (eq. 17), in the units of `error`."""
    return DETECTION_ERRORS * np.asarray(error)


def degrees_of_freedom(value: ArrayLike, error: ArrayLike) -> np.ndarray:
    """The paper's measure of significance, 2 (value / error)² (eq. 15). Detection needs ten."""
    return 2 * np.divide(value, error) ** 2


def false_alarm_rate(
    threshold_db_km: ArrayLike,
    independent_samples: ArrayLike,
    *,
    gate_spacing_m: float,
    delay_m: float,
    accumulate_m: float = 0.0,
    beams: int = 1,
) -> np.ndarray:
    """The probability that a gate with no attenuation reads above a threshold.

    The square root of the ratio of the four powers follows F(4k, 4k) (the paper's appendix). The
    accumulator's independent pairs of gates are counted as further samples.

    Args:
        threshold_db_km: One-way attenuation.
        independent_samples: This and the other arguments are as for `attenuation_error`.
    """
    from scipy.special import fdtrc

    window = _checked_window(gate_spacing_m, delay_m, accumulate_m)
    independent_pairs = min(window.delay, window.accumulate)
    separation_km = max(window.delay, window.accumulate) * window.gate_km
    freedom = 4 * np.multiply(independent_samples, beams * independent_pairs)
    return fdtrc(freedom, freedom, 10 ** (np.multiply(threshold_db_km, separation_km) / 10))


def _checked_window(gate_spacing_m: float, delay_m: float, accumulate_m: float) -> Window:
    if not (gate_spacing_m > 0 and delay_m > 0 and accumulate_m >= 0):
        raise InputError(
            "gate_spacing_m and delay_m must be positive, and accumulate_m not negative"
        )
    return Window.of(gate_spacing_m, delay_m, accumulate_m)


def complete_errors(estimator: Estimator, rays: EstimatorInput, attenuation: Attenuation) -> None:
    """Widens an estimator's errors, in place, for what the DWR's noise does not include."""
    error_db_km = attenuation.error_db_km
    pia_error_db = attenuation.pia_error_db
    add_gas_error(rays.beam.gas_error_db_km, estimator.gate_km, error_db_km, pia_error_db)
    add_origin_error(
        rays.long_dbz,
        rays.flags,
        estimator.gate_km,
        estimator.lead,
        attenuation.db_km,
        error_db_km,
        pia_error_db,
    )


@kernel
def flag_significance(db_km: Grid, error_db_km: Grid, flags: OutFlagGrid) -> None:
    """Flags the gates whose attenuation is missing, or is below the detection limit."""
    for r in range(len(flags)):
        for g in range(flags.shape[1]):
            if np.isnan(db_km[r, g]):
                flags[r, g] |= _WINDOW_INCOMPLETE
            elif db_km[r, g] < float32(DETECTION_ERRORS) * error_db_km[r, g]:
                flags[r, g] |= _BELOW_DETECTION


@kernel
def add_gas_error(
    gas_error_db_km: Grid, gate_km: float, error_db_km: OutGrid, pia_error_db: OutGrid
) -> None:
    """Adds the uncertainty of the gas correction to both errors, in quadrature and in place.

    The humidity is wrong in the same sense all along a ray, so in the PIA its errors add linearly.

    Args:
        gas_error_db_km: One way. It has one row, or one row a ray.
        gate_km: Gate spacing.
        error_db_km: Of the attenuation, shape (ray, gate).
        pia_error_db: Of the PIA, shape (ray, gate). NaN before the PIA's origin.
    """
    gates = error_db_km.shape[1]
    # A running sum is slow, so it is reused while rays have the same gas and the same origin.
    gas_pia_db = np.empty(gates, float32)
    summed_row = -1
    summed_origin = -1
    for r in range(len(error_db_km)):
        row = min(r, len(gas_error_db_km) - 1)
        gas_db_km = gas_error_db_km[row]
        origin = _origin(pia_error_db[r])
        if row != summed_row or origin != summed_origin:
            summed_row = row
            summed_origin = origin
            total_db = float32(0)
            for g in range(gates):
                gas_pia_db[g] = total_db
                total_db += float32(2 * gate_km) * gas_db_km[g] if g >= origin else float32(0)
        for g in range(gates):
            error = error_db_km[r, g]
            error_db_km[r, g] = np.sqrt(error * error + gas_db_km[g] * gas_db_km[g])
        for g in range(gates):
            error = pia_error_db[r, g]
            pia_error_db[r, g] = np.sqrt(error * error + gas_pia_db[g] * gas_pia_db[g])


@kernel
def add_origin_error(
    long_dbz: Grid,
    flags: FlagGrid,
    gate_km: float,
    lead: int,
    db_km: Grid,
    error_db_km: Grid,
    pia_error_db: OutGrid,
) -> None:
    """Widens the PIA's error, in place, for attenuation that occurred before its origin.

    That happens in a cell that saturates the receiver, for example. The rule is our own. Each
    earlier gate that is saturated, holds hail or ground, or has a similar echo may attenuate as
    much as the first measured gate does. Hail may also be wet.

    Args:
        long_dbz: The long band's reflectivity, shape (ray, gate) like the other arrays.
        flags: The gates' flags.
        gate_km: Gate spacing.
        lead: How many nearer gates a value of `db_km` depends on. The first measured gate is the
            first that depends on nothing before the origin.
        db_km: One-way attenuation.
        error_db_km: Its standard error.
        pia_error_db: The PIA's standard error. NaN before the origin.
    """
    gates = db_km.shape[1]
    for r in range(len(db_km)):
        origin = _origin(pia_error_db[r])
        first = origin + lead
        while first < gates and (np.isnan(db_km[r, first]) or flags[r, first] & _BRIDGED):
            first += 1
        if first >= gates:
            continue
        missed_gates = 0
        hail_gates = 0
        for g in range(origin):
            similar = long_dbz[r, g] > long_dbz[r, first] - float32(_SIMILAR_ECHO_DB)
            missed_gates += similar | (flags[r, g] & _HIDES_WATER != 0)
            hail_gates += flags[r, g] & _HAIL != 0
        if missed_gates:
            rms_db_km = np.hypot(db_km[r, first], error_db_km[r, first])
            summed_db_km = np.hypot(missed_gates * rms_db_km, hail_gates * _WET_HAIL_DB_KM)
            missed_db = float32(2 * gate_km * summed_db_km)
            for g in range(gates):
                pia_error_db[r, g] = np.sqrt(pia_error_db[r, g] ** 2 + missed_db * missed_db)


@helper
def _origin(pia_db: Floats) -> int:
    """The first gate that has a PIA, or the ray's length."""
    g = 0
    while g < len(pia_db) and np.isnan(pia_db[g]):
        g += 1
    return g
