"""Measures two bands' noise from the scatter of their dual-wavelength ratio (DWR).

Structure that both bands share is weather, and cancels in the DWR. Second differences in range
then remove attenuation, and second differences in time remove whatever lasts. What is left is
taken for noise. Neighbours that share their noise scatter too little, so each difference is taken
at the lag where the scatter levels off. The rise before that gives the correlation in range.

The method is our own, and its thresholds are judgements, not fits. Nothing here reads a file.
A "log variance" is the variance of the natural logarithm of a power.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dualwave.drivers.reflectivity.timeline import usual_interval_ns
from dualwave.drivers.reflectivity.variance import (
    MAX_SAMPLES,
    MIN_CORRELATION,
    CountSource,
    DwrNoise,
    echo_strength_db,
    log_variance,
    trimmed_variance,
)
from dualwave.processor.blocks import Moments
from dualwave.processor.matching.gates import Regrid, match_volumes
from dualwave.processor.radar import BANDS, Band, Radar

_RAY_LAGS = (1, 2, 4, 8)
_GATE_LAGS = (1, 2, 3, 4, 6, 8, 12, 16, 24)
_SECOND_DIFFERENCE = np.array([1, -2, 1]) / np.sqrt(6)  # keeps the variance of white noise
_LEVEL_GROWTH = 1.3  # of the variance as a lag doubles; shared noise gives 2 or more
_WEATHER_GROWTH = 2 ** (2 / 3)  # likewise, in turbulence
_MIN_DIFFERENCES = 100  # give a variance to about 25 %, since neighbouring differences overlap
_OUTLIER_SIGMAS = 4  # costs Gaussian noise 0.1 % of its variance
_SAME_INSTANT = 0.1  # of the interval between rays
_MODEL_GATES = 16  # at which the effect of matching the bands' gates is worked out

_DISAGREEMENT = 1.5  # a stated variance stands if the DWR's is within this factor of it
_MIN_TO_DISAGREE = 500  # differences; the factor above is then over three standard errors
_MIN_SHARE = 0.1  # of the DWR's variance, that is left to a band whatever the other has

_STRENGTH_QUANTILES = (0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.75)  # noise changes most in weak echo
_MIN_IN_CLASS = 200  # differences in one class of echo strength
_WEAK_ECHO_FACTOR = 1.7  # the weakest class must scatter this much more than the strongest


@dataclass(frozen=True, eq=False)
class _BandPatch:
    """One band on the common rays and gates. The arrays have shape (ray, gate).

    Attributes:
        log_power: The natural logarithm of the reflectivity.
        prior: The log variance that the band came with, after averaging in time but not in range.
        strength_db: As `echo_strength_db` gives it.
    """

    log_power: np.ndarray
    prior: np.ndarray
    strength_db: np.ndarray


_Patch = dict[Band, _BandPatch]


def noise_from_dwr(
    pairs: Sequence[tuple[Moments, Moments]], sources: Mapping[Band, CountSource]
) -> dict[Band, DwrNoise] | None:
    """Finds what the DWR's scatter says of each band's variance.

    The DWR shows only the sum of the two. It is divided as the variances in `pairs` are, except
    that a count that was stated or set is taken out first.

    Args:
        pairs: Runs of the long and the short band's rays, which overlap in time. Their clocks and
            ranges are already corrected. All of one band's runs have the same gates.
        sources: Where each band's variance came from. One from `SCATTER` is the same at all gates.

    Returns:
        Each band's correction, or None if too little echo is seen in both bands.

    Raises:
        InputError: If the bands have no range in common.
    """
    radars = {band: moments.radar for band, moments in zip(BANDS, pairs[0], strict=True)}
    gates, *regrid_list = match_volumes(*map(_without_short_pulse, radars.values()))
    regrids = dict(zip(BANDS, regrid_list, strict=True))
    patches = [_common_patch(long, short, regrids, gates.range_m) for long, short in pairs]
    scatter = _Scatter(patches)
    ray_lag = _level_ray_lag(scatter)
    gate_lags = _rising_gate_lags(scatter, ray_lag)
    if not gate_lags:
        return None

    echo_gates = np.concatenate([np.nonzero(np.isfinite(each))[1] for each in scatter.log_dwr])
    model_gates = np.quantile(echo_gates, np.linspace(0.05, 0.95, _MODEL_GATES)).astype(int)
    lengths_m = _candidate_lengths_m(radars, gates.spacing_m * gate_lags[-1])
    shares = _prior_shares(patches)
    expected = {
        band: shares[band] * _gains(radars[band], regrids[band], model_gates, gate_lags, lengths_m)
        for band in BANDS
    }
    observed = np.array([scatter.variance(ray_lag, lag) for lag in gate_lags])
    best, ratio = _best_fit(observed, expected["long"] + expected["short"])

    level_lag = max(lag for lag in gate_lags if lag <= max(gate_lags[-1] // 2, 1))
    parts = {band: float(expected[band][best, gate_lags.index(level_lag)]) for band in BANDS}
    shares = {band: part / sum(parts.values()) for band, part in parts.items()}
    prior = np.median(np.concatenate([each[np.isfinite(each)] for each in scatter.prior]))
    has_noise = ratio * prior > 2 / MAX_SAMPLES  # computed data may have none
    # Scatter that never levels off may all be weather, so it cannot overrule what a file states.
    last_growth = observed[-1] / scatter.variance(ray_lag, level_lag)
    is_noise = has_noise and len(gate_lags) > 1 and last_growth < _WEATHER_GROWTH
    may_disagree = is_noise and scatter.count(ray_lag, level_lag) >= _MIN_TO_DISAGREE
    noise = _divide(ratio, shares, sources, may_disagree)
    if has_noise:
        noise = _with_strength(noise, shares, patches, scatter, ray_lag, level_lag)
    for band in BANDS:
        if is_noise or noise[band].factors:
            length_m = _significant_m(lengths_m[best], radars[band])
            noise[band] = replace(noise[band], correlated_m=length_m)
    return noise


def _without_short_pulse(radar: Radar) -> Radar:
    """Drops a pulse length that changes no weight, so that only the chain warns of it."""
    if radar.gates_per_sample > 1:
        return radar
    return replace(radar, pulse_width_us=None)


def _common_patch(
    long: Moments, short: Moments, regrids: Mapping[Band, Regrid], range_m: np.ndarray
) -> _Patch:
    """Brings both bands to the same rays and gates."""
    patch = {}
    for band, moments in zip(BANDS, _common_rays(long, short), strict=True):
        reflectivity, _, _ = regrids[band](moments)
        patch[band] = _BandPatch(
            log_power=np.log(reflectivity),
            prior=log_variance(regrids[band].nearest(moments.variance)),
            strength_db=echo_strength_db(reflectivity, range_m),
        )
    return patch


def _common_rays(long: Moments, short: Moments) -> tuple[Moments, Moments]:
    """The rays that coincide; or if few do, both bands' means over the same spans of time."""
    intervals_ns = [usual_interval_ns(each.time_ns) for each in (long, short)]
    tolerance_ns = _SAME_INSTANT * min(intervals_ns)
    partners = np.searchsorted(short.time_ns, long.time_ns - int(tolerance_ns))
    partners = np.minimum(partners, len(short) - 1)
    coincides = np.abs(short.time_ns[partners] - long.time_ns) <= tolerance_ns
    same_rate = max(intervals_ns) - min(intervals_ns) <= tolerance_ns
    if same_rate and 2 * coincides.sum() > min(len(long), len(short)):
        return long[np.flatnonzero(coincides)], short[partners[coincides]]

    # A span is two of the slower band's rays. It is followed by a gap of one, so that no ray of
    # the faster band is shared between two spans.
    slower = long if intervals_ns[0] >= intervals_ns[1] else short
    step_ns = max(intervals_ns)
    starts_ns = slower.time_ns[:-1:3] - step_ns // 2
    return (
        _means_over(long, intervals_ns[0], starts_ns, 2 * step_ns),
        _means_over(short, intervals_ns[1], starts_ns, 2 * step_ns),
    )


def _means_over(rays: Moments, ray_ns: int, starts_ns: np.ndarray, span_ns: int) -> Moments:
    """Means over spans of time. A gate is NaN unless echo covers nearly all of its span."""
    ray_start_ns = rays.time_ns - ray_ns // 2 - starts_ns[:, None]  # (span, ray)
    overlap_ns = np.minimum(ray_start_ns + ray_ns, span_ns) - np.maximum(ray_start_ns, 0)
    weights = (np.maximum(overlap_ns, 0) / span_ns).astype(np.float32)
    covered = weights @ np.isfinite(rays.reflectivity)
    covered[covered < 1 - _SAME_INSTANT] = np.nan
    return replace(
        rays[np.zeros(len(starts_ns), int)],
        time_ns=starts_ns + span_ns // 2,
        reflectivity=weights @ np.nan_to_num(rays.reflectivity) / covered,
        variance=weights**2 @ np.nan_to_num(rays.variance) / covered**2,
    )


def _stencil(values: np.ndarray, weights: np.ndarray, lag: int, axis: int) -> np.ndarray:
    """The weighted sum of three values `lag` apart. A lag of 0 leaves the values as they are."""
    if not lag:
        return values
    values = np.moveaxis(values, axis, 0)
    before, middle, after = weights.astype(np.float32)
    total = before * values[: -2 * lag] + middle * values[lag:-lag] + after * values[2 * lag :]
    return np.moveaxis(total, 0, axis)


def _both_ways(values: np.ndarray, weights: np.ndarray, ray_lag: int, gate_lag: int) -> np.ndarray:
    return _stencil(_stencil(values, weights, ray_lag, 0), weights, gate_lag, 1)


class _Scatter:
    """The DWR's second differences, in units of the standard error that the bands came with."""

    def __init__(self, patches: Sequence[_Patch]) -> None:
        self.log_dwr = [each["long"].log_power - each["short"].log_power for each in patches]
        self.prior = [each["long"].prior + each["short"].prior for each in patches]
        self._summaries: dict[tuple[int, int], tuple[float, int]] = {}

    def differences(self, ray_lag: int, gate_lag: int) -> np.ndarray:
        """Of all the patches, flattened. NaN where any of the nine gates lacks a DWR."""
        scaled = [
            _both_ways(log_dwr, _SECOND_DIFFERENCE, ray_lag, gate_lag)
            / np.sqrt(_both_ways(prior, _SECOND_DIFFERENCE**2, ray_lag, gate_lag))
            for log_dwr, prior in zip(self.log_dwr, self.prior, strict=True)
        ]
        return np.concatenate(scaled, axis=None)

    def variance(self, ray_lag: int, gate_lag: int) -> float:
        """NaN if there are too few differences."""
        variance, _ = self._summary(ray_lag, gate_lag)
        return variance

    def count(self, ray_lag: int, gate_lag: int) -> int:
        _, count = self._summary(ray_lag, gate_lag)
        return count

    def _summary(self, ray_lag: int, gate_lag: int) -> tuple[float, int]:
        lags = ray_lag, gate_lag
        if lags not in self._summaries:
            differences = self.differences(*lags)
            differences = differences[np.isfinite(differences)]
            self._summaries[lags] = _variance_without_outliers(differences), len(differences)
        return self._summaries[lags]


def _variance_without_outliers(differences: np.ndarray) -> float:
    """The mean square, leaving out such things as the ground's edge. NaN if there are too few."""
    if len(differences) < _MIN_DIFFERENCES:
        return np.nan
    squares = differences**2
    variance = trimmed_variance([differences]) or 0.0
    for _ in range(2):
        variance = float(squares[squares <= _OUTLIER_SIGMAS**2 * variance].mean(dtype=float))
    return max(variance, 1e-12)


def _level_ray_lag(scatter: _Scatter) -> int:
    """The least lag at which rays have independent noise; 0 if there are too few rays.

    It is judged between neighbouring gates, where the weather counts least. Scatter that never
    levels off is the weather's, and the shortest lag has least of it.
    """
    if np.isnan(scatter.variance(1, 1)):
        return 0
    for lag in _RAY_LAGS:
        if scatter.variance(2 * lag, 1) < _LEVEL_GROWTH * scatter.variance(lag, 1):
            return lag
    return 1


def _rising_gate_lags(scatter: _Scatter, ray_lag: int) -> list[int]:
    """The lags in range, up to twice the one at which the scatter levels off or grows least."""
    if np.isnan(scatter.variance(ray_lag, 1)):
        return []
    last_lag = 1
    least_growth = np.inf
    for lag in _GATE_LAGS:
        if 2 * lag not in _GATE_LAGS:
            break
        growth = scatter.variance(ray_lag, 2 * lag) / scatter.variance(ray_lag, lag)
        if np.isnan(growth):
            break
        if growth < least_growth:
            least_growth = growth
            last_lag = 2 * lag
        elif least_growth < _WEATHER_GROWTH:
            break  # the noise had all but levelled off, and what grows again is weather
        if growth < _LEVEL_GROWTH:
            break
    lags = [lag for lag in _GATE_LAGS if lag <= last_lag]
    return [lag for lag in lags if np.isfinite(scatter.variance(ray_lag, lag))]


def _prior_shares(patches: Sequence[_Patch]) -> dict[Band, float]:
    """Each band's usual share of the variance that the DWR came with."""
    shares = [each["long"].prior / (each["long"].prior + each["short"].prior) for each in patches]
    long_share = float(np.nanmean(np.concatenate(shares, axis=None)))
    return {"long": long_share, "short": 1 - long_share}


def _candidate_lengths_m(radars: Mapping[Band, Radar], longest_lag_m: float) -> np.ndarray:
    """Values of `Radar.correlated_m` to try. The first leaves every gate independent."""
    finest_m = min(np.diff(each.gates.range_m).min(initial=np.inf) for each in radars.values())
    return np.geomspace(finest_m, longest_lag_m, 60)


def _gains(
    radar: Radar, regrid: Regrid, gates: np.ndarray, lags: Sequence[int], lengths_m: np.ndarray
) -> np.ndarray:
    """The variance of a band's second differences in range, if each native gate's were 1.

    Args:
        radar: The band.
        regrid: Takes it to the common gates.
        gates: The common gates to average over.
        lags: Of the differences, in common gates.
        lengths_m: Values of `Radar.correlated_m`.

    Returns:
        Shape (length, lag).
    """
    count, taps = regrid.weights.shape
    gains = np.empty((len(lengths_m), len(lags)))
    for column, lag in enumerate(lags):
        trios = np.clip(gates, lag, count - 1 - lag)[:, None] + lag * np.arange(-1, 2)
        weights = (regrid.weights[trios] * _SECOND_DIFFERENCE[:, None]).reshape(len(gates), -1)
        native = (regrid.first[trios][..., None] + np.arange(taps)).reshape(len(gates), -1)
        range_m = radar.gates.range_m.take(native, mode="clip")
        products = (weights[:, :, None] * weights[:, None]).ravel()
        distance_m = np.abs(range_m[:, :, None] - range_m[:, None]).ravel()
        for row, length_m in enumerate(lengths_m):
            correlation = np.maximum(1 - distance_m / length_m, 0) ** 2
            gains[row, column] = products @ correlation / len(gates)
    return gains


def _best_fit(observed: np.ndarray, curves: np.ndarray) -> tuple[int, float]:
    """The row of `curves` whose multiple is nearest to `observed`, and that multiple."""
    multiples = curves @ observed / (curves**2).sum(axis=1)
    misfits = ((multiples[:, None] * curves - observed) ** 2).sum(axis=1)
    best = int(np.argmin(np.round(misfits / (observed @ observed), 9)))  # ties go to the first
    return best, float(multiples[best])


def _significant_m(length_m: float, radar: Radar) -> float:
    """The length to three figures; 0 if it leaves the band's gates nearly independent."""
    spacing_m = np.diff(radar.gates.range_m).min()
    if spacing_m / length_m > 1 - np.sqrt(MIN_CORRELATION):
        return 0.0
    return float(f"{length_m:.3g}")


def _divide(
    ratio: float,
    shares: Mapping[Band, float],
    sources: Mapping[Band, CountSource],
    may_disagree: bool,
) -> dict[Band, DwrNoise]:
    """Divides the DWR's variance between the bands.

    Args:
        ratio: The DWR's variance, over the one that it came with.
        shares: Each band's share of the one that it came with.
        sources: Where each band's came from.
        may_disagree: Whether the ratio is good enough to contradict a count.
    """
    adjusted = [band for band in BANDS if sources[band] is CountSource.SCATTER]
    counted_share = sum(shares[band] for band in BANDS if band not in adjusted)
    too_quiet = ratio < counted_share / _DISAGREEMENT
    too_noisy = ratio > _DISAGREEMENT and not adjusted
    disagrees = may_disagree and (too_quiet or too_noisy)
    if disagrees:
        adjusted = [band for band in BANDS if sources[band] is not CountSource.SETTING]

    adjusted_share = sum(shares[band] for band in adjusted)
    remainder = max(ratio - (1 - adjusted_share), _MIN_SHARE * ratio)
    noise = {}
    for band in BANDS:
        is_contradicted = disagrees and sources[band] is not CountSource.SCATTER
        noise[band] = DwrNoise(
            factors=(remainder / adjusted_share,) if band in adjusted else (),
            scatter_ratio=float(np.sqrt(ratio)) if is_contradicted else None,
        )
    return noise


def _with_strength(
    noise: dict[Band, DwrNoise],
    shares: Mapping[Band, float],
    patches: Sequence[_Patch],
    scatter: _Scatter,
    ray_lag: int,
    gate_lag: int,
) -> dict[Band, DwrNoise]:
    """Lets the corrected bands' variance fall with echo strength, if the DWR's clearly does.

    The scatter is classed by the strength of whichever band shows the greater contrast. If that
    band takes the excess in weak echo, the other's strength need not be known at the same gate.
    """
    adjusted = [band for band in BANDS if noise[band].factors]
    if not adjusted:
        return noise
    differences = scatter.differences(ray_lag, gate_lag)
    valid = np.isfinite(differences)
    curves = {}
    for band in adjusted:
        # The mean of the three gates is uncorrelated with their second difference. One gate's own
        # strength is not, and would pass its noise off as a trend.
        middle_rays = slice(ray_lag, -ray_lag or None)
        strengths_db = [
            _stencil(each[band].strength_db[middle_rays], np.full(3, 1 / 3), gate_lag, 1)
            for each in patches
        ]
        strength_db = np.concatenate(strengths_db, axis=None)
        curves[band] = _StrengthCurve.of(strength_db[valid], differences[valid])
    leader = max(adjusted, key=lambda band: curves[band].contrast)
    curve = curves[leader]
    if curve.contrast < _WEAK_ECHO_FACTOR:
        return noise

    parts = {band: shares[band] * (noise[band].factors or (1.0,))[0] for band in BANDS}
    totals = sum(parts.values()) * curve.variances / scatter.variance(ray_lag, gate_lag)
    other: Band = "short" if leader == "long" else "long"
    noise = dict(noise)
    if other in adjusted:  # it keeps its share of the variance in strong echo
        parts[other] *= totals[-1] / sum(parts.values())
        noise[other] = replace(noise[other], factors=(float(parts[other] / shares[other]),))
    factors = np.maximum(totals - parts[other], _MIN_SHARE * totals) / shares[leader]
    noise[leader] = replace(
        noise[leader], strengths_db=curve.strengths_db, factors=tuple(factors.tolist())
    )
    return noise


@dataclass(frozen=True, eq=False)
class _StrengthCurve:
    """The variance of the differences in classes of rising echo strength. It never rises."""

    strengths_db: tuple[float, ...]
    variances: np.ndarray

    @classmethod
    def of(cls, strength_db: np.ndarray, differences: np.ndarray) -> "_StrengthCurve":
        order = np.argsort(strength_db, kind="stable")
        edges = [0]
        for quantile in _STRENGTH_QUANTILES:
            edge = int(quantile * len(order))
            if min(edge - edges[-1], len(order) - edge) >= _MIN_IN_CLASS:
                edges.append(edge)
        classes: list[np.ndarray] = []
        variances: list[float] = []
        for members in np.split(order, edges[1:]):
            variance = _variance_without_outliers(differences[members])
            # A class that is noisier than a weaker one is pooled with it (isotonic regression).
            while variances and variance > variances[-1]:
                weaker = classes.pop()
                sizes = len(weaker), len(members)
                variance = float(np.average([variances.pop(), variance], weights=sizes))
                members = np.concatenate([weaker, members])
            classes.append(members)
            variances.append(variance)
        strengths_db = tuple(float(np.median(strength_db[members])) for members in classes)
        return cls(strengths_db, np.array(variances))

    @property
    def contrast(self) -> float:
        return float(self.variances[0] / self.variances[-1])
