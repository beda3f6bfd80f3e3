"""How many independent samples lie behind each gate of a reflectivity file."""

from collections.abc import Sequence

import numpy as np

from dualwave.processor.compile.fastmath import DB_PER_NEPER

MAX_SAMPLES = 1e6
_LAGS = (1, 2, 3, 4, 6, 8, 12)
_MIN_DIFFERENCES = 50
_THIRD_DIFFERENCE_GAIN = 20  # of white noise's variance: 1 + 9 + 9 + 1
_KEPT, _KEPT_VARIANCE = 0.9, 0.6230  # the central 90% of a unit Gaussian has this variance
_CORRELATED_GROWTH = 2**0.5  # of scatter as the lag doubles; turbulent weather gives 2^(1/3)
_LEVEL_GROWTH = 1.1
_MAX_SHARED_GATES = 16
_MIN_CORRELATION = 0.1  # less is lost in the sampling error of a small file


def variance_of_pulses(
    pulses: np.ndarray, decorrelation: np.ndarray | float, snr: np.ndarray | float
) -> np.ndarray:
    """The relative variance of noise-subtracted power.

    `decorrelation` is spectrum width × pulse interval / wavelength. The echo gives
    4√π × that many independent samples a pulse, and at most one; noise always gives one.
    """
    independent = np.clip(4 * np.sqrt(np.pi) * decorrelation * pulses, 1, pulses)
    return 1 / independent + (2 / snr + 1 / snr**2) / pulses


def samples_from_scatter(patches: Sequence[np.ndarray]) -> float | None:
    """Independent samples from patches of (ray, gate) dBZ; None if there is too little echo.

    Weather can only add to the scatter, so the quieter of range and time is believed.
    """
    curves = [curve for axis in (0, 1) if (curve := _scatter_by_lag(patches, axis))]
    if not curves:
        return None
    settled = [value for curve in curves if (value := _plateau(curve)) is not None]
    scatter_db = min(settled) if settled else _flattest(curves)
    # The variance of ln(power) is ψ′(k), which is close to 1 / (k − ½).
    variance = max((scatter_db / DB_PER_NEPER) ** 2, 1 / MAX_SAMPLES)
    return float(np.clip(1 / variance + 0.5, 1, MAX_SAMPLES))


def correlated_gates(patches: Sequence[np.ndarray], variance: float) -> float | None:
    """The L for which gates d apart share (1 − d / L)² of their error; None if none is shared.

    Differences in time remove the weather that lasts. What is left, compared between gates,
    shows the errors' correlation. Weather that changes from ray to ray is smooth in range and
    would pass for shared error, so no more than the errors' relative `variance` is counted.
    """
    changes = [np.diff(patch, 3, axis=0) / DB_PER_NEPER for patch in patches]
    total = _trimmed_variance(changes)
    if not total:
        return None
    total = min(total, _THIRD_DIFFERENCE_GAIN * variance)
    shared = 0.0
    for lag in range(1, _MAX_SHARED_GATES + 1):
        unshared = _trimmed_variance([each[:, lag:] - each[:, :-lag] for each in changes])
        if unshared is None or (correlation := 1 - unshared / 2 / total) < _MIN_CORRELATION:
            break
        shared += correlation
    # The length whose correlations have the same sum, which is what a long average feels.
    lengths = np.arange(1, 4 * _MAX_SHARED_GATES, 0.25)
    sums = [np.sum((1 - np.arange(1, length) / length) ** 2) for length in lengths]
    return float(np.interp(shared, sums, lengths)) if shared else None


def _trimmed_variance(differences: Sequence[np.ndarray]) -> float | None:
    """Dropping the largest ignores sharp edges. None if there are too few."""
    squares = np.concatenate([each[np.isfinite(each)] ** 2 for each in differences])
    if len(squares) < _MIN_DIFFERENCES:
        return None
    kept = int(_KEPT * len(squares))
    return float(np.partition(squares, kept)[:kept].mean(dtype=float) / _KEPT_VARIANCE)


def _scatter_by_lag(patches: Sequence[np.ndarray], axis: int) -> list[float]:
    """Third differences ignore slopes and curves."""
    curve = []
    for lag in _LAGS:
        differences = [np.moveaxis(patch, axis, 0) for patch in patches]
        for _ in range(3):
            differences = [values[lag:] - values[:-lag] for values in differences]
        if (variance := _trimmed_variance(differences)) is None:
            break
        curve.append(float(np.sqrt(variance / _THIRD_DIFFERENCE_GAIN)))
    return curve


def _growth(curve: list[float]) -> np.ndarray:
    """From each lag to the next, as the factor that a doubling of the lag would give."""
    return 2 ** (np.diff(np.log(curve)) / np.diff(np.log(_LAGS[: len(curve)])))


def _plateau(curve: list[float]) -> float | None:
    """The scatter at the first lag whose values are independent.

    Oversampled neighbours share their errors, so scatter climbs with lag and then levels off.
    """
    if min(curve) == 0:
        return None
    growth = _growth(curve)
    for index in range(1, len(growth)):
        if growth[index - 1] >= _CORRELATED_GROWTH and growth[index] < _LEVEL_GROWTH:
            return curve[index]
    for index, now in enumerate(growth):
        slowing = index + 1 < len(growth) and now > _LEVEL_GROWTH * max(growth[index + 1], 1)
        if now < _CORRELATED_GROWTH and not slowing:
            return curve[index]
    return None


def _flattest(curves: list[list[float]]) -> float:
    """With no plateau, the nearest thing to one; failing that, the scatter between neighbours."""
    steps = [
        step for each in curves if min(each) for step in zip(_growth(each), each, strict=False)
    ]
    growth, scatter_db = min(steps, default=(np.inf, 0))
    return scatter_db if growth < 2 else max(curve[0] for curve in curves)
