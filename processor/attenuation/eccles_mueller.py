"""The 1971 estimator, box by box, from the ratio onwards."""

import numpy as np

from dualwave.processor.attenuation.accumulator import accumulate_in_range, weigh_in_range
from dualwave.processor.attenuation.delay import delay_and_subtract
from dualwave.processor.attenuation.estimate import Attenuation, Ratio
from dualwave.processor.attenuation.paths import path_attenuation, path_error
from dualwave.processor.attenuation.window import Window
from dualwave.processor.compile.jit import Grid, OutGrid, kernel


def estimate_attenuation(ratio: Ratio, flags: np.ndarray, window: Window) -> Attenuation:
    """Range delay, subtract and accumulate."""
    attenuation = delay_and_subtract(ratio.db, window.delay, window.gate_km)
    attenuation = accumulate_in_range(attenuation, window.accumulate, window.accumulator_lead)
    error = weigh_in_range(ratio.variance_db2, window.weights**2, window.lead)
    _finish(ratio.db, attenuation, error)
    return Attenuation(
        attenuation,
        error,
        *path_attenuation(ratio.db, ratio.variance_db2, flags, window),
        error_of_sum=lambda weights: path_error(weights, ratio.variance_db2, window),
        resolved=lambda values: weigh_in_range(values, window.response, window.lead),
        variance_gain=window.response_gain,
    )


@kernel
def _finish(ratio_db: Grid, attenuation: OutGrid, variance: OutGrid) -> None:
    """Leaves out gaps in the echo, which a long delay can span. The variance becomes the error."""
    for r in range(len(ratio_db)):
        for g in range(ratio_db.shape[1]):
            given = ratio_db[r, g] if np.isnan(ratio_db[r, g]) else attenuation[r, g]
            attenuation[r, g] = given
            variance[r, g] = given if np.isnan(given) else np.sqrt(variance[r, g])
