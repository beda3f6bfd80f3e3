import numpy as np
import pytest

from dualwave.processor.attenuation.uncertainty import add_gas_error


@pytest.mark.parametrize("rows", [1, 6])
def test_the_gas_error_is_numpys_whether_or_not_rays_share_their_air_and_origin(rows):
    random = np.random.default_rng(0)
    gas = random.uniform(0.01, 0.1, (rows, 40)).astype("f4")
    error, path_error = random.uniform(0.01, 0.1, (2, 6, 40)).astype("f4")
    begun = np.arange(40) >= np.array([0, 0, 7, 7, 40, 0])[:, None]
    path_error[~begun] = path_error[:, 20] = np.nan
    steps_db = 2 * 0.15 * gas * begun
    wanted = np.hypot(error, gas), np.hypot(path_error, steps_db.cumsum(axis=1) - steps_db)

    add_gas_error(gas, 0.15, error, path_error)
    np.testing.assert_allclose([error, path_error], wanted, rtol=1e-5)
