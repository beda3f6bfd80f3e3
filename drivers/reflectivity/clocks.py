"""Whether two radars' rays pair as they stand, and the dwell to share if they do not."""

import numpy as np

from dualwave.drivers.reflectivity.timeline import usual_interval_ns

_ROUND_DWELLS_S = (
    *(0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5),
    *(unit * count for unit in (1, 60) for count in (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30)),
    *(3600 * count for count in (1, 2, 3, 6, 12, 24)),
)
_RAYS_A_DWELL = 1.95  # of the slower radar, so that a late ray leaves no dwell empty
_SAME_INSTANT = 0.02  # of the interval between rays
_STRAYS = 0.01  # the share of rays that may lack a partner


def round_dwell_s(interval_ns: int) -> float:
    """The shortest round dwell that holds two such rays."""
    needed_s = _RAYS_A_DWELL * interval_ns / 1e9
    return float(next((each for each in _ROUND_DWELLS_S if each >= needed_s), _ROUND_DWELLS_S[-1]))


def pair_one_to_one(long_ns: np.ndarray, short_ns: np.ndarray) -> bool:
    """Whether sorted rays are each other's nearest, wherever both radars were running."""
    short_ns = short_ns - 1  # settles the ties of rays that are exactly half an interval apart
    for own, other in ((long_ns, short_ns), (short_ns, long_ns)):
        partner = _nearest(other, own)
        after = np.searchsorted(other, own)
        inside = (after > 0) & (after < len(other))
        gap_ns = other[after[inside]] - other[after[inside] - 1]
        running = np.flatnonzero(inside)[gap_ns < 1.9 * usual_interval_ns(other)]
        strays = _nearest(own, other)[partner[running]] != running
        if strays.sum() > _STRAYS * len(running):
            return False
    return True


def coincide(long_ns: np.ndarray, short_ns: np.ndarray) -> bool:
    """Whether sorted rays pair one to one, and at the same instants."""
    both = long_ns[(long_ns >= short_ns[0]) & (long_ns <= short_ns[-1])]
    apart_ns = np.abs(short_ns[_nearest(short_ns, both)] - both)
    strays = apart_ns > _SAME_INSTANT * usual_interval_ns(long_ns)
    return bool(strays.sum() <= _STRAYS * len(both)) and pair_one_to_one(long_ns, short_ns)


def _nearest(among_ns: np.ndarray, time_ns: np.ndarray) -> np.ndarray:
    after = np.minimum(np.searchsorted(among_ns, time_ns), len(among_ns) - 1)
    before = np.maximum(after - 1, 0)
    return np.where(time_ns - among_ns[before] <= among_ns[after] - time_ns, before, after)
