"""Runs the classifiers in the order in which they depend on each other: ground, hail, phase."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from dualwave.processor.classification.ground import flag_ground
from dualwave.processor.classification.hail import DwrLike, flag_hail, hail_signal
from dualwave.processor.classification.phase import find_melting, flag_phase, rayleigh_limit_dbz
from dualwave.processor.fields import Flag, Target
from dualwave.processor.propagation.atmosphere import temperature_error_k
from dualwave.processor.propagation.tables import Beam
from dualwave.processor.propagation.targets import TargetHints
from dualwave.processor.radar import Gates, Radar, Site
from dualwave.processor.settings import Settings

# At a gate with any of these flags, the DWR depends on particle size as well as on attenuation.
NOT_ATTENUATION = int(Flag.HAIL | Flag.ICE | Flag.MELTING_LAYER | Flag.GROUND)

_MAX_HAIL_GHZ = 12  # with a short band above this, rain alone raises the DWR as hail does
_MIN_ALOFT_M = 100.0  # a lower altitude may be a placeholder for an unknown one


@dataclass(frozen=True, eq=False)
class Criteria:
    """What the classifiers need to know about one pair of radars and their atmosphere.

    Attributes:
        gate_m: Gate spacing.
        width_m: Width of the wider beam at each gate. 0 if it is unknown.
        aloft: Whether the antenna is stated to be well above sea level.
        temperature_error_k: Standard error of the temperature profile.
        rayleigh_dbz: Rain above this reflectivity is non-Rayleigh at the short band.
        hail_false_alarm_rate: None if these bands cannot tell hail from rain.
    """

    gate_m: float
    width_m: np.ndarray
    aloft: bool
    temperature_error_k: float
    rayleigh_dbz: float
    hail_false_alarm_rate: float | None

    @classmethod
    def of(
        cls, settings: Settings, long: Radar, short: Radar, gates: Gates, site: Site, sounded: bool
    ) -> Self:
        """`sounded` is whether the temperature is from a sounding, and not a climatology."""
        if not short.frequency_ghz:
            short = long
        false_alarm_rate = None
        if (short.frequency_ghz or 0) <= _MAX_HAIL_GHZ:
            false_alarm_rate = settings.scatterers.hail_false_alarm_rate
        width_deg = max(long.beam_width_deg or 0, short.beam_width_deg or 0)
        return cls(
            gate_m=gates.spacing_m,
            width_m=gates.range_m * np.radians(width_deg),
            aloft=(site.altitude_m or 0) > _MIN_ALOFT_M,
            temperature_error_k=temperature_error_k(settings.atmosphere, sounded),
            rayleigh_dbz=rayleigh_limit_dbz(short.wavelength_m),
            hail_false_alarm_rate=false_alarm_rate,
        )


class Classification(NamedTuple):
    """Each gate's `Target` as int8, and any further output fields by name."""

    target: np.ndarray
    fields: dict[str, np.ndarray]


def classify(
    long_dbz: np.ndarray,
    dwr: DwrLike,
    beam: Beam,
    doppler: Mapping[str, np.ndarray],
    hints: TargetHints,
    criteria: Criteria,
    flags: np.ndarray,
) -> Classification:
    """Sets GROUND, HAIL, ICE, MELTING_LAYER, DRIZZLE and NON_RAYLEIGH in `flags`.

    The thresholds apply to the long band's reflectivity after correction for gas, so that band
    must be calibrated. The DWR need not be.

    Args:
        long_dbz: The long band's measured reflectivity, shape (ray, gate).
        dwr: The gas-corrected DWR and its variance.
        beam: Height, temperature and gas loss at each gate.
        doppler: The rays' Doppler fields by name. Empty for reflectivity files.
        criteria: The thresholds for this pair of radars.
        flags: Shape (ray, gate). Changed in place.

    Returns:
        The field `hail_signal` if these bands can see hail, and otherwise no field.
    """
    gate_m = criteria.gate_m
    dbz = long_dbz + beam.long_loss_db
    velocity_m_s = _field_or_nan(doppler, "velocity_long", dbz)
    width_m_s = _field_or_nan(doppler, "spectrum_width_long", dbz)
    ray_length_m = np.float32(gate_m * max(dbz.shape[1] - 1, 1))
    sin_elevation = (beam.height_m[:, -1] - beam.height_m[:, 0]) / ray_length_m

    flag_ground(dbz, beam.height_m, sin_elevation, criteria.width_m, gate_m, criteria.aloft, flags)

    fields = {}
    if criteria.hail_false_alarm_rate:
        flag_hail(dbz, dwr, velocity_m_s, width_m_s, gate_m, criteria.hail_false_alarm_rate, flags)
        fields["hail_signal"] = hail_signal(dwr, gate_m, flags)

    error_k = criteria.temperature_error_k
    melting_k = find_melting(
        dbz, dwr.db, velocity_m_s, beam.temperature_k, sin_elevation, gate_m, error_k, flags
    )
    flag_phase(dbz, beam.temperature_k, melting_k, error_k, criteria.rayleigh_dbz, flags)
    target = np.where(np.isnan(dbz), Target.NO_ECHO, Target.LIQUID_CLOUD).astype(np.int8)
    target[dbz > 10] = Target.RAIN
    for name in "DRIZZLE", "ICE", "HAIL":
        target[flags & Flag[name] != 0] = Target[name]
    target[flags & Flag.MELTING_LAYER != 0] = Target.MELTING
    target[flags & Flag.GROUND != 0] = Target.CLUTTER
    return Classification(target, fields)


def _field_or_nan(fields: Mapping[str, np.ndarray], name: str, like: np.ndarray) -> np.ndarray:
    if name in fields:
        return fields[name]
    return np.full_like(like, np.nan)
