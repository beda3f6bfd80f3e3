"""The clear-sky levels of a beacon and of the brightness, carried through cloud.

Snider and Hogg (1981, section 3) take the beacon's daily cycle from clear skies, and renew it
when they return. Here each level is a Gaussian process through the clear spells, so its error
grows with the time from the nearest one.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dualwave.processor.radiometry.series import Intervals

_SPELL_S, _FEWEST_SAMPLES = 600, 5
_STEADY_K = 0.4  # sd within a spell; 15 g/m² of passing cloud at 30 GHz would exceed it
_NEAR_S, _ABOVE_DARKEST_K = 3 * 3600, 2.0  # vapour seldom adds more in that time
_STEADY_DB = 0.05  # sd within a spell; the daily cycle gives a tenth of this
_STEADY_NOISES = 5  # a noisier record is allowed this many times its usual sd
JUMP_DB = 3.0  # ten times the daily cycle: no clear sky moves the beacon so far
_NEIGHBOURS = 18  # clear spells on each side, whose median outlasts a dropout of three hours
_DAY_S = 86_400
_MEMORY_S = 2 * _DAY_S

# Assumed standard deviations.
_CYCLE_DB = 0.3, 0.05  # of the daily cycle and its first harmonic
_DRIFT_DB = 0.04  # in a day. The paper bounds an unseen change of orbit by 0.1 mm, or 0.07 dB
_VAPOUR_A_DAY = 0.15  # the change in humidity, as a share
_SPELL_DB, _SPELL_K = 0.004, 0.1  # of one spell's mean

Kernel = Callable[[np.ndarray], np.ndarray]


class Tracked(NamedTuple):
    """A level at each time; NaN where no clear spell is within about two days."""

    value: np.ndarray
    error: np.ndarray


class ClearSpells:
    """The ten-minute spells with no liquid.

    A spell is clear if `told` says so throughout. With no such word, it is clear if its
    brightness is steady, below `ceiling_k`, and near the darkest of the hours around it.
    """

    def __init__(
        self, time_ns: np.ndarray, brightness_k: np.ndarray, ceiling_k: float, told: np.ndarray
    ) -> None:
        self._spells = spells = Intervals.at_least(time_ns, _SPELL_S, _FEWEST_SAMPLES + 1)
        self._time_s = (time_ns - time_ns[0]) / 1e9
        self._known = np.isfinite(brightness_k)
        mean_k = spells.mean(brightness_k)
        clear = spells.count(self._known) >= _FEWEST_SAMPLES
        if np.isfinite(told).any():
            clear &= spells.count(self._known & ~(told == 1)) == 0
        else:
            from scipy.ndimage import minimum_filter1d

            clear &= (self._spread(brightness_k) < _STEADY_K) & (mean_k < ceiling_k)
            width = 2 * (_NEAR_S // spells.length_s) + 1
            darkest_k = minimum_filter1d(np.where(clear, mean_k, np.inf), width, mode="nearest")
            clear &= mean_k < darkest_k + _ABOVE_DARKEST_K
        self._clear = clear

    def noise(self, values: np.ndarray, otherwise: float) -> float:
        """The scatter of single values under a clear sky."""
        return (
            float(np.median(self._spread(values)[self._clear])) if self._clear.any() else otherwise
        )

    def brightness(self, brightness_k: np.ndarray, vapour_k: float) -> Tracked:
        """`vapour_k` is the part of the clear sky's brightness that comes from vapour."""
        daily_k = _VAPOUR_A_DAY * vapour_k
        steady = self._steady(brightness_k, _STEADY_K)
        return self._track(brightness_k, steady, lambda lag_s: _wander(lag_s, daily_k), _SPELL_K)

    def beacon(self, level_db: np.ndarray) -> Tracked:
        """A dropout is left out: a short one unsettles its spell, and a long one moves it."""

        def kernel(lag_s: np.ndarray) -> np.ndarray:
            turn = 2 * np.pi * lag_s / _DAY_S
            cycle = sum(db**2 * np.cos(n * turn) for n, db in enumerate(_CYCLE_DB, 1))
            return cycle + _wander(lag_s, _DRIFT_DB)

        steady = self._steady(level_db, _STEADY_DB)
        mean_db = self._spells.mean(level_db)[steady]
        usual_db = [
            np.median(mean_db[max(spell - _NEIGHBOURS, 0) : spell + _NEIGHBOURS + 1])
            for spell in range(len(mean_db))
        ]
        return self._track(
            level_db, steady[np.abs(mean_db - usual_db) < JUMP_DB], kernel, _SPELL_DB
        )

    def _steady(self, values: np.ndarray, allowed: float) -> np.ndarray:
        """The indices of the clear spells in which `values` hold still."""
        allowed = max(allowed, _STEADY_NOISES * self.noise(values, 0))
        return np.flatnonzero(self._clear & (self._spread(values) <= allowed))

    def _spread(self, values: np.ndarray) -> np.ndarray:
        spells = self._spells
        return np.sqrt(spells.mean((values - spells.mean(values)[spells.index]) ** 2))

    def _track(
        self, values: np.ndarray, spells: np.ndarray, kernel: Kernel, spell_error: float
    ) -> Tracked:
        """Ordinary kriging, a day at a time so that a season costs no more a day than a week."""
        at_s, level = (
            self._spells.mean(np.where(self._known, each, np.nan))[spells]
            for each in (self._time_s, values)
        )
        value, variance = np.full((2, len(values)), np.nan)
        days = self._time_s // _DAY_S
        for day in np.unique(days):
            near = np.abs(at_s - (day + 0.5) * _DAY_S) < _MEMORY_S + _DAY_S / 2
            if not (count := near.sum()):
                continue
            system = np.ones((count + 1, count + 1))
            system[:-1, :-1] = kernel(at_s[near, None] - at_s[near]) + spell_error**2 * np.eye(
                count
            )
            system[-1, -1] = 0
            # The levels are smooth, so they are solved once a minute.
            times_s = self._time_s[days == day]
            nodes_s = np.arange(times_s[0], times_s[-1] + 60, 60)
            wanted = np.vstack([kernel(at_s[near, None] - nodes_s), np.ones(len(nodes_s))])
            weights = np.linalg.solve(system, wanted)
            value[days == day] = np.interp(times_s, nodes_s, level[near] @ weights[:-1])
            left = kernel(np.zeros(1)) - (weights * wanted).sum(axis=0)
            variance[days == day] = np.interp(times_s, nodes_s, left)
        return Tracked(value, np.sqrt(np.maximum(variance, 0) + spell_error**2))


def _wander(lag_s: np.ndarray, daily: float) -> np.ndarray:
    """A random walk's covariance, less a constant that kriging does not need."""
    return -(daily**2) / 2 * np.abs(lag_s) / _DAY_S
