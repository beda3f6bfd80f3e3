"""The 1971 estimator, box by box, from the ratio onwards."""

from dataclasses import dataclass

import numpy as np

from dualwave.processor.chain.accumulator import accumulate_in_range, weigh_in_range
from dualwave.processor.chain.delay import delay_and_subtract
from dualwave.processor.chain.window import Window


@dataclass(frozen=True, eq=False)
class Ratio:
    """The dual-wavelength ratio that is due to what is in the beam, as (ray, gate)."""

    db: np.ndarray
    variance_db2: np.ndarray  # as if gates were independent; widened where they are not


def estimate_attenuation(ratio: Ratio, window: Window) -> tuple[np.ndarray, np.ndarray]:
    """One-way attenuation and its standard error, in dB/km."""
    attenuation = delay_and_subtract(ratio.db, window.delay, window.gate_km)
    attenuation = accumulate_in_range(attenuation, window.accumulate, window.accumulator_lead)
    attenuation[np.isnan(ratio.db)] = np.nan  # a long delay can reach across a gap in the echo

    error = np.sqrt(weigh_in_range(ratio.variance_db2, window.weights**2, window.lead))
    error[np.isnan(attenuation)] = np.nan
    return attenuation, error
