"""A receiver's DC offset: one constant in I and Q, the same at every gate."""

import numpy as np

_FEWEST_GATES = 8
_AGREEMENT = 4.0  # squared standard errors; 98 % of noisy means lie within it
_SIGNIFICANT = 12.0  # likewise; noise passes it once in 160,000 batches
_STRONGEST = 1e4  # of the noise; a steadier signal is a test tone, as receivers are noisy


def receiver_offset(iq: np.ndarray) -> complex:
    """The mean on which the quiet gates agree, or 0. Clutter and slow cloud agree on none."""
    mean = iq.mean(axis=0)
    varying = iq - mean
    error = (varying.real**2 + varying.imag**2).sum(axis=0) / (len(iq) * (len(iq) - 1))
    noisy = error * len(iq) * _STRONGEST > np.abs(mean) ** 2
    if noisy.sum() < _FEWEST_GATES:
        return 0
    mean, error, offset = mean[noisy], error[noisy].astype(float), 0j
    for _ in range(4):
        offset = np.average(mean, weights=1 / (len(iq) * error + np.abs(mean - offset) ** 2))
    agree = np.abs(mean - offset) ** 2 < _AGREEMENT * error
    quiet = error < 3 * np.percentile(error, 5)
    if agree.sum() < _FEWEST_GATES or (agree & quiet).sum() < quiet.sum() / 2:
        return 0
    offset, weight = np.average(mean[agree], weights=1 / error[agree], returned=True)
    return complex(offset) if abs(offset) ** 2 * weight > _SIGNIFICANT else 0
