"""Lets each gate's class pick the relation between attenuation and LWC: rain's, or cloud's κ.

That matters at any pair of frequencies that can measure both. At Ka/W, a gram of rain attenuates
about three times as much as a gram of cloud.
"""

from dataclasses import dataclass

import numpy as np
from numpy import float32

from dualwave.processor.attenuation.estimator import Attenuation, EstimatorInput
from dualwave.processor.fields import Target
from dualwave.processor.propagation.atmosphere import FREEZING_K
from dualwave.processor.propagation.permittivity import liquid_absorption
from dualwave.processor.retrieval.relations import (
    CloudRelation,
    Conversion,
    PowerLaw,
    RainRelation,
    Relation,
    attenuation_from_reflectivity,
    kind_is_set,
    mie_relation,
)
from dualwave.processor.settings import Settings

# Our own limit, in dB/km per g m⁻³. With a lower κ, a typical error of 0.3 dB/km is over 1 g m⁻³,
# so the weak echo at the edge of rain would turn noise into grams of cloud. S/X has 0.07.
_MIN_KAPPA = 0.3
_MIN_LWC_G_M3 = 1e-6  # keeps a relative error finite


@dataclass(frozen=True)
class RelationByClass:
    """Both relations for one pair of radars whose long band is calibrated.

    Attributes:
        cloud: For gates of liquid cloud and drizzle.
        rain: For gates of rain.
        usual: One of those two, for every other gate.
        drop_attenuation: The attenuation in dB/km of rain with a reflectivity in mm⁶ m⁻³.
    """

    cloud: CloudRelation
    rain: RainRelation
    usual: Relation
    drop_attenuation: PowerLaw

    def convert(self, attenuation: Attenuation, rays: EstimatorInput) -> Conversion:
        """The LWC by each gate's own relation. The rain rate is NaN where that relation is κ."""
        db_km = attenuation.db_km
        error_db_km = attenuation.error_db_km
        if self.usual is self.rain:
            is_rain = (rays.target != Target.LIQUID_CLOUD) & (rays.target != Target.DRIZZLE)
        else:
            is_rain = rays.target == Target.RAIN
        cloud = self.cloud.convert(db_km, error_db_km, rays.beam)
        rain = self.rain.convert(db_km, error_db_km, rays.beam)
        lwc_g_m3 = np.where(is_rain, rain.lwc_g_m3, cloud.lwc_g_m3)

        mixture_error_g_m3 = self._mixture_error(attenuation, rays, is_rain)
        relative_error = np.hypot(
            np.where(is_rain, rain.relative_error, cloud.relative_error),
            mixture_error_g_m3 / np.fmax(np.abs(lwc_g_m3), float32(_MIN_LWC_G_M3)),
        )
        fields = dict(rain.fields) if self.usual is self.rain else {}
        fields["rain_rate"] = np.where(is_rain, rain.fields["rain_rate"], float32(np.nan))
        slope = np.where(is_rain, rain.slope, cloud.slope)
        return Conversion(lwc_g_m3, slope, relative_error, fields)

    def _mixture_error(
        self, attenuation: Attenuation, rays: EstimatorInput, is_rain: np.ndarray
    ) -> np.ndarray:
        """The LWC's error, in g m⁻³, from water of the kind that the gate's relation leaves out.

        The rule is our own. The largest drops set the class, but cloud may hold most of the water.
        The reflectivity says how much the drops can attenuate, and any more may be cloud's. The
        error is what the two relations disagree by, over the share that may be the other kind's.
        """
        law = self.drop_attenuation
        dbz = rays.long_dbz + rays.beam.long_loss_db
        log_high_k = np.log10(law.k) + law.log_variance**0.5  # one standard deviation up
        drops_db_km = 10 ** (float32(log_high_k) + float32(law.b / 10) * dbz)
        rms_db_km = np.hypot(attenuation.db_km, attenuation.error_db_km)
        drop_share = np.minimum(np.nan_to_num(drops_db_km / rms_db_km), 1)
        drop_share[rays.target == Target.LIQUID_CLOUD] = 0
        as_rain_g_m3 = float32(self.rain.k) * rms_db_km ** float32(self.rain.b)
        disagreement_g_m3 = np.abs(rms_db_km / rays.beam.kappa - as_rain_g_m3)
        return np.where(is_rain, 1 - drop_share, drop_share) * disagreement_g_m3

    def __str__(self) -> str:
        other = self.cloud if self.usual is self.rain else self.rain
        return f"{self.usual}; in gates classed as {other}"


def choose_by_class(
    settings: Settings, usual: Relation | None, long_ghz: float | None, short_ghz: float | None
) -> RelationByClass | None:
    """Adds the other relation to the usual one.

    Returns None if the settings fix the relation, or if the pair cannot measure both kinds.
    """
    if kind_is_set(settings) or not (usual and long_ghz and short_ghz):
        return None
    model = settings.atmosphere.liquid
    short_kappa = liquid_absorption(short_ghz, FREEZING_K, model)
    if short_kappa - liquid_absorption(long_ghz, FREEZING_K, model) < _MIN_KAPPA:
        return None
    cloud = usual if isinstance(usual, CloudRelation) else CloudRelation(model)
    rain = usual if isinstance(usual, RainRelation) else mie_relation(long_ghz, short_ghz, model)
    if rain is None:
        return None
    drop_attenuation = attenuation_from_reflectivity(long_ghz, short_ghz, model)
    return RelationByClass(cloud, rain, usual, drop_attenuation)
