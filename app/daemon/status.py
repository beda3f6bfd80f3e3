"""The daemon's account of itself, for the `status` topic and the metrics. See docs/daemon.md."""

import logging
import statistics
import time
from collections import Counter, deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from dualwave.app.daemon.radiometer import LiveRadiometer
from dualwave.app.daemon.receiver import Intake
from dualwave.app.daemon.spool import Spool
from dualwave.app.daemon.waste import Waste
from dualwave.processor.blocks import Moments
from dualwave.processor.matching.pairing import Pairer
from dualwave.processor.radar import BANDS, Band
from dualwave.processor.settings import Settings
from dualwave.processor.settings.processing import DEFAULT_DWELL_S

log = logging.getLogger(__name__)

CAUSES = ("repeated", "late", "bad_time", "not_finite", "overload", "unusable")
_RECENT_S = 10.0  # how long a loss counts against the daemon's health
_SLOWEST_DWELL_S = 600.0
_SKEW_SAMPLES = 3  # a second apart
_LEAST_SKEW_S = 0.25  # networks and blocks of pulses can delay a band by this much


@dataclass
class Tally:
    """What the main thread has done."""

    rays: int = 0
    lag_s: float = 0.0  # the most since the last report
    pulses: dict[Band, Counter[str]] = field(default_factory=lambda: {b: Counter() for b in BANDS})
    refusal: str = ""

    def drop(self, pair: tuple[Moments, Moments], cause: str, why: str = "") -> None:
        self.refusal = why or self.refusal
        for band, moments in zip(BANDS, pair, strict=True):
            self.pulses[band][f"dropped_{cause}"] += int(moments.pulses.sum())
            if cause == "overload":
                self.pulses[band]["dwells_shed"] += int((moments.pulses > 0).sum())


class Status:
    """Belongs to the main thread, but any may read `latest`."""

    def __init__(
        self,
        tally: Tally,
        intakes: Mapping[Band, Intake],
        pairer: Pairer,
        queues: Mapping[str, Any],  # each has `nbytes`
        spools: Sequence[Spool],
        reloads: Counter[str],
        radiometer: LiveRadiometer | None,
    ) -> None:
        self.latest: dict[str, Any] = {}
        self._tally, self._intakes, self._pairer = tally, intakes, pairer
        self._queues = {**queues, **{spool.name: spool for spool in spools}}
        self._spools, self._reloads, self._radiometer = spools, reloads, radiometer
        self._began_s, self._waste = time.monotonic(), Waste(pairer)
        self._skews_s: deque[float] = deque(maxlen=_SKEW_SAMPLES)
        self._counted = deque([(0.0, 0)])  # the uptime and the rays at recent reports
        self._lost_s: dict[str, float] = {}  # when a cause last dropped pulses
        self._problems: dict[str, str] = {}

    def update(self, state: str, settings: Settings) -> dict[str, Any]:
        uptime_s, before = time.monotonic() - self._began_s, self.latest
        since_s = max(uptime_s - before.get("uptime_s", 0), 1e-3)
        bands = {band: self._band(each, settings) for band, each in self._intakes.items()}
        for name, band in bands.items():
            earlier = before["bands"][name] if before else band
            band["pulses_per_s"] = (band["pulses_received"] - earlier["pulses_received"]) / since_s
            for cause in CAUSES:
                if band["pulses_dropped"][cause] > earlier["pulses_dropped"][cause]:
                    self._lost_s[cause] = time.monotonic()
        status = {
            "state": state,
            "time_ns": time.time_ns(),
            "uptime_s": uptime_s,
            "rays_published": self._tally.rays,
            "rays_per_s": self._rays_per_s(uptime_s, settings),
            "lag_s": self._tally.lag_s,
            "clock_skew_s": self._skew_s(bands),
            "queued_bytes": {name: queue.nbytes for name, queue in self._queues.items()},
            "written": {spool.name: spool.written for spool in self._spools},
            "not_written": {spool.name: spool.lost for spool in self._spools},
            "reloads": dict(self._reloads),
            "bands": bands,
            "radiometer": self._radiometer and self._radiometer.status(settings),
        }
        self._tally.lag_s = 0.0
        self._log_changes(self._find_problems(status, settings))
        healthy = state == "running" and not self._problems and bool(self._tally.rays)
        self.latest = status | {"healthy": healthy, "problems": list(self._problems.values())}
        return self.latest

    def _rays_per_s(self, uptime_s: float, settings: Settings) -> float:
        """Since the last report, or over the last five dwells if that is longer."""
        counted, window_s = self._counted, 5 * min(settings.chain.dwell_s or 0, _SLOWEST_DWELL_S)
        while len(counted) > 1 and uptime_s - counted[1][0] >= window_s:
            counted.popleft()
        then_s, rays = counted[0]
        counted.append((uptime_s, self._tally.rays))
        return (self._tally.rays - rays) / max(uptime_s - then_s, 1e-3)

    def _band(self, intake: Intake, settings: Settings) -> dict[str, Any]:
        front, main = Counter(dict(intake.front.counts)), self._tally.pulses[intake.band]
        own = Counter(dict(intake.counts))  # last, so that it has received all that is dropped
        dropped = {c: sum(each[f"dropped_{c}"] for each in (front, own, main)) for c in CAUSES}
        quiet_s = time.monotonic() - max(intake.heard_s, self._began_s)
        state = "receiving" if intake.radar else "waiting"
        damage = dict(intake.damage)
        return {
            "source": getattr(settings, intake.band).source,
            "state": "silent" if quiet_s > settings.daemon.patience_s else state,
            "quiet_s": quiet_s,
            "noise_dbm": intake.front.noise_dbm,
            "bytes": damage.pop("bytes", 0),
            "connections": damage.pop("connections", 0),
            "damage": damage,
            "pulses_received": own["pulses_received"],
            "pulses_used": main["pulses_used"],
            "pulses_dropped": dropped,
            "pulses_pending": own["pulses_received"] - main["pulses_used"] - sum(dropped.values()),
            "pulses_missing": own["pulses_missing"],
            "pulses_reordered": front["pulses_reordered"],
            "clock_steps_back": front["clock_steps_back"],
            "dwells_shed": own["dwells_shed"] + main["dwells_shed"],
            "dwells_unpaired": self._pairer.unpaired[intake.band],
        }

    def _skew_s(self, bands: Mapping[Band, Mapping[str, Any]]) -> float | None:
        """How far the long band's clock reads ahead of the short's, as their pulses arrive."""
        if len(bands) == 2 and all(band["pulses_per_s"] for band in bands.values()):
            long, short = (self._intakes[band] for band in BANDS)
            ahead_s = (long.latest_ns - short.latest_ns) / 1e9
            self._skews_s.append(ahead_s - (long.heard_s - short.heard_s))
        else:
            self._skews_s.clear()
        return statistics.median(self._skews_s) if len(self._skews_s) == _SKEW_SAMPLES else None

    def _find_problems(self, status: Mapping[str, Any], settings: Settings) -> dict[str, str]:
        problems = {
            f"the {name} band": f"the {name} band is silent ({band['source']})"
            for name, band in status["bands"].items()
            if band["state"] == "silent"
        }
        for spool in self._spools:
            if spool.trouble:
                problems[spool.name] = f"{spool.name} is losing data: {spool.trouble}"
            elif spool.hung:
                problems[spool.name] = f"{spool.name} is waiting for a disk that does not answer"
        recent = {
            cause for cause, at_s in self._lost_s.items() if time.monotonic() - at_s < _RECENT_S
        }
        if "overload" in recent:
            problems["the load"] = "overloaded, so whole dwells are shed"
        if "unusable" in recent:
            problems["the chain"] = f"dwells cannot be processed: {self._tally.refusal}"
        least_s = max(_LEAST_SKEW_S, (settings.chain.dwell_s or DEFAULT_DWELL_S) / 2)
        if (skew_s := status["clock_skew_s"]) and min(map(abs, self._skews_s)) > least_s:
            problems["the clock offset"] = (
                f"clock offset: the short band's times are {abs(skew_s):.2f} s "
                f"{'behind' if skew_s > 0 else 'ahead of'} the long band's; unless that is delay, "
                f"set short.clock_offset_s = {settings.short.clock_offset_s + skew_s:.2f}"
            )
        return problems | self._waste.problems(status["bands"])

    def _log_changes(self, problems: dict[str, str]) -> None:
        for topic in problems.keys() - self._problems.keys():
            log.warning("%s", problems[topic])
        for topic in self._problems.keys() - problems.keys():
            log.info("%s is no longer a problem", topic)
        self._problems = problems


def summary(status: Mapping[str, Any]) -> str:
    parts = [f"{status['rays_published']} rays"]
    for name, band in status["bands"].items():
        dropped = [f"{count} {cause}" for cause, count in band["pulses_dropped"].items() if count]
        used = f"{name} band used {band['pulses_used']} of {band['pulses_received']} pulses"
        parts.append(used + (f" ({', '.join(dropped)})" if dropped else ""))
    parts += [f"{name} lost {count}" for name, count in status["not_written"].items() if count]
    return "; ".join(parts)
