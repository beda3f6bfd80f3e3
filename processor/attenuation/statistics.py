"""How precise the chain is, and what it can detect (Eccles and Mueller 1971, sections 3 and 4)."""

import numpy as np
from numpy import float32
from numpy.typing import ArrayLike

from dualwave.processor.attenuation.window import Window
from dualwave.processor.compile.fastmath import DB_PER_NEPER
from dualwave.processor.compile.jit import Grid, OutFlagGrid, kernel
from dualwave.processor.errors import InputError
from dualwave.processor.fields import Flag

DETECTION_ERRORS = 5**0.5  # ten degrees of freedom (eq. 16)
_BELOW_DETECTION, _WINDOW_INCOMPLETE = int(Flag.BELOW_DETECTION), int(Flag.WINDOW_INCOMPLETE)


def attenuation_error(
    independent_samples: ArrayLike,
    *,
    gate_spacing_m: float,
    delay_m: float,
    accumulate_m: float = 0.0,
    beams: int = 1,
) -> np.ndarray:
    """The standard error of one-way attenuation in dB/km, for strong echoes.

    `independent_samples` is the count in each gate of each band in one beam. A dwell of several
    `beams` is the pie slice, or with their square the cube.
    """
    from scipy.special import polygamma

    window = _window(gate_spacing_m, delay_m, accumulate_m)
    ratio_variance = 2 * DB_PER_NEPER**2 * polygamma(1, np.multiply(independent_samples, beams))
    return np.sqrt(ratio_variance * np.sum(window.weights**2))


def detection_limit(error: ArrayLike) -> np.ndarray:
    """The least value that is significant beside its standard error: √5 of them (eq. 17)."""
    return DETECTION_ERRORS * np.asarray(error)


def degrees_of_freedom(value: ArrayLike, error: ArrayLike) -> np.ndarray:
    """The effective degrees of freedom of an estimate (eq. 15). Ten are needed to detect."""
    return 2 * np.divide(value, error) ** 2


def false_alarm_rate(
    threshold_db_km: ArrayLike,
    independent_samples: ArrayLike,
    *,
    gate_spacing_m: float,
    delay_m: float,
    accumulate_m: float = 0.0,
    beams: int = 1,
) -> np.ndarray:
    """The chance that a gate with no attenuation reads above the threshold.

    The square root of the ratio of the four powers follows F(4k, 4k) (the paper's appendix).
    The accumulator's independent pairs of gates are counted as more samples.
    """
    from scipy.special import fdtrc

    window = _window(gate_spacing_m, delay_m, accumulate_m)
    pairs, apart = sorted((window.delay, window.accumulate))
    freedom = 4 * np.multiply(independent_samples, beams * pairs)
    return fdtrc(
        freedom, freedom, 10 ** (np.multiply(threshold_db_km, apart * window.gate_km) / 10)
    )


def _window(gate_spacing_m: float, delay_m: float, accumulate_m: float) -> Window:
    if not (gate_spacing_m > 0 and delay_m > 0 and accumulate_m >= 0):
        raise InputError(
            "gate_spacing_m and delay_m must be positive, and accumulate_m not negative"
        )
    return Window.of(gate_spacing_m, delay_m, accumulate_m)


@kernel
def flag_significance(attenuation: Grid, error: Grid, flags: OutFlagGrid) -> None:
    """Flags attenuation that is missing, or below the detection limit."""
    for r in range(len(flags)):
        for g in range(flags.shape[1]):
            if np.isnan(attenuation[r, g]):
                flags[r, g] |= _WINDOW_INCOMPLETE
            elif attenuation[r, g] < float32(DETECTION_ERRORS) * error[r, g]:
                flags[r, g] |= _BELOW_DETECTION
