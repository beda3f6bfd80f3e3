"""Where each gate lies in a picture, in km and matplotlib's dates. Gaps stay gaps."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from matplotlib.dates import date2num
from scipy.ndimage import percentile_filter

from dualwave.processor.blocks import Rays
from dualwave.processor.propagation.geometry import EFFECTIVE_RADIUS_M, height_m

Plane = Literal["ppi", "rhi", "time-height", "time-range"]

_GAP = 1.75  # times the usual step: one lost ray makes 2, and jitter must not reach it
_STEEP_SINE = 0.5  # a fixed beam 30° or more from level is drawn against height
_DAY_S = 86_400.0


def is_steep(rays: Rays) -> bool:
    fixed = rays.scan.mode in ("vertical", "pointing")
    return fixed and bool(np.all(np.abs(np.sin(np.radians(rays.elevation_deg))) >= _STEEP_SINE))


def altitude_km(rays: Rays, range_m: np.ndarray, elevation_deg: np.ndarray) -> np.ndarray:
    """Above sea level, or above the antenna where its altitude is unknown."""
    return ((rays.provenance.site.altitude_m or 0) + height_m(range_m, elevation_deg)) / 1000


def ground_km(range_m: np.ndarray, elevation_deg: np.ndarray) -> np.ndarray:
    """Distance along the earth (Doviak and Zrnić 1993, eq. 2.28c); negative past the zenith."""
    radius_m = EFFECTIVE_RADIUS_M + height_m(range_m, elevation_deg)
    across_m = range_m * np.cos(np.radians(elevation_deg))
    return EFFECTIVE_RADIUS_M * np.arcsin(across_m / radius_m) / 1000


def range_m(rays: Rays, field: str) -> np.ndarray:
    """The centres of a field's values, which may lie half a gate from the gates'."""
    offset_m = rays.provenance.attributes.get(field, {}).get("range_offset_m", 0)
    return rays.provenance.gates.range_m + offset_m


@dataclass(frozen=True)
class Mesh:
    """A run of rays in order of angle or time, with an empty row in each gap."""

    rays: Rays
    plane: Plane
    rows: np.ndarray  # the ray in each row, or −1
    centres: np.ndarray  # of the rows, in degrees or days
    edges: np.ndarray
    elevation_deg: np.ndarray  # of the rows

    @classmethod
    def of(cls, rays: Rays, plane: Plane) -> "Mesh":
        if plane in ("ppi", "rhi"):
            angle_deg = rays.azimuth_deg if plane == "ppi" else rays.elevation_deg
            along, lone = np.unwrap(angle_deg.astype(float), period=360), 1.0
        else:
            along, lone = date2num(rays.time_ns.astype("datetime64[ns]")), 1 / _DAY_S
        order = np.argsort(along, kind="stable")
        along = along[order]
        steps = np.diff(along)
        usual = _usual_steps(steps, lone)
        if plane in ("ppi", "rhi"):
            usual = np.minimum(usual, 15.0)  # two rays far apart are not two wide beams
        gaps = np.flatnonzero(steps > _GAP * usual[: len(steps)])
        middles = along[:-1] + steps / 2
        inner = middles.copy()
        inner[gaps] = along[gaps] + usual[gaps] / 2
        inner = np.insert(inner, gaps + 1, along[gaps + 1] - usual[gaps] / 2)
        edges = np.r_[along[0] - usual[0] / 2, inner, along[-1] + usual[-1] / 2]
        elevation_deg = rays.elevation_deg[np.insert(order, gaps + 1, order[gaps])].astype(float)
        rows, centres = np.insert(order, gaps + 1, -1), np.insert(along, gaps + 1, middles[gaps])
        return cls(rays, plane, rows, centres, edges, elevation_deg)

    def laid(self, values: np.ndarray) -> np.ndarray:
        """The rays' values by row, with NaN in the gaps."""
        laid = values[self.rows].astype(np.float32)
        laid[self.rows < 0] = np.nan
        return laid

    def points(self, field: str = "") -> tuple[np.ndarray, np.ndarray]:
        """x and y of each value."""
        return self._place(self.centres, self.elevation_deg, range_m(self.rays, field))

    def corners(self, field: str = "") -> tuple[np.ndarray, np.ndarray]:
        """x and y of the corners around each value."""
        centres_m, half_m = range_m(self.rays, field), self.rays.provenance.gates.spacing_m / 2
        edges_m = np.maximum(np.r_[centres_m - half_m, centres_m[-1] + half_m], 0)
        return self._place(self.edges, np.r_[self.elevation_deg, self.elevation_deg[-1]], edges_m)

    def _place(
        self, along: np.ndarray, elevation_deg: np.ndarray, at_m: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        along, elevation_deg = along[:, None], elevation_deg[:, None]
        if self.plane == "ppi":
            distance_km, azimuth = ground_km(at_m, elevation_deg), np.radians(along)
            return distance_km * np.sin(azimuth), distance_km * np.cos(azimuth)
        if self.plane == "rhi":
            return ground_km(at_m, along), altitude_km(self.rays, at_m, along)
        upright = self.plane == "time-height"
        y = altitude_km(self.rays, at_m, elevation_deg) if upright else at_m / 1000
        x, y = np.broadcast_arrays(along, y)
        return x, y


def _usual_steps(steps: np.ndarray, lone: float) -> np.ndarray:
    """The step that is usual around each, as a radar may change its pace. At least one value."""
    moved = np.flatnonzero(steps > 0)
    if not len(moved):
        return np.full(max(len(steps), 1), lone)
    # Over the median, as steps are short and long in turn where two replays share a folder.
    usual = percentile_filter(steps[moved], 60, size=15, mode="reflect")
    return np.interp(np.arange(len(steps)), moved, usual)
