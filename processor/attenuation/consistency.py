"""Tests whether the DWR behaves as attenuation by water can."""

from dataclasses import dataclass

from dualwave.processor.attenuation.estimator import EstimatorInput
from dualwave.processor.blocks import Moments


class RayHistory:
    """The recent rays, which the next ones are compared with. The pipeline keeps one."""


@dataclass(frozen=True)
class ConsistencyTest:
    """The test, set up for one pair of radars."""

    gate_km: float
    long_ghz: float | None
    short_ghz: float | None
    calibrated: bool

    def flag(self, rays: EstimatorInput, dwells: Moments, history: RayHistory) -> None:
        """Sets `inconsistent` in `rays.flags`."""
