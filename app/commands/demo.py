"""`dualwave demo`: the whole product at work on simulated pulses, beside the truth."""

import json
import logging
import signal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dualwave.app.commands.simulate import Scene
from dualwave.app.options import AsJson

if TYPE_CHECKING:
    from dualwave.app.demo_run import Comparison

log = logging.getLogger(__name__)

# Rays, and the multiple of real time at which two cores carry both simulator and daemon.
_RUNS = {Scene.uniform: (90, 2.0), Scene.storm: (90, 5.0), Scene.cloud: (60, 30.0)}
# The edges between a table's classes of true value.
_RAIN_CLASSES = {"specific_attenuation": (0.5, 1.0, 2.0), "liquid_water_content": (1.0, 2.0, 4.0)}
_CLOUD_CLASSES = {
    "specific_attenuation": (1.0, 2.0),
    "liquid_water_content": (0.3, 0.6),
    "liquid_water_path": (),
}
# A table's title, what it counts, and its decimals.
_TABLES = {
    "specific_attenuation": ("Attenuation, dB/km", "gates", 2),
    "liquid_water_content": ("Liquid water, g/m³", "gates", 2),
    "liquid_water_path": ("Water path, g/m²", "rays", 0),
}
_FORMATS = (".png", ".pdf", ".svg", ".jpg")


def demo(
    scene: Annotated[Scene, typer.Option(help="The weather, with radars to suit.")] = Scene.storm,
    out: Annotated[Path, typer.Option(help="The picture to save.")] = Path("dualwave-demo.png"),
    as_json: AsJson = False,
) -> None:
    """Send simulated pulses through a socket to the daemon, and set its rays beside the truth."""
    from dualwave.processor.errors import InputError

    if out.suffix.lower() not in _FORMATS:
        raise InputError(f"{out}: the picture's name must end in one of {', '.join(_FORMATS)}")
    if not out.parent.is_dir():
        raise InputError(f"{out}: there is no folder {out.parent}")

    cloud = scene in (Scene.cloud, Scene.stratus)
    comparison = _compare(Scene.cloud if cloud else scene)
    classes = _CLOUD_CLASSES if cloud else _RAIN_CLASSES
    scores = {name: comparison.scores(name, edges) for name, edges in classes.items()}
    if not as_json:
        _print_tables(comparison, scores)

    from dualwave.app import demo_cloud_picture, demo_picture

    try:
        (demo_cloud_picture if cloud else demo_picture).draw(comparison).savefig(out)
    except OSError as error:
        raise InputError(f"cannot write {out}: {error.strerror}") from None
    summary = {"scene": scene, "rays": len(comparison.rays), "picture": str(out), "scores": scores}
    print(json.dumps(summary) if as_json else f"Saved {out}")


def _compare(scene: Scene) -> "Comparison":
    from rich.console import Console
    from rich.progress import Progress

    from dualwave.app.demo_run import Comparison, DemoFailed, run_live
    from dualwave.simulators import Simulation

    sim, (count, speed) = Simulation.of(scene.value), _RUNS[scene]
    console = Console(stderr=True)
    # SIGTERM unwinds as Ctrl-C does, so the daemon is never orphaned.
    handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
            task = bar.add_task("Starting the daemon (the first run compiles)", total=None)
            running = "Simulator → socket → daemon → subscriber"
            rays = run_live(
                sim,
                count,
                speed,
                lambda _: bar.update(task, description=running, total=count, advance=1),
            )
    except DemoFailed as failure:
        log.error("%s", failure)
        raise typer.Exit(1) from None
    finally:
        signal.signal(signal.SIGTERM, handler)
    if len(rays) < count:
        log.warning("%d of %d rays were lost; is this machine busy?", count - len(rays), count)
    return Comparison.of(sim, rays)


def _print_tables(comparison: "Comparison", scores: dict[str, list[dict[str, Any]]]) -> None:
    import numpy as np
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table

    sim, console = comparison.sim, Console(highlight=False, markup=False)
    console.print(
        f"Simulated pulses at {sim.long.frequency_ghz:g} and {sim.short.frequency_ghz:g} GHz went"
        f" by TCP to the daemon, which sent back {len(comparison.rays)} rays.\n",
        soft_wrap=True,
    )
    headings = ("true", "retrieved", "rms\nerror", "stated\nerror", "within\n2 errors")
    figures = ("true", "retrieved", "rms_error", "stated_error")
    for name, rows in scores.items():
        title, counted, decimals = _TABLES[name]
        if not rows:
            console.print(f"{title}: not given for this pair of bands.\n")
            continue
        columns = (Column(heading, justify="right") for heading in (counted, *headings))
        table = Table(title, *columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        for row in rows:
            low, high = row["from"], row["to"]
            table.add_row(
                f"{low:g} to {high:g}" if high else f"{low:g} and over" if low else "all",
                f"{row['gates']:,}",
                *(f"{row[key]:.{decimals}f}" for key in figures),
                f"{row['within_two_errors']:.0%}",
            )
        console.print(table, "")
    if scores.get("liquid_water_path"):
        coverage = np.nanmean(comparison.retrieved["liquid_water_path_coverage"])
        console.print(
            f"The true path is the whole cloud's; the retrieved one covers {coverage:.0%} of the"
            " echo's depth.\n",
            soft_wrap=True,
        )
