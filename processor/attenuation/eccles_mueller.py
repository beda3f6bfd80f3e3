"""The estimator of Eccles and Mueller (1971): attenuation is the slope of the DWR."""

import functools

import numpy as np
from numpy import float32
from numpy.typing import ArrayLike

from dualwave.processor.attenuation.estimator import Attenuation, EstimatorInput
from dualwave.processor.attenuation.pia import path_integrated_attenuation
from dualwave.processor.attenuation.window import Window, weigh_in_range
from dualwave.processor.compile.jit import Grid, OutFlagGrid, OutGrid, kernel
from dualwave.processor.errors import InputError
from dualwave.processor.fields import Flag

_INCONSISTENT = int(Flag.INCONSISTENT)


class EcclesMuellerEstimator(Window):
    """An `Estimator` that applies a `Window` to the DWR, and uses nothing else.

    A value is given only where every gate that it needs has echo in both bands. Its error is the
    random error: scattering that differs between the bands is read as attenuation.
    """

    uses_radiometer = False
    corrects_reflectivity = False

    @property
    def attributes(self) -> dict[str, float]:
        """The lengths that are in use, after rounding to whole gates."""
        return {
            "delay_m": round(self.delay * self.gate_km * 1e3, 6),
            "accumulate_m": round(self.accumulate * self.gate_km * 1e3, 6),
            "range_offset_m": self.offset_m,
        }

    def estimate(self, rays: EstimatorInput) -> Attenuation:
        """Range delay and subtract, and then the range accumulator.

        It spreads `inconsistent` to each value whose window touches a gate with that flag.
        """
        dwr = rays.dwr
        db_km = delay_and_subtract(dwr.db, self.delay, self.gate_km)
        db_km = accumulate_in_range(db_km, self.accumulate, self.accumulator_lead)

        variance = weigh_in_range(dwr.variance, self.weights**2, self.lead)
        error_db_km = np.sqrt(variance, out=variance)
        _mask_gaps(dwr.db, db_km, error_db_km)
        pia_db, pia_error_db = path_integrated_attenuation(dwr, rays.flags, rays.target, self)
        _spread_inconsistent(db_km, self.lead, self.length, rays.flags)
        return Attenuation(
            db_km=db_km,
            error_db_km=error_db_km,
            pia_db=pia_db,
            pia_error_db=pia_error_db,
            error_of_sum=functools.partial(self.error_of_sum, dwr.variance),
            smooth=self.smooth,
            smoothing_variance_gain=self.response_gain,
        )


@kernel
def delay_and_subtract(dwr_db: Grid, delay_gates: int, gate_km: float) -> np.ndarray:
    """Range delay and subtract: A = [DWR(r + s) − DWR(r)] / 2s (Eccles and Mueller 1971, eq. 8).

    We take the exact logarithm, and not the paper's linearised eq. 9.

    Args:
        dwr_db: Gas-corrected DWR, shape (ray, gate).
        delay_gates: The distance s between the two gates that are differenced.
        gate_km: Gate spacing.

    Returns:
        One-way attenuation in dB/km, shape (ray, gate). Each value lies midway between its two
        gates, or half a gate nearer if the delay is odd. Noise makes weak attenuation negative.
        Such values are kept, since clipping them would bias every average.
    """
    out = np.full_like(dwr_db, np.nan)
    per_km = float32(1 / (2 * delay_gates * gate_km))
    for r in range(len(out)):
        near = dwr_db[r]
        far = dwr_db[r, delay_gates:]
        middle = out[r, delay_gates // 2 :]
        for g in range(len(far)):
            middle[g] = (far[g] - near[g]) * per_km
    return out


def accumulate_in_range(values: np.ndarray, gates: int, lead: int) -> np.ndarray:
    """The range accumulator: a running mean along each ray (Eccles and Mueller 1971, section 4b).

    Args:
        values: Shape (ray, gate).
        gates: How many gates are averaged.
        lead: How many of those are nearer than the gate that holds their mean.

    Returns:
        The means, shape (ray, gate). NaN if any of the gates is NaN or lies off the ray.
    """
    if gates == 1:
        return values
    return weigh_in_range(values, np.full(gates, 1 / gates, float32), lead)


@kernel
def _mask_gaps(dwr_db: Grid, db_km: OutGrid, error_db_km: OutGrid) -> None:
    """Removes values inside gaps that a long delay spans, and errors that have no value."""
    for r in range(len(dwr_db)):
        for g in range(dwr_db.shape[1]):
            value = dwr_db[r, g] if np.isnan(dwr_db[r, g]) else db_km[r, g]
            db_km[r, g] = value
            error_db_km[r, g] = value if np.isnan(value) else error_db_km[r, g]


@kernel
def _spread_inconsistent(db_km: Grid, lead: int, window_gates: int, flags: OutFlagGrid) -> None:
    """Flags each value whose window, which starts `lead` gates nearer, holds a flagged gate."""
    gates = flags.shape[1]
    for r in range(len(flags)):
        ray_flags = np.int32(0)
        for g in range(gates):
            ray_flags |= flags[r, g]
        if not ray_flags & _INCONSISTENT:
            continue
        last_flagged = -window_gates
        for far in range(gates):  # the window's last gate, which no earlier step has changed
            if flags[r, far] & _INCONSISTENT:
                last_flagged = far
            g = far - (window_gates - 1) + lead
            if g >= 0 and far - last_flagged < window_gates and not np.isnan(db_km[r, g]):
                flags[r, g] |= _INCONSISTENT


def accumulate_cube(
    attenuation: ArrayLike, error: ArrayLike, sweeps: int, rays: int
) -> tuple[np.ndarray, np.ndarray]:
    """Averages attenuation over cubes of beams (Eccles and Mueller 1971, section 4c).

    Cubes do not overlap, and the last along each axis may hold fewer beams. Beams that are NaN or
    masked are left out.

    Args:
        attenuation: Shape (sweep, ray, gate), already accumulated in range.
        error: Its standard error, of the same shape.
        sweeps: The side of a cube, in sweeps.
        rays: The side of a cube, in rays.

    Returns:
        The mean attenuation of each cube and its standard error, in the units given.

    Raises:
        InputError: If the shapes are wrong, or a side is under one beam.
    """
    values: np.ndarray = np.ma.filled(np.ma.asarray(attenuation, float), np.nan)
    errors: np.ndarray = np.ma.filled(np.ma.asarray(error, float), np.nan)
    if values.ndim != 3 or values.shape != errors.shape or min(sweeps, rays) < 1:
        raise InputError("a cube needs two (sweep, ray, gate) arrays, and a beam or more a side")
    valid = np.isfinite(values + errors)

    def sum_cubes(beams: np.ndarray | float) -> np.ndarray:
        sheets = np.add.reduceat(np.where(valid, beams, 0), range(0, valid.shape[0], sweeps), 0)
        return np.add.reduceat(sheets, range(0, valid.shape[1], rays), 1)

    count = sum_cubes(1.0)
    with np.errstate(invalid="ignore"):
        return sum_cubes(values) / count, np.sqrt(sum_cubes(errors**2)) / count
