"""Where the beam is, and how wide."""

import numpy as np
from numpy.typing import ArrayLike

from dualwave.processor.radar import Radar

EFFECTIVE_RADIUS_M = 4 / 3 * 6_371_000  # of the earth, for a beam bent by standard refraction


def height_m(range_m: ArrayLike, elevation_deg: ArrayLike) -> np.ndarray:
    """Height above the antenna, looking up or down (Doviak and Zrnić 1993, eq. 2.28b)."""
    across = np.multiply(range_m, 2 * EFFECTIVE_RADIUS_M * np.sin(np.radians(elevation_deg)))
    return np.sqrt(np.square(range_m) + EFFECTIVE_RADIUS_M**2 + across) - EFFECTIVE_RADIUS_M


def directions(azimuth_deg: np.ndarray, elevation_deg: np.ndarray) -> np.ndarray:
    """Unit vectors along the beams, as rows of east, north and up."""
    azimuth, elevation = np.radians([azimuth_deg, elevation_deg], dtype=float)
    level = np.cos(elevation)
    return np.array([level * np.sin(azimuth), level * np.cos(azimuth), np.sin(elevation)])


def near_field_m(radar: Radar, diameter_m: float | None) -> float:
    """The Fraunhofer distance 2D²/λ, inside which the gain changes with range; 0 if unknown."""
    return 2 * diameter_m**2 / radar.wavelength_m if diameter_m and radar.wavelength_m else 0.0
