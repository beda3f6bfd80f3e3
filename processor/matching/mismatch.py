"""Warns where paired rays say that they saw different air. Dwells pair by time alone."""

import logging

import numpy as np

from dualwave.processor.blocks import Moments
from dualwave.processor.fields import Flag
from dualwave.processor.propagation.geometry import directions
from dualwave.processor.settings import Settings

log = logging.getLogger(__name__)

_EVERY_NS = 10**9  # of data time; a look at every live ray would add to its delay
_LASTING = 8  # rays in a row, of those looked at
_APART_DEG = 1.0  # or a beam's width, if that is more
_APART_M = 2.0
_STEEP_DEG = 30.0
APART_RAYS = 0.1  # between the starts of two rays, or their ends


class MismatchWatch:
    """Gives each kind of warning once."""

    def __init__(self, settings: Settings) -> None:
        self._looked_ns = -_EVERY_NS
        self._runs = {"direction": 0, "time": 0, "altitude": 0}  # of those not yet warned of
        if settings.chain.dwell_s or settings.chain.dwell_deg:
            del self._runs["time"]
        if any(b.range_offset_m or b.first_gate_m for b in (settings.long, settings.short)):
            del self._runs["altitude"]

    def __call__(self, long: Moments, short: Moments) -> None:
        if abs(int(long.time_ns[-1]) - self._looked_ns) < _EVERY_NS:
            return
        self._looked_ns = int(long.time_ns[-1])
        rows = np.flatnonzero((long.flags[:, 0] | short.flags[:, 0]) & Flag.BAND_MISSING == 0)

        one, other = (directions(band.azimuth_deg, band.elevation_deg) for band in (long, short))
        chord = np.linalg.norm(one - other, axis=0)
        apart_deg = np.degrees(2 * np.arcsin(np.minimum(chord / 2, 1)))
        widths_deg = (band.radar.beam_width_deg or _APART_DEG for band in (long, short))
        if (row := self._lasts("direction", rows, apart_deg > max(_APART_DEG, *widths_deg))) >= 0:
            log.warning(
                "the bands point %.1f° apart, so their ratio is not attenuation; if an angle is "
                "wrong, set that band's azimuth_offset_deg or elevation_offset_deg",
                apart_deg[row],
            )

        lead_ns, longer_ns = short.time_ns - long.time_ns, np.maximum(long.dwell_ns, short.dwell_ns)
        unshared_ns = np.abs(lead_ns) + np.abs(long.dwell_ns - short.dwell_ns) // 2
        if (row := self._lasts("time", rows, unshared_ns > APART_RAYS * longer_ns)) >= 0:
            log.warning(
                "rays of %.3g s and %.3g s, %.2g s apart, are paired as they stand, and the errors "
                "leave out how the echo changes meanwhile; chain.dwell_s = %.3g would average "
                "both over the same time",
                *np.abs([long.dwell_ns[row], short.dwell_ns[row], lead_ns[row]]) / 1e9,
                2 * longer_ns[row] / 1e9,
            )

        altitudes_m = long.radar.site.altitude_m, short.radar.site.altitude_m
        above_m = float(np.diff(np.array(altitudes_m, float))[0])
        # Not a beam that looks down: each band of an aircraft has the altitude of its own leg.
        steep = np.abs(long.elevation_deg - 90) < 90 - _STEEP_DEG
        if (row := self._lasts("altitude", rows, steep & (abs(above_m) >= _APART_M))) >= 0:
            log.warning(
                "the radars state altitudes of %.0f m and %.0f m, but gates are matched by range; "
                "if those are right, set short.range_offset_m = %.0f, or run `dualwave calibrate`",
                *altitudes_m,
                above_m * np.sin(np.radians(long.elevation_deg[row])),
            )

    def _lasts(self, kind: str, rows: np.ndarray, wrong: np.ndarray) -> int:
        """The row at which a fault has lasted long enough to speak of, or else −1."""
        if kind in self._runs and len(rows):
            count = np.arange(1, len(rows) + 1)
            runs = count - np.maximum.accumulate(np.where(wrong[rows], -self._runs[kind], count))
            if runs.max() >= _LASTING:
                del self._runs[kind]
                return int(rows[np.argmax(runs >= _LASTING)])
            self._runs[kind] = int(runs[-1])
        return -1
