"""The chain runs any `Estimator`, and knows of none in particular."""

import numpy as np

from dualwave.processor.attenuation.estimator import Attenuation
from dualwave.processor.plan import Planner
from tests.processor.rig import process, ramp


class Uniform:
    """A third estimator, which finds 2 dB/km at every gate."""

    gate_km = 0.125
    lead = 0
    uses_radiometer = False
    corrects_reflectivity = False

    @property
    def attributes(self):
        return {"range_offset_m": 0.0}

    def variance_gain(self, correlation):
        return 1.0

    def estimate(self, rays):
        ones = np.ones_like(rays.dwr.db)
        return Attenuation(
            db_km=2 * ones,
            error_db_km=0.1 * ones,
            pia_db=rays.dwr.db,
            pia_error_db=0.1 * ones,
            error_of_sum=lambda weights: 0.1 * np.linalg.norm(weights, axis=1),
            smooth=lambda values: values,
            smoothing_variance_gain=1.0,
        )


def test_a_third_estimator_gets_water_and_contours_from_the_same_chain(monkeypatch):
    monkeypatch.setattr(Planner, "_choose_estimator", lambda *arguments: Uniform())
    out = process(*ramp(1.0))
    np.testing.assert_allclose(out["liquid_water_content"], 2.23 * 2**0.787, rtol=1e-5)
    np.testing.assert_array_equal(out["contour_level"], 4)  # 0.25, 0.5, 1 and 2 dB/km
