"""Velocity and spectrum width by the pulse-pair method (Doviak and Zrnić 1993, chapter 6)."""

import numpy as np
from numpy import float32

from dualwave.processor.compile.fastmath import angle, log
from dualwave.processor.compile.jit import Floats, OutFloats, helper
from dualwave.processor.radar import Radar


def nyquist_m_s(radar: Radar) -> float:
    """NaN without a wavelength and a steady pulse rate."""
    return radar.wavelength_m / (4 * radar.prt_s) if radar.wavelength_m and radar.prt_s else np.nan


@helper
def pulse_pair(
    signal: Floats,
    sums: tuple[Floats, Floats, Floats],
    nyquist_m_s: float,
    velocity: OutFloats,
    width: OutFloats,
) -> None:
    """One ray's, in m/s; NaN where there is no echo. `sums` is its power and lag-1 correlation."""
    power, lag_real, lag_imag = sums
    per_radian, widest = float32(nyquist_m_s / np.pi), float32(np.pi**2 / 3)  # a flat spectrum's
    for g in range(len(signal)):
        real, imag, gain = lag_real[g], lag_imag[g], power[g] / signal[g]
        spread = -log((real * real + imag * imag) * gain * gain)  # in radians squared
        held = min(max(spread, float32(0)), widest)
        missing = np.isnan(spread)
        width[g] = spread if missing else per_radian * np.sqrt(held)
        velocity[g] = spread if missing else -per_radian * angle(real, imag)
