"""Predicts the Eccles-Mueller estimator's error and detection limit in a uniform echo."""

from dataclasses import dataclass, replace

import numpy as np

from dualwave.processor.attenuation.dwr import dwr_variance
from dualwave.processor.attenuation.eccles_mueller import EcclesMuellerEstimator
from dualwave.processor.attenuation.uncertainty import detection_limit
from dualwave.processor.attenuation.window import default_delay_m
from dualwave.processor.blocks import Moments
from dualwave.processor.errors import InputError
from dualwave.processor.plan import Planner
from dualwave.processor.propagation.atmosphere import COLDEST_LIQUID_K, FREEZING_K
from dualwave.processor.radar import BANDS, Gates, Radar, Scan
from dualwave.processor.retrieval.relations import RainRelation
from dualwave.processor.sensitivity.site import View

LONGEST_DWELL_S = 3600.0
_DWELLS_S = np.geomspace(1e-3, LONGEST_DWELL_S, 1500)  # 1 % apart


@dataclass(frozen=True)
class Forecast:
    """The prediction at one reflectivity. None means no detection, or a target out of reach."""

    reflectivity_dbz: float
    snr_long_db: float
    snr_short_db: float
    error_db_km: float | None  # from fading and noise
    detection_limit_db_km: float | None  # includes the humidity's uncertainty, as the flag does
    detection_limit_g_m3: float | None
    dwell_needed_s: float | None


class Precision:
    """Predictions at one range, with the window, matching and relation that a run would use."""

    def __init__(self, view: View, range_m: float) -> None:
        self._view = view
        chain = view.settings.chain.model_copy(update={"estimator": "eccles-mueller"})
        # A ray need only be long enough for the estimator's window.
        span_m = 2 * (chain.delay_m or 1000) + (chain.accumulate_m or 0)
        span_m += 20 * max(each.radar.gates.spacing_m for each in view.bands.values())
        long, short = (_unit_ray(view, view.bands[band].radar, range_m, span_m) for band in BANDS)
        planner = Planner(view.settings.model_copy(update={"chain": chain}))
        plan = planner(long, short, view.sounding)
        delay_m = chain.delay_m or default_delay_m(short.radar.frequency_ghz)
        self.window = EcclesMuellerEstimator.of(
            plan.provenance.gates.spacing_m, delay_m, chain.accumulate_m
        )
        self.relation = plan.relation
        gate = np.abs(plan.provenance.gates.range_m - range_m).argmin()
        self._gains = plan.variance_gains
        # The rays have unit variance, so this is the factor by which matching scales a variance.
        _, long_variance, _ = plan.match_long(long)
        _, short_variance, _ = plan.match_short(short)
        self._matching_gains = [long_variance[0, gate], short_variance[0, gate]]
        here = Gates(range_m, 1, 1)
        rain = self.relation is not None and self.relation.kind == "rain"
        air = view.air(here, *BANDS, coldest_k=FREEZING_K if rain else COLDEST_LIQUID_K)
        self.humidity_error_db_km = float(air.gas_error_db_km[0, 0])
        self._kappa = float(air.kappa[0, 0])
        self._noise_dbz = [
            float(view.noise_equivalent_dbz(band, here.range_m, view.air(here, band))[0])
            for band in BANDS
        ]
        if np.isnan(self._matching_gains).any():
            raise InputError("the bands' volumes cannot be matched; check their gates and pulses")

    def water_g_m3(self, db_km: np.ndarray) -> np.ndarray:
        """The LWC for a differential attenuation. NaN if this pair has no relation."""
        if isinstance(self.relation, RainRelation):
            return self.relation.k * db_km**self.relation.b
        return db_km / (self._kappa if self.relation else np.nan)

    def forecast(self, dbz: float, target_g_m3: float) -> Forecast:
        """The errors at this reflectivity, and the shortest dwell that detects `target_g_m3`."""
        snr_db = [dbz - noise_dbz for noise_dbz in self._noise_dbz]
        dwells_s = np.append(self._view.dwell_s, _DWELLS_S)  # the planned dwell comes first
        error_db_km = self._error_db_km(dwells_s, snr_db)
        limit_db_km = detection_limit(np.hypot(error_db_km, self.humidity_error_db_km))
        limit_g_m3 = self.water_g_m3(limit_db_km)
        enough_s = _DWELLS_S[limit_g_m3[1:] <= target_g_m3]
        needed_s = None
        if len(enough_s) and self._detects(enough_s[-1], snr_db):
            needed_s = next(float(each) for each in enough_s if self._detects(each, snr_db))
        detected = self._detects(dwells_s[0], snr_db)

        def at_planned_dwell(values: np.ndarray) -> float | None:
            return float(values[0]) if detected and np.isfinite(values[0]) else None

        return Forecast(
            reflectivity_dbz=dbz,
            snr_long_db=snr_db[0],
            snr_short_db=snr_db[1],
            error_db_km=at_planned_dwell(error_db_km),
            detection_limit_db_km=at_planned_dwell(limit_db_km),
            detection_limit_g_m3=at_planned_dwell(limit_g_m3),
            dwell_needed_s=needed_s,
        )

    def _detects(self, dwell_s: float, snr_db: list[float]) -> bool:
        view = self._view
        return all(
            snr >= view.bands[band].min_snr_db(dwell_s, view.settings.chain.min_snr_db)
            for band, snr in zip(BANDS, snr_db, strict=True)
        )

    def _error_db_km(self, dwells_s: np.ndarray, snr_db: list[float]) -> np.ndarray:
        view = self._view
        long, short = (
            # An echo 60 dB under the noise is masked, and a weaker one would overflow.
            gain * view.bands[band].variance(dwells_s, view.width_m_s, max(snr, -60))
            for band, snr, gain in zip(BANDS, snr_db, self._matching_gains, strict=True)
        )
        grids = long[None].astype(np.float32), short[None].astype(np.float32)
        variance_db2 = dwr_variance(*grids, *self._gains)[0].astype(float)
        return np.sqrt(variance_db2 * np.sum(self.window.weights**2))


def _unit_ray(view: View, radar: Radar, range_m: float, span_m: float) -> Moments:
    """A uniform echo of unit variance, on those of the radar's gates that lie about this range."""
    first_m = radar.gates.first_m
    spacing_m = radar.gates.spacing_m
    if radar.gates.uneven_m:
        ranges_m = radar.gates.range_m
        gate = np.abs(ranges_m - range_m).argmin()
        first_m = float(ranges_m[gate])
        spacing_m = float(np.gradient(ranges_m)[gate])
    first_m += spacing_m * ((range_m - span_m / 2 - first_m) // spacing_m)
    gates = Gates(first_m, spacing_m, int(span_m / spacing_m) + 2)
    ones = np.ones((1, gates.count))
    return Moments(
        radar=replace(radar, gates=gates),
        scan=Scan(),
        time_ns=np.zeros(1, np.int64),
        dwell_ns=np.array([round(view.dwell_s * 1e9)]),
        azimuth_deg=np.zeros(1),
        elevation_deg=np.array([view.elevation_deg]),
        reflectivity=ones,
        variance=ones,
        flags=np.zeros(ones.shape, np.int32),
    )
