"""What the 1971 chain would make of an even echo: its error, its limit, and the dwell needed."""

from dataclasses import dataclass, replace

import numpy as np

from dualwave.processor.attenuation.dwr import ratio_variance
from dualwave.processor.attenuation.statistics import detection_limit
from dualwave.processor.attenuation.window import Window
from dualwave.processor.blocks import Moments
from dualwave.processor.errors import InputError
from dualwave.processor.plan import Planner
from dualwave.processor.propagation.atmosphere import COLDEST_LIQUID_K, FREEZING_K
from dualwave.processor.radar import BANDS, Gates, Radar, Scan
from dualwave.processor.retrieval.rain import RainRelation
from dualwave.processor.sensitivity.site import View

LONGEST_DWELL_S = 3600.0
_DWELLS_S = np.geomspace(1e-3, LONGEST_DWELL_S, 1500)  # 1 % apart


@dataclass(frozen=True)
class Forecast:
    """For one strength of echo. None is an echo that is masked, or a target out of reach."""

    reflectivity_dbz: float
    snr_long_db: float
    snr_short_db: float
    error_db_km: float | None  # from fading and noise
    detection_limit_db_km: float | None  # with the doubt in the humidity, as the flag has it
    detection_limit_g_m3: float | None
    dwell_needed_s: float | None


class Precision:
    """At one range, with the window, volume matching and relation that a run would choose."""

    def __init__(self, view: View, range_m: float) -> None:
        self._view = view
        chain = view.settings.chain.model_copy(update={"estimator": "eccles-mueller"})
        span_m = 2 * (chain.delay_m or 1000) + (chain.accumulate_m or 0)
        span_m += 20 * max(each.radar.gates.spacing_m for each in view.bands.values())
        rays = [_unit_ray(view, view.bands[band].radar, range_m, span_m) for band in BANDS]
        plan = Planner(view.settings.model_copy(update={"chain": chain}))(
            rays[0], rays[1], view.sounding
        )
        assert isinstance(plan.estimator, Window)
        self.window, self.relation = plan.estimator, plan.relation
        gate = np.abs(plan.provenance.gates.range_m - range_m).argmin()
        self._gains = plan.variance_gains
        self._matched = [
            match(ray)[1][0, gate]
            for match, ray in zip((plan.match_long, plan.match_short), rays, strict=True)
        ]
        here = Gates(range_m, 1, 1)
        rain = isinstance(self.relation, RainRelation)
        air = view.air(here, *BANDS, coldest_k=FREEZING_K if rain else COLDEST_LIQUID_K)
        self.humidity_error_db_km = float(air.gas_error_db_km[0, 0])
        self._kappa = float(air.kappa[0, 0])
        self._floors_dbz = [
            float(view.floor_dbz(band, here.range_m, view.air(here, band))[0]) for band in BANDS
        ]
        if np.isnan(self._matched).any():
            raise InputError("the bands' volumes cannot be matched; check their gates and pulses")

    def water_g_m3(self, db_km: np.ndarray) -> np.ndarray:
        """NaN if this pair has no relation."""
        if isinstance(self.relation, RainRelation):
            return self.relation.k * db_km**self.relation.b
        return db_km / (self._kappa if self.relation else np.nan)

    def forecast(self, dbz: float, target_g_m3: float) -> Forecast:
        """The dwell needed is the shortest whose detection limit is `target_g_m3`."""
        snr_db = [dbz - floor for floor in self._floors_dbz]
        dwells_s = np.append(self._view.dwell_s, _DWELLS_S)
        error = self._error_db_km(dwells_s, snr_db)
        limit = detection_limit(np.hypot(error, self.humidity_error_db_km))
        water = self.water_g_m3(limit)
        enough_s = _DWELLS_S[water[1:] <= target_g_m3]
        needed_s = None
        if len(enough_s) and self._passes(enough_s[-1], snr_db):
            needed_s = next(float(each) for each in enough_s if self._passes(each, snr_db))
        passes = self._passes(dwells_s[0], snr_db)
        now = (float(x[0]) if passes and np.isfinite(x[0]) else None for x in (error, limit, water))
        return Forecast(dbz, snr_db[0], snr_db[1], next(now), next(now), next(now), needed_s)

    def _passes(self, dwell_s: float, snr_db: list[float]) -> bool:
        view = self._view
        return all(
            snr >= view.bands[band].least_snr_db(dwell_s, view.settings.chain.min_snr_db)
            for band, snr in zip(BANDS, snr_db, strict=True)
        )

    def _error_db_km(self, dwells_s: np.ndarray, snr_db: list[float]) -> np.ndarray:
        view = self._view
        long, short = (
            # An echo 60 dB under the noise is masked, and a weaker one would overflow.
            matched * view.bands[band].variance(dwells_s, view.width_m_s, max(snr, -60))
            for band, snr, matched in zip(BANDS, snr_db, self._matched, strict=True)
        )
        grids = long[None].astype(np.float32), short[None].astype(np.float32)
        variance_db2 = ratio_variance(*grids, *self._gains)[0].astype(float)
        return np.sqrt(variance_db2 * np.sum(self.window.weights**2))


def _unit_ray(view: View, radar: Radar, range_m: float, span_m: float) -> Moments:
    """An even echo of unit variance, on those of the radar's gates that lie about this range."""
    first_m, spacing_m = radar.gates.first_m, radar.gates.spacing_m
    if radar.gates.uneven_m:
        ranges_m = radar.gates.range_m
        gate = np.abs(ranges_m - range_m).argmin()
        first_m, spacing_m = float(ranges_m[gate]), float(np.gradient(ranges_m)[gate])
    first_m += spacing_m * ((range_m - span_m / 2 - first_m) // spacing_m)
    gates = Gates(first_m, spacing_m, int(span_m / spacing_m) + 2)
    ones = np.ones((1, gates.count))
    when = np.zeros(1, np.int64), np.array([round(view.dwell_s * 1e9)])
    where = np.zeros(1), np.array([view.elevation_deg])
    flags = np.zeros(ones.shape, np.int32)
    return Moments(replace(radar, gates=gates), Scan(), *when, *where, ones, ones, flags)
