"""Tracks the clear-sky level of a beacon, and of the brightness temperature, through cloud.

Snider and Hogg (1981, section 3) take the beacon's daily cycle from clear skies, and renew it
when they return. We instead fit a Gaussian process through the clear spells, so that each level's
uncertainty grows with the time from the nearest spell.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dualwave.processor.radiometry.series import Intervals

_DAY_S = 86_400

# What counts as a clear spell. These are judgements.
_SPELL_S = 600
_MIN_SAMPLES = 5
_STEADY_K = 0.4  # standard deviation in a spell; 15 g/m² of passing cloud at 30 GHz exceeds it
_STEADY_DB = 0.05  # the same for the beacon, whose daily cycle gives a tenth of this
_STEADY_NOISES = 5  # a noisier record is allowed this many times its usual standard deviation
_NEAR_S = 3 * 3600
_ABOVE_COLDEST_K = 2.0  # vapour seldom adds more than this within _NEAR_S
JUMP_DB = 3.0  # ten times the daily cycle: no clear sky moves the beacon so far
_NEIGHBOURS = 18  # clear spells on each side, whose median outlasts a dropout of three hours
_MEMORY_S = 2 * _DAY_S

# Assumed standard deviations.
_CYCLE_DB = (0.3, 0.05)  # of the daily cycle and its first harmonic
_DRIFT_DB = 0.04  # in a day. The paper bounds an unnoticed change of orbit by 0.1 mm, or 0.07 dB
_DAILY_VAPOUR_CHANGE = 0.15  # relative
_SPELL_ERROR_DB = 0.004  # of one spell's mean
_SPELL_ERROR_K = 0.1

Covariance = Callable[[np.ndarray], np.ndarray]  # as a function of the lag in seconds


class Level(NamedTuple):
    """A level and its standard error at each time. NaN with no clear spell in about two days."""

    value: np.ndarray
    error: np.ndarray


class ClearSpells:
    """Finds the ten-minute spells with no liquid, and interpolates levels between them.

    Args:
        time_ns: The samples' times, in order.
        brightness_k: The brightness temperature at each time.
        ceiling_k: No clear sky is brighter than this.
        stated_clear: 1 where the record says that the sky is clear. If it is all NaN, a spell is
            clear if its brightness is steady, under the ceiling, and near the lowest of the hours
            around it.
    """

    def __init__(
        self,
        time_ns: np.ndarray,
        brightness_k: np.ndarray,
        ceiling_k: float,
        stated_clear: np.ndarray,
    ) -> None:
        spells = Intervals.at_least(time_ns, _SPELL_S, _MIN_SAMPLES + 1)
        self._spells = spells
        self._time_s = (time_ns - time_ns[0]) / 1e9
        self._has_data = np.isfinite(brightness_k)
        clear = spells.count(self._has_data) >= _MIN_SAMPLES
        if np.isfinite(stated_clear).any():
            clear &= spells.count(self._has_data & (stated_clear != 1)) == 0
        else:
            from scipy.ndimage import minimum_filter1d

            mean_k = spells.mean(brightness_k)
            clear &= (self._deviation(brightness_k) < _STEADY_K) & (mean_k < ceiling_k)
            width = 2 * (_NEAR_S // spells.length_s) + 1
            coldest_k = minimum_filter1d(np.where(clear, mean_k, np.inf), width, mode="nearest")
            clear &= mean_k < coldest_k + _ABOVE_COLDEST_K
        self._clear = clear

    def noise(self, values: np.ndarray, default: float) -> float:
        """The standard deviation of single values under a clear sky, or `default` if none is."""
        if not self._clear.any():
            return default
        return float(np.median(self._deviation(values)[self._clear]))

    def brightness(self, brightness_k: np.ndarray, vapour_k: float) -> Level:
        """The clear sky's brightness in K. `vapour_k` is the part of it that is due to vapour."""

        def covariance(lag_s: np.ndarray) -> np.ndarray:
            return _random_walk(lag_s, _DAILY_VAPOUR_CHANGE * vapour_k)

        steady = self._steady(brightness_k, _STEADY_K)
        return self._krige(brightness_k, steady, covariance, _SPELL_ERROR_K)

    def beacon(self, level_db: np.ndarray) -> Level:
        """The beacon's clear-sky level in dB.

        Dropouts are left out. A short one makes its spell noisy, and a long one moves the spell
        far from the median of its neighbours.
        """

        def covariance(lag_s: np.ndarray) -> np.ndarray:
            phase = 2 * np.pi * lag_s / _DAY_S
            cycle = sum(db**2 * np.cos(n * phase) for n, db in enumerate(_CYCLE_DB, 1))
            return cycle + _random_walk(lag_s, _DRIFT_DB)

        steady = self._steady(level_db, _STEADY_DB)
        mean_db = self._spells.mean(level_db)[steady]
        median_db = [
            np.median(mean_db[max(spell - _NEIGHBOURS, 0) : spell + _NEIGHBOURS + 1])
            for spell in range(len(mean_db))
        ]
        locked = steady[np.abs(mean_db - median_db) < JUMP_DB]
        return self._krige(level_db, locked, covariance, _SPELL_ERROR_DB)

    def _steady(self, values: np.ndarray, max_deviation: float) -> np.ndarray:
        """The indices of the clear spells in which `values` are steady."""
        max_deviation = max(max_deviation, _STEADY_NOISES * self.noise(values, 0))
        return np.flatnonzero(self._clear & (self._deviation(values) <= max_deviation))

    def _deviation(self, values: np.ndarray) -> np.ndarray:
        """The standard deviation within each spell."""
        spells = self._spells
        return np.sqrt(spells.mean((values - spells.mean(values)[spells.index]) ** 2))

    def _krige(
        self, values: np.ndarray, spells: np.ndarray, covariance: Covariance, spell_error: float
    ) -> Level:
        """Ordinary kriging of these spells' means. It goes day by day, so its cost is linear."""
        spell_s = self._spells.mean(np.where(self._has_data, self._time_s, np.nan))[spells]
        spell_level = self._spells.mean(np.where(self._has_data, values, np.nan))[spells]
        level, variance = np.full((2, len(values)), np.nan)
        days = self._time_s // _DAY_S
        for day in np.unique(days):
            near = np.abs(spell_s - (day + 0.5) * _DAY_S) < _MEMORY_S + _DAY_S / 2
            count = near.sum()
            if not count:
                continue
            noise = spell_error**2 * np.eye(count)
            system = np.ones((count + 1, count + 1))
            system[:-1, :-1] = covariance(spell_s[near, None] - spell_s[near]) + noise
            system[-1, -1] = 0
            # The levels are smooth, so they are solved once a minute and interpolated.
            today = days == day
            times_s = self._time_s[today]
            nodes_s = np.arange(times_s[0], times_s[-1] + 60, 60)
            targets = np.vstack([covariance(spell_s[near, None] - nodes_s), np.ones(len(nodes_s))])
            weights = np.linalg.solve(system, targets)
            node_variance = covariance(np.zeros(1)) - (weights * targets).sum(axis=0)
            level[today] = np.interp(times_s, nodes_s, spell_level[near] @ weights[:-1])
            variance[today] = np.interp(times_s, nodes_s, node_variance)
        return Level(level, np.sqrt(np.maximum(variance, 0) + spell_error**2))


def _random_walk(lag_s: np.ndarray, daily_change: float) -> np.ndarray:
    """A random walk's covariance, less a constant that ordinary kriging does not need."""
    return -(daily_change**2) / 2 * np.abs(lag_s) / _DAY_S
