"""The daemon's main thread: it pairs the dwells, runs the chain and publishes."""

import gc
import logging
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path

from dualwave.app import logs
from dualwave.app.daemon import systemd
from dualwave.app.daemon.claim import Claim
from dualwave.app.daemon.control import Control
from dualwave.app.daemon.inbox import Inbox
from dualwave.app.daemon.kernels import compile_for
from dualwave.app.daemon.pairing import Patience
from dualwave.app.daemon.radiometer import LiveRadiometer
from dualwave.app.daemon.receiver import Intake, Receiver
from dualwave.app.daemon.reload import Reloader
from dualwave.app.daemon.spool import Spool, Writer
from dualwave.app.daemon.status import Status, Tally, summary
from dualwave.app.daemon.turns import Turns
from dualwave.app.daemon.writers import LiveArchive, RawFiles
from dualwave.drivers.ancillary.watch import AncillaryWatch
from dualwave.drivers.iq.sources import open_sources
from dualwave.drivers.messaging.auth import publishing_security
from dualwave.drivers.messaging.messages import DEFAULT_ENDPOINT
from dualwave.drivers.messaging.publisher import Publisher
from dualwave.processor.blocks import Moments
from dualwave.processor.errors import InputError
from dualwave.processor.pipeline import Stages
from dualwave.processor.radar import BANDS, Band
from dualwave.processor.settings import Settings

log = logging.getLogger(__name__)

_INBOX_BYTES = 64 << 20
_YOUNG_OBJECTS = 5000  # collected in well under a millisecond
_POLL_S = 0.05
_STATUS_S = 1.0
_HUNG_S = 30.0  # a receiver that has not come round for this long; a name lookup can take 20
_RELOAD_AHEAD_NS = 10**8  # so that both bands hear of new settings before they are due


def serve(load: Callable[[], Settings], control: Control) -> int:
    """Runs until it is told to stop, finishes what it has accepted, and gives the exit status."""
    settings = load()
    with ExitStack() as stack:
        stack.enter_context(logs.unattended(settings.daemon.log_format))
        daemon = Daemon(settings, load, control, stack)
        control.guard("main", daemon.run)
    if control.refusal:
        raise control.refusal
    return int(control.crashed)


def _spools(settings: Settings, control: Control, stack: ExitStack) -> list[Spool | None]:
    """The archive's and the raw files', where they are wanted. They may share a folder."""
    claims: dict[Path, Claim] = {}

    def spool(name: str, writer: Callable[[Path, Settings], Writer]) -> Spool | None:
        if not (folder := getattr(settings.output, name)):
            return None
        if (place := folder.resolve()) not in claims:
            claims[place] = stack.enter_context(closing(Claim(folder)))
        deflates = settings.output.compress and name == "archive"
        made = Spool(name, writer(folder, settings), claims[place], control, deflates)
        return stack.enter_context(closing(made))

    return [spool("archive", LiveArchive), spool("raw", RawFiles)]


class Daemon:
    def __init__(
        self, settings: Settings, load: Callable[[], Settings], control: Control, stack: ExitStack
    ) -> None:
        """Claims its folders and ports, compiles, and only then connects to the radars."""
        self._settings, self._control, self._tally = settings, control, Tally()
        watch = AncillaryWatch(settings, live=True)
        self._stages = Stages(settings, watch.ancillary)
        self._inbox: Inbox[tuple[Band, Moments]] = Inbox(_INBOX_BYTES)
        damage: dict[Band, Counter[str]] = {band: Counter() for band in BANDS}
        sources = open_sources(settings, damage)
        self._intakes = {
            band: Intake(band, self._stages.fronts[band], self._inbox, damage[band])
            for bands in sources
            for band in bands
        }
        radiometer = LiveRadiometer(settings) if settings.radiometer.source else None
        self._patience = Patience(self._stages, self._intakes)
        self._reloader = Reloader(load, settings, watch, self._intakes, control)

        endpoint = settings.output.publish or DEFAULT_ENDPOINT
        self._archive, self._raw = _spools(settings, control, stack)
        self._spools = [spool for spool in (self._archive, self._raw) if spool]
        self._publisher = Publisher(endpoint, security=publishing_security(settings))
        stack.enter_context(closing(self._publisher))

        queues = {"dwells": self._inbox, "unpaired": self._patience}
        parts = self._stages.pairer, queues, self._spools, self._reloader.counts
        self._status = Status(self._tally, self._intakes, *parts, radiometer)
        if address := settings.daemon.metrics:
            from dualwave.app.daemon.metrics import serving

            stack.enter_context(serving(address, lambda: self._status.latest, control))

        compile_for(settings)
        gc.freeze()  # or a full collection would hold up a ray for 50 ms
        gc.set_threshold(_YOUNG_OBJECTS)
        control.ready = True
        log.info("ready; publishing on %s", self._publisher.endpoint)
        systemd.notify("READY=1")
        control.start("reload", self._reloader.run)
        if radiometer:
            control.start("radiometer", lambda: radiometer.run(control, self._reloader.hear))
        self._turns = Turns()
        self._receivers = [
            Receiver(source, [self._intakes[b] for b in bands], self._raw, control, self._turns)
            for bands, source in sources.items()
        ]

    def run(self) -> None:
        reported_s, last = 0.0, False
        while not last:
            last = self._control.stopping and not any(r.thread.is_alive() for r in self._receivers)
            self._round(last)
            if time.monotonic() - reported_s > _STATUS_S:
                reported_s = time.monotonic()
                self._report("stopping" if self._control.stopping else "running")
        self._report("stopping")  # a slow disk can hold up what follows for any time
        for spool in self._spools:
            spool.close()
        self._report("stopped")
        log.info("stopped: %s", summary(self._status.latest))

    def _round(self, last: bool) -> None:
        came_s = time.monotonic() - self._inbox.age_s if self._inbox.nbytes else None
        self._inbox.wait(0 if last else _POLL_S)
        came_s = came_s or time.monotonic()
        with self._turns.one():
            self._pair_and_process(last)
        self._tally.lag_s = max(self._tally.lag_s, time.monotonic() - came_s)

    def _pair_and_process(self, last: bool) -> None:
        for band, moments in self._inbox.take():
            self._patience.add(band, moments)
        while not self._reloader.accepted.empty():
            self._settings, ancillary = self._reloader.accepted.get()
            now_ns = max(intake.latest_under(self._settings) for intake in self._intakes.values())
            self._stages.revise(self._settings, ancillary, now_ns + _RELOAD_AHEAD_NS)
        for pair in self._patience.pairs(self._settings.daemon.patience_s, last):
            if self._behind():  # these are the oldest, and both bands lose the same dwells
                self._tally.drop(pair, "overload")
            else:
                self._process(*pair)

    def _behind(self) -> bool:
        late = self._inbox.age_s > self._settings.daemon.max_lag_s
        return late or self._inbox.nbytes > _INBOX_BYTES / 2

    def _process(self, long: Moments, short: Moments) -> None:
        chain = self._stages.chain_for(long, short)
        try:
            blocks = list(chain(long, short))
        except InputError as error:
            self._tally.drop((long, short), "unusable", str(error))
            if not self._tally.rays:  # someone has only just started us, and should be told
                self._control.refuse(error)
            return
        for rays in blocks:
            self._publisher.publish(rays)
            if self._archive:
                self._archive.put((rays, chain.settings), len(rays), rays.nbytes)
        self._tally.rays += len(long)
        for band, moments in zip(BANDS, (long, short), strict=True):
            self._tally.pulses[band]["pulses_used"] += int(moments.pulses.sum())

    def _report(self, state: str) -> None:
        status = self._status.update(state, self._settings)
        self._publisher.publish_status(status)
        systemd.notify(f"STATUS={logs.printable('; '.join(status['problems']) or state)}")
        if state != "running":
            systemd.notify("STOPPING=1")
        elif all(time.monotonic() - each.looped_s < _HUNG_S for each in self._receivers):
            systemd.notify("WATCHDOG=1")
