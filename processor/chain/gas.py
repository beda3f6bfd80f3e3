"""What the doubt in the humidity adds to the errors of attenuation."""

import numpy as np
from numpy import float32

from dualwave.processor.jit import Grid, OutGrid, kernel


@kernel
def add_gas_error(
    gas_error_db_km: Grid, gate_km: float, error_db_km: OutGrid, path_error_db: OutGrid
) -> None:
    """The humidity errs the same way all along a ray, so its errors add up along the path."""
    for r in range(len(error_db_km)):
        gas = gas_error_db_km[min(r, len(gas_error_db_km) - 1)]
        for g in range(len(gas)):
            error_db_km[r, g] = np.sqrt(error_db_km[r, g] * error_db_km[r, g] + gas[g] * gas[g])
        path, begun = float32(0), False
        for g in range(len(gas)):
            own = path_error_db[r, g]
            path_error_db[r, g] = np.sqrt(own * own + path * path)
            begun |= not np.isnan(own)
            path += float32(2 * gate_km) * gas[g] if begun else float32(0)
