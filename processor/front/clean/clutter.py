"""Ground clutter, by a regression filter (Torres and Zrnić 1999) whose order suits each gate.

Clutter changes slowly, so a few polynomials in time hold nearly all of it. A gate has clutter if
the first few hold far more than the next few, which weather near zero velocity would fill too.
The weather that goes with them is restored by matching a Gaussian spectrum to what is left, in the
spirit of GMAP (Siggia and Passarelli 2004).
"""

import functools
from dataclasses import dataclass

import numpy as np

from dualwave.processor.front.sums import LAG_IMAG, LAG_REAL, POWER, RUN_ENDS
from dualwave.processor.jit import Floats, Grid, Integers, kernel
from dualwave.processor.radar import Radar

FEWEST_PULSES = 16
_CONTRAST = 10.0  # weather with a flat spectrum passes it in under one gate in 3,000
_BESIDE = 8  # polynomials that show the weather's level beside the clutter
_LEFT_OVER = 0.03  # clutter that may stay, as a share of what else does
_DEEPEST = 1e-8  # the share of the clutter beyond which no receiver is stable
_NARROWEST_M_S = 1.0  # narrower weather at zero velocity cannot be told from clutter
_MOST_RESTORED = 0.75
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
    gates = np.flatnonzero(held[:core].mean(axis=0) > _CONTRAST * held[skirt:].mean(axis=0))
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
    kept, seen, whole = _responses(len(iq), most, float(f"{_NARROWEST_M_S * per_m_s:.2g}"))
    model = _closest(seen.view(np.float32), order, lag.view(np.float32))
    lost = 1 - kept[order, model]
    stays = clutter[order - 1, np.arange(len(gates))]
    # Half of what is restored is in doubt: found by simulating weather at every velocity.
    doubt = np.hypot(0.5 * lost / (1 - lost), np.minimum(stays, 1))
    return Notch(gates, 1 / (1 - lost), whole[model] - seen[order, model], doubt)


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


@kernel
def _closest(seen: Grid, order: Integers, lag: Floats) -> np.ndarray:
    """For each gate, the nearest entry in its order's row. Both hold real and imaginary in turn."""
    model = np.zeros(len(order), np.int64)
    for g in range(len(order)):
        row, least = seen[order[g]], np.float32(np.inf)
        for m in range(np.uint64(len(row) // 2)):
            real, imag = row[m + m] - lag[2 * g], row[m + m + np.uint64(1)] - lag[2 * g + 1]
            if real * real + imag * imag < least:
                least, model[g] = real * real + imag * imag, m
    return model


def _orthonormal(places: np.ndarray, count: int) -> np.ndarray:
    """Polynomials of rising degree over these times, as rows."""
    powers = np.polynomial.chebyshev.chebvander(2 * places / places[-1] - 1, count - 1)
    return np.linalg.qr(powers).Q.T


@functools.lru_cache(64)
def _polynomials(places: tuple[float, ...], width: float) -> tuple[np.ndarray, np.ndarray]:
    """The basis, and the share of the clutter that 0, 1, 2, ... polynomials leave."""
    times = np.array(places)
    basis = _orthonormal(times, len(times) // 2 + _BESIDE)
    covariance = np.exp(-2 * (np.pi * width * np.subtract.outer(times, times)) ** 2)
    shares = np.sum(basis @ covariance * basis, axis=1) / len(times)
    left = np.append(1, 1 - np.cumsum(shares))
    most = min(int(np.sum(left > _DEEPEST)), len(times) // 2)
    return np.ascontiguousarray(basis[: most + _BESIDE], np.float32), left[: most + 1]


@functools.lru_cache(64)
def _responses(pulses: int, most: int, narrowest: float) -> tuple[np.ndarray, ...]:
    """For each order and Gaussian spectrum: the share of power kept and the lag-1 correlation.

    The last array is each spectrum's correlation with no filter.
    """
    widths = np.geomspace(min(narrowest, 0.3), 0.4, 12)
    width, centre = (each.ravel() for each in np.meshgrid(widths, np.arange(-24, 24) / 48))
    lags = np.arange(1 - pulses, pulses)[:, None]
    correlation = np.exp(-2 * (np.pi * width * lags) ** 2 + 2j * np.pi * centre * lags)
    diagonal = (np.arange(pulses) - np.arange(pulses)[:, None] + pulses - 1).ravel()

    basis, passed = _orthonormal(np.arange(pulses, dtype=float), most), np.eye(pulses)
    weights = np.empty((2, most + 1, len(lags)))
    for order in range(most + 1):
        for kind, matrix in enumerate((passed, passed[:, :-1] @ passed[1:])):
            weights[kind, order] = np.bincount(diagonal, matrix.ravel())
        passed = passed - np.outer(basis[order % most], basis[order % most])
    power, lag = weights @ correlation
    kept = power.real / pulses
    seen = np.where(kept > 1 - _MOST_RESTORED, lag / np.maximum(power.real, 1e-9), 9)  # 9: no match
    return kept.astype(np.float32), seen.astype(np.complex64), seen[0].astype(np.complex64)
