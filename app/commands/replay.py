"""`dualwave replay`."""

import json
import logging
import signal
import time
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dualwave.app.logs import printable
from dualwave.app.options import AsJson, Config, Overrides
from dualwave.app.progress import progress_bar
from dualwave.app.signals import as_ctrl_c

if TYPE_CHECKING:
    from dualwave.app.replay import Outcome
    from dualwave.processor.settings import Settings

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
    workers: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Split by time among N processes; can be resumed."),
    ] = None,
    scheduler: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS",
            help="Likewise on a dask scheduler, whose workers need the same paths and version.",
        ),
    ] = None,
    config: Config = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Process recordings (IWRF pulses or reflectivity files) into a CfRadial archive."""
    from dualwave.drivers.archive.doubles import first_double
    from dualwave.drivers.settings_file import load_settings
    from dualwave.processor.errors import InputError

    settings, inputs = load_settings(config, overrides), [long, short] if short else [long]
    folder, endpoint = out or settings.output.archive, publish or settings.output.publish
    if not (folder or endpoint):
        raise InputError("the rays have nowhere to go: give --out or --publish")
    if workers and scheduler:
        raise InputError("give --workers or --scheduler, not both")
    if (workers or scheduler) and (endpoint or speed):
        raise InputError(
            "workers make rays out of order, so they cannot go with --publish, --speed or "
            "output.publish, which `--set output.publish=` clears"
        )
    # SIGTERM acts as Ctrl-C does, so that the archive is closed.
    with as_ctrl_c(signal.SIGTERM):
        if folder and (workers or scheduler):
            from dualwave.app.campaign.run import run_campaign

            started_s = time.monotonic()
            outcome = run_campaign(inputs, settings, folder, workers, scheduler)
            seconds = time.monotonic() - started_s
        else:
            outcome, seconds = _serially(inputs, settings, folder, endpoint, speed, wait)
    if folder and (double := first_double(folder, outcome.files)):
        log.warning(
            "%s already had rays of these times, as in %s, and now has both; another --out "
            "would keep them apart",
            folder,
            double.name,
        )
    _report(outcome, seconds, folder, as_json)


def _serially(
    inputs: list[str],
    settings: "Settings",
    folder: Path | None,
    endpoint: str | None,
    speed: float,
    wait: float,
) -> tuple["Outcome", float]:
    """The outcome, and the seconds from the first block to the last."""
    from dualwave.app.replay import Outcome, archiving, input_names, opened, paced, replayed
    from dualwave.drivers.ancillary.watch import load_ancillary
    from dualwave.drivers.archive.writer import Archive
    from dualwave.processor.pipeline import Stages

    settings, recordings = opened(inputs, settings)
    stages, count = Stages(settings, load_ancillary(settings)), 0
    with ExitStack() as stack:
        sinks, files = [], []
        if folder:
            archive = Archive(folder, settings, input_names(recordings))
            sinks.append(stack.enter_context(archiving(archive)).put)
            files = archive.paths
        if endpoint:
            from dualwave.drivers.messaging.auth import publishing_security
            from dualwave.drivers.messaging.publisher import Publisher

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

    counts = {band: each.counts + stages.fronts[band].counts for band, each in recordings.items()}
    skipped = {path: why for each in recordings.values() for path, why in each.skipped.items()}
    unpaired = stages.pairer.unpaired.total()
    outcome = Outcome(len(recordings), count, unpaired, files, skipped, {"counts": counts})
    return outcome, time.monotonic() - started_s


def _report(outcome: "Outcome", seconds: float, folder: Path | None, as_json: bool) -> None:
    count, unpaired, files = outcome.rays, outcome.unpaired_rays, list(map(str, outcome.files))
    skipped = dict(sorted(outcome.skipped.items()))
    if outcome.bands == 2 and unpaired == count:
        log.warning("no ray has both bands, as their times never meet; see short.clock_offset_s")
    if as_json:
        summary = {"rays": count, "unpaired_rays": unpaired, "seconds": seconds}
        print(json.dumps(summary | {"files": files, "skipped": skipped} | outcome.details))
        return
    alone = f", {unpaired} with one band only," if unpaired else ""
    kept = f", to {len(files)} file{'s' * (len(files) != 1)} in {folder}" if folder else ""
    print(printable(f"{count} rays{alone} in {seconds:.1f} s{kept}"))
    for cause in skipped.values():
        print(printable(f"skipped {cause}"))
