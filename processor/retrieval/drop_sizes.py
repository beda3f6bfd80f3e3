"""The exponential drop spectrum that has the measured reflectivity and water.

For N(D) = N₀ exp(−ΛD), Z = 720 N₀ / Λ⁷ and M = π ρ N₀ / Λ⁴ (Colón-Díaz, Cruz-Pol and Sekelsky).
These solve in closed form, so the paper's Newton iteration is not needed.
"""

import numpy as np
from numpy import float32

from dualwave.processor.compile.fastmath import DB_PER_NEPER, exp, log
from dualwave.processor.compile.jit import FlagGrid, Grid, kernel
from dualwave.processor.fields import Flag

DROP_FIELDS = (
    "median_volume_diameter",
    "median_volume_diameter_error",
    "drop_intercept",
    "drop_intercept_error",
)
_LOG_PI_RHO = np.log(np.pi * 1e-3)  # water is 0.001 g/mm³
_MEDIAN = 3.67  # Λ D₀
_BELOW_DETECTION = int(Flag.BELOW_DETECTION)


@kernel
def drop_sizes(
    reflectivity: Grid,
    variance: Grid,
    loss_db: Grid,
    content: Grid,
    content_error: Grid,
    flags: FlagGrid,
    calibration_error_db: float,
) -> np.ndarray:
    """The DROP_FIELDS, where the water is significant. `loss_db` is added to the reflectivity.

    Errors are large and multiply, so each is half the spread between one error up and one down.
    """
    out = np.empty((4, len(content), content.shape[1]), float32)
    calibration = float32((calibration_error_db / DB_PER_NEPER) ** 2)
    for r in range(len(content)):
        for g in range(content.shape[1]):
            log_z = log(reflectivity[r, g]) + loss_db[r, g] * float32(1 / DB_PER_NEPER)
            log_m = log(content[r, g]) - float32(_LOG_PI_RHO)
            log_m = float32(np.nan) if flags[r, g] & _BELOW_DETECTION else log_m
            log_slope = (float32(np.log(720)) + log_m - log_z) * float32(1 / 3)
            diameter = float32(_MEDIAN) * exp(-log_slope)
            intercept = exp(log_m + float32(4) * log_slope)

            share = content_error[r, g] / content[r, g]
            of_m, of_z = share * share, variance[r, g] + calibration
            wide = exp(np.sqrt(of_m + of_z) * float32(1 / 3))
            wider = exp(np.sqrt(float32(49) * of_m + float32(16) * of_z) * float32(1 / 3))
            out[0, r, g], out[2, r, g] = diameter, intercept
            out[1, r, g] = diameter * (wide - float32(1) / wide) * float32(1 / 2)
            out[3, r, g] = intercept * (wider - float32(1) / wider) * float32(1 / 2)
    return out
