"""What other instruments tell of the beam: soundings, and a radiometer's paths."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dualwave.processor.physics.atmosphere import Sounding


@dataclass(frozen=True, eq=False)
class RadiometerPaths:
    """A radiometer's readings in order of time, one value each. NaN is unknown."""

    time_ns: np.ndarray
    liquid_g_m2: np.ndarray  # in a vertical column, wherever it pointed
    liquid_error_g_m2: np.ndarray
    vapour_kg_m2: np.ndarray  # in a vertical column
    azimuth_deg: np.ndarray
    elevation_deg: np.ndarray  # 90 unless the file says otherwise
    rainy: np.ndarray  # bool: rain, or a wet radome


@dataclass
class Ancillary:
    """Replace an attribute at any time, from any thread, and later rays use the new value."""

    soundings: Sequence[Sounding] = ()  # in order of time; only a lone one may have no time
    radiometer: RadiometerPaths | None = None
