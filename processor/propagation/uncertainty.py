"""Standard errors of what we take the air and the water to be. They are assumed, not measured."""

import numpy as np

from dualwave.processor.propagation.atmosphere import FREEZING_K
from dualwave.processor.settings import AtmosphereSettings


def humidity_error(settings: AtmosphereSettings, sounded: bool, scaled: bool) -> float:
    """As a share. `scaled` is whether it has been scaled to a measured vapour path."""
    if settings.humidity_error is not None:
        return settings.humidity_error
    return (0.05 if scaled else 0.08) if sounded else (0.2 if scaled else 0.5)


def temperature_error_k(settings: AtmosphereSettings, sounded: bool) -> float:
    """For a sounding, for the standard atmosphere, and for that with a freezing level."""
    return 1.0 if sounded else 10.0 if settings.freezing_level_m is None else 3.0


def kappa_error(temperature_k: np.ndarray) -> np.ndarray:
    """Of cloud's absorption, as a share. Published models part widely when it is supercooled."""
    return 0.03 + 0.005 * np.maximum(FREEZING_K - temperature_k, 0)
