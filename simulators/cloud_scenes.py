"""Scenes that mislead a cloud radar: large drizzle, cirrus, insects and Bragg scatter.

In each, something other than attenuation changes the DWR, or the echo is not liquid water.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from dualwave.simulators.antenna import Points
from dualwave.simulators.scattering import ClearAir, Drizzle, Ice, Water
from dualwave.simulators.scenes import Stratus, drifting, texture_field

_KA_GHZ = 35.0
_BRAGG_EXPONENT = -11 / 3  # of frequency, for turbulence in the inertial subrange
_INSECT_EXPONENT = -2.3  # our own choice: insects are 10 dB weaker at W band than at Ka
_INSECT_CELL_M = 30.0  # each cell of this size holds an insect or none,
_INSECT_CELL_S = 2.0  # for this long
_INSECT_SPREAD_DB = 5.0
_SMALLEST_DRIZZLE_MM = 0.1
_EVAPORATION_M = 500.0  # the drizzle's water falls by a factor of e over this far below the base


@dataclass(frozen=True)
class Drizzling:
    """Stratus whose drizzle grows as it falls, outshines the cloud, and is not Rayleigh at W band.

    Attributes:
        cloud: The cloud.
        drizzle_g_m3: The drizzle's LWC at cloud base.
        diameter_mm: Its mass-weighted mean diameter there.
    """

    cloud: Stratus = Stratus()
    drizzle_g_m3: float = 0.03
    diameter_mm: float = 0.8

    step_m: ClassVar[float] = 5.0

    def water(self, at: Points) -> Water:
        """The cloud and drizzle at these points."""
        cloud = self.cloud
        fallen = np.clip((cloud.top_m - at.height_m) / (cloud.top_m - cloud.base_m), 0, 1)
        evaporated = np.exp(np.minimum(at.height_m - cloud.base_m, 0) / _EVAPORATION_M)
        place_m = drifting(at, cloud.wind_m_s)
        amount = np.exp(0.3 * texture_field(place_m, (cloud.pattern, 3), 300, 3000))
        size = np.exp(0.1 * texture_field(place_m, (cloud.pattern, 4), 300, 3000))
        diameter_mm = _SMALLEST_DRIZZLE_MM + fallen * (self.diameter_mm - _SMALLEST_DRIZZLE_MM)
        drizzle = Drizzle(self.drizzle_g_m3 * fallen * evaporated * amount, diameter_mm * size)
        return replace(cloud.water(at), drizzle=drizzle)


@dataclass(frozen=True)
class Cirrus:
    """A layer of small ice, whose echo is as weak as a liquid cloud's.

    Attributes:
        base_m: Its base, above the antenna.
        top_m: Its top.
        reflectivity_dbz: In the middle of the layer.
        diameter_mm: The crystals' size at the base. They are smaller higher up.
    """

    base_m: float = 6500.0
    top_m: float = 8000.0
    reflectivity_dbz: float = -18.0
    diameter_mm: float = 0.5

    step_m: ClassVar[float] = 50.0

    def water(self, at: Points) -> Water:
        """The ice at these points."""
        depth = np.clip((self.top_m - at.height_m) / (self.top_m - self.base_m), 0, 1)
        texture_db = 2 * texture_field(drifting(at, (20.0, 5.0)), (1, 5), 500, 5000)
        echo = 4 * depth * (1 - depth) * 10 ** ((self.reflectivity_dbz + texture_db) / 10)
        none = np.zeros_like(echo)
        return Water(none, none, none, (Ice(echo, self.diameter_mm * depth),))


@dataclass(frozen=True)
class Insects:
    """Stratus with insects beneath it. Their echo is speckled, and weaker at higher frequencies.

    Attributes:
        cloud: The cloud.
        top_m: How high the insects fly.
        filled: The fraction of the gates that hold one.
        reflectivity_dbz: An insect's median echo at Ka band.
    """

    cloud: Stratus = Stratus()
    top_m: float = 600.0
    filled: float = 0.7
    reflectivity_dbz: float = -20.0

    step_m: ClassVar[float] = 5.0

    def water(self, at: Points) -> Water:
        """The cloud and insects at these points."""
        random = np.random.default_rng((self.cloud.pattern, 6))
        cells = (256, int(self.top_m / _INSECT_CELL_M) + 1)  # in time, and in height
        cell_dbz = random.normal(self.reflectivity_dbz, _INSECT_SPREAD_DB, cells)
        cell_echo = 10 ** (cell_dbz / 10) * (random.random(cells) < self.filled)
        moment = (at.time_s // _INSECT_CELL_S).astype(int) % cells[0]
        level = np.clip(np.rint(at.height_m / _INSECT_CELL_M).astype(int), 0, cells[1] - 1)
        echo = cell_echo[moment, level] * (at.height_m < self.top_m)
        return replace(self.cloud.water(at), clear_air=ClearAir(echo, _KA_GHZ, _INSECT_EXPONENT))


@dataclass(frozen=True)
class Bragg:
    """Stratus with Bragg scatter from turbulence in and around it. Only a long wavelength sees it.

    Attributes:
        cloud: The cloud.
        margin_m: How far the turbulence reaches below the base and above the top.
        reflectivity_dbz: The Bragg echo at 2.8 GHz.
    """

    cloud: Stratus = Stratus()
    margin_m: float = 150.0
    reflectivity_dbz: float = -15.0

    step_m: ClassVar[float] = 5.0

    def water(self, at: Points) -> Water:
        """The cloud and Bragg echo at these points."""
        above_base = at.height_m > self.cloud.base_m - self.margin_m
        below_top = at.height_m < self.cloud.top_m + self.margin_m
        echo = (above_base & below_top) * 10 ** (self.reflectivity_dbz / 10)
        return replace(self.cloud.water(at), clear_air=ClearAir(echo, 2.8, _BRAGG_EXPONENT))
