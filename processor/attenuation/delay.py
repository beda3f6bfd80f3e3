"""Range delay and subtract: attenuation is the slope of the ratio."""

import numpy as np
from numpy import float32

from dualwave.processor.compile.jit import Grid, kernel


@kernel
def delay_and_subtract(ratio_db: Grid, delay_gates: int, gate_km: float) -> np.ndarray:
    """One-way attenuation in dB/km (Eccles and Mueller 1971, eq. 8).

    Each value lies midway between its two gates, or half a gate nearer if the delay is odd.
    """
    out = np.full_like(ratio_db, np.nan)
    per_km = float32(1 / (2 * delay_gates * gate_km))
    for r in range(len(out)):
        near, far, middle = ratio_db[r], ratio_db[r, delay_gates:], out[r, delay_gates // 2 :]
        for g in range(len(far)):
            middle[g] = (far[g] - near[g]) * per_km
    return out
