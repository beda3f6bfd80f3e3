"""The recent rays, which every tab reads at its own pace. Nothing is queued for any one tab."""

import itertools
import logging
import math
import threading
import time
from collections import deque
from collections.abc import Mapping
from typing import Any

from dualwave.app.scope.frames import ray_frame
from dualwave.app.scope.health import health
from dualwave.drivers import Ray, Subscriber

log = logging.getLogger(__name__)

HISTORY_BYTES = 64 << 20
_STALE_S = 3.0  # or three of the usual waits between rays, if that is longer
_WAITS = 9


class History:
    """One thread adds to it, and another reads."""

    def __init__(self, most_bytes: int = HISTORY_BYTES) -> None:
        self.count = 0  # of all the rays ever added; a tab's cursor is such a count
        self._most_bytes, self._bytes = most_bytes, 0
        self._frames: deque[bytes] = deque()
        self._lock = threading.Lock()
        self._waits_s: deque[float] = deque(maxlen=_WAITS)
        self._heard_s: float | None = None
        self._seen: Mapping[str, Any] | None = None
        self._status: Mapping[str, Any] | None = None
        self._status_s = -math.inf
        self._missed = self._undrawn = 0

    def take(self, subscriber: Subscriber) -> None:
        """Adds the subscriber's next ray, if one comes before its timeout, and its status."""
        ray = next(subscriber, None)
        self._missed = subscriber.missed
        if subscriber.status is not self._seen:
            self._status = self._seen = subscriber.status
            self._status_s = time.monotonic()
        if ray:
            self.add(ray)

    def add(self, ray: Ray) -> None:
        if self._status and self._status.get("stream") != ray.stream:
            self._status = None  # it was another run's
        try:
            frame = ray_frame(ray)
        except (AttributeError, OverflowError, TypeError, ValueError) as error:
            if not self._undrawn:
                log.warning("skipping rays that cannot be drawn: %s", error)
            self._undrawn += 1
            return
        with self._lock:
            now_s = time.monotonic()
            if self._heard_s is not None:
                self._waits_s.append(now_s - self._heard_s)
            self._heard_s = now_s
            self._frames.append(frame)
            self._bytes += len(frame)
            self.count += 1
            while self._bytes > self._most_bytes:
                self._bytes -= len(self._frames.popleft())

    def after(self, cursor: int) -> tuple[int, list[bytes]]:
        """The new cursor, and the frames since `cursor` that are still held."""
        with self._lock:
            newest_first = itertools.islice(reversed(self._frames), max(self.count - cursor, 0))
            return self.count, list(newest_first)[::-1]

    def report(self) -> dict[str, Any]:
        """How things stand, by this machine's clock: a replay's rays are old but not stale."""
        with self._lock:
            now_s, waits_s = time.monotonic(), sorted(self._waits_s) or [0.0]
            quiet_s = None if self._heard_s is None else now_s - self._heard_s
        chips, problems = health(self._status, now_s - self._status_s)
        if self._status is None and quiet_s is None:
            chips = [("doubt", "Nothing heard yet")]
        chips.append(("doubt" if self._missed else "plain", f"{self._missed:,} rays missed"))
        if self._undrawn:
            chips.append(("doubt", f"{self._undrawn:,} rays cannot be drawn"))
        stale = quiet_s is None or quiet_s > max(_STALE_S, 3 * waits_s[len(waits_s) // 2])
        return {"chips": chips, "problems": problems, "quiet_s": quiet_s, "stale": stale}
