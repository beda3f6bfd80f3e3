"""Ground clutter, by a regression filter (Torres and Zrnić 1999) whose order suits each gate.

Clutter changes slowly, so a few polynomials in time hold nearly all of it. A gate has clutter if
the first few hold far more than the next few, which weather near zero velocity would fill too.
The weather that goes with them is restored by matching Gaussian spectra to what is left, in the
spirit of GMAP (Siggia and Passarelli 2004).
"""

import functools
from dataclasses import dataclass

import numpy as np

from dualwave.processor.compile.jit import Grid, kernel
from dualwave.processor.iq.autocorrelation import LAG_IMAG, LAG_REAL, POWER, RUN_ENDS
from dualwave.processor.iq.filters.restore import gaussian_spectra, orthonormal, weigh_spectra
from dualwave.processor.radar import Radar

FEWEST_PULSES = 16
_CONTRAST = 10.0  # a flat spectrum passes it in one gate in 500 or fewer (tested)
_CONTRAST_IN_A_PATCH = 3.0  # within two gates of one that passes
_BESIDE = 8  # polynomials that show the weather's level beside the clutter
_LEFT_OVER = 0.03  # clutter that may stay, as a share of what else does
_DEEPEST = 1e-8  # the share of the clutter beyond which no receiver is stable
_NARROWEST_M_S = 1.0  # narrower weather at zero velocity cannot be told from clutter
_DOUBT_A_NEPER = 0.3  # of the loss: puts about 95 % within two errors (docs/faults.md)
_UNKNOWN_WAVELENGTH_M = 0.03


@dataclass(frozen=True, eq=False)
class Notch:
    """What the filter has taken from the weather, at the gates that it filtered."""

    gates: np.ndarray
    gain: np.ndarray  # of the power
    lag: np.ndarray  # added to the lag-1 correlation coefficient
    doubt: np.ndarray  # the standard error that this adds, as a share of the power

    def restore(self, sums: np.ndarray) -> None:
        own = sums[:, self.gates]
        paired = own[POWER] - own[RUN_ENDS] / 2
        own[LAG_REAL] += paired * self.lag.real
        own[LAG_IMAG] += paired * self.lag.imag
        sums[:, self.gates] = own * self.gain


def filter_clutter(
    iq: np.ndarray, times_s: np.ndarray, radar: Radar, width_m_s: float
) -> Notch | None:
    """Filters the gates of (pulse, gate) that have clutter, in place."""
    if len(iq) < FEWEST_PULSES or not (np.diff(times_s) > 0).all():
        return None
    interval_s = times_s[-1] / (len(iq) - 1)
    per_m_s = 2 * interval_s / (radar.wavelength_m or _UNKNOWN_WAVELENGTH_M)  # cycles a pulse
    places = tuple(np.round(times_s / interval_s, 3).tolist())
    basis, left = _polynomials(places, float(f"{width_m_s * per_m_s:.2g}"))
    most = len(left) - 1
    core, skirt = (min(int(np.sum(left > share)), most) for share in (0.1, 0.01))
    held = _power(_times(basis[: skirt + _BESIDE], iq))
    gates = _cluttered(held[:core].mean(axis=0), held[skirt:].mean(axis=0))
    if not len(gates):
        return None

    own, basis = iq.take(gates, axis=1), basis[:most]
    terms = _times(basis, own)
    own -= _times(basis.T, terms)
    held = _power(terms)
    rest = _power(own).sum(axis=0) + np.cumsum(held[::-1], axis=0)[::-1] - held
    clutter = left[1:, None] * held[:skirt].sum(axis=0) / (rest + np.float32(1e-37))
    order = np.minimum(1 + (clutter > _LEFT_OVER).sum(axis=0), most)
    own += _times(basis.T, terms * (np.arange(most)[:, None] >= order))
    iq[:, gates] = own

    lag = (own[1:] * own[:-1].conj()).sum(axis=0) / (_power(own).sum(axis=0) + np.float32(1e-37))
    spectra = gaussian_spectra(len(iq), most, float(f"{_NARROWEST_M_S * per_m_s:.2g}"))
    loss, spread, real, imag = weigh_spectra(spectra, order, lag.view(np.float32))
    stays = clutter[order - 1, np.arange(len(gates))]
    doubt = np.sqrt(spread + (_DOUBT_A_NEPER * loss) ** 2 + np.minimum(stays, 1) ** 2)
    return Notch(gates, np.exp(loss), real + 1j * imag, doubt)


def _cluttered(near_zero: np.ndarray, beside: np.ndarray) -> np.ndarray:
    """The gates with clutter. It comes in patches, so less proof is needed next to some."""
    sure = np.pad(near_zero > _CONTRAST * beside, 2)
    in_patch = sure[:-4] | sure[1:-3] | sure[3:-1] | sure[4:]
    return np.flatnonzero(sure[2:-2] | in_patch & (near_zero > _CONTRAST_IN_A_PATCH * beside))


def _power(iq: np.ndarray) -> np.ndarray:
    return iq.real**2 + iq.imag**2


def _times(real: np.ndarray, iq: np.ndarray) -> np.ndarray:
    return _product(np.ascontiguousarray(real), iq.view(np.float32)).view(np.complex64)


@kernel
def _product(a: Grid, b: Grid) -> np.ndarray:
    """a @ b. BLAS would start threads, which fight each band's own and are four times slower."""
    out, last = np.zeros((len(a), b.shape[1]), np.float32), len(b) - 1
    for k in range(0, len(b), 4):
        b0, b1, b2, b3 = b[k], b[min(k + 1, last)], b[min(k + 2, last)], b[min(k + 3, last)]
        for row in range(len(a)):
            a0, a1 = a[row, k], a[row, min(k + 1, last)] * (k + 1 <= last)
            a2 = a[row, min(k + 2, last)] * (k + 2 <= last)
            a3 = a[row, min(k + 3, last)] * (k + 3 <= last)
            for g in range(len(b0)):
                out[row, g] += a0 * b0[g] + a1 * b1[g] + a2 * b2[g] + a3 * b3[g]
    return out


@functools.lru_cache(64)
def _polynomials(places: tuple[float, ...], width: float) -> tuple[np.ndarray, np.ndarray]:
    """The basis, and the share of the clutter that 0, 1, 2, ... polynomials leave."""
    times = np.array(places)
    basis = orthonormal(times, len(times) // 2 + _BESIDE)
    covariance = np.exp(-2 * (np.pi * width * np.subtract.outer(times, times)) ** 2)
    shares = np.sum(basis @ covariance * basis, axis=1) / len(times)
    left = np.append(1, 1 - np.cumsum(shares))
    most = min(int(np.sum(left > _DEEPEST)), len(times) // 2)
    return np.ascontiguousarray(basis[: most + _BESIDE], np.float32), left[: most + 1]
