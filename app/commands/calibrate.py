"""`dualwave calibrate`."""

import json
from typing import Annotated

import typer

from dualwave.app.options import AsJson, Config, Overrides
from dualwave.app.progress import progress_bar


def calibrate(
    long: Annotated[
        str, typer.Argument(help="The long band's file, folder or quoted glob; or both bands'.")
    ],
    short: Annotated[str | None, typer.Argument(help="The short band's.")] = None,
    config: Config = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Estimate the bands' offsets and noise from weather, and print settings to paste."""
    from dualwave.app.calibration import as_toml, calibrated
    from dualwave.drivers.ancillary.watch import load_ancillary
    from dualwave.drivers.recordings.discovery import open_bands
    from dualwave.drivers.recordings.timing import synchronised
    from dualwave.drivers.settings_file import load_settings

    settings = load_settings(config, overrides)
    recordings = open_bands([long, short] if short else [long], settings)
    settings, recordings = synchronised(settings, recordings)
    ancillary, files = load_ancillary(settings), recordings.values()
    with progress_bar("Reading", sum(each.size_bytes for each in files)) as show:
        found = calibrated(
            recordings, settings, ancillary, lambda: show(sum(f.counts["bytes"] for f in files))
        )
    if as_json:
        estimates = {key: each._asdict() for key, each in found.estimates.items()}
        print(json.dumps({"rays": len(found.used or ()), "estimates": estimates}))
    else:
        print(as_toml(found, settings))
