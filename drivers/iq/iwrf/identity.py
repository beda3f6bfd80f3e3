"""Which radar a stream is about, when no `radar_id` says."""

from collections import Counter
from itertools import pairwise

import numpy as np

from dualwave.drivers.iq.iwrf.packets import KIND, PULSE, RADAR_ID, RADAR_INFO, named

OPENING_PULSES = 4096  # a few seconds: two radars in these were there from the start
SUCCESSION_PULSES = 256  # in a row under a new id, before it is taken for a restart
_RETUNING = 0.1  # of the wavelength; the bands lie much further apart
_MAX_PACKETS = 256  # damaged ids must not pile up


class NewestMetadata:
    """The newest packet of each kind from each radar id, as the scanner's rows."""

    def __init__(self) -> None:
        self._rows: dict[tuple[int, int], np.ndarray] = {}

    def update(self, rows: np.ndarray) -> None:
        for row in rows[rows[:, KIND] != PULSE]:
            key = int(row[RADAR_ID]), int(row[KIND])
            self._rows.pop(key, None)
            self._rows[key] = row.copy()
            if len(self._rows) > _MAX_PACKETS:
                del self._rows[next(iter(self._rows))]

    def rows(self) -> list[np.ndarray]:
        """Oldest first."""
        return list(self._rows.values())

    def wavelength_cm(self, radar_id: int) -> float | None:
        row = self._rows.get((radar_id, RADAR_INFO))
        stated = 0.0 if row is None else float(named(row, RADAR_INFO)["wavelength_cm"])
        return stated if 0 < stated < np.inf else None


class Follower:
    """Keeps to the first radar, and to its successor if it restarts under a new id.

    What it decides depends on the order of the packets, and not on how they were cut into reads.
    """

    def __init__(self) -> None:
        self.radar_id: int | None = None
        self.several = False  # whether two radars share the opening
        self._opening: Counter[int] = Counter()
        self._opening_left = OPENING_PULSES
        self._pulses = 0  # under `radar_id`
        self._run_id, self._run = 0, 0  # the latest pulses in a row under another id

    def reconnected(self) -> None:
        """A radar that has had a connection to itself is established."""
        if self._pulses > 1:
            self._opening_left = 0

    def keep(self, rows: np.ndarray) -> int:
        """How many of `rows` come before a pulse at which to `judge` another id."""
        places = np.flatnonzero(rows[:, KIND] == PULSE)
        if not len(places):
            return len(rows)
        ids = rows[places, RADAR_ID]
        for start, stop in pairwise([0, *(np.flatnonzero(ids[1:] != ids[:-1]) + 1), len(ids)]):
            radar_id, count = int(ids[start]), int(stop - start)
            if self.radar_id is None:
                self.radar_id = radar_id
            if radar_id == self.radar_id:
                self.heard(count)
                continue
            before = self._run if radar_id == self._run_id else 0
            # A lone first pulse may be the one whose id is damaged.
            room = (SUCCESSION_PULSES if self._pulses > 1 else 2) - 1 - before
            self._run_id, self._run = radar_id, before + min(count, room)
            self._count(radar_id, min(count, room))
            if count > room:
                return int(places[start + room])
        return len(rows)

    def heard(self, count: int) -> None:
        """Notes that many pulses in a row under `radar_id`."""
        assert self.radar_id is not None
        self._pulses, self._run = self._pulses + count, 0
        self._count(self.radar_id, count)

    def judge(self, metadata: NewestMetadata) -> bool:
        """Moves to the id that `keep` stopped at, unless that is a radar in another band."""
        assert self.radar_id is not None
        old_cm, new_cm = map(metadata.wavelength_cm, (self.radar_id, self._run_id))
        run, self._run = self._run, 0
        if self._pulses > 1 and old_cm and new_cm and abs(new_cm / old_cm - 1) > _RETUNING:
            return False
        self.radar_id, self._pulses = self._run_id, run
        return True

    def _count(self, radar_id: int, count: int) -> None:
        """One pulse under another id is damage; two are another radar."""
        if count := min(count, self._opening_left):
            self._opening_left -= count
            self._opening[radar_id] += count
            if self._opening[radar_id] > 1:
                self.several = sum(pulses > 1 for pulses in self._opening.values()) > 1
