"""The guided estimator as the pipeline calls it."""

import functools
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from dualwave.processor.attenuation.estimate import Attenuation, Ratio
from dualwave.processor.attenuation.guided.guide import GAP_KM, VARIANCE, read_rays
from dualwave.processor.attenuation.guided.mixture import fit_rays
from dualwave.processor.classification.classify import NOT_ATTENUATION
from dualwave.processor.fields import Flag
from dualwave.processor.propagation.tables import Beam

_X_BAND_GHZ = 9.4
# Rain, then cloud. How far the echo's edge tells of a gap, and errors are correlated.
_DETAIL_KM = 1.0, 0.1
_BRIDGED_DETAILS = 3  # a longer gap is taken for clear air, and given no value


@dataclass(frozen=True)
class GuidedEstimator:
    cloud: bool
    calibrated: bool
    gate_km: float
    short_ghz: float | None

    lead: ClassVar[int] = 0  # a value lies at its own gate
    attributes: ClassVar[dict[str, float]] = {"range_offset_m": 0.0}

    def variance_gain(self, correlation: np.ndarray) -> float:
        """It averages many gates, so those that share their noise count as one."""
        return float(2 * correlation.sum() - 1)

    def __call__(
        self,
        ratio: Ratio,
        long_dbz: np.ndarray,
        long_variance: np.ndarray,
        long_share: np.ndarray | float,
        beam: Beam,
        known_g_m2: np.ndarray | None,
        flags: np.ndarray,
    ) -> Attenuation:
        """Flags the gates that it bridges. `long_variance` is relative, as in `Moments`.

        `known_g_m2` is each ray's liquid path and its error, or NaN. Only cloud heeds it.
        """
        detail_km, ones = _DETAIL_KM[self.cloud], np.ones_like(beam.height_m[:1])
        echo = long_dbz + beam.long_loss_db, long_variance, ones * long_share
        guides = read_rays(ratio.db, ratio.variance_db2, *echo, flags, self.gate_km, detail_km)
        over_x_band = (self.short_ghz or _X_BAND_GHZ) / _X_BAND_GHZ
        unit = beam.kappa if self.cloud else ones

        def fit(earlier: np.ndarray, known: np.ndarray) -> np.ndarray:
            kind = self.cloud, self.calibrated, self.gate_km, over_x_band
            return fit_rays(guides, unit, beam.height_m, earlier, known, *kind)

        out = fit(np.empty((0, 0, 0), "f4"), np.full((2, len(guides)), np.nan, "f4"))
        unbridged = guides[:, GAP_KM] > _BRIDGED_DETAILS * detail_km
        if self.cloud and known_g_m2 is not None:
            liquid = ~np.isnan(long_dbz) & (flags & NOT_ATTENUATION == 0)
            known_g_m2 = _less_sure(known_g_m2, liquid, np.isnan(out[0]) | unbridged)
            out = fit(out, self._excess_db(out[0], known_g_m2, beam))

        np.copyto(out, np.nan, where=unbridged)
        flags |= (np.isinf(guides[:, VARIANCE]) & ~np.isnan(out[0])) * np.int32(Flag.BRIDGED)
        last = out.shape[2] - 1 - np.argmax(~np.isnan(out[3, :, ::-1]), axis=1)
        sum_error = out[3, np.arange(len(last)), last] / (2 * self.gate_km)
        errors = out[1].copy(), sum_error, max(2 * detail_km / self.gate_km, 1)
        return Attenuation(
            db_km=out[0],
            error_db_km=out[1],
            path_db=out[2],
            path_error_db=out[3],
            error_of_sum=functools.partial(_error_of_sum, *errors),
            resolved=lambda values: values,
            variance_gain=1.0,
        )

    def _excess_db(self, db_km: np.ndarray, known_g_m2: np.ndarray, beam: Beam) -> np.ndarray:
        """How much more two-way attenuation the known path means, and the variance of that."""
        weights = np.abs(np.nan_to_num(db_km)) + np.float32(1e-9)
        kappa = weights.sum(axis=1) / (weights / beam.kappa).sum(axis=1)
        kappa_error = (weights * beam.kappa_error).sum(axis=1) / weights.sum(axis=1)
        known_db, error_db = 2e-3 * kappa * known_g_m2
        found_db = 2 * self.gate_km * kappa * np.nansum(db_km / beam.kappa, axis=1)
        gas_db = 2 * self.gate_km * (beam.gas_error_db_km * ~np.isnan(db_km)).sum(axis=1)
        variance = error_db**2 + (kappa_error * known_db) ** 2 + gas_db**2
        return np.array([known_db - found_db, variance], np.float32)


def _less_sure(known_g_m2: np.ndarray, liquid: np.ndarray, unfitted: np.ndarray) -> np.ndarray:
    """Echo that the fit does not reach may hold its share of the path, or none of it."""
    share = (liquid & unfitted).sum(axis=1) / np.maximum(liquid.sum(axis=1), 1)
    return np.array([known_g_m2[0], np.hypot(known_g_m2[1], share * known_g_m2[0])])


def _error_of_sum(
    error: np.ndarray, sum_error: np.ndarray, gates_alike: float, weights: np.ndarray
) -> np.ndarray:
    """The ratio fixes the plain sum far better than any gate. Only uneven weights add to that."""
    error, weights = np.nan_to_num(error), np.nan_to_num(weights)
    mean = (weights * error).sum(axis=1) / np.maximum(error.sum(axis=1), np.float32(1e-30))
    uneven = np.square((weights - mean[:, None]) * error).sum(axis=1)
    return np.sqrt((mean * sum_error) ** 2 + gates_alike * uneven)
