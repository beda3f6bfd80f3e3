"""The short band's reflectivity as it would be with nothing in the way."""

import numpy as np

from dualwave.processor.attenuation.estimate import Attenuation
from dualwave.processor.compile.fastmath import DB_PER_NEPER
from dualwave.processor.propagation.tables import Beam


def corrected_short(
    short_dbz: np.ndarray,
    variance: np.ndarray,
    attenuation: Attenuation,
    long_share: np.ndarray | float,
    beam: Beam,
) -> dict[str, np.ndarray]:
    """The ratio shows only what the short band loses beyond the long band, so that is added too.

    So are the gas, the departure of |K|² from the radar's, and the bias of a logarithm.
    """
    both, per_neper = np.float32(1) + np.float32(long_share), np.float32(DB_PER_NEPER)
    lost_db = both * attenuation.path_db + beam.air_db + beam.long_loss_db
    error_db = np.sqrt((both * attenuation.path_error_db) ** 2 + per_neper**2 * variance)
    return {
        "corrected_reflectivity_short": short_dbz + lost_db + per_neper / 2 * variance,
        "corrected_reflectivity_short_error": error_db,
    }
