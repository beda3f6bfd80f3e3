"""The flags for what scatters, in the order that they depend on each other."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from dualwave.processor.attenuation.estimate import Ratio
from dualwave.processor.classification.ground import flag_ground
from dualwave.processor.classification.hail import flag_hail, hail_signal
from dualwave.processor.classification.phase import find_melting, flag_phase, rayleigh_limit_dbz
from dualwave.processor.fields import Flag
from dualwave.processor.propagation.tables import Beam
from dualwave.processor.propagation.uncertainty import temperature_error_k
from dualwave.processor.radar import Gates, Radar, Site
from dualwave.processor.settings import Settings

# At gates with any of these, the ratio changes with the size of what scatters.
NOT_ATTENUATION = int(Flag.HAIL | Flag.ICE | Flag.MELTING_LAYER | Flag.GROUND)

_HAIL_GHZ = 12  # above this, rain alone raises the ratio as hail does
_ALOFT_M = 100.0  # a lower altitude may only stand in for one that is unknown


@dataclass(frozen=True, eq=False)
class Criteria:
    """What the classification needs to know of one pair of radars and their atmosphere."""

    gate_m: float
    width_m: np.ndarray  # of the wider beam at each gate; 0 if unknown
    aloft: bool  # whether the antenna is stated to be well above the sea
    temperature_error_k: float
    rayleigh_dbz: float
    hail_false_alarm_rate: float | None  # None if these bands cannot tell hail from rain

    @classmethod
    def of(
        cls, settings: Settings, long: Radar, short: Radar, gates: Gates, site: Site, sounded: bool
    ) -> Self:
        short = short if short.frequency_ghz else long
        sees_hail = (short.frequency_ghz or 0) <= _HAIL_GHZ
        width_deg = max(long.beam_width_deg or 0, short.beam_width_deg or 0)
        return cls(
            gates.spacing_m,
            gates.range_m * np.radians(width_deg),
            (site.altitude_m or 0) > _ALOFT_M,
            temperature_error_k(settings.atmosphere, sounded),
            rayleigh_limit_dbz(short.wavelength_m),
            settings.scatterers.hail_false_alarm_rate if sees_hail else None,
        )


def classify(
    long_dbz: np.ndarray,
    ratio: Ratio,
    beam: Beam,
    doppler: Mapping[str, np.ndarray],
    criteria: Criteria,
    flags: np.ndarray,
) -> dict[str, np.ndarray]:
    """Sets the bits in `flags`, and gives `hail_signal` if these bands can see hail.

    `doppler` holds the rays' Doppler fields by name, and is empty for reflectivity files.
    """
    gate_m, error_k, fields = criteria.gate_m, criteria.temperature_error_k, {}
    dbz = long_dbz + beam.long_loss_db
    velocity, width = (
        doppler[name] if name in doppler else np.full_like(dbz, np.nan)
        for name in ("velocity_long", "spectrum_width_long")
    )
    length_m = np.float32(gate_m * max(dbz.shape[1] - 1, 1))
    rise = (beam.height_m[:, -1] - beam.height_m[:, 0]) / length_m

    flag_ground(dbz, beam.height_m, rise, criteria.width_m, gate_m, criteria.aloft, flags)
    if criteria.hail_false_alarm_rate:
        flag_hail(dbz, ratio, (velocity, width), gate_m, criteria.hail_false_alarm_rate, flags)
        fields["hail_signal"] = hail_signal(ratio, gate_m, flags)
    air_k = beam.temperature_k
    melting_k = find_melting(dbz, ratio.db, velocity, air_k, rise, gate_m, error_k, flags)
    flag_phase(dbz, air_k, melting_k, error_k, criteria.rayleigh_dbz, flags)
    return fields
