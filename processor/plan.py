"""What is worked out once for a pair of radars and a sounding, and not again for each ray."""

import functools
import logging
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dualwave.processor.attenuation.guided.estimator import GuidedEstimator
from dualwave.processor.attenuation.window import Window
from dualwave.processor.blocks import Moments, Provenance
from dualwave.processor.classification.classify import Criteria
from dualwave.processor.errors import InputError, WarnOnce
from dualwave.processor.fields import Flag
from dualwave.processor.matching.gates import Regrid, match_volumes
from dualwave.processor.notes import by_band, method_notes
from dualwave.processor.propagation.atmosphere import COLDEST_LIQUID_K, FREEZING_K, Sounding
from dualwave.processor.propagation.conditions import placed, units_warning, wind_warning
from dualwave.processor.propagation.geometry import near_field_m
from dualwave.processor.propagation.tables import BeamTables, Wave
from dualwave.processor.radar import Gates, Radar
from dualwave.processor.retrieval.drop_sizes import DROP_FIELDS
from dualwave.processor.retrieval.single_band import SingleBand, choose_single_band
from dualwave.processor.retrieval.water import CloudRelation, Relation, choose_relation, is_cloud
from dualwave.processor.settings import Settings

log = logging.getLogger(__name__)

_HIGHEST_GHZ = 1000  # where ITU-R P.676 ends
_FROM_NADIR_DEG = 80  # a radar on a hill may look a little below level
_ESTIMATED = (
    "specific_attenuation",
    "specific_attenuation_error",
    "liquid_water_content",
    "liquid_water_content_error",
    "liquid_water_content_upper_bound",
    "rain_rate",
    *DROP_FIELDS,
)


@dataclass(frozen=True, eq=False)
class Plan:
    """The gates, filters, tables and relations for one pair of radars."""

    match_long: Regrid
    match_short: Regrid
    estimator: Window | GuidedEstimator
    variance_gains: tuple[float, float]  # long, short
    gate_flags: np.ndarray  # those that every ray has
    beam: BeamTables
    vapour_kg_m2: float  # of the sounding, above the antenna
    criteria: Criteria | None  # None if the long band has no calibration
    withhold_water: bool
    relation: Relation | None
    calibration_error_db: float | None  # of the long band; None if it has no calibration
    single_band: SingleBand | None
    constrain: bool
    contoured: str
    levels: np.ndarray
    provenance: Provenance

    @property
    def constrains_ratio(self) -> bool:
        return isinstance(self.estimator, GuidedEstimator) and self.estimator.cloud


class Planner:
    """Makes plans, and keeps the recent ones."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._plan = functools.lru_cache(maxsize=4)(self._make)
        self._warn = WarnOnce(log)
        self._wind_checked: Sounding | None = None

    def __call__(self, long: Moments, short: Moments, sounding: Sounding) -> Plan:
        notes = tuple(by_band(long.metadata.notes("long"), short.metadata.notes("short")).items())
        radars = long.radar.uncalibrated, short.radar.uncalibrated
        calibrated = long.metadata.calibrated, short.metadata.calibrated
        if sounding is not self._wind_checked:
            self._check_wind(long, short, sounding)
        unplaced = long.radar.site.altitude_m is None and short.radar.site.altitude_m is None
        if unplaced and abs(long.elevation_deg.item(-1) % 360 - 270) < _FROM_NADIR_DEG:
            self._warn(
                "the beam looks down from an unknown altitude, so it is taken to lie underground "
                "and its gas and temperature are wrong; set site.altitude_m"
            )
        return self._plan(
            *radars,
            notes,
            calibrated,
            not (long.metadata.present and short.metadata.present),
            sounding,
        )

    def elevations_deg(self, rays: Moments) -> np.ndarray:
        """Each ray's elevation, or the scan's where it has none."""
        known, scan = np.isfinite(rays.elevation_deg), rays.scan
        if known.all():
            return rays.elevation_deg
        usual = {"vertical": 90, "rhi": None}.get(scan.mode, scan.fixed_angle_deg)
        if usual is None:
            self._warn("some rays have no elevation, and are taken to be level")
        return np.where(known, rays.elevation_deg, usual or 0)

    def _make(
        self,
        long: Radar,
        short: Radar,
        band_notes: tuple[tuple[str, str], ...],
        calibrated: tuple[bool, bool],
        alone: bool,
        sounding: Sounding,
    ) -> Plan:
        settings, frequencies = self._settings, _frequencies_ghz(long, short)
        gates, match_long, match_short = match_volumes(long, short)
        relation = choose_relation(settings, *frequencies)
        estimator = self._estimator(gates, short, relation, calibrated[0])
        single_band = choose_single_band(settings, frequencies, calibrated, gates.spacing_m, alone)

        site = long.site
        if site.altitude_m is None:
            site = replace(site, altitude_m=short.site.altitude_m)
        criteria = Criteria.of(settings, long, short, gates, site, sounding.measured)
        air, altitude_m = placed(sounding, site.altitude_m)
        vapour_kg_m2 = max(air.vapour_path_kg_m2(altitude_m), 1e-6)
        if doubt := units_warning(air, vapour_kg_m2):
            self._warn(f"{sounding.source}: {doubt}")
        waves = Wave.of(long, settings.long), Wave.of(short, settings.short)
        coldest_k = COLDEST_LIQUID_K if is_cloud(settings, *frequencies) else FREEZING_K

        contoured = settings.contours.field if relation else "specific_attenuation"
        attributes: dict[str, dict[str, Any]] = dict.fromkeys(_ESTIMATED, estimator.attributes)
        if relation:
            water_kind = {"water_kind": relation.kind}
            attributes["liquid_water_content"] = attributes["liquid_water_content"] | water_kind
        attributes["contour_level"] = {
            "contoured_field": contoured,
            "levels": settings.contours.levels,
        }
        instrument = " / ".join(dict.fromkeys(filter(None, (long.name, short.name))))
        methods = relation, single_band, sounding, calibrated[0], alone
        notes = dict(band_notes) | method_notes(settings, frequencies, *methods, self._warn)
        gains = (estimator.variance_gain(each.correlation) for each in (match_long, match_short))
        return Plan(
            match_long=match_long,
            match_short=match_short,
            estimator=estimator,
            variance_gains=(next(gains), next(gains)),
            gate_flags=self._gate_flags(gates, estimator.lead, long, short),
            beam=BeamTables(air, settings.atmosphere, waves, gates, altitude_m, coldest_k),
            vapour_kg_m2=vapour_kg_m2,
            criteria=criteria if calibrated[0] else None,
            withhold_water=settings.scatterers.withhold_water,
            relation=relation,
            calibration_error_db=settings.long.calibration_error_db if calibrated[0] else None,
            single_band=single_band if single_band and any(single_band.usable) else None,
            constrain=settings.radiometer.constrain,
            contoured=contoured,
            levels=np.array(settings.contours.levels),
            provenance=Provenance(gates, site, instrument, frequencies, notes, attributes),
        )

    def _gate_flags(self, gates: Gates, lead: int, long: Radar, short: Radar) -> np.ndarray:
        far_m = max(
            near_field_m(long, self._settings.long.antenna_diameter_m),
            near_field_m(short, self._settings.short.antenna_diameter_m),
        )
        near = np.maximum(gates.range_m - lead * gates.spacing_m, 0) < far_m
        return (near * Flag.NEAR_FIELD).astype(np.int32)

    def _check_wind(self, long: Moments, short: Moments, sounding: Sounding) -> None:
        self._wind_checked = sounding
        if width_deg := max(long.radar.beam_width_deg or 0, short.radar.beam_width_deg or 0):
            air, altitude_m = placed(sounding, long.radar.site.altitude_m)
            ray = float(self.elevations_deg(long)[0]), width_deg, long.dwell_ns[0] / 1e9
            if warning := wind_warning(air, altitude_m, long.radar.gates, *ray):
                self._warn(warning)

    def _estimator(
        self, gates: Gates, short: Radar, relation: Relation | None, calibrated: bool
    ) -> Window | GuidedEstimator:
        if self._settings.chain.estimator == "guided":
            cloud = isinstance(relation, CloudRelation)
            return GuidedEstimator(cloud, calibrated, gates.spacing_m / 1e3, short.frequency_ghz)
        # Higher frequencies attenuate more, so they can afford a finer window.
        ghz, chain = short.frequency_ghz or 0, self._settings.chain
        delay_m = chain.delay_m or (150 if ghz > 60 else 300 if ghz > 12 else 1000)
        window = Window.of(gates.spacing_m, delay_m, chain.accumulate_m)
        if window.length > gates.count:
            self._warn(
                f"no attenuation: chain.delay_m and chain.accumulate_m span {window.length} "
                f"gates, but a ray has only {gates.count}"
            )
            return Window(gates.count, 1, window.gate_km)
        return window


def _frequencies_ghz(long: Radar, short: Radar) -> tuple[float | None, float | None]:
    if (ghz := max(long.frequency_ghz or 0, short.frequency_ghz or 0)) > _HIGHEST_GHZ:
        raise InputError(f"a frequency of {ghz:.4g} GHz is not a radar's: is it in Hz or MHz?")
    if long.frequency_ghz and short.frequency_ghz and long.frequency_ghz > short.frequency_ghz:
        raise InputError(
            f"the long band is at {long.frequency_ghz:.4g} GHz and the short at "
            f"{short.frequency_ghz:.4g} GHz: give the lower frequency first"
        )
    return long.frequency_ghz, short.frequency_ghz
