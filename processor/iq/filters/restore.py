"""How much weather the clutter filter has taken, judged from what it left.

Each of many Gaussian spectra is weighed by how likely it makes the lag-1 correlation that is left.
Their mean loss is restored, and their spread is its error.
"""

import functools
from typing import Annotated

import numpy as np
from numpy import float32

from dualwave.processor.compile.fastmath import exp, log
from dualwave.processor.compile.jit import Floats, Integers, Layout, kernel

# What is known of each spectrum, after a filter of each order.
REAL, IMAG, SAMPLES, PRIOR, LOSS, ADD_REAL, ADD_IMAG = range(7)

_WIDTHS, _VELOCITIES = 10, 48
_LEAST_KEPT = 0.02  # of a spectrum's power; with less, what is left is not its own
_NEGLIGIBLE = float32(8)  # nepers below the likeliest spectrum


def orthonormal(places: np.ndarray, count: int) -> np.ndarray:
    """Polynomials of rising degree over these times, as rows."""
    powers = np.polynomial.chebyshev.chebvander(2 * places / places[-1] - 1, count - 1)
    return np.linalg.qr(powers).Q.T


@functools.lru_cache(64)
def gaussian_spectra(pulses: int, most: int, narrowest: float) -> np.ndarray:
    """As (order, what is known, spectrum). `narrowest` is a width in cycles a pulse.

    Every velocity is as likely as another, and so is every octave of width. The spectra crowd
    about zero velocity, where the loss changes fastest.
    """
    widths = np.geomspace(min(narrowest, 0.3), 0.4, _WIDTHS)
    stretched = np.linspace(-1, 1, 2 * _VELOCITIES + 1)[1::2] * 2.5
    width, stretched = (each.ravel() for each in np.meshgrid(widths, stretched))
    centre = 0.5 * np.sinh(stretched) / np.sinh(2.5)
    lags = np.arange(1 - pulses, pulses)[:, None]
    correlation = np.exp(-2 * (np.pi * width * lags) ** 2 + 2j * np.pi * centre * lags)
    diagonal = (np.arange(pulses) - np.arange(pulses)[:, None] + pulses - 1).ravel()

    basis, passed = orthonormal(np.arange(pulses, dtype=float), most), np.eye(pulses)
    weights = np.empty((2, most + 1, len(lags)))
    for order in range(most + 1):
        for kind, matrix in enumerate((passed, passed[:, :-1] @ passed[1:])):
            weights[kind, order] = np.bincount(diagonal, matrix.ravel())
        passed = passed - np.outer(basis[order % most], basis[order % most])
    power, lag = weights @ correlation
    kept = np.maximum(power.real / pulses, 1e-9)
    seen = np.where(kept > _LEAST_KEPT, lag / (pulses * kept), 0)
    samples = pulses / np.sum((1 - np.abs(lags) / pulses) * np.abs(correlation) ** 2, axis=0)
    samples = np.maximum(samples * np.sqrt(kept), 1)
    prior = np.log(np.cosh(stretched) * samples) + samples * np.log(1 - np.abs(seen) ** 2)
    prior[kept <= _LEAST_KEPT] = -1e4
    added = seen[0] - seen
    known = seen.real, seen.imag, samples, prior, -np.log(kept), added.real, added.imag
    return np.stack(known, axis=1).astype(float32)


@kernel
def weigh_spectra(
    spectra: Annotated[np.ndarray, Layout(np.float32, 3)], order: Integers, lag: Floats
) -> np.ndarray:
    """Each gate's loss in nepers, its variance, and the two parts of what the correlation lost.

    `lag` holds real and imaginary in turn. With k samples and a true correlation ρ, the density
    of r is about k (1 − |ρ|²)ᵏ (1 − |r|²)ᵏ⁻² / (1 − Re ρ*r)²ᵏ, from the Wishart distribution.
    """
    out, odds = np.empty((4, len(order)), float32), np.empty(spectra.shape[2], float32)
    for g in range(len(order)):
        known, real, imag = spectra[order[g]], lag[2 * g], lag[2 * g + 1]
        slack = log(max(float32(1) - real * real - imag * imag, float32(1e-6)))
        for m in range(len(odds)):
            apart = log(float32(1) - known[REAL, m] * real - known[IMAG, m] * imag)
            odds[m] = known[PRIOR, m] + known[SAMPLES, m] * (slack - apart - apart)
        best = odds[0]
        for m in range(len(odds)):
            best = max(best, odds[m])
        total = loss = square = add_real = add_imag = float32(0)
        for m in range(len(odds)):
            if odds[m] < best - _NEGLIGIBLE:
                continue
            weight = exp(odds[m] - best)
            total += weight
            loss += weight * known[LOSS, m]
            square += weight * known[LOSS, m] * known[LOSS, m]
            add_real += weight * known[ADD_REAL, m]
            add_imag += weight * known[ADD_IMAG, m]
        out[0, g], out[1, g] = loss / total, abs(square / total - (loss / total) ** 2)
        out[2, g], out[3, g] = add_real / total, add_imag / total
    return out
