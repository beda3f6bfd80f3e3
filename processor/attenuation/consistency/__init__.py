"""Tests whether the DWR behaves as attenuation by water can. The test is our own.

Between any two gates, the DWR must change by no less than zero, and by no more than the echo
between them could attenuate. From one ray to the next, it must change by no more than the change
in the echo allows. Both hold give or take noise, the gas error and non-Rayleigh scattering.

    bounds.py          what each gate's echo allows
    along_range.py     the test between gates, and the extent of a disturbance
    ray_to_ray.py      the test between rays
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dualwave.processor.attenuation.consistency.along_range import flag_along_range
from dualwave.processor.attenuation.consistency.bounds import EchoLimits, echo_limits
from dualwave.processor.attenuation.consistency.ray_to_ray import MEMORY_DWELLS, RayHistory
from dualwave.processor.attenuation.estimator import EstimatorInput
from dualwave.processor.blocks import Moments

__all__ = ["MEMORY_DWELLS", "ConsistencyTest", "RayHistory"]


@dataclass(frozen=True)
class ConsistencyTest:
    """The test, set up for one pair of radars.

    Attributes:
        gate_km: Gate spacing.
        long_ghz: The long band's frequency, if it is known.
        short_ghz: The short band's.
        calibrated: Whether the long band's reflectivity is in true dBZ.
    """

    gate_km: float
    long_ghz: float | None
    short_ghz: float | None
    calibrated: bool

    def flag(self, rays: EstimatorInput, dwells: Moments, history: RayHistory) -> None:
        """Sets `inconsistent` in `rays.flags`.

        Args:
            rays: The classified rays.
            dwells: Either band's dwells, for their times and angles.
            history: The rays before these. It is updated.
        """
        # An estimator with a short window scales the variance down for correlated gates, because
        # their noise cancels in its differences. It does not cancel between distant gates.
        variance_gain = max(1 / rays.long_variance_gain, 1.0)
        profiles = flag_along_range(
            rays.dwr.db,
            rays.dwr.variance,
            variance_gain,
            rays.long_dbz,
            rays.target,
            rays.beam.kappa,
            rays.beam.gas_error_db_km,
            self._limits,
            self.gate_km,
            rays.flags,
        )
        history.flag(profiles, dwells, self, rays.flags)

    @cached_property
    def _limits(self) -> np.ndarray:
        limits: EchoLimits = echo_limits(self.short_ghz, self.calibrated)
        return np.array(limits, np.float32)
