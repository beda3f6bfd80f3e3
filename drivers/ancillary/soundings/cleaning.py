"""Quality control of a raw profile, whatever its format. The rules and limits are our own."""

import bisect
import dataclasses
from collections import Counter
from typing import Any

import numpy as np

from dualwave.drivers.ancillary.soundings.profile import (
    RawProfile,
    depths_agree,
    hypsometric_height_m,
)
from dualwave.processor.errors import InputError
from dualwave.processor.propagation.atmosphere import Sounding, saturation_hpa

_MAX_LEVELS = 500  # after thinning; an ARM ascent's gas attenuation changed by 0.01 %
_VAPOUR_SCALE_HEIGHT_M = 2000.0  # ITU-R P.835
_MAX_SATURATION = 1.2  # a judgement: a wet sensor reads a little over 1
_MIN_DEPTH_M = 100.0  # a judgement

_COLUMNS = "height_m", "pressure_hpa", "temperature_k", "vapour_hpa", "wind_m_s"
_OUT_OF_ORDER = "repeated or reversed levels left out"


def clean_profile(raw: RawProfile, source: str) -> tuple[Sounding, Counter[str]]:
    """Removes bad values and levels, fills gaps, and thins the profile to 500 levels.

    Args:
        raw: Its levels may run upwards or downwards.
        source: How the output is to name the sounding.

    Returns:
        The sounding, and a count of each kind of repair.

    Raises:
        InputError: The profile has under two pressures, temperatures or humidities, rises less
            than 100 m, has heights that contradict its pressures, or is not one ascent in order.
            The message does not name the file.
    """
    repairs: Counter[str] = Counter()
    screened = _mask_impossible(raw, repairs)
    profile = _complete_levels(screened, repairs)
    profile = _order_by_pressure(profile, repairs)
    profile = _fill_heights(profile, repairs)
    _check_depth(profile)
    profile = _fill_vapour(profile, repairs)
    profile = _thin(profile)
    sounding = Sounding(
        height_m=profile.height_m,
        pressure_hpa=profile.pressure_hpa,
        temperature_k=profile.temperature_k,
        vapour_hpa=profile.vapour_hpa,
        wind_m_s=_wind_at(profile.pressure_hpa, screened),  # wind has levels of its own
        time_ns=profile.time_ns,
        source=source,
        above_ground=profile.above_ground,
    )
    return sounding, +repairs  # the plus drops counts of zero


def _select(profile: RawProfile, levels: np.ndarray | slice) -> RawProfile:
    columns = {name: getattr(profile, name)[levels] for name in _COLUMNS}
    return dataclasses.replace(profile, **columns)


def _mask_impossible(profile: RawProfile, repairs: Counter[str]) -> RawProfile:
    """Puts NaN for values that no air could have."""

    def within(name: str, values: np.ndarray, low: float, high: float | np.ndarray) -> np.ndarray:
        impossible = (values < low) | (values > high)
        if name != "winds" and impossible.sum() > np.isfinite(values).sum() / 2:
            raise InputError(f"most of its {name} are impossible; check their unit")
        repairs[f"impossible {name} left out"] += impossible.sum()
        return np.where(impossible, np.nan, values)

    saturated_hpa = saturation_hpa(profile.temperature_k.clip(150, 350))
    # The 0.01 hPa allows for rounding in very cold air.
    max_vapour_hpa = np.fmin(_MAX_SATURATION * saturated_hpa, 99) + 0.01
    return dataclasses.replace(
        profile,
        height_m=within("heights", profile.height_m, -500, 1e5),
        pressure_hpa=within("pressures", profile.pressure_hpa, 1e-3, 1150),
        temperature_k=within("temperatures", profile.temperature_k, 150, 340),
        vapour_hpa=within("humidities", profile.vapour_hpa, 0, max_vapour_hpa),
        wind_m_s=within("winds", profile.wind_m_s, 0, 200),
    )


def _complete_levels(profile: RawProfile, repairs: Counter[str]) -> RawProfile:
    """Keeps the levels that have a pressure and a temperature, as those below the ground do not."""
    has_pressure = np.isfinite(profile.pressure_hpa)
    has_temperature = np.isfinite(profile.temperature_k)
    for name, valid in ("pressure", has_pressure), ("temperature", has_temperature):
        if valid.sum() < 2:
            raise InputError(f"a failed ascent: {name} at {valid.sum()} of its {len(valid)} levels")
    complete = has_pressure & has_temperature
    if complete.sum() < 2:
        raise InputError("a failed ascent: under two levels have both pressure and temperature")
    wind_level = np.isfinite(profile.wind_m_s) & profile.sparse  # normal, so not a repair
    repairs["levels without pressure or temperature left out"] += (~complete & ~wind_level).sum()
    return _select(profile, complete)


def _order_by_pressure(profile: RawProfile, repairs: Counter[str]) -> RawProfile:
    """Orders the levels upwards, without repeats, pressure spikes and the fall after the burst."""
    level_count = len(profile.pressure_hpa)
    state = np.nan_to_num([profile.height_m, profile.pressure_hpa, profile.temperature_k])
    _, first_copies = np.unique(state, axis=1, return_index=True)
    profile = _select(profile, np.sort(first_copies))
    if _runs_downwards(profile.pressure_hpa):
        profile = _select(profile, slice(None, None, -1))

    ascent = _longest_rise(-profile.pressure_hpa, strictly=False)
    other_hpa = np.delete(profile.pressure_hpa, ascent)
    second_ascent_hpa = other_hpa[_longest_rise(-other_hpa, strictly=True)]
    is_long = len(second_ascent_hpa) > max(2, len(ascent) / 3)
    if is_long and np.ptp(second_ascent_hpa) > np.ptp(profile.pressure_hpa[ascent]) / 2:
        raise InputError("its levels are not one ascent in order; sort them, one ascent a file")
    repairs[_OUT_OF_ORDER] += level_count - len(ascent)
    return _select(profile, ascent)


def _runs_downwards(pressure_hpa: np.ndarray) -> bool:
    end_levels = max(1, min(3, len(pressure_hpa) // 3))  # several, as one may be a spike
    first_hpa = np.median(pressure_hpa[:end_levels])
    last_hpa = np.median(pressure_hpa[-end_levels:])
    return bool(first_hpa < min(last_hpa, np.median(pressure_hpa)))


def _longest_rise(values: np.ndarray, strictly: bool) -> np.ndarray:
    """The indices of a longest increasing subsequence, so that one spike costs one level.

    This is patience sorting, run from the end so that the first of two rival levels wins.
    """
    search = bisect.bisect_left if strictly else bisect.bisect_right
    # For each length of run, the best first index so far, and the negated value there.
    starts: list[int] = []
    start_values: list[float] = []
    successor = {}
    for index, value in reversed(list(enumerate((-values).tolist()))):
        length = search(start_values, value)
        successor[index] = starts[length - 1] if length else -1
        start_values[length : length + 1] = [value]
        starts[length : length + 1] = [index]
    run = starts[-1:]
    while run and successor[run[-1]] >= 0:
        run.append(successor[run[-1]])
    return np.array(run, int)


def _fill_heights(profile: RawProfile, repairs: Counter[str]) -> RawProfile:
    """Fills in hypsometric heights, tied to the stated ones, and keeps the levels that rise."""
    stated = np.isfinite(profile.height_m)
    if not profile.sparse:
        repairs["heights computed from pressure"] += (~stated).sum()
    rise_m = hypsometric_height_m(profile.pressure_hpa, profile.temperature_k, profile.vapour_hpa)
    if stated.any():
        offset_m = np.interp(rise_m, rise_m[stated], (profile.height_m - rise_m)[stated])
        height_m = np.where(stated, profile.height_m, rise_m + offset_m)
        profile = dataclasses.replace(profile, height_m=height_m)
    else:
        profile = dataclasses.replace(profile, height_m=rise_m, above_ground=True)
    rising = _longest_rise(profile.height_m, strictly=True)
    repairs[_OUT_OF_ORDER] += len(stated) - len(rising)
    return _select(profile, rising)


def _check_depth(profile: RawProfile) -> None:
    """Refuses an ascent that hardly rises, or whose heights contradict its pressures."""
    depth_m = np.ptp(profile.height_m)
    expected_m = hypsometric_height_m(profile.pressure_hpa, profile.temperature_k)[-1]
    if max(depth_m, expected_m) < _MIN_DEPTH_M:
        raise InputError(f"a failed ascent: it rises only {depth_m:.0f} m")
    if not depths_agree(depth_m, expected_m):
        raise InputError(
            f"its heights span {depth_m:.0f} m but its pressures {expected_m:.0f} m; "
            "check their units"
        )


def _fill_vapour(profile: RawProfile, repairs: Counter[str]) -> RawProfile:
    """Interpolates relative humidity across gaps. Above the last, vapour decays exponentially."""
    height_m = profile.height_m
    vapour_hpa = profile.vapour_hpa
    valid = np.isfinite(vapour_hpa)
    if valid.sum() < 2:
        raise InputError(f"a failed ascent: humidity at {valid.sum()} of its {len(valid)} levels")
    repairs["humidities filled in"] += (~valid).sum()

    saturated_hpa = saturation_hpa(profile.temperature_k)
    relative_humidity = np.interp(height_m, height_m[valid], (vapour_hpa / saturated_hpa)[valid])
    above_last_m = np.maximum(height_m - height_m[valid][-1], 0)
    aloft_hpa = vapour_hpa[valid][-1] * np.exp(-above_last_m / _VAPOUR_SCALE_HEIGHT_M)
    aloft_hpa = np.minimum(aloft_hpa, saturated_hpa)
    fill_hpa = np.where(above_last_m > 0, aloft_hpa, relative_humidity * saturated_hpa)
    return dataclasses.replace(profile, vapour_hpa=np.where(valid, vapour_hpa, fill_hpa))


def _thin(profile: RawProfile) -> RawProfile:
    """Keeps the two end levels, and averages the rest in layers of equal mass.

    The means are weighted by depth, which preserves column integrals such as the vapour path.
    """
    pressure_hpa = profile.pressure_hpa
    if len(pressure_hpa) <= _MAX_LEVELS:
        return profile
    edges_hpa = np.linspace(pressure_hpa[0], pressure_hpa[-1], _MAX_LEVELS - 1)[1:-1]
    layer = np.searchsorted(-edges_hpa, -pressure_hpa[1:-1])
    layer_starts = np.flatnonzero(np.diff(layer, prepend=-1))
    depth_m = np.gradient(profile.height_m)[1:-1]
    layer_depth_m = np.add.reduceat(depth_m, layer_starts)
    columns: dict[str, Any] = {}
    for name in _COLUMNS:
        values = getattr(profile, name)
        means = np.add.reduceat(values[1:-1] * depth_m, layer_starts) / layer_depth_m
        columns[name] = np.concatenate([values[:1], means, values[-1:]])
    return dataclasses.replace(profile, **columns)


def _wind_at(pressure_hpa: np.ndarray, profile: RawProfile) -> np.ndarray | None:
    """The profile's wind speed, interpolated in pressure; None if it has none."""
    winds = _select(profile, np.isfinite(profile.wind_m_s + profile.pressure_hpa))
    if not winds.wind_m_s.size:
        return None
    winds = _select(winds, np.argsort(winds.pressure_hpa))
    return np.interp(pressure_hpa, winds.pressure_hpa, winds.wind_m_s, left=np.nan, right=np.nan)
