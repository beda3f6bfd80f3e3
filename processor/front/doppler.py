"""Velocity and spectrum width by the pulse-pair method (Doviak and Zrnić 1993, chapter 6)."""

import numpy as np
from numpy import float32

from dualwave.processor.elementary import DB_PER_NEPER, angle, log
from dualwave.processor.front.integrate import Sums
from dualwave.processor.jit import Doubles, Grid, OutGrid, kernel


def doppler_fields(sums: Sums, signal: np.ndarray, noise_mw: np.ndarray) -> dict[str, np.ndarray]:
    """NaN where there is no echo, and without a wavelength and a steady pulse rate."""
    radar = sums.radar
    nyquist_m_s = (
        radar.wavelength_m / (4 * radar.prt_s) if radar.wavelength_m and radar.prt_s else np.nan
    )
    out = np.empty((3, *signal.shape), float32)
    _pulse_pair(signal, sums.power, sums.lag_real, sums.lag_imag, noise_mw, nyquist_m_s, *out)
    return dict(zip(("velocity", "spectrum_width", "signal_to_noise"), out, strict=True))


@kernel
def _pulse_pair(
    signal: Grid,
    power: Grid,
    lag_real: Grid,
    lag_imag: Grid,
    noise_mw: Doubles,
    nyquist_m_s: float,
    velocity: OutGrid,
    width: OutGrid,
    snr_db: OutGrid,
) -> None:
    per_radian, widest = float32(nyquist_m_s / np.pi), float32(np.pi**2 / 3)  # a flat spectrum's
    for r in range(len(signal)):
        per_noise = float32(1 / noise_mw[r])
        for g in range(signal.shape[1]):
            snr_db[r, g] = float32(DB_PER_NEPER) * log(signal[r, g] * per_noise)
        for g in range(signal.shape[1]):
            real, imag, gain = lag_real[r, g], lag_imag[r, g], power[r, g] / signal[r, g]
            spread = -log((real * real + imag * imag) * gain * gain)  # in radians squared
            held = min(max(spread, float32(0)), widest)
            missing = np.isnan(spread)
            width[r, g] = spread if missing else per_radian * np.sqrt(held)
            velocity[r, g] = spread if missing else -per_radian * angle(real, imag)
