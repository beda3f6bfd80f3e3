"""Weather and faults that the model leaves out. A value may be flagged or withheld, or have a wide
error, but it is never confidently wrong.

With honest Gaussian errors, 0.3 % of values are over three errors out. Neighbouring gates share
their errors, and a run here holds only a few hundred windows, so up to 5 % is allowed.
"""

import numpy as np
import pytest

from docs.figures.difficult import CASES, confidently_wrong, lwp_covered, run_case
from dualwave.processor import Flag
from dualwave.processor.fields import Target

pytestmark = pytest.mark.parametrize("estimator", ["eccles-mueller", "guided"])

RAYS = 10


@pytest.mark.parametrize("case", CASES)
def test_no_lwc_is_confidently_wrong(case, estimator):
    assert confidently_wrong(run_case(case, estimator, RAYS)) < 0.05


@pytest.mark.parametrize("case", ["Stratus", "Transmit leak", "Insects", "Supercooled"])
def test_the_lwp_is_the_whole_clouds(case, estimator):
    run = run_case(case, estimator, RAYS)
    assert np.isfinite(run.found["liquid_water_path"]).all()
    assert lwp_covered(run) >= 0.8


@pytest.mark.parametrize("case", ["Faint base", "Large drizzle"])
def test_an_lwp_that_is_given_covers_what_was_not_measured(case, estimator):
    assert not lwp_covered(run_case(case, estimator, RAYS)) < 0.8


@pytest.mark.parametrize("case", ["Stratus", "Storm"])
def test_clean_weather_is_not_called_inconsistent(case, estimator):
    found = run_case(case, estimator, RAYS).found
    echo = np.isfinite(found["dual_wavelength_ratio"])
    assert np.mean(found["flags"][echo] & Flag.INCONSISTENT != 0) < 0.02


def test_cirrus_is_ice_and_has_no_water(estimator):
    found = run_case("Cirrus", estimator, RAYS).found
    echo = np.isfinite(found["reflectivity_long"])
    assert np.mean(found["target_classification"][echo] == Target.ICE) > 0.95
    assert np.isfinite(found["liquid_water_content"][echo]).mean() < 0.05
