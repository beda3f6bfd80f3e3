"""`dualwave bench`."""

import json
import signal
import tempfile
import time
from pathlib import Path
from typing import Annotated, Literal

import typer

from dualwave.app.options import AsJson, Config, Overrides
from dualwave.app.signals import as_ctrl_c

_AT_LEAST_S = 1.0  # of wall time in the run that is reported
_FEWEST_PULSES = 16  # so that the warm-up reaches every kernel at any pulse rate


def bench(
    recordings: Annotated[
        list[str] | None,
        typer.Argument(help="One or two IWRF recordings, to take the radars' sizes from."),
    ] = None,
    gates: Annotated[int, typer.Option(min=2, help="Gates in a pulse.")] = 1000,
    prf: Annotated[float, typer.Option(min=1, max=1e6, help="Pulses a second.")] = 1000,
    dtype: Annotated[Literal["int16", "float32"], typer.Option(help="Of the samples.")] = "int16",
    config: Config = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Measure how many times real time this machine sustains, for your radar and settings.

    With clean.clutter on, a fifth of the gates hold clutter. With clean.interference on, one
    pulse in 20 is struck.
    """
    from dualwave.app.load import Load
    from dualwave.app.replay import archiving, replayed
    from dualwave.drivers.archive.writer import Archive
    from dualwave.drivers.recordings.discovery import open_bands
    from dualwave.drivers.settings_file import load_settings
    from dualwave.processor import Gates, InputError, Pulses, Radar
    from dualwave.processor.pipeline import Stages
    from dualwave.processor.radar import BANDS

    settings = load_settings(config, overrides)
    radars = {
        band: (Radar(Gates(1000, 150, gates), ghz, 1 / prf), str(dtype))
        for band, ghz in zip(BANDS, (2.8, 9.4), strict=True)
    }
    if recordings:
        if len(recordings) > 2:
            raise InputError("give at most two recordings: the long band's and the short's")
        radars = {}
        for band, recording in open_bands(recordings, settings).items():
            if not isinstance(block := next(iter(recording)), Pulses):
                raise InputError(f"{recording.paths[0]}: holds reflectivity, not pulses")
            radars[band] = block.radar, block.samples.dtype.name
    loads = {
        band: Load(*radar, seed, settings.clean)
        for seed, (band, radar) in enumerate(radars.items())
    }

    def run(seconds: float) -> tuple[int, float]:
        with as_ctrl_c(signal.SIGTERM), tempfile.TemporaryDirectory() as folder:
            stages = Stages(settings)  # new, or it would know these pulses from the last run
            started_s, count = time.perf_counter(), 0
            with archiving(Archive(Path(folder), settings, [])) as archive:
                for rays in replayed(
                    stages, {b: load.pulses(seconds) for b, load in loads.items()}
                ):
                    archive.put(rays)
                    count += len(rays)
            return count, time.perf_counter() - started_s

    data_s, wall_s = max(0.25, *(_FEWEST_PULSES * (r.prt_s or 0) for r, _ in radars.values())), 0.0
    run(data_s)  # compiles the kernels
    while wall_s < _AT_LEAST_S:
        data_s *= min(1.3 * _AT_LEAST_S / wall_s, 8) if wall_s else 1
        count, wall_s = run(data_s)

    speed = data_s / wall_s
    rate = speed * sum(load.bytes_a_second for load in loads.values())
    if as_json:
        result = {"times_real_time": speed, "bytes_per_s": rate, "rays_per_s": count / wall_s}
        print(json.dumps(result))
        return
    for band, (radar, kind) in radars.items():
        print(f"{band}: {radar.gates.count} gates of {kind} at {1 / (radar.prt_s or 1e-3):.0f} Hz")
    print(
        f"{speed:,.1f} times real time, from memory to the archive "
        f"({rate / 1e9:.2f} GB/s, {count / wall_s:,.0f} rays a second)"
    )
