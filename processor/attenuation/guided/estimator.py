"""The guided estimator as the chain calls it.

It gives a value at every gate of an echo, edges included. Detail finer than about 2 km in rain, or
100 m in cloud, comes from the reflectivity and not from the DWR. Errors at neighbouring gates are
strongly correlated.
"""

import functools
from dataclasses import dataclass

import numpy as np

from dualwave.processor.attenuation.estimator import Attenuation, EstimatorInput, Lwp
from dualwave.processor.attenuation.guided.guide import (
    GAP_KM,
    MAX_BRIDGED_DETAILS,
    VARIANCE,
    make_guides,
)
from dualwave.processor.attenuation.guided.kalman import DB_KM, PIA_DB
from dualwave.processor.attenuation.guided.mixture import DB_KM_ERROR, MEASURED, PIA_ERROR, fit_rays
from dualwave.processor.classification.classify import NOT_ATTENUATION
from dualwave.processor.fields import Flag, Target
from dualwave.processor.propagation.tables import Beam

_X_BAND_GHZ = 9.4
# Our own judgement of the size of the weather's details. It sets how far into a gap in the echo
# water is still expected, and how far errors are correlated.
_RAIN_DETAIL_KM = 1.0
_CLOUD_DETAIL_KM = 0.1


@dataclass(frozen=True)
class GuidedEstimator:
    """An `Estimator` that takes the attenuation's shape from Z, and its size from the DWR.

    Attributes:
        cloud: Whether to use the priors for cloud, or those for rain.
        calibrated: Whether the long band's reflectivity is absolute.
        gate_km: Gate spacing.
        short_ghz: The short band's frequency. X band is assumed if it is unknown.
        kind_is_set: Whether the user set `water.kind`, so that the class may not pick the priors.
    """

    cloud: bool
    calibrated: bool
    gate_km: float
    short_ghz: float | None
    kind_is_set: bool = False

    lead = 0  # a value needs no nearer gate
    corrects_reflectivity = True

    @property
    def attributes(self) -> dict[str, float]:
        """Each value is centred on its own gate."""
        return {"range_offset_m": 0.0}

    @property
    def uses_radiometer(self) -> bool:
        """Only in cloud is the PIA proportional to the LWP."""
        return self.cloud

    def variance_gain(self, correlation: np.ndarray) -> float:
        """The fit averages many gates, so those that share their noise count as one."""
        return float(2 * correlation.sum() - 1)

    def estimate(self, rays: EstimatorInput) -> Attenuation:
        """Fits each ray, and sets `bridged` at the gates that get a value but have no DWR."""
        detail_km = _CLOUD_DETAIL_KM if self.cloud else _RAIN_DETAIL_KM
        guides = make_guides(
            rays.dwr.db,
            rays.dwr.variance,
            rays.long_dbz + rays.beam.long_loss_db,
            rays.long_variance * rays.long_variance_gain,
            np.ones_like(rays.beam.height_m[:1]) * rays.long_share,
            rays.flags,
            rays.target,
            self.gate_km,
            detail_km,
        )
        clear_air = guides[:, GAP_KM] > MAX_BRIDGED_DETAILS * detail_km
        not_weather = (rays.target == Target.INSECTS) | (rays.target == Target.CLUTTER)
        disturbed = not_weather | (rays.flags & Flag.INCONSISTENT != 0)

        no_pass = np.empty((0, 0, 0), np.float32)
        unconstrained = np.full(len(guides), np.nan, np.float32)
        fit = self._fit(guides, rays.beam, no_pass, unconstrained, unconstrained)
        if self.uses_radiometer and rays.radiometer_lwp is not None:
            liquid = ~np.isnan(rays.long_dbz) & (rays.flags & NOT_ATTENUATION == 0) & ~not_weather
            unfitted = np.isnan(fit[DB_KM]) | clear_air
            lwp = _allow_for_unfitted_echo(rays.radiometer_lwp, liquid, unfitted)
            if not self.kind_is_set:
                lwp = _allow_for_rain(lwp, fit[DB_KM], rays)
            excess_db, excess_variance = self._radiometer_excess(fit[DB_KM], lwp, rays.beam)
            fit = self._fit(guides, rays.beam, fit, excess_db, excess_variance)

        np.copyto(fit, np.nan, where=clear_air)
        for row in DB_KM, DB_KM_ERROR, MEASURED:  # the PIA goes on through disturbed gates
            fit[row, disturbed] = np.nan
        bridged = np.isinf(guides[:, VARIANCE]) & ~np.isnan(fit[DB_KM])
        np.bitwise_or(rays.flags, bridged * np.int32(Flag.BRIDGED), out=rays.flags)
        error_of_sum = functools.partial(
            _error_of_sum,
            error_db_km=fit[DB_KM_ERROR].copy(),  # the chain widens the original in place
            plain_sum_error=_last_valid(fit[PIA_ERROR]) / (2 * self.gate_km),
            correlated_gates=max(2 * detail_km / self.gate_km, 1),
        )
        return Attenuation(
            db_km=fit[DB_KM],
            error_db_km=fit[DB_KM_ERROR],
            pia_db=fit[PIA_DB],
            pia_error_db=fit[PIA_ERROR],
            error_of_sum=error_of_sum,
            smooth=lambda values: values,
            smoothing_variance_gain=1.0,
            measured_fraction=fit[MEASURED],
        )

    def _fit(
        self,
        guides: np.ndarray,
        beam: Beam,
        first_pass: np.ndarray,
        excess_db: np.ndarray,
        excess_variance: np.ndarray,
    ) -> np.ndarray:
        unit_db_km = beam.kappa if self.cloud else np.ones_like(beam.height_m[:1])
        over_x_band = (self.short_ghz or _X_BAND_GHZ) / _X_BAND_GHZ
        return fit_rays(
            guides,
            unit_db_km,
            beam.height_m,
            first_pass,
            excess_db,
            excess_variance,
            self.cloud,
            not self.kind_is_set,
            self.calibrated,
            self.gate_km,
            over_x_band,
        )

    def _radiometer_excess(
        self, db_km: np.ndarray, lwp: Lwp, beam: Beam
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each ray's PIA by the radiometer less that by the radar, in dB, and its variance.

        The LWP becomes a PIA through the mean of κ over the water that the radar found.
        """
        weights = np.abs(np.nan_to_num(db_km)) + np.float32(1e-9)
        kappa = weights.sum(axis=1) / (weights / beam.kappa).sum(axis=1)
        kappa_error = (weights * beam.kappa_error).sum(axis=1) / weights.sum(axis=1)
        db_per_g_m2 = 2e-3 * kappa
        radiometer_db = db_per_g_m2 * lwp.g_m2
        radiometer_error_db = db_per_g_m2 * lwp.error_g_m2
        radar_db = 2 * self.gate_km * kappa * np.nansum(db_km / beam.kappa, axis=1)
        gas_error_db = 2 * self.gate_km * (beam.gas_error_db_km * ~np.isnan(db_km)).sum(axis=1)
        variance = radiometer_error_db**2 + (kappa_error * radiometer_db) ** 2 + gas_error_db**2
        return (radiometer_db - radar_db).astype(np.float32), variance.astype(np.float32)


def _allow_for_unfitted_echo(lwp: Lwp, liquid: np.ndarray, unfitted: np.ndarray) -> Lwp:
    """Widens the LWP's error: echo that the fit does not reach may hold its share of the water."""
    share = (liquid & unfitted).sum(axis=1) / np.maximum(liquid.sum(axis=1), 1)
    return Lwp(lwp.g_m2.astype(float), np.hypot(lwp.error_g_m2, share * lwp.g_m2))


def _allow_for_rain(lwp: Lwp, db_km: np.ndarray, rays: EstimatorInput) -> Lwp:
    """Widens the LWP's error by rain's share of the attenuation, as κ does not hold in rain."""
    in_rain_db_km = np.where(rays.target == Target.RAIN, db_km, np.nan)
    in_rain = np.nansum(np.abs(in_rain_db_km), axis=1)
    share = in_rain / np.maximum(np.nansum(np.abs(db_km), axis=1), np.float32(1e-9))
    return Lwp(lwp.g_m2, np.hypot(lwp.error_g_m2, share * lwp.g_m2))


def _last_valid(values: np.ndarray) -> np.ndarray:
    """Each ray's last value that is not NaN."""
    last = values.shape[1] - 1 - np.argmax(~np.isnan(values[:, ::-1]), axis=1)
    return values[np.arange(len(values)), last]


def _error_of_sum(
    weights: np.ndarray,
    error_db_km: np.ndarray,
    plain_sum_error: np.ndarray,
    correlated_gates: float,
) -> np.ndarray:
    """The standard error of each ray's weighted sum of the attenuation. The rule is our own.

    The DWR fixes the plain sum far better than any one gate. Only the weights' departures from
    their mean bring in the gates' own errors.
    """
    error = np.nan_to_num(error_db_km)
    weights = np.nan_to_num(weights)
    mean_weight = (weights * error).sum(axis=1) / np.maximum(error.sum(axis=1), np.float32(1e-30))
    uneven_variance = np.square((weights - mean_weight[:, None]) * error).sum(axis=1)
    return np.sqrt((mean_weight * plain_sum_error) ** 2 + correlated_gates * uneven_variance)
