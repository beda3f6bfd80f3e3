"""Finds a time in an IWRF file by bisection, so that reading may begin there.

Both answers are guesses: the clock may have stepped, and the metadata may have changed on the
way. The caller must check what it reads.
"""

from pathlib import Path

import numpy as np

from dualwave.drivers.iq.iwrf.packets import AT, KIND, PULSE, RADAR_ID, SIZES, named
from dualwave.drivers.iq.iwrf.scanner import END, Scanner

_PROBE_BYTES = 1 << 20  # several of the longest pulses in use
_HEAD_BYTES = 1 << 24


def offset_before(path: Path, time_ns: int, radar_id: int) -> int:
    """Where the last pulse but one starts that is not later than `time_ns`.

    The last alone might be followed by a gap, and its time would then not be believed.
    """
    low, high, best = 0, path.stat().st_size, 0
    while low < high:
        middle = (low + high) // 2
        at, times_ns = _pulses(path, middle, radar_id)
        if len(at) and times_ns[0] <= time_ns:
            best, low = int(at[0]), int(at[0]) + 1
        else:
            high = middle
    at, _ = _pulses(path, max(best - _PROBE_BYTES // 2, 0), radar_id)
    return int(at[at < best].max(initial=0)) or best


def last_time_ns(path: Path, radar_id: int) -> int | None:
    """That of the last pulse, if there is one near the end."""
    _, times_ns = _pulses(path, max(path.stat().st_size - _PROBE_BYTES, 0), radar_id)
    return int(times_ns[-1]) if len(times_ns) else None


def opening_metadata(path: Path, before: int | None = None) -> np.ndarray:
    """The bytes of the metadata packets near the start of a file, and before that byte."""
    data = np.fromfile(path, np.uint8, _HEAD_BYTES if before is None else min(_HEAD_BYTES, before))
    rows = Scanner().scan(data, END)[0]
    packets = [data[row[AT] :][: SIZES[row[KIND]]] for row in rows[rows[:, KIND] != PULSE]]
    return np.concatenate([data[:0], *packets])


def _pulses(path: Path, offset: int, radar_id: int) -> tuple[np.ndarray, np.ndarray]:
    """The offsets and times of one radar's pulses just after `offset`."""
    rows = Scanner().scan(np.fromfile(path, np.uint8, _PROBE_BYTES, offset=offset), END)[0]
    pulses = named(rows[(rows[:, KIND] == PULSE) & (rows[:, RADAR_ID] == radar_id)], PULSE)
    times_ns = pulses["seconds"].astype(np.int64) * 10**9 + np.maximum(pulses["nanoseconds"], 0)
    return offset + pulses["at"].astype(np.int64), times_ns
