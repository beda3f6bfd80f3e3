"""`dualwave fit`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from dualwave.app.options import AsJson, Config, Overrides


def fit(
    files: Annotated[list[Path], typer.Argument(help="Drop spectra N(D), as tables or netCDF.")],
    short_ghz: Annotated[
        float | None, typer.Option(metavar="GHZ", help="By default short.frequency_ghz.")
    ] = None,
    long_ghz: Annotated[
        float | None,
        typer.Option(
            metavar="GHZ",
            help="By default long.frequency_ghz. With neither, A is the short band's alone.",
        ),
    ] = None,
    temperature_c: Annotated[
        float, typer.Option(metavar="°C", min=-20, max=40, help="Of the drops.")
    ] = 10,
    min_water_g_m3: Annotated[
        float, typer.Option(metavar="M", min=0, help="Leave out spectra with less water.")
    ] = 0.1,
    max_rate_mm_h: Annotated[
        float, typer.Option(metavar="R", min=0, help="Leave out heavier rain, as hail or a fault.")
    ] = 100,
    unit: Annotated[
        str, typer.Option(metavar="TEXT", help="Of N(D), in files that state none: 'm-3 mm-1'.")
    ] = "",
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the fit, as PNG, PDF or SVG.")
    ] = None,
    config: Config = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Fit a site's own rain relation to disdrometer spectra, and print settings to paste."""
    from dualwave.app import picture_file, site_fit
    from dualwave.drivers.ancillary.disdrometer import read_spectra
    from dualwave.drivers.settings_file import load_settings

    if plot:
        picture_file.check_target(plot)
    flags = {"long": long_ghz, "short": short_ghz}
    given = [f"{band}.frequency_ghz={ghz}" for band, ghz in flags.items() if ghz is not None]
    settings = load_settings(config, [*(overrides or ()), *given])
    conditions = site_fit.conditions_of(settings, temperature_c, min_water_g_m3, max_rate_mm_h)
    report = site_fit.fitted((read_spectra(path, unit) for path in files), conditions)
    if plot:
        from dualwave.app.site_fit_picture import draw

        picture_file.save(draw(report), plot)
    print(json.dumps(site_fit.summary(report)) if as_json else site_fit.as_toml(report))
