"""Chooses the sounding and other instruments' readings for each ray, and checks the sounding."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from dualwave.processor.blocks import Moments
from dualwave.processor.errors import InputError, WarnOnce
from dualwave.processor.geometry import height_m
from dualwave.processor.propagation.ancillary import (
    MAX_VAPOUR_KG_M2,
    Ancillary,
    BeamLwp,
    lwp_along_rays,
    nearest,
)
from dualwave.processor.propagation.atmosphere import Sounding, standard_atmosphere
from dualwave.processor.propagation.targets import RayMatcher, TargetHints
from dualwave.processor.radar import Gates
from dualwave.processor.settings import Settings, ancillary_paths

log = logging.getLogger(__name__)

_STALE_NS = 12 * 3600 * 10**9  # radiosondes are launched twice a day
_WIND_CHECK_TOP_M = 5000  # above the antenna, as in Colón-Díaz, Cruz-Pol and Sekelsky


class Conditions:
    """Looks up rays' times in the ancillary data, which may be replaced between calls."""

    def __init__(self, settings: Settings, ancillary: Ancillary | None) -> None:
        if ancillary is None and ancillary_paths(settings):
            raise InputError(
                "the processor opens no files: pass it dualwave.drivers.load_ancillary(settings)"
            )
        self._settings = settings
        self._ancillary = ancillary or Ancillary()
        self._standard = standard_atmosphere(settings.atmosphere.freezing_level_m)
        self._warn = WarnOnce(log)

    def soundings(self, time_ns: np.ndarray) -> Iterator[tuple[slice, Sounding]]:
        """Yields runs of rays, each with the sounding that is nearest in time."""
        soundings = self._ancillary.soundings or (self._standard,)
        if isinstance(soundings, Sounding):
            raise InputError("Ancillary takes a list of soundings, even of one")
        index = np.zeros(len(time_ns), int)
        changes = []
        if len(soundings) > 1:
            launch_ns = [sounding.time_ns for sounding in soundings]
            if None in launch_ns:
                raise InputError("each of several soundings needs a time_ns")
            index = nearest(np.array(launch_ns), time_ns)
            changes = (np.flatnonzero(index[1:] != index[:-1]) + 1).tolist()
        for first, end in pairwise([0, *changes, len(time_ns)]):
            sounding = soundings[index[first]]
            if sounding.time_ns and abs(int(time_ns[first]) - sounding.time_ns) > _STALE_NS:
                self._warn(f"the sounding is over 12 hours from the rays: {sounding.source}")
            yield slice(first, end), sounding

    def vapour_kg_m2(self, time_ns: np.ndarray) -> np.ndarray:
        """The integrated water vapour to scale each ray's humidity to. NaN where there is none.

        `atmosphere.vapour_path_kg_m2` takes precedence over the radiometer.
        """
        stated_kg_m2 = self._settings.atmosphere.vapour_path_kg_m2
        radiometer = self._ancillary.radiometer
        if stated_kg_m2 or radiometer is None:
            return np.full(len(time_ns), stated_kg_m2 or np.nan)
        return radiometer.vapour_at(time_ns, self._settings.radiometer.max_age_s)

    def target_hints(self, rays: Moments, height_m: np.ndarray) -> TargetHints:
        """What other instruments say of these rays, whose gates are at `Beam.height_m`."""
        ceilometer = self._ancillary.ceilometer
        classifications = self._ancillary.classifications
        if ceilometer is None and classifications is None:
            return TargetHints()
        matcher = RayMatcher(rays, height_m, self._settings.scatterers)
        hints = matcher.hints(ceilometer, classifications)
        if not matcher.is_matched.all():
            self._warn(
                "some rays have no ceilometer reading or classification within "
                "scatterers.max_age_s, so the radar alone classifies them"
            )
        return hints

    def lwp(self, rays: Moments, elevation_deg: np.ndarray) -> BeamLwp | None:
        """The radiometer's LWP along each ray, or None if there is no radiometer."""
        radiometer = self._ancillary.radiometer
        if radiometer is None:
            return None
        return lwp_along_rays(radiometer, rays, elevation_deg, self._settings.radiometer)

    @property
    def expects_vapour(self) -> bool:
        """Whether a radiometer reports water vapour, or has no readings yet and so might."""
        radiometer = self._ancillary.radiometer
        return radiometer is not None and (radiometer.has_vapour or not len(radiometer.time_ns))


def above_sea_level(sounding: Sounding, altitude_m: float | None) -> tuple[Sounding, float]:
    """The sounding with heights above sea level, and the antenna's altitude.

    An antenna of unknown altitude is put on the sounding's ground.
    """
    if sounding.above_ground:
        altitude_m = altitude_m or 0.0
        heights_m = sounding.height_m + altitude_m
        return replace(sounding, height_m=heights_m, above_ground=False), altitude_m
    if altitude_m is None:
        return sounding, float(sounding.height_m[0])
    return sounding, altitude_m


def units_warning(sounding: Sounding, vapour_kg_m2: float) -> str | None:
    """A warning if a sounding made from arrays seems to be in the wrong units.

    A sounding from a file has already passed its reader's stricter tests.
    """
    ends_m = sounding.height_m[[0, -1]]
    bottom_hpa, top_hpa = sounding.pressure_hpa[[0, -1]]
    standard_bottom_hpa, standard_top_hpa = standard_atmosphere().at(ends_m).pressure_hpa
    standard_fall = max(np.log(standard_bottom_hpa / standard_top_hpa), 1e-9)
    relative_fall = np.log(bottom_hpa / top_hpa) / standard_fall
    if bottom_hpa < standard_bottom_hpa / 2:
        return f"no air at {ends_m[0]:.0f} m has {bottom_hpa:.4g} hPa; is its pressure in kPa?"
    # A profile with the same pressure at both ends is uniform on purpose.
    if relative_fall and not 0.5 < relative_fall < 2:
        return "its pressures do not suit its heights; are those in km or feet, and not m?"
    if vapour_kg_m2 > MAX_VAPOUR_KG_M2:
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
    """A warning if the wind carries the cloud more than a beam width in one dwell.

    This is the check of Colón-Díaz, Cruz-Pol and Sekelsky, section 2.3.1. The whole wind is
    taken to blow across the beam.
    """
    if sounding.wind_m_s is None:
        return None
    has_wind = ~np.isnan(sounding.wind_m_s)
    above_antenna_m = height_m(gates.range_m, elevation_deg)
    low = (np.abs(above_antenna_m) < _WIND_CHECK_TOP_M) & (gates.range_m > 0)
    if not (has_wind.any() and low.any()):
        return None
    wind_m_s = np.interp(
        altitude_m + above_antenna_m[low], sounding.height_m[has_wind], sounding.wind_m_s[has_wind]
    )
    beam_width_m = gates.range_m[low] * np.radians(beam_width_deg)
    widths = np.median(wind_m_s * dwell_s / beam_width_m)
    if widths <= 1:
        return None
    return (
        f"the wind moves the cloud about {widths:.2g} beam widths in a dwell of {dwell_s:g} s, "
        "so each ray is a mean along the wind, and both bands must sample all of it"
    )
