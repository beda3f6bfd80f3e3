"""What the scatter of the power within a dwell says of its variance, whatever the spectrum.

A dwell is cut into spans of whole batches. Only the steps from one span to the next count, so the
weather's own slow change, which both bands share, adds little.
"""

import numpy as np
from numpy import float32

from dualwave.processor.compile.jit import Doubles, OutFloats, OutIntegers, helper
from dualwave.processor.radar import Radar

# Rows for each gate: the summed power when the last span ended, its mean, and the squared steps.
_SUMMED, _LAST, _STEPS = ROWS = range(3)
# Counts: the spans ended, their pulses, and the last one's.
SPANS, _SPANNED, _LAST_PULSES = COUNTS = range(3)

_SPREAD_M_S = 0.1  # a span of λ / this holds 3.5 samples of a peak 0.05 m/s wide
_FEWEST_SPANS = 5
_UNKNOWN_WAVELENGTH_M = 0.01
_USUAL_NYQUIST_M_S = 15.0  # to guess the interval of staggered pulses
_LEAST_PRT_S = 1e-7  # a damaged header may state any


def span_pulses(radar: Radar, dwell_s: float) -> float:
    """Enough for still cloud to fade afresh, if the dwell has room for several such spans."""
    wavelength_m = radar.wavelength_m or _UNKNOWN_WAVELENGTH_M
    prt_s = max(radar.prt_s or wavelength_m / (4 * _USUAL_NYQUIST_M_S), _LEAST_PRT_S)
    return min(wavelength_m / _SPREAD_M_S, dwell_s / _FEWEST_SPANS) / prt_s


@helper
def end_span(power: Doubles, pulses: int, rows: np.ndarray, counts: OutIntegers) -> None:
    """`power` and `pulses` are the dwell's sums so far. A short remainder is left out."""
    own, before = pulses - counts[_SPANNED], counts[_LAST_PULSES]
    if not own or 2 * own < before:
        return
    weight, each = own * before / (own + before), 1 / own
    for g in range(len(power)):
        mean = (power[g] - rows[_SUMMED, g]) * each
        rows[_STEPS, g] += weight * (mean - rows[_LAST, g]) ** 2
        rows[_SUMMED, g], rows[_LAST, g] = power[g], mean
    counts[SPANS], counts[_SPANNED], counts[_LAST_PULSES] = counts[SPANS] + 1, pulses, own


@helper
def end_dwell(
    power: Doubles, pulses: int, rows: np.ndarray, counts: OutIntegers, out: OutFloats
) -> None:
    """The relative variance of the dwell's power, were its spans independent. One shows none."""
    out[:] = 0
    if not counts[SPANS]:
        return
    end_span(power, pulses, rows, counts)
    each = pulses / max(counts[SPANS] - 1, 1)
    for g in range(len(out)):
        out[g] = each * rows[_STEPS, g] / power[g] ** 2
    rows[:] = 0


@helper
def samples_in_a_span(seeming: float32) -> float32:
    """The independent samples k that each span adds, if its steps make it seem to hold `seeming`.

    Neighbouring spans fade together, so that seeming = k + 0.5 + 0.4 / k: a fit to an echo with a
    Gaussian spectrum, from k = 1 on.
    """
    half = max(seeming - float32(0.5), float32(1)) / float32(2)
    return half + np.sqrt(max(half * half - float32(0.4), float32(0)))
