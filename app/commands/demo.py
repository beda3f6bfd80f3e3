"""`dualwave demo`: the whole product at work on simulated pulses, beside the truth."""

import json
import logging
import signal
from dataclasses import replace
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dualwave.app.commands.simulate import Scene
from dualwave.app.options import AsJson
from dualwave.app.progress import drawn
from dualwave.app.signals import as_ctrl_c, until_stopped

if TYPE_CHECKING:
    from dualwave.app.demo.comparison import Comparison

log = logging.getLogger(__name__)

# Rays, and the multiple of real time at which two cores carry both simulator and daemon.
_RUNS = {
    Scene.uniform: (90, 2.0),
    Scene.storm: (90, 5.0),
    Scene.hail: (90, 5.0),
    Scene.stratiform: (60, 15.0),
    Scene.cloud: (60, 30.0),
}
# The edges between a table's classes of true value.
_RAIN_CLASSES = {"specific_attenuation": (0.5, 2.0), "liquid_water_content": ()}
_OVERHEAD_CLASSES = {
    "specific_attenuation": (),
    "liquid_water_content": (0.3, 0.6),
    "liquid_water_path": (),
}
# A table's title and its decimals.
_TABLES = {
    "specific_attenuation": ("Attenuation, dB/km", 2),
    "liquid_water_content": ("Liquid water, g/m³", 2),
    "liquid_water_path": ("Water path, g/m²", 0),
}
_PICTURE = Path("dualwave-demo.png")
_FORMATS = (".png", ".pdf", ".svg", ".jpg")


def demo(
    scene: Annotated[Scene, typer.Option(help="The weather, with radars to suit.")] = Scene.storm,
    out: Annotated[Path, typer.Option(help="The picture to save.")] = _PICTURE,
    as_json: AsJson = False,
    scope: Annotated[
        bool, typer.Option("--scope", help="Show the weather live in a browser, until Ctrl-C.")
    ] = False,
) -> None:
    """Send simulated pulses to the daemon by socket, and show both estimators beside the truth."""
    from dualwave.processor.errors import InputError

    if scope:
        if as_json or out != _PICTURE:
            raise InputError("--scope makes no table or picture, so it takes no --json or --out")
        _show_live(Scene.cloud if scene == Scene.stratus else scene)
        return
    if out.suffix.lower() not in _FORMATS:
        raise InputError(f"{out}: the picture's name must end in one of {', '.join(_FORMATS)}")
    if not out.parent.is_dir():
        raise InputError(f"{out}: there is no folder {out.parent}")

    comparison = _compare(Scene.cloud if scene == Scene.stratus else scene)
    overhead = comparison.sim.antenna.mode == "vertical"
    classes = _OVERHEAD_CLASSES if overhead else _RAIN_CLASSES
    scores = {name: comparison.scores(name, edges) for name, edges in classes.items()}
    if not as_json:
        _print_tables(comparison, scores)

    from dualwave.app import picture_file
    from dualwave.app.demo import heights, maps

    figure = (heights if overhead else maps).draw(comparison)
    picture_file.save(figure, out, failure=f"cannot write {out}")
    summary = {
        "scene": scene,
        "rays": len(comparison.time_s),
        "picture": str(out),
        "scores": scores,
    }
    print(json.dumps(summary) if as_json else f"Saved {out}")


def _show_live(scene: Scene) -> None:
    from dualwave.app.demo.live import DemoFailed, free_endpoint, running
    from dualwave.app.scope.history import History
    from dualwave.app.scope.server import serving
    from dualwave.drivers import Subscriber
    from dualwave.simulators import Simulation

    history, endpoint = History(), free_endpoint()
    speed = _RUNS[scene][1] / 2  # leaves room for the browser
    with (
        until_stopped(),
        Subscriber(endpoint, timeout_s=0.2) as subscriber,
        serving(history, "0", endpoint) as address,
        running(Simulation.of(scene.value), speed, endpoint) as check,
    ):
        print(f"The scope is at {address} (Ctrl-C stops it)", flush=True)
        log.info("simulating at %g times real time; the first run must compile first", speed)
        try:
            while True:
                history.take(subscriber)
                check(history.count, False)
        except DemoFailed as failure:
            log.error("%s", failure)
            raise typer.Exit(1) from None


def _compare(scene: Scene) -> "Comparison":
    from rich.console import Console
    from rich.progress import Progress

    from dualwave.app.demo.comparison import ESTIMATORS, Comparison
    from dualwave.app.demo.live import DemoFailed, run_live
    from dualwave.simulators import Simulation

    sim, (count, speed) = Simulation.of(scene.value), _RUNS[scene]
    console, rays = Console(stderr=True), {}
    # SIGTERM unwinds as Ctrl-C does, so the daemon is never orphaned.
    try:
        with (
            as_ctrl_c(signal.SIGTERM),
            drawn(
                Progress(console=console, transient=True, disable=not console.is_terminal)
            ) as bar,
        ):
            # In turn, so that the kernels compile once. The seed makes the pulses the same.
            for estimator, label in ESTIMATORS.items():
                task = bar.add_task(f"{label}: starting (the first run compiles)", total=None)
                running = f"{label}: simulator → socket → daemon → subscriber"
                advance = partial(bar.update, task, description=running, total=count, advance=1)
                chosen = replace(sim, settings={**sim.settings, "chain.estimator": estimator})
                rays[estimator] = run_live(chosen, count, speed, advance)
    except DemoFailed as failure:
        log.error("%s", failure)
        raise typer.Exit(1) from None
    comparison = Comparison.of(sim, rays)
    if lost := count - len(comparison.time_s):
        log.warning("%d of %d rays were lost; is this machine busy?", lost, count)
    return comparison


def _print_tables(comparison: "Comparison", scores: dict[str, list[dict[str, Any]]]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table

    from dualwave.app.demo.comparison import ESTIMATORS

    sim, console = comparison.sim, Console(highlight=False, markup=False)
    console.print(
        f"Simulated pulses at {sim.long.frequency_ghz:g} and {sim.short.frequency_ghz:g} GHz went"
        f" by TCP to a daemon for each estimator.\nEach sent back {len(comparison.time_s)} rays.\n",
        soft_wrap=True,
    )
    headings = ("given", "true", "found", "rms\nerror", "stated\nerror", "within\n2 errors")
    figures = ("true", "retrieved", "rms_error", "stated_error")
    for name, rows in scores.items():
        title, decimals = _TABLES[name]
        columns = (Column(heading, justify="right") for heading in headings)
        style: dict[str, Any] = {"show_edge": False, "pad_edge": False, "collapse_padding": True}
        table = Table(Column(title, min_width=19), "", *columns, box=box.SIMPLE_HEAD, **style)
        for where, pair in groupby(rows, lambda row: row["where"]):
            for number, row in enumerate(pair):
                table.add_row(
                    "" if number else where,
                    ESTIMATORS[row["estimator"]],
                    f"{row['given']:.0%}",
                    *(f"{row[key]:.{decimals}f}" for key in figures),
                    f"{row['within_two_errors']:.0%}",
                )
        console.print(table, "")
    if "liquid_water_path" in scores:
        console.print("The true path is the whole ray's; an estimator's lacks its missing gates.\n")
