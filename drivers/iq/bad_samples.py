"""What a flagged sample costs: nothing if it can be patched, or else its pulse or its gate."""

from dataclasses import dataclass

import numpy as np

_DEAD_SHARE = 0.1  # a gate that is bad more often is given up, rather than its pulses


def patch(iq: np.ndarray, bad: np.ndarray) -> np.ndarray:
    """Give each lone bad sample the value before it, and say which pulses are then whole.

    A zero would lower the gate's mean power, and a NaN would cost every gate its pulse.
    """
    if not bad.any():
        return np.ones(bad.shape[:2], bool)
    lone = np.zeros_like(bad)
    lone[:, 1:] = bad[:, 1:] & ~bad[:, :-1]
    ray, pulse, gate = np.nonzero(lone)
    iq[ray, pulse, gate] = iq[ray, pulse - 1, gate]
    return ~(bad & ~lone).any(axis=2) & (bad.mean(axis=2) <= _DEAD_SHARE)


@dataclass(frozen=True)
class Faults:
    """Counts for each block, of the pulses that are not bad throughout."""

    pulses: np.ndarray
    bad: np.ndarray  # samples, at each gate
    unpatched: np.ndarray  # those of them that follow another

    @property
    def _share(self) -> np.ndarray:
        return self.bad.sum(axis=0) / max(self.pulses.sum(), 1)

    @property
    def _bad_at_times(self) -> np.ndarray:
        return (self.unpatched > _DEAD_SHARE * self.pulses[:, None]).any(axis=0)

    def are_doubtful(self) -> bool:
        """Whether other blocks might give other gates up."""
        return bool(np.any(((self._share > _DEAD_SHARE) | self._bad_at_times) & (self._share < 1)))

    def dead_gates(self) -> np.ndarray:
        """Those often bad, and those bad in turn if keeping them would cost more in pulses."""
        dead = self._share > _DEAD_SHARE
        in_turn = self._bad_at_times & ~dead
        lost_share = (self.unpatched * in_turn).max(axis=1).sum() / max(self.pulses.sum(), 1)
        return dead | in_turn & (lost_share > max(_DEAD_SHARE, in_turn.mean()))
