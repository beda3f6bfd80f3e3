"""Compares the radar's liquid water path (LWP) with a radiometer's, ray by ray."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dualwave.processor.attenuation.estimator import Lwp
from dualwave.processor.fields import Flag
from dualwave.processor.propagation.ancillary import BeamLwp
from dualwave.processor.propagation.tables import Beam
from dualwave.processor.retrieval.single_band import SingleBand

# Our own limit, in standard errors. A radiometer that differs from the radar by more than this is
# taken to see other water.
_MAX_DIFFERENCE = 4.0


class Comparison(NamedTuple):
    """The outcome for each ray, shape (ray,).

    Attributes:
        difference: The radar's own LWP minus the radiometer's, in standard errors.
        constraint: The radiometer's LWP where it can constrain the retrieval, and NaN elsewhere.
        overruled: Whether it would have, had the two bands not contradicted it.
        refusals: Why rays whose water it would have constrained are left free, for the user.
    """

    difference: np.ndarray
    constraint: Lwp
    overruled: np.ndarray
    refusals: list[str]


def compare_with_radiometer(
    fields: Mapping[str, np.ndarray],
    radiometer: BeamLwp,
    single_band: SingleBand | None,
    beam: Beam,
    estimator_uses_radiometer: bool,
) -> Comparison:
    """Takes the radar's LWP from two bands, or from one on the rays where two give none.

    Args:
        fields: The output fields of a retrieval that was not constrained.
        radiometer: Its reading along each ray.
        single_band: The method that gave the one-band fields, if there are any.
        beam: The atmosphere at each gate.
        estimator_uses_radiometer: Whether an LWP can constrain the two-band retrieval.
    """
    reading = Lwp(radiometer.lwp_g_m2, radiometer.error_g_m2)
    unknown = np.full_like(reading.g_m2, np.nan)
    radar_g_m2 = fields.get("liquid_water_path", unknown)
    radar_error_g_m2 = fields.get("liquid_water_path_error", unknown)
    dual = np.isfinite(radar_g_m2)
    constrainable = dual & estimator_uses_radiometer
    if single_band:
        single_g_m2 = fields["single_band_liquid_water_path"]
        single_error_g_m2 = single_band.error_against(single_g_m2, reading, beam)
        radar_g_m2 = np.where(dual, radar_g_m2, single_g_m2)
        radar_error_g_m2 = np.where(dual, radar_error_g_m2, single_error_g_m2)
        # In rain every gate may be over the one-band limit, and so have no LWC until constrained.
        constrainable |= np.isfinite(fields["fractional_attenuation"]).any(axis=1)
    difference = (radar_g_m2 - reading.g_m2) / np.hypot(radar_error_g_m2, reading.error_g_m2)

    # One band can be wrong by any amount, so only two bands can overrule the radiometer.
    overruled = dual & (np.abs(difference) >= _MAX_DIFFERENCE)
    accepted = constrainable & ~overruled
    constraint = Lwp(
        g_m2=np.where(accepted, reading.g_m2, np.nan),
        error_g_m2=np.where(accepted, reading.error_g_m2, np.nan),
    )
    causes = {
        "is wet": radiometer.flags & Flag.RADIOMETER_RAINY != 0,
        "has no reading near their time": radiometer.flags & Flag.RADIOMETER_STALE != 0,
        "points elsewhere": radiometer.flags & Flag.RADIOMETER_MISPOINTED != 0,
        f"is over {_MAX_DIFFERENCE:g} standard errors from the two bands' LWP": overruled,
    }
    refusals = [
        f"some rays are not constrained, and lack the flag `constrained`: the radiometer {cause}"
        for cause, rays in causes.items()
        if (rays & constrainable).any()
    ]
    return Comparison(difference, constraint, overruled & constrainable, refusals)
