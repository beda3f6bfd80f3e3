"""The thread that brings a live radiometer's readings to the chain. It outlasts every reload."""

import logging
import time
from collections.abc import Callable
from contextlib import closing
from typing import Any

from dualwave.app.daemon.control import Control
from dualwave.drivers.ancillary.radiometers.live import PathReceiver
from dualwave.processor.propagation.ancillary import RadiometerPaths
from dualwave.processor.settings import Settings

log = logging.getLogger(__name__)

_TURN_S = 0.1  # so that a sender that floods us costs the rays little


class LiveRadiometer:
    def __init__(self, settings: Settings) -> None:
        self._receiver, self._stale = PathReceiver(settings), False

    def run(self, control: Control, deliver: Callable[[RadiometerPaths], None]) -> None:
        """Delivers at every turn, as a reload may have changed who is listening."""
        with closing(self._receiver) as receiver:
            while not control.stopping:
                receiver.read()
                deliver(receiver.paths)
                time.sleep(_TURN_S)

    def status(self, settings: Settings) -> dict[str, Any]:
        """Its part of the status. Rays go on without it, so its silence is only logged."""
        receiver = self._receiver
        quiet_s, latest_ns = time.monotonic() - receiver.heard_s, receiver.latest_ns
        if (stale := quiet_s > settings.radiometer.max_age_s) and not self._stale:
            log.warning(
                "the radiometer has sent nothing for %.0f s (%s)", quiet_s, receiver.address
            )
        elif self._stale and not stale:
            log.info("the radiometer is heard again")
        self._stale = stale
        age_s = latest_ns and (time.time_ns() - latest_ns) / 1e9
        return {"source": receiver.address, **receiver.counts, "quiet_s": quiet_s, "age_s": age_s}
