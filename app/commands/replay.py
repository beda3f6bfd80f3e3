"""`dualwave replay`."""

import json
import logging
import signal
import time
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Annotated

import typer

from dualwave.app.logs import printable
from dualwave.app.options import AsJson, Config, Overrides
from dualwave.app.progress import progress_bar

log = logging.getLogger(__name__)


def replay(
    long: Annotated[
        str, typer.Argument(help="The long band's file, folder or quoted glob; or both bands'.")
    ],
    short: Annotated[str | None, typer.Argument(help="The short band's.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The archive's folder (output.archive).")
    ] = None,
    publish: Annotated[
        str | None,
        typer.Option(metavar="ENDPOINT", help="Publish the rays there (output.publish)."),
    ] = None,
    speed: Annotated[
        float, typer.Option(min=0, help="Times real time; 0 is as fast as possible.")
    ] = 0,
    wait: Annotated[
        float, typer.Option(min=0, help="Seconds to wait for a subscriber before publishing.")
    ] = 10,
    config: Config = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Process recordings (IWRF pulses or reflectivity files) into a CfRadial archive."""
    from dualwave.app.replay import archiving, paced, replayed
    from dualwave.drivers.ancillary.watch import load_ancillary
    from dualwave.drivers.products.archive import Archive
    from dualwave.drivers.radar.recordings import open_bands, with_common_dwell
    from dualwave.drivers.settings_file import load_settings
    from dualwave.processor.errors import InputError
    from dualwave.processor.pipeline import Stages

    settings = load_settings(config, overrides)
    folder, endpoint = out or settings.output.archive, publish or settings.output.publish
    if not (folder or endpoint):
        raise InputError("the rays have nowhere to go: give --out or --publish")
    recordings = open_bands([long, short] if short else [long], settings)
    settings = with_common_dwell(settings, recordings)
    stages, count = Stages(settings, load_ancillary(settings)), 0
    if len(recordings) == 1:
        log.warning("%s holds one band, so no attenuation is measured", long)

    with ExitStack() as stack:
        # SIGTERM acts as Ctrl-C does, so that the archive is closed.
        handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
        stack.callback(signal.signal, signal.SIGTERM, handler)
        sinks, files = [], []
        if folder:
            inputs = [str(path) for each in recordings.values() for path in each.paths]
            archive = Archive(folder, settings, list(dict.fromkeys(inputs)))
            sinks.append(stack.enter_context(archiving(archive)).put)
            files = archive.paths
        if endpoint:
            from dualwave.drivers.curve import publishing_security
            from dualwave.drivers.products.publisher import Publisher

            publisher = Publisher(endpoint, lossless=True, security=publishing_security(settings))
            stack.enter_context(closing(publisher))
            sinks.append(publisher.publish)
            log.info("publishing on %s; waiting %g s for a subscriber", publisher.endpoint, wait)
            if not publisher.wait_for_subscriber(wait):
                log.warning("no subscriber yet; going on without one")

        total_bytes = sum(each.size_bytes for each in recordings.values())
        show = stack.enter_context(progress_bar("Replaying", total_bytes))
        started_s = time.monotonic()
        blocks = stack.enter_context(closing(replayed(stages, recordings)))
        for rays in paced(blocks, speed, settings.chain.dwell_s) if speed > 0 else blocks:
            for sink in sinks:
                sink(rays)
            count += len(rays)
            show(sum(each.counts["bytes"] for each in recordings.values()))

    unpaired, seconds = stages.pairer.unpaired.total(), time.monotonic() - started_s
    if len(recordings) == 2 and unpaired == count:
        log.warning("no ray has both bands, as their times never meet; see short.clock_offset_s")
    if as_json:
        counts = {
            band: each.counts + stages.fronts[band].counts for band, each in recordings.items()
        }
        summary = {"rays": count, "unpaired_rays": unpaired, "seconds": seconds}
        print(json.dumps(summary | {"files": list(map(str, files)), "counts": counts}))
    else:
        alone = f", {unpaired} with one band only," if unpaired else ""
        kept = f", to {len(files)} file{'s' * (len(files) != 1)} in {folder}" if folder else ""
        print(printable(f"{count} rays{alone} in {seconds:.1f} s{kept}"))
