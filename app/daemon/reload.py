"""New settings on SIGHUP, and new soundings as they arrive. Files are read on this thread."""

import logging
import queue
import time
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from dualwave.app import heap
from dualwave.app.daemon.control import Control
from dualwave.app.daemon.kernels import compile_for
from dualwave.app.daemon.receiver import Intake
from dualwave.drivers.ancillary.watch import AncillaryWatch
from dualwave.processor.blocks import Pulses
from dualwave.processor.errors import InputError
from dualwave.processor.pipeline import Pipeline
from dualwave.processor.propagation.ancillary import Ancillary, RadiometerPaths
from dualwave.processor.radar import BANDS, Band
from dualwave.processor.settings import KEYS, Settings
from dualwave.processor.settings.band import clock_offset_ns

log = logging.getLogger(__name__)

_REFRESH_S = 10.0
_LONG_WAIT_S = 5.0
_SOURCES = tuple(f"{band}.source" for band in BANDS)
_OF_A_SOURCE = (
    "source", "server_key", "radar_id", "polarisation", "channel", "saturation_dbm",
    "first_gate_m", "gate_spacing_m",
)  # fmt: skip
NEEDS_RESTART = (
    "output.", "security.", "daemon.metrics", "daemon.log_format",
    "radiometer.source", "radiometer.server_key",
    *(f"{band}.{name}" for band in BANDS for name in _OF_A_SOURCE),
)  # fmt: skip


class Reloader:
    """Puts settings that have passed a trial into `accepted`."""

    def __init__(
        self,
        load: Callable[[], Settings],
        settings: Settings,
        watch: AncillaryWatch,
        intakes: Mapping[Band, Intake],
        control: Control,
    ) -> None:
        self.accepted: queue.SimpleQueue[tuple[Settings, Ancillary]] = queue.SimpleQueue()
        self.counts: Counter[str] = Counter(accepted=0, refused=0)
        self._load, self._settings, self._watch = load, settings, watch
        self._intakes, self._control = intakes, control

    def run(self) -> None:
        refreshed_s = time.monotonic()
        while not self._control.stopping:
            time.sleep(0.1)
            if self._control.reload_wanted:
                self._control.reload_wanted = False
                self._reload()
            elif time.monotonic() - refreshed_s > _REFRESH_S:
                self._watch.refresh()
                heap.trim()
                refreshed_s = time.monotonic()

    def hear(self, paths: RadiometerPaths) -> None:
        """Gives live readings to the newest settings. Any thread may call it."""
        self._watch.hear(paths)

    def _reload(self) -> None:
        try:
            old, new = _values(self._settings), _values(self._load())
            if gone := [key for key in _SOURCES if old[key] and not new[key]]:
                raise InputError(f"{' and '.join(gone)} would be unset; is the file whole?")
            changed = [key for key in KEYS if new[key] != old[key]]
            kept = {key: old[key] for key in changed if key.startswith(NEEDS_RESTART)}
            settings = Settings.of(new | kept)
            watch = AncillaryWatch(settings, live=True)
            compile_for(settings)
            self._try_out(settings, watch.ancillary)
        except InputError as error:
            self.counts["refused"] += 1
            log.error("keeping the old settings: %s", error)
            return
        if kept:
            log.warning("not changed until a restart: %s", ", ".join(kept))
        log.info(
            "reloaded: %s", ", ".join(key for key in changed if key not in kept) or "no change"
        )
        if (wait_s := max(each.wait_s() for each in self._intakes.values())) > _LONG_WAIT_S:
            log.warning("the open dwell ends first, in %.0f s; a restart would not wait", wait_s)
        watch.hear(self._watch.heard)
        self._settings, self._watch = settings, watch
        self.accepted.put((settings, watch.ancillary))
        self.counts["accepted"] += 1

    def _try_out(self, settings: Settings, ancillary: Ancillary) -> None:
        """Some settings are bad only for these radars, such as a model for other frequencies."""
        pipeline = Pipeline(settings, ancillary)
        now_ns = max(intake.latest_under(settings) for intake in self._intakes.values())
        for band, intake in self._intakes.items():
            if radar := intake.radar:
                time_ns = now_ns - clock_offset_ns(getattr(settings, band))
                silence = np.zeros((1, radar.gates.count), np.complex64)
                pipeline.push(band, Pulses.from_iq(radar, silence, time_ns))
        pipeline.finish()


def _values(settings: Settings) -> dict[str, Any]:
    sections = settings.model_dump().items()
    return {f"{name}.{key}": value for name, each in sections for key, value in each.items()}
