"""The live loop. Each connection has a thread, which integrates; the chain runs on this one."""

import logging
import queue
import signal
import threading
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, closing

from dualwave.app.replay import archiving
from dualwave.drivers.ancillary.watch import AncillaryWatch
from dualwave.drivers.products.archive import Archive
from dualwave.drivers.products.messages import DEFAULT_ENDPOINT
from dualwave.drivers.products.publisher import Publisher
from dualwave.drivers.radar.source import LiveSource
from dualwave.drivers.radar.sources import open_sources
from dualwave.processor.blocks import Rays
from dualwave.processor.jit import compile_kernels
from dualwave.processor.pipeline import Stages
from dualwave.processor.radar import BANDS, Band
from dualwave.processor.settings import Settings

log = logging.getLogger(__name__)

_POLL_S = 0.05
_PATIENCE_S = 2.0
_REFRESH_S = 10.0


def serve(settings: Settings) -> None:
    """Runs until SIGTERM or SIGINT, and then finishes the dwells that it has."""
    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stop.set())
    watch = AncillaryWatch(settings, live=True)
    stages, sources = Stages(settings, watch.ancillary), open_sources(settings, Counter)
    dwells: queue.Queue = queue.Queue(256)

    def receive(source: LiveSource, bands: tuple[Band, ...]) -> None:
        try:
            with closing(source):
                last = False
                while not last:
                    last = stop.is_set()
                    for band, pulses in source.read(_POLL_S):
                        for moments in stages.fronts[band].push(pulses):
                            dwells.put((band, moments))
            for band in bands:
                for moments in stages.fronts[band].close():
                    dwells.put((band, moments))
            dwells.put(None)
        except BaseException as error:
            dwells.put(error)

    def refresh() -> None:
        while not stop.wait(_REFRESH_S):
            watch.refresh()

    with ExitStack() as stack:
        publisher = Publisher(settings.output.publish or DEFAULT_ENDPOINT)
        sinks: list[Callable[[Rays], None]] = [stack.enter_context(closing(publisher)).publish]
        if folder := settings.output.archive:
            inputs = [source for band in BANDS if (source := getattr(settings, band).source)]
            sinks.append(stack.enter_context(archiving(Archive(folder, settings, inputs))).put)
        compile_kernels()
        log.info("ready; publishing on %s", publisher.endpoint)
        for bands, source in sources.items():
            threading.Thread(target=receive, args=(source, bands), daemon=True).start()
        threading.Thread(target=refresh, daemon=True).start()

        pairer, running, waiting_since = stages.pairer, len(sources), time.monotonic()
        while running:
            try:
                item = dwells.get(timeout=_POLL_S)
                if isinstance(item, BaseException):
                    raise item
                if item is None:
                    running -= 1
                else:
                    pairer.add(*item)
            except queue.Empty:
                pass
            if not any(pairer.waiting.values()):
                waiting_since = time.monotonic()
            if not running or time.monotonic() - waiting_since > _PATIENCE_S:
                pairer.silent.update(
                    band for band in BANDS if not running or not pairer.waiting[band]
                )
            for rays in stages.rays():
                waiting_since = time.monotonic()
                for sink in sinks:
                    sink(rays)
