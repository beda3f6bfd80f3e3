"""The variance of a file's reflectivity, and how its errors are correlated in range.

Every error bar rests on the number of independent samples. It comes from the first of:

1. The `independent_samples` setting.
2. The file's pulse count, reduced for correlated pulses if the file gives a spectrum width.
3. The scatter of the data, which gives one count a file. Fine structure in the weather counts as
   scatter, and smoothing by the radar hides it.

The estimates from scatter are our own method, checked on simulated data. Their thresholds are
judgements, not fits.
"""

from collections.abc import Callable, Sequence

import numpy as np

from dualwave.drivers.reflectivity.contents import Contents, GateReader, read_rows
from dualwave.drivers.reflectivity.echoes import Echo, Echoes
from dualwave.processor.compile.fastmath import DB_PER_NEPER
from dualwave.processor.radar import LIGHT_M_S
from dualwave.processor.settings import BandSettings

MAX_SAMPLES = 1e6
_OVERCOUNT_FACTOR = 2  # a warning needs this many times more pulses than the scatter shows
_LAGS = (1, 2, 3, 4, 6, 8, 12)
_MIN_DIFFERENCES = 50
_THIRD_DIFFERENCE_GAIN = 20  # of white noise's variance: 1 + 9 + 9 + 1
_TRIMMED_SHARE = 0.9
_TRIMMED_VARIANCE = 0.6230  # of the central 90 % of a unit Gaussian
_CORRELATED_GROWTH = 2**0.5  # of scatter as the lag doubles; turbulent weather gives 2^(1/3)
_LEVEL_GROWTH = 1.1
_MAX_CORRELATED_GATES = 16
_MIN_CORRELATION = 0.1  # less is lost in the sampling error of a small file
_MIN_ECHO_GATES = 1000  # fewer give a correlation no better than 0.1


class VarianceModel:
    """Gives the variance of one file's gates.

    Attributes:
        note: Where the number of independent samples came from, for the user.
    """

    def __init__(
        self,
        contents: Contents,
        echoes: Echoes,
        settings: BandSettings,
        warn: Callable[[str], None],
    ) -> None:
        self._echoes = echoes
        self._pulse_width_is_set = settings.pulse_width_us is not None
        frequency_ghz = settings.frequency_ghz or echoes.patches[0].radar.frequency_ghz
        self._wavelength_m = LIGHT_M_S / (1e9 * frequency_ghz) if frequency_ghz else np.nan
        self._pulses = _fill_with_median(contents.pulses, at_least=1)
        self._prt_s = _fill_with_median(contents.prt_s, at_least=1e-7)
        self._samples = settings.independent_samples  # one count for every gate, or None
        self._from_scatter = False
        self._read_width: GateReader | None = None

        if self._samples:
            self.note = "from the `independent_samples` setting"
        elif np.isnan(self._pulses[0, 0]):
            self.note = "estimated from the scatter of the data"
            self._from_scatter = True
            patches_dbz = self._patches_dbz()
            samples = samples_from_scatter(patches_dbz)
            if not samples and any(np.isfinite(dbz).any() for dbz in patches_dbz):
                warn("too little echo to show its scatter; set `independent_samples` (taking 1)")
            self._samples = samples or 1.0
        elif contents.readers.width_m_s and np.isfinite(self._prt_s[0, 0] * self._wavelength_m):
            self.note = "from the file's pulse count and spectrum width"
            self._read_width = contents.readers.width_m_s
            widths = [read_rows(self._read_width, patch.rows) for patch in echoes.patches]
            width_m_s = np.concatenate(widths, axis=None)
            width_m_s = width_m_s[width_m_s > 0]
            self._usual_width_m_s = np.median(width_m_s) if len(width_m_s) else 0.0
        else:
            self.note = "the file's pulse count; errors are too small if the pulses are correlated"

    def variance(self, echo: Echo, rows: np.ndarray) -> np.ndarray:
        """The relative variance of those rows' echo, shape (ray, gate). NaN where it has none."""
        variance: np.ndarray | float
        if self._samples:
            variance = 1 / self._samples
        else:
            pulses = _of_rows(self._pulses, rows)
            variance = variance_of_pulses(pulses, self._decorrelation(rows), echo.snr)
        return np.where(np.isnan(echo.reflectivity), np.nan, variance)

    def correlated_m(self) -> float | None:
        """The range over which the data's errors are correlated; 0 if gates are independent.

        None if there is too little echo, or if the pulse length is to be used instead. That is so
        if the user set it, or if the file states it and the count is not from the scatter.
        """
        patches = self._echoes.like_patches
        radar = patches[0].radar
        if self._pulse_width_is_set or (radar.pulse_width_us and not self._from_scatter):
            return None
        linear = []
        variances = []
        for patch in patches:
            echo = self._echoes.read(patch, patch.rows)
            linear.append(echo.reflectivity)
            variances.append(self.variance(echo, patch.rows))
        has_echo = np.isfinite(np.concatenate(linear))
        if has_echo.sum() < _MIN_ECHO_GATES:
            return None
        variance = float(np.nanmedian(np.concatenate(variances)))
        gates = correlated_gates([10 * np.log10(each) for each in linear], variance)
        spacing_m = np.average(np.gradient(radar.gates.range_m), weights=has_echo.sum(axis=0))
        return float(spacing_m * (gates or 0))

    def overcounts_samples(self) -> bool:
        """Whether pulses are taken as independent, though the scatter shows far fewer. Slow."""
        if self._samples or self._read_width:
            return False
        samples = samples_from_scatter(self._patches_dbz())
        return bool(samples and samples < np.median(self._pulses) / _OVERCOUNT_FACTOR)

    def _decorrelation(self, rows: np.ndarray) -> np.ndarray | float:
        if not self._read_width:
            return np.inf
        width_m_s = read_rows(self._read_width, rows)
        width_m_s = np.where(width_m_s >= 0, width_m_s, self._usual_width_m_s)
        return width_m_s * _of_rows(self._prt_s, rows) / self._wavelength_m

    def _patches_dbz(self) -> list[np.ndarray]:
        echoes = [self._echoes.read(patch, patch.rows) for patch in self._echoes.patches]
        return [10 * np.log10(echo.reflectivity) for echo in echoes]


def _fill_with_median(values: np.ndarray, at_least: float) -> np.ndarray:
    """The median stands in for missing values. The result is all NaN if all are missing."""
    valid = values >= at_least
    if not valid.any():
        return np.full(values.shape, np.nan)
    return np.where(valid, values, np.median(values[valid]))


def _of_rows(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Those rows of `values`, unless one row serves for all."""
    return values if len(values) == 1 else values[rows]


def variance_of_pulses(
    pulses: np.ndarray, decorrelation: np.ndarray | float, snr: np.ndarray | float
) -> np.ndarray:
    """The relative variance of noise-subtracted power. The arguments broadcast together.

    Args:
        pulses: The number of pulses averaged.
        decorrelation: Spectrum width × PRT / wavelength. The echo gives 4√π times that many
            independent samples a pulse, and at most one. Noise always gives one.
        snr: Linear SNR.
    """
    independent = np.clip(4 * np.sqrt(np.pi) * decorrelation * pulses, 1, pulses)
    return 1 / independent + (2 / snr + 1 / snr**2) / pulses


def samples_from_scatter(patches: Sequence[np.ndarray]) -> float | None:
    """Estimates the number of independent samples from the scatter between neighbours.

    Weather can only add to the scatter, so the quieter of range and time is used.

    Args:
        patches: Reflectivity in dBZ, each of shape (ray, gate).

    Returns:
        The count, or None if there is too little echo.
    """
    curves = [_scatter_by_lag(patches, axis) for axis in (0, 1)]
    curves = [curve for curve in curves if curve]
    if not curves:
        return None
    plateaus_db = [value for value in map(_plateau, curves) if value is not None]
    scatter_db = min(plateaus_db or [_flattest(curves)])
    # The variance of ln(power) is ψ′(k), which is close to 1 / (k − ½).
    variance = max((scatter_db / DB_PER_NEPER) ** 2, 1 / MAX_SAMPLES)
    return float(np.clip(1 / variance + 0.5, 1, MAX_SAMPLES))


def correlated_gates(patches: Sequence[np.ndarray], variance: float) -> float | None:
    """Estimates the L for which gates d apart share (1 − d / L)² of their error.

    Differences in time remove the weather that lasts. What is left, compared between gates,
    shows the errors' correlation.

    Args:
        patches: Reflectivity in dBZ, each of shape (ray, gate).
        variance: The errors' relative variance. No more than this is counted, because weather
            that changes from ray to ray is smooth in range and would pass for shared error.

    Returns:
        L in gates, or None if the gates are independent.
    """
    changes = [np.diff(patch, 3, axis=0) / DB_PER_NEPER for patch in patches]
    total = _trimmed_variance(changes)
    if not total:
        return None
    total = min(total, _THIRD_DIFFERENCE_GAIN * variance)
    correlation_sum = 0.0
    for lag in range(1, _MAX_CORRELATED_GATES + 1):
        unshared = _trimmed_variance([each[:, lag:] - each[:, :-lag] for each in changes])
        if unshared is None:
            break
        correlation = 1 - unshared / 2 / total
        if correlation < _MIN_CORRELATION:
            break
        correlation_sum += correlation
    if not correlation_sum:
        return None
    # The length whose correlations have the same sum, which is what a long average depends on.
    lengths = np.arange(1, 4 * _MAX_CORRELATED_GATES, 0.25)
    sums = [np.sum((1 - np.arange(1, length) / length) ** 2) for length in lengths]
    return float(np.interp(correlation_sum, sums, lengths))


def _trimmed_variance(differences: Sequence[np.ndarray]) -> float | None:
    """A variance that ignores sharp edges, by dropping the largest values. None if too few."""
    squares = np.concatenate([each[np.isfinite(each)] ** 2 for each in differences])
    if len(squares) < _MIN_DIFFERENCES:
        return None
    count = int(_TRIMMED_SHARE * len(squares))
    return float(np.partition(squares, count)[:count].mean(dtype=float) / _TRIMMED_VARIANCE)


def _scatter_by_lag(patches: Sequence[np.ndarray], axis: int) -> list[float]:
    """The scatter in dB at each of _LAGS, from third differences, which ignore gradients."""
    curve = []
    for lag in _LAGS:
        differences = [np.moveaxis(patch, axis, 0) for patch in patches]
        for _ in range(3):
            differences = [values[lag:] - values[:-lag] for values in differences]
        variance = _trimmed_variance(differences)
        if variance is None:
            break
        curve.append(float(np.sqrt(variance / _THIRD_DIFFERENCE_GAIN)))
    return curve


def _growth(curve: list[float]) -> np.ndarray:
    """The growth of scatter from each lag to the next, scaled to a doubling of the lag."""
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
    for index, rate in enumerate(growth):
        slowing = index + 1 < len(growth) and rate > _LEVEL_GROWTH * max(growth[index + 1], 1)
        if rate < _CORRELATED_GROWTH and not slowing:
            return curve[index]
    return None


def _flattest(curves: list[list[float]]) -> float:
    """The scatter where it grows least; if it always doubles, the scatter between neighbours."""
    steps: list[tuple[float, float]] = []
    for curve in curves:
        if min(curve):
            steps += zip(_growth(curve), curve, strict=False)
    growth, scatter_db = min(steps, default=(np.inf, 0))
    if growth < 2:
        return scatter_db
    return max(curve[0] for curve in curves)
