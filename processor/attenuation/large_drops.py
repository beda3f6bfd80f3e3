"""The error that non-Rayleigh scattering by large drops puts into the attenuation.

Large drops give the two bands different reflectivities. That part of the DWR is called the Mie
offset here. An even offset does no harm, but where the drops' size changes along the beam, the
offset's slope is read as attenuation.

The method is our own. Powers cannot give the offset itself, since a change of reflectivity may come
from the drops' number as well as from their size. So nothing is corrected. Mie theory says how far
the offset would move if each change came from their size, at a constant intercept N_w. That is
taken as a standard error.
"""

import functools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy import float32

from dualwave.processor.attenuation.estimator import Attenuation, EstimatorInput
from dualwave.processor.attenuation.window import Window
from dualwave.processor.compile.fastmath import or_zero
from dualwave.processor.compile.jit import (
    Floats,
    Grid,
    OutFloats,
    OutGrid,
    TargetGrid,
    helper,
    kernel,
)
from dualwave.processor.fields import Target
from dualwave.processor.propagation.scattering import (
    fall_speed_m_s,
    gamma_spectra,
    integrate_spectra,
)

# The tables' reflectivities. In weaker echo, spectra of rain overstate the size of the drops.
_MAX_TABLE_DBZ = 64
_TABLE_DBZ = np.arange(_MAX_TABLE_DBZ + 1.0)
# Equally likely intercepts N_w in m⁻³ mm⁻¹, and shapes μ, of the family in retrieval/relations.py.
_INTERCEPTS = 8000 * 10 ** (0.4 * np.array([-1.28, -0.52, 0, 0.52, 1.28]))
_SHAPES = (0, 3, 6)
_MEAN_DIAMETERS_MM = np.geomspace(0.1, 3, 60)  # weighted by mass; larger drops break up
_SPEED_STEP_M_S = 0.02
_SPEEDS_M_S = np.arange(0, 10, _SPEED_STEP_M_S)
_MIN_VERTICAL_SINE = 0.996  # above this, under a tenth of the wind enters the fall speed

_CLOUD = int(Target.LIQUID_CLOUD)
_DRIZZLE = int(Target.DRIZZLE)
_RAIN = int(Target.RAIN)


class MieTables(NamedTuple):
    """Properties of rain at each whole dBZ of the long band, from 0 dBZ up.

    Attributes:
        offset_per_db: The rms change of the Mie offset for each dB of reflectivity. 0 at 0 dBZ.
        offset_db: Its sum from 0 dBZ, which never falls.
        dbz_by_speed: The reflectivity of the rain that has each of _SPEEDS_M_S as its fall speed,
            weighted by reflectivity, in still air at sea level.
    """

    offset_per_db: np.ndarray
    offset_db: np.ndarray
    dbz_by_speed: np.ndarray


@functools.lru_cache(maxsize=64)
def mie_tables(long_ghz: float, short_ghz: float, liquid_model: str) -> MieTables:
    """Integrates Mie theory over gamma spectra, for any pair of frequencies."""
    edges_mm = np.geomspace(0.05, 8, 81)
    diameter_mm = np.sqrt(edges_mm[1:] * edges_mm[:-1])
    width_mm = np.diff(edges_mm)
    intercept, shape = (grid.reshape(-1, 1) for grid in np.meshgrid(_INTERCEPTS, _SHAPES))
    water_g_m3 = 1e-3 * np.pi * intercept * (_MEAN_DIAMETERS_MM / 4) ** 4
    spectra = gamma_spectra(diameter_mm, water_g_m3, intercept, shape)  # (family, size, bin)

    def reflectivity(drops: np.ndarray, ghz: float) -> np.ndarray:
        rain = integrate_spectra(drops, diameter_mm, width_mm, ghz, model=liquid_model)
        return rain.reflectivity_mm6_m3

    long, moment = reflectivity(
        np.stack([spectra, spectra * fall_speed_m_s(diameter_mm)]), long_ghz
    )
    long_dbz = 10 * np.log10(long)
    offset_db = long_dbz - 10 * np.log10(reflectivity(spectra, short_ghz))
    offset_per_db = np.gradient(offset_db, axis=1) / np.gradient(long_dbz, axis=1)

    def tabulate(values: np.ndarray) -> np.ndarray:
        """The family's mean at each of the tables' reflectivities."""
        curves = zip(long_dbz, values, strict=True)
        return np.mean([np.interp(_TABLE_DBZ, dbz, curve) for dbz, curve in curves], axis=0)

    rms_per_db = np.sqrt(tabulate(offset_per_db**2))
    rms_per_db[0] = 0
    return MieTables(
        offset_per_db=rms_per_db.astype(float32),
        offset_db=np.cumsum(rms_per_db).astype(float32),
        dbz_by_speed=np.interp(_SPEEDS_M_S, tabulate(moment / long), _TABLE_DBZ).astype(float32),
    )


@dataclass(frozen=True, eq=False)
class LargeDrops:
    """The error from large drops, set up for one pair of radars with a calibrated long band.

    Attributes:
        tables: For the pair's frequencies.
        window: The length over which the DWR's slope is taken.
        has_prior: Whether the estimator follows that slope only as far as the DWR's noise allows.
    """

    tables: MieTables
    window: Window
    has_prior: bool

    def widen_errors(
        self, attenuation: Attenuation, rays: EstimatorInput, velocity_m_s: np.ndarray | None
    ) -> Attenuation:
        """Adds the term to the errors of the attenuation, of the PIA and of sums along the ray.

        Args:
            attenuation: Its arrays of errors are changed in place.
            rays: What the estimator was given.
            velocity_m_s: The long band's Doppler velocity, shape (ray, gate), if it has one.
        """
        window = self.window
        height_m = rays.beam.height_m
        length_m = 1e3 * window.gate_km * max(height_m.shape[1] - 1, 1)
        sin_elevation = (height_m[:, -1] - height_m[:, 0]) / float32(length_m)
        if velocity_m_s is None:
            velocity_m_s = np.empty((0, 0), float32)
        false_db_km = _add_offset_errors(
            rays.long_dbz,
            velocity_m_s,
            sin_elevation,
            rays.beam.long_loss_db,
            rays.target,
            self.tables.offset_per_db,
            self.tables.offset_db,
            self.tables.dbz_by_speed,
            -np.cumsum(window.weights)[:-1],
            window.lead,
            rays.dwr.db,
            rays.dwr.variance,
            float(window.weights @ window.weights),
            self.has_prior,
            attenuation.error_db_km,
            attenuation.pia_error_db,
        )
        return replace(attenuation, systematic_db_km=false_db_km)


@kernel
def _add_offset_errors(
    dbz: Grid,
    velocity_m_s: Grid,
    sin_elevation: Floats,
    loss_db: Grid,
    target: TargetGrid,
    table_per_db: Floats,
    table_db: Floats,
    dbz_by_speed: Floats,
    step_weights: Floats,
    lead: int,
    dwr_db: Grid,
    variance_db2: Grid,
    noise_gain: float,
    has_prior: bool,
    error_db_km: OutGrid,
    pia_error_db: OutGrid,
) -> np.ndarray:
    """Adds the Mie offset's slope to the attenuation's error, and its change to the PIA's.

    The drops' size may still be changing where the reflectivity has a peak or a trough. So the
    slope's square is at least its mean over this window and the two that overlap it by half. Fading
    gives the reflectivity a slope too, and the most that it is expected to add is taken off.

    Args:
        dbz: The long band's reflectivity, as measured.
        velocity_m_s: Its Doppler velocity. Empty if it has none.
        sin_elevation: One value for each row of `loss_db`.
        loss_db: What gas takes from the reflectivity. It has one row, or one row a ray.
        target: What each gate holds. Only liquid water has an offset.
        table_per_db: `MieTables.offset_per_db`.
        table_db: `MieTables.offset_db`.
        dbz_by_speed: `MieTables.dbz_by_speed`.
        step_weights: What each step of the DWR, from one gate to the next, adds to the attenuation.
        lead: How many of those steps are nearer than the gate that holds the value.
        dwr_db: Where it is NaN, the offset cannot be read as attenuation.
        variance_db2: Of the DWR.
        noise_gain: The variance of the window's slope, over that of the DWR.
        has_prior: An estimator with a prior may have less variance than the window. It then follows
            the slope in that proportion, which is the gain of a Wiener filter.
        error_db_km: Of the attenuation. Changed in place.
        pia_error_db: Of the PIA, and NaN before its origin. Changed in place.

    Returns:
        The attenuation that the offset would be read as, in dB/km, shape (ray, gate).
    """
    rays, gates = dbz.shape
    margin = len(step_weights)
    half = (margin + 1) // 2
    false_db_km = np.zeros((rays, gates), float32)
    entries = np.empty(gates, np.uint32)
    size_dbz = np.empty(gates, float32)  # the reflectivity that tells the drops' size
    liquid_dbz = np.empty(gates, float32)
    per_db = np.empty(gates, float32)
    offset_db = np.empty(gates, float32)
    padded_steps_db = np.zeros(gates + 2 * margin, float32)
    padded_squares = np.zeros(gates + 2 * half, float32)
    steps_db = padded_steps_db[lead:]
    squares = padded_squares[half:]
    farther_squares = padded_squares[2 * half :]
    for r in range(rays):
        row = min(r, len(loss_db) - 1)
        for g in range(gates):
            size_dbz[g] = dbz[r, g] + loss_db[row, g]
        if len(velocity_m_s) and abs(sin_elevation[row]) > _MIN_VERTICAL_SINE:
            _allow_for_fall_speed(
                velocity_m_s[r], sin_elevation[row], target[r], dbz_by_speed, size_dbz
            )
        if not _table_entries(size_dbz, target[r], entries):
            continue
        for g in range(gates):
            per_db[g] = table_per_db[entries[g]]
            offset_db[g] = table_db[entries[g]]
        for g in range(gates):
            liquid_dbz[g] = dbz[r, g] if _is_liquid(target[r, g]) else float32(np.nan)
        next_dbz = liquid_dbz[1:]
        next_per_db = per_db[1:]
        ray_dwr_db = dwr_db[r]
        next_dwr_db = ray_dwr_db[1:]
        for g in range(gates - 1):
            step_db = (next_dbz[g] - liquid_dbz[g]) * (next_per_db[g] + per_db[g]) * float32(1 / 2)
            has_dwr = not np.isnan(ray_dwr_db[g] + next_dwr_db[g])
            steps_db[g] = or_zero(step_db, has_dwr & (step_db == step_db))
        slope = false_db_km[r]
        for n in range(margin):
            weight = step_weights[n]
            shifted_steps_db = padded_steps_db[n:]
            for g in range(gates):
                slope[g] += weight * shifted_steps_db[g]
        for g in range(gates):
            squares[g] = slope[g] * slope[g]
        for g in range(gates):
            mean_square = (padded_squares[g] + squares[g] + farther_squares[g]) * float32(1 / 3)
            variance = error_db_km[r, g] * error_db_km[r, g]
            window_variance = float32(noise_gain) * variance_db2[r, g]
            smoothed = has_prior & (variance < window_variance)
            gain = variance / window_variance if smoothed else float32(1)
            fading = or_zero(per_db[g] * per_db[g] * window_variance, window_variance > 0)
            square = max(max(squares[g], mean_square) - fading, float32(0))
            error_db_km[r, g] = np.sqrt(variance + gain * gain * square)
        _add_offset_change(offset_db, liquid_dbz, dwr_db[r], pia_error_db[r])
    return false_db_km


@helper
def _is_liquid(target: int) -> bool:
    return (target >= _CLOUD) & (target <= _RAIN)


@helper
def _allow_for_fall_speed(
    velocity_m_s: Floats, sine: float, target: np.ndarray, dbz_by_speed: Floats, dbz: OutFloats
) -> None:
    """Raises a vertical ray's `dbz` to that of the usual rain that falls as fast.

    A few large drops have a weak echo, and only their fall speed shows their size. Aliasing and
    updraughts hide that speed, so it never lowers the reflectivity. Its changes along the ray are
    mostly the air's, and are not used.
    """
    for g in range(len(dbz)):
        if target[g] == _DRIZZLE or target[g] == _RAIN:
            place = -velocity_m_s[g] * sine / _SPEED_STEP_M_S + 0.5
            if place > 0:
                dbz[g] = max(dbz[g], dbz_by_speed[int(min(place, len(dbz_by_speed) - 1))])


@helper
def _table_entries(dbz: Floats, target: np.ndarray, entries: np.ndarray) -> bool:
    """Fills in each gate's nearest entry, which is 0 if it holds no liquid. False if all are 0."""
    any_bits = np.uint32(0)
    for g in range(len(dbz)):
        place = dbz[g] + float32(1 / 2)
        place = or_zero(place, _is_liquid(target[g]) & (place > float32(0)))
        entries[g] = np.int32(min(place, float32(_MAX_TABLE_DBZ)))
        any_bits |= entries[g]
    return any_bits != 0


@helper
def _add_offset_change(
    offset_db: Floats, liquid_dbz: Floats, dwr_db: Floats, pia_error_db: OutFloats
) -> None:
    """Adds the offset's change since the PIA's first DWR to the error at one ray's liquid gates."""
    origin = 0
    while origin < len(offset_db) - 1 and np.isnan(pia_error_db[origin] + dwr_db[origin]):
        origin += 1
    origin_db = offset_db[origin]
    for g in range(len(offset_db)):
        counts = (g >= origin) & (liquid_dbz[g] == liquid_dbz[g])
        change_db = or_zero(offset_db[g] - origin_db, counts)
        pia_error_db[g] = np.sqrt(pia_error_db[g] * pia_error_db[g] + change_db * change_db)
