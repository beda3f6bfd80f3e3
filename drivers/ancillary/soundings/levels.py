"""From the levels of a file, whatever its format, to a clean `Sounding`."""

import bisect
from collections import Counter
from dataclasses import dataclass

import numpy as np

from dualwave.processor.errors import InputError
from dualwave.processor.propagation.atmosphere import Sounding, saturation_hpa

LIMIT_LEVELS = 50_000  # in one ascent; a sonde gives some 7,000 at one a second
MAX_LEVELS = 500  # after thinning
KNOT_M_S = 1852 / 3600

_MOLAR_RATIO = 0.622  # of water to dry air
_DRY_M_K = 29.271  # R / g for dry air
_VAPOUR_SCALE_M = 2000.0  # ITU-R P.835
_MAX_SATURATION = 1.2  # a wet sensor reads a little over 1
_MIN_DEPTH_M = 100.0
_DEPTH_TOLERANCE = 1.4  # far beyond any weather, but short of feet taken for metres


@dataclass(frozen=True)
class Levels:
    """One profile as its file has it: in any order, with NaN for what is missing."""

    height_m: np.ndarray
    pressure_hpa: np.ndarray
    temperature_k: np.ndarray
    vapour_hpa: np.ndarray
    wind_m_s: np.ndarray
    time_ns: int | None
    above_ground: bool = False
    sparse: bool = False  # the format leaves heights out, and has levels of wind alone


def vapour_at_dew_point(dew_point_k: np.ndarray) -> np.ndarray:
    """In hPa. An impossible dew point gives a negative pressure, for `cleaned` to count."""
    impossible = np.abs(dew_point_k - 225) > 125
    return np.where(impossible, -1, saturation_hpa(np.where(impossible, np.nan, dew_point_k)))


def vapour_of_mixing_ratio(kg_kg: np.ndarray, pressure_hpa: np.ndarray) -> np.ndarray:
    return pressure_hpa * kg_kg / (_MOLAR_RATIO + kg_kg)


def vapour_of_specific_humidity(kg_kg: np.ndarray, pressure_hpa: np.ndarray) -> np.ndarray:
    return pressure_hpa * kg_kg / (_MOLAR_RATIO + (1 - _MOLAR_RATIO) * kg_kg)


def first_known(*choices: np.ndarray) -> np.ndarray:
    """At each level, the first of these that has a value."""
    stacked = np.array(choices)
    return stacked[np.isnan(stacked).argmin(axis=0), np.arange(stacked.shape[1])]


def thickness_m(
    pressure_hpa: np.ndarray, temperature_k: np.ndarray, vapour_hpa: np.ndarray | float = 0.0
) -> np.ndarray:
    """Height above the first level, by the hypsometric equation."""
    virtual_k = temperature_k / (1 - (1 - _MOLAR_RATIO) * np.nan_to_num(vapour_hpa) / pressure_hpa)
    layers_m = -_DRY_M_K * (virtual_k[1:] + virtual_k[:-1]) / 2 * np.diff(np.log(pressure_hpa))
    return np.append(0, np.cumsum(layers_m))


def depths_agree(stated_m: float, hypsometric_m: float) -> bool:
    return hypsometric_m / _DEPTH_TOLERANCE <= stated_m <= hypsometric_m * _DEPTH_TOLERANCE


def cleaned(levels: Levels, source: str) -> tuple[Sounding, Counter[str]]:
    """The sounding, and a count of each repair. The caller adds the file to an `InputError`."""
    repairs: Counter[str] = Counter()
    rows = _possible(levels, repairs)
    winds = rows[:, np.isfinite(rows[4] + rows[1])]
    rows = _in_order(_complete(rows, levels.sparse, repairs), repairs)

    above_ground = levels.above_ground or bool(np.isnan(rows[0]).all())
    repairs["heights computed from pressure"] += 0 if levels.sparse else np.isnan(rows[0]).sum()
    rows[0] = _filled_heights(*rows[:4])
    rising = _longest_rise(rows[0], strictly=True)
    repairs["repeated or reversed levels left out"] += rows.shape[1] - len(rising)
    rows = rows[:, rising]
    _check_depth(*rows[:3])

    repairs["humidities filled in"] += np.isnan(rows[3]).sum()
    rows[3] = _filled_vapour(rows[0], rows[2], rows[3])
    height_m, pressure_hpa, temperature_k, vapour_hpa = _thinned(rows[:4])
    wind_m_s = None
    if winds.size:
        winds = winds[:, np.argsort(winds[1])]
        wind_m_s = np.interp(pressure_hpa, winds[1], winds[4], left=np.nan, right=np.nan)
    air = pressure_hpa, temperature_k, vapour_hpa
    return Sounding(height_m, *air, wind_m_s, levels.time_ns, source, above_ground), +repairs


def _possible(levels: Levels, repairs: Counter[str]) -> np.ndarray:
    """Height, pressure, temperature, vapour and wind, with NaN for what no air could have."""
    most_hpa = np.fmin(_MAX_SATURATION * saturation_hpa(levels.temperature_k.clip(150, 350)), 99)
    rows = []
    for name, values, low, high in (
        ("heights", levels.height_m, -500, 1e5),
        ("pressures", levels.pressure_hpa, 1e-3, 1150),
        ("temperatures", levels.temperature_k, 150, 340),
        ("humidities", levels.vapour_hpa, 0, most_hpa + 0.01),  # for rounding, in very cold air
        ("winds", levels.wind_m_s, 0, 200),
    ):
        impossible = (values < low) | (values > high)
        if name != "winds" and impossible.sum() > np.isfinite(values).sum() / 2:
            raise InputError(f"most of its {name} are impossible; check their unit")
        repairs[f"impossible {name} left out"] += impossible.sum()
        rows.append(np.where(impossible, np.nan, values))
    return np.array(rows)


def _complete(rows: np.ndarray, sparse: bool, repairs: Counter[str]) -> np.ndarray:
    """The levels that have both a pressure and a temperature."""
    known = np.isfinite(rows)
    for name, count in zip(("pressure", "temperature"), known[1:3].sum(axis=1), strict=True):
        if count < 2:
            raise InputError(f"a failed ascent: {name} at {count} of its {rows.shape[1]} levels")
    complete = known[1] & known[2]
    if complete.sum() < 2:
        raise InputError("a failed ascent: under two levels have both pressure and temperature")
    expected = known[4] & sparse
    repairs["levels without pressure or temperature left out"] += (~complete & ~expected).sum()
    return rows[:, complete]


def _in_order(rows: np.ndarray, repairs: Counter[str]) -> np.ndarray:
    """From the ground up, without the levels at which the balloon sank or the pressure jumped."""
    count = rows.shape[1]
    rows = rows[:, np.sort(np.unique(np.nan_to_num(rows[:3]), axis=1, return_index=True)[1])]
    ends = max(1, min(3, rows.shape[1] // 3))  # several, as one may be wild
    first_hpa, last_hpa = np.median(rows[1, :ends]), np.median(rows[1, -ends:])
    if first_hpa < min(last_hpa, np.median(rows[1])):
        rows = rows[:, ::-1]
    kept = _longest_rise(-rows[1], strictly=False)
    others_hpa = np.delete(rows[1], kept)
    second_hpa = others_hpa[_longest_rise(-others_hpa, strictly=True)]
    if len(second_hpa) > max(2, len(kept) / 3) and np.ptp(second_hpa) > np.ptp(rows[1, kept]) / 2:
        raise InputError("its levels are not one ascent in order; sort them, one ascent a file")
    repairs["repeated or reversed levels left out"] += count - len(kept)
    return rows[:, kept]


def _longest_rise(values: np.ndarray, strictly: bool) -> np.ndarray:
    """The indices of a longest rising subsequence, so that one wild value costs one level."""
    place = bisect.bisect_left if strictly else bisect.bisect_right
    # Working from the end makes the first of two rivals win.
    tails: list[float] = []
    starts: list[int] = []
    following = {}
    for index, value in reversed(list(enumerate((-values).tolist()))):
        length = place(tails, value)
        following[index] = starts[length - 1] if length else -1
        tails[length : length + 1], starts[length : length + 1] = [value], [index]
    chain = starts[-1:]
    while chain and following[chain[-1]] >= 0:
        chain.append(following[chain[-1]])
    return np.array(chain, int)


def _filled_heights(
    height_m: np.ndarray, pressure_hpa: np.ndarray, temperature_k: np.ndarray, vapour: np.ndarray
) -> np.ndarray:
    """Hypsometric heights, tied to those that the file gives."""
    rise_m, known = thickness_m(pressure_hpa, temperature_k, vapour), np.isfinite(height_m)
    if not known.any():
        return rise_m
    offset_m = np.interp(rise_m, rise_m[known], (height_m - rise_m)[known])
    return np.where(known, height_m, rise_m + offset_m)


def _check_depth(height_m: np.ndarray, pressure_hpa: np.ndarray, temperature_k: np.ndarray) -> None:
    depth_m, expected_m = np.ptp(height_m), thickness_m(pressure_hpa, temperature_k)[-1]
    if max(depth_m, expected_m) < _MIN_DEPTH_M:
        raise InputError(f"a failed ascent: it rises only {depth_m:.0f} m")
    if not depths_agree(depth_m, expected_m):
        raise InputError(
            f"its heights span {depth_m:.0f} m but its pressures {expected_m:.0f} m; "
            "check their units"
        )


def _filled_vapour(
    height_m: np.ndarray, temperature_k: np.ndarray, vapour_hpa: np.ndarray
) -> np.ndarray:
    """Relative humidity runs straight across a gap. Above the last, vapour thins as usual."""
    known, saturated_hpa = np.isfinite(vapour_hpa), saturation_hpa(temperature_k)
    if known.sum() < 2:
        raise InputError(f"a failed ascent: humidity at {known.sum()} of its {len(known)} levels")
    across = np.interp(height_m, height_m[known], (vapour_hpa / saturated_hpa)[known])
    above_m = np.maximum(height_m - height_m[known][-1], 0)
    thinning_hpa = np.minimum(
        vapour_hpa[known][-1] * np.exp(-above_m / _VAPOUR_SCALE_M), saturated_hpa
    )
    return np.where(known, vapour_hpa, np.where(above_m > 0, thinning_hpa, across * saturated_hpa))


def _thinned(rows: np.ndarray) -> np.ndarray:
    """The two ends, and between them the means of layers of equal mass, which keep the paths."""
    if rows.shape[1] <= MAX_LEVELS:
        return rows
    inner = rows[:, 1:-1]
    edges_hpa = np.linspace(rows[1, 0], rows[1, -1], MAX_LEVELS - 1)[1:-1]
    starts = np.flatnonzero(np.diff(np.searchsorted(-edges_hpa, -inner[1]), prepend=-1))
    depth_m = np.gradient(rows[0])[1:-1]
    means = np.add.reduceat(inner * depth_m, starts, axis=1) / np.add.reduceat(depth_m, starts)
    return np.column_stack([rows[:, 0], means, rows[:, -1]])
