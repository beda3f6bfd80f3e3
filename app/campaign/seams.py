"""Where one piece hands over to the next, and the proof that both were in the same state there.

Both pieces work out the dwells that follow a cut: one having come through all that went before,
and the other from its warm-up. Each takes a digest of them.
"""

import hashlib
from collections.abc import Iterable, Iterator

import numpy as np

from dualwave.processor.blocks import Moments
from dualwave.processor.radar import SCANNING, Band, Scan

COMPARED_RAYS = 32  # twice what the beam matcher spans


class Seam:
    """Lies before the first ray from `time_ns` on; in a scan, before the next sweep's first."""

    def __init__(self, time_ns: int, period_ns: int) -> None:
        self._time_ns, self._period_ns = time_ns, period_ns
        self._scan: Scan | None = None
        self._found, self._compared = False, 0
        self.follows_ns: int | None = None  # the last ray before it
        self._hash = hashlib.sha256()
        self._next: dict[Band, str] = {}

    @property
    def complete(self) -> bool:
        return self._compared == COMPARED_RAYS

    @property
    def digest(self) -> str:
        said = self._hash.hexdigest(), sorted(self._next.items())
        return hashlib.sha256(repr(said).encode()).hexdigest()

    def watching(self, band: Band, blocks: Iterable[Moments]) -> Iterator[Moments]:
        """Notes where a band goes on, which the rays do not show if it is silent at the seam."""
        for block in blocks:
            if band not in self._next and (later := block.time_ns >= self._time_ns).any():
                self._next[band] = repr((int(block.time_ns[later.argmax()]), block.radar))
            yield block

    def rows_before(self, long: Moments, short: Moments) -> int:
        """How many of these paired dwells come before the seam. It must be shown them all."""
        first = 0 if self._found else self._find(long)
        self._found |= first < len(long)
        if first:
            self.follows_ns = int(long.time_ns[first - 1])
        for row in range(first, min(len(long), first + COMPARED_RAYS - self._compared)):
            self._take("long", long[row : row + 1])
            self._take("short", short[row : row + 1])
            self._compared += 1
        return first

    def _find(self, rays: Moments) -> int:
        due = rays.time_ns >= self._time_ns
        if rays.scan.mode in SCANNING:  # but a sweep that never ends is not waited for
            may_end = rays.time_ns >= self._time_ns + self._period_ns
            may_end[:1] |= rays.scan != self._scan
            due &= may_end
        self._scan = rays.scan
        return int(due.argmax()) if due.any() else len(rays)

    def _take(self, band: Band, dwell: Moments) -> None:
        self._hash.update(
            repr((dwell.radar, dwell.scan, sorted(dwell.metadata.notes(band).items()))).encode()
        )
        place = dwell.time_ns, dwell.dwell_ns, dwell.azimuth_deg, dwell.elevation_deg
        noise = dwell.fields.get("noise", 0)  # which tells one stretch of clear sky from another
        for values in (*place, dwell.reflectivity, dwell.variance, dwell.flags, noise):
            self._hash.update(np.nan_to_num(values, nan=-1).tobytes())  # NaNs differ in sign
