"""Lets each gate's class pick the relation between attenuation and LWC: rain's, or cloud's κ.

That matters at any pair of frequencies that can measure both. At Ka/W, a gram of rain attenuates
about three times as much as a gram of cloud.
"""

from dataclasses import dataclass

import numpy as np
from numpy import float32

from dualwave.processor.attenuation.estimator import Attenuation, EstimatorInput
from dualwave.processor.compile.fastmath import DB_PER_NEPER, exp, log, or_zero
from dualwave.processor.compile.jit import Grid, OutGrid, TargetGrid, helper, kernel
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

_CLOUD = np.int8(Target.LIQUID_CLOUD)
_DRIZZLE = np.int8(Target.DRIZZLE)
_RAIN = np.int8(Target.RAIN)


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
        beam = rays.beam
        # The rain relation's arrays are fresh, so they are overwritten at the other gates.
        rain = self.rain.convert(db_km, error_db_km, beam)
        law = self.drop_attenuation
        relative_error = _use_kappa_outside_rain(
            rays.target,
            self.usual is self.rain,
            db_km,
            error_db_km,
            rays.long_dbz,
            beam.long_loss_db,
            beam.kappa,
            beam.kappa_error,
            self.rain.k,
            self.rain.b,
            self.rain.scatter,
            law.k * 10 ** (law.log_variance**0.5),  # one standard deviation up
            law.b,
            rain.lwc_g_m3,
            rain.slope,
            rain.fields["rain_rate"],
        )
        fields = rain.fields if self.usual is self.rain else {"rain_rate": rain.fields["rain_rate"]}
        return Conversion(rain.lwc_g_m3, rain.slope, relative_error, fields)

    def __str__(self) -> str:
        other = self.cloud if self.usual is self.rain else self.rain
        return f"{self.usual}; in gates classed as {other}"


@kernel
def _use_kappa_outside_rain(
    target: TargetGrid,
    usually_rain: bool,
    db_km: Grid,
    error_db_km: Grid,
    dbz: Grid,
    loss_db: Grid,
    kappa: Grid,
    kappa_error: Grid,
    rain_k: float,
    rain_b: float,
    rain_scatter: float,
    drops_k: float,
    drops_b: float,
    lwc: OutGrid,
    slope: OutGrid,
    rain_rate: OutGrid,
) -> np.ndarray:
    """Puts cloud's LWC and dM/dA in place of rain's, and returns every gate's relative error.

    That error includes water of the kind that the gate's relation leaves out. The rule is our own.
    The largest drops set the class, but cloud may hold most of the water. Drops attenuate by at
    most about drops_k Z^drops_b, and any more may be cloud's. The error is what the two relations
    disagree by, over the share that may be the other kind's.

    A pair that usually sees rain, such as Ku/Ka, is too insensitive to cloud to tell it from an
    error in that law. Its rain gates give the rain's water, and the upper bound covers any cloud.
    """
    relative_error = np.empty_like(lwc)
    other_g_m3 = np.empty(lwc.shape[1], float32)
    log_drops_k = float32(np.log(drops_k))
    per_dbz = float32(drops_b / DB_PER_NEPER)
    for r in range(len(lwc)):
        row = min(r, len(kappa) - 1)
        for g in range(lwc.shape[1]):
            square = db_km[r, g] * db_km[r, g] + error_db_km[r, g] * error_db_km[r, g]
            log_rms = log(square) * float32(1 / 2)
            log_share = log_drops_k + per_dbz * (dbz[r, g] + loss_db[row, g]) - log_rms
            drop_share = or_zero(exp(min(log_share, float32(0))), log_share == log_share)
            as_rain_g_m3 = float32(rain_k) * exp(float32(rain_b) * log_rms)
            disagreement_g_m3 = abs(np.sqrt(square) / kappa[row, g] - as_rain_g_m3)
            cloud_in_rain = or_zero(float32(1) - drop_share, not usually_rain)
            share = cloud_in_rain if _is_rain(target[r, g], usually_rain) else drop_share
            other_g_m3[g] = or_zero(share * disagreement_g_m3, target[r, g] != _CLOUD)
        for g in range(lwc.shape[1]):
            is_rain = _is_rain(target[r, g], usually_rain)
            per_kappa = float32(1) / kappa[row, g] + float32(0) * db_km[r, g]  # NaN with no value
            rain_lwc = lwc[r, g]
            rain_slope = slope[r, g]
            rate = rain_rate[r, g]
            cloud_error = kappa_error[row, g]
            lwc_g_m3 = rain_lwc if is_rain else db_km[r, g] * per_kappa
            lwc[r, g] = lwc_g_m3
            slope[r, g] = rain_slope if is_rain else per_kappa
            rain_rate[r, g] = rate if is_rain else float32(np.nan)
            own = float32(rain_scatter) if is_rain else cloud_error
            other = other_g_m3[g] / (abs(lwc_g_m3) + float32(_MIN_LWC_G_M3))
            relative_error[r, g] = np.sqrt(own * own + other * other)
    return relative_error


@helper
def _is_rain(target: int, usually_rain: bool) -> bool:
    return (target == _RAIN) | (usually_rain & (target != _CLOUD) & (target != _DRIZZLE))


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
