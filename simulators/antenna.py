"""The simulated antenna: its scan, and the points that its beam passes through."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from dualwave.processor.errors import InputError
from dualwave.processor.radar import Scan

ScanName = Literal["ppi", "rhi", "vertical", "pointing"]

_EARTH_RADIUS_M = 4 / 3 * 6_371_000  # the 4/3 allows for standard refraction


@dataclass(frozen=True)
class Points:
    """Positions relative to the antenna, each (ray, range), and seconds into the run, (ray, 1)."""

    east_m: np.ndarray
    north_m: np.ndarray
    height_m: np.ndarray
    time_s: np.ndarray


@dataclass(frozen=True)
class Antenna:
    """The antenna that both bands share.

    Attributes:
        mode: "ppi" turns clockwise, one sweep for each turn. "rhi" goes up to `top_deg` in one
            sweep and down in the next. "vertical" points at the zenith. "pointing" stays still.
        azimuth_deg: The azimuth at the start, clockwise from north.
        elevation_deg: The elevation at the start. "vertical" ignores it.
        rate_deg_s: The scan rate of a PPI or an RHI.
        top_deg: The highest elevation of an RHI.

    Raises:
        InputError: The mode is unknown, the rate is not finite, or an RHI does not rise.
    """

    mode: ScanName = "pointing"
    azimuth_deg: float = 0.0
    elevation_deg: float = 1.0
    rate_deg_s: float = 4.0
    top_deg: float = 41.0

    def __post_init__(self) -> None:
        if self.mode not in get_args(ScanName):
            raise InputError(f"no scan {self.mode!r}; choose from {', '.join(get_args(ScanName))}")
        if not np.isfinite(self.rate_deg_s):
            raise InputError(f"rate_deg_s must be finite, not {self.rate_deg_s}")
        if self.mode == "rhi" and not 0 < self.top_deg - self.elevation_deg < np.inf:
            raise InputError(
                "an RHI must rise from elevation_deg to top_deg, "
                f"not from {self.elevation_deg:g} to {self.top_deg:g}"
            )

    def angles_deg(self, time_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The azimuth and the elevation at each time, given in seconds since the start."""
        azimuth = np.full(len(time_s), float(self.azimuth_deg))
        elevation = np.full(len(time_s), float(self.elevation_deg))
        if self.mode == "ppi":
            azimuth += self.rate_deg_s * time_s
        elif self.mode == "rhi":
            span = self.top_deg - self.elevation_deg
            elevation += span - np.abs(self.rate_deg_s * time_s % (2 * span) - span)
        elif self.mode == "vertical":
            elevation[:] = 90
        return azimuth % 360, elevation

    def sweeps(self, time_s: np.ndarray) -> np.ndarray:
        """The sweep number, from 0, at each time, given in seconds since the start."""
        span_deg = {"ppi": 360, "rhi": self.top_deg - self.elevation_deg}.get(self.mode, np.inf)
        return (abs(self.rate_deg_s) * time_s // span_deg).astype(int)

    def scan(self, sweep: int) -> Scan:
        """The scan mode, sweep number and fixed angle that this sweep's pulses state."""
        fixed_deg = {"rhi": self.azimuth_deg, "vertical": 90.0}.get(self.mode, self.elevation_deg)
        return Scan(self.mode, sweep, fixed_deg)

    def points(
        self, time_s: np.ndarray, range_m: np.ndarray, off_axis_deg: tuple[float, float] = (0, 0)
    ) -> Points:
        """Positions along the beam, over a 4/3 earth.

        Args:
            time_s: Seconds since the start, shape (ray,).
            range_m: Slant ranges, shape (range,).
            off_axis_deg: Follow a line this far to the right of the axis, and this far above it.
        """
        azimuth, elevation = (np.radians(angle)[:, None] for angle in self.angles_deg(time_s))
        if any(off_axis_deg):
            right, up = np.radians(off_axis_deg)
            azimuth = azimuth + np.arctan2(np.sin(right), np.cos(right) * np.cos(elevation + up))
            elevation = np.arcsin(np.cos(right) * np.sin(elevation + up))
        ground_m = range_m * np.cos(elevation)
        height_m = range_m * np.sin(elevation) + ground_m**2 / (2 * _EARTH_RADIUS_M)
        east_m = ground_m * np.sin(azimuth)
        north_m = ground_m * np.cos(azimuth)
        return Points(east_m, north_m, height_m, time_s[:, None])
