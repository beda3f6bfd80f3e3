"""Which sounding and which radiometer reading each ray is to use."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from dualwave.processor.blocks import Moments
from dualwave.processor.errors import InputError, WarnOnce
from dualwave.processor.propagation.ancillary import MOST_VAPOUR_KG_M2, Ancillary, nearest
from dualwave.processor.propagation.atmosphere import Sounding, standard_atmosphere
from dualwave.processor.propagation.geometry import height_m
from dualwave.processor.propagation.radiometer import Reading, liquid_along
from dualwave.processor.radar import Gates
from dualwave.processor.settings import Settings

log = logging.getLogger(__name__)

_STALE_NS = 12 * 3600 * 10**9  # ascents are made twice a day
_WIND_CHECKED_TO_M = 5000  # above the antenna, as in the paper


class Conditions:
    """Looks rays' times up in the ancillary data as it stands at that moment."""

    def __init__(self, settings: Settings, ancillary: Ancillary | None) -> None:
        files = settings.atmosphere.sounding, settings.radiometer.files
        if ancillary is None and any(files):
            raise InputError(
                "the processor opens no files: pass it dualwave.drivers.load_ancillary(settings)"
            )
        self._settings, self._ancillary = settings, ancillary or Ancillary()
        self._standard = standard_atmosphere(settings.atmosphere.freezing_level_m)
        self._warn = WarnOnce(log)

    def soundings(self, time_ns: np.ndarray) -> Iterator[tuple[slice, Sounding]]:
        """Runs of rays, each with the sounding that is nearest in time."""
        soundings = self._ancillary.soundings or (self._standard,)
        if isinstance(soundings, Sounding):
            raise InputError("Ancillary takes a list of soundings, even of one")
        chosen, changes = np.zeros(len(time_ns), int), []
        if len(soundings) > 1:
            if None in (taken_ns := [each.time_ns for each in soundings]):
                raise InputError("each of several soundings needs a time_ns")
            chosen = nearest(np.array(taken_ns), time_ns)
            changes = (np.flatnonzero(chosen[1:] != chosen[:-1]) + 1).tolist()
        for first, end in pairwise([0, *changes, len(time_ns)]):
            sounding = soundings[chosen[first]]
            if sounding.time_ns and abs(int(time_ns[first]) - sounding.time_ns) > _STALE_NS:
                self._warn(f"the sounding is over 12 hours from the rays: {sounding.source}")
            yield slice(first, end), sounding

    def vapour_kg_m2(self, time_ns: np.ndarray) -> np.ndarray:
        """The vapour path that each ray's humidity is scaled to; NaN where there is none."""
        given, paths = self._settings.atmosphere.vapour_path_kg_m2, self._ancillary.radiometer
        if given or paths is None:
            return np.full(len(time_ns), given or np.nan)
        return paths.vapour_at(time_ns, self._settings.radiometer.max_age_s)

    def liquid(self, rays: Moments, elevation_deg: np.ndarray) -> Reading | None:
        """The radiometer's liquid path along each ray, if there is a radiometer."""
        if (paths := self._ancillary.radiometer) is None:
            return None
        return liquid_along(paths, rays, elevation_deg, self._settings.radiometer)

    @property
    def expects_vapour(self) -> bool:
        paths = self._ancillary.radiometer
        return paths is not None and (paths.has_vapour or not len(paths.time_ns))  # or not yet


def placed(sounding: Sounding, altitude_m: float | None) -> tuple[Sounding, float]:
    """The sounding in heights above sea level, and the antenna's; by default on its ground."""
    if sounding.above_ground:
        altitude_m = altitude_m or 0.0
        heights_m = sounding.height_m + altitude_m
        return replace(sounding, height_m=heights_m, above_ground=False), altitude_m
    return sounding, float(sounding.height_m[0]) if altitude_m is None else altitude_m


def units_warning(sounding: Sounding, vapour_kg_m2: float) -> str | None:
    """For a sounding made from arrays. Those from files have met stricter tests."""
    ends_m, (low_hpa, high_hpa) = sounding.height_m[[0, -1]], sounding.pressure_hpa[[0, -1]]
    usual_hpa = standard_atmosphere().at(ends_m).pressure_hpa
    fall = np.log(low_hpa / high_hpa) / max(np.log(usual_hpa[0] / usual_hpa[1]), 1e-9)
    if low_hpa < usual_hpa[0] / 2:
        return f"no air at {ends_m[0]:.0f} m has {low_hpa:.4g} hPa; is its pressure in kPa?"
    if fall and not 0.5 < fall < 2:  # air that is the same throughout is plainly meant
        return "its pressures do not suit its heights; are those in km or feet, and not m?"
    if vapour_kg_m2 > MOST_VAPOUR_KG_M2:
        return "no air holds so much vapour; is it in % and not hPa?"
    return None


def wind_warning(
    sounding: Sounding,
    altitude_m: float,
    gates: Gates,
    elevation_deg: float,
    beam_width_deg: float,
    dwell_s: float,
) -> str | None:
    """The paper's wind check (section 2.3.1), taking the whole wind to blow across the beam."""
    if sounding.wind_m_s is None or not (known := ~np.isnan(sounding.wind_m_s)).any():
        return None
    rise_m = height_m(gates.range_m, elevation_deg)
    low = (np.abs(rise_m) < _WIND_CHECKED_TO_M) & (gates.range_m > 0)
    if not low.any():
        return None
    speed = np.interp(altitude_m + rise_m[low], sounding.height_m[known], sounding.wind_m_s[known])
    beams = np.median(speed * dwell_s / (gates.range_m[low] * np.radians(beam_width_deg)))
    if beams <= 1:
        return None
    return (
        f"the wind moves the cloud about {beams:.2g} beam widths in a dwell of {dwell_s:g} s, "
        "so each ray is a mean along the wind, and both bands must sample all of it"
    )
