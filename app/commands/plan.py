"""`dualwave plan`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from dualwave.app.logs import printable
from dualwave.app.options import AsJson, Config, Overrides


def _number(metavar: str, least: float, most: float, meaning: str) -> Any:
    return typer.Option(metavar=metavar, min=least, max=most, help=meaning)


def plan(
    long: Annotated[
        str | None, typer.Argument(help="A recording, to take the radars' figures from.")
    ] = None,
    short: Annotated[str | None, typer.Argument(help="The short band's.")] = None,
    paper: Annotated[
        bool, typer.Option("--paper", help="Donaldson's three radars; the default with no site.")
    ] = False,
    prf_hz: Annotated[
        list[float] | None, _number("HZ", 1, 1e6, "The pulse rate; give it twice for two.")
    ] = None,
    dwell_s: Annotated[float | None, _number("S", 1e-6, 86_400, "By default the chain's.")] = None,
    elevation_deg: Annotated[
        float | None, _number("DEG", 0, 90, "If not recorded, 90 in cloud and 1 in rain.")
    ] = None,
    width_m_s: Annotated[
        float | None,
        _number("M/S", 0.001, 100, "Spectrum width. If not recorded, 0.3 in cloud and 2 in rain."),
    ] = None,
    base_m: Annotated[
        list[float] | None, _number("M", 0, 1e5, "Range to the cloud's near side; may be repeated.")
    ] = None,
    range_m: Annotated[
        float | None, _number("M", 1, 1e6, "For two wavelengths; 1 km in cloud and 20 in rain.")
    ] = None,
    target_g_m3: Annotated[
        float | None, _number("W", 1e-4, 100, "The water to detect; 0.2 in cloud and 0.5 in rain.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the depths, as PNG, PDF or SVG.")
    ] = None,
    config: Config = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Say what a radar can measure: the depth of cloud, the precision and the dwell needed."""
    from dualwave.app import picture_file
    from dualwave.app.sensitivity import report
    from dualwave.app.sensitivity.view import Options, view_of
    from dualwave.drivers.settings_file import load_settings
    from dualwave.processor.errors import InputError
    from dualwave.processor.sensitivity import donaldson

    if plot:
        picture_file.check_target(plot)
    of_a_site = long, config, overrides, prf_hz, dwell_s, width_m_s, range_m, target_g_m3
    site = pair = None
    if not any(of_a_site) and elevation_deg is None:
        sights = [radar.sight() for radar in donaldson.RADARS]
    elif paper:
        raise InputError(
            "the paper's radars are fixed: --paper takes only --base-m, --plot, --json"
        )
    else:
        options = Options(prf_hz or (), dwell_s, elevation_deg, width_m_s)
        inputs = [each for each in (long, short) if each]
        view, assumed = view_of(load_settings(config, overrides), inputs, options)
        sights, site = list(map(view.sight, view.bands)), report.conditions(view, assumed)
        pair = report.dual_wavelength(view, range_m, target_g_m3) if len(sights) == 2 else None

    farthest_m = sights[0].range_m[-1]
    bases_m = base_m or [each for each in donaldson.BASES_M if each < farthest_m]
    if max(bases_m) >= farthest_m:
        raise InputError(f"--base-m must be under {farthest_m:.0f}, where gates or liquid end")
    radars = [report.depths(sight, bases_m) for sight in sights]
    found = {"site": site, "radars": radars, "dual_wavelength": pair}
    if plot:
        from dualwave.app.sensitivity.picture import draw

        picture_file.save(draw(sights, bases_m), plot)
    print(json.dumps(found) if as_json else "\n".join(map(printable, report.as_text(found))))
