"""What an estimator of attenuation takes, and what it gives."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Ratio:
    """The dual-wavelength ratio that is due to what is in the beam, as (ray, gate)."""

    db: np.ndarray
    variance_db2: np.ndarray  # as if gates were independent; widened where they are not


@dataclass(frozen=True, eq=False)
class Attenuation:
    """Short band minus long, as (ray, gate), with the errors that the ratio's noise gives."""

    db_km: np.ndarray  # one way
    error_db_km: np.ndarray
    path_db: np.ndarray  # two way, from the first echo
    path_error_db: np.ndarray
    # The standard error of each ray's sum of weights times `db_km`; NaN weights are left out.
    error_of_sum: Callable[[np.ndarray], np.ndarray]
    # Any (ray, gate) values, averaged along the beam as the attenuation is.
    resolved: Callable[[np.ndarray], np.ndarray]
    variance_gain: float  # what that averaging multiplies the variance of independent gates by
