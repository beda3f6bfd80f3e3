"""`dualwave radiometer`."""

import enum
import json
import math
from pathlib import Path
from typing import Annotated

import typer

from dualwave.app.options import AsJson, Config, Overrides


class Method(enum.StrEnum):
    snider_hogg = "snider-hogg"
    gorelik_kalashnikov = "gorelik-kalashnikov"


class Weighting(enum.StrEnum):
    mean = "mean"
    adiabatic = "adiabatic"


def radiometer(
    file: Annotated[Path, typer.Argument(help="Brightness against time, as a table or netCDF.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Write the series and its plot here.")],
    method: Annotated[
        Method | None,
        typer.Option(help="By default the first if the file has a beacon, otherwise the second."),
    ] = None,
    ghz: Annotated[
        list[float] | None,
        typer.Option(metavar="F", help="Pick a channel, or name one that has no frequency."),
    ] = None,
    elevation_deg: Annotated[
        float | None, typer.Option(metavar="DEG", help="By default the file's commonest.")
    ] = None,
    cloud_temperature_c: Annotated[
        float | None,
        typer.Option(metavar="°C", help="To assume where the cloud's base and top are unknown."),
    ] = None,
    weighting: Annotated[
        Weighting, typer.Option(help="Of the temperature between the cloud's base and top.")
    ] = Weighting.mean,
    spectra: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Two channels: measured drops, in place of a rain rate."),
    ] = None,
    max_error_kg_m2: Annotated[
        float, typer.Option(metavar="Q", help="Two channels: withhold cloud water less sure.")
    ] = 1.0,
    config: Config = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Liquid water from a radiometer's brightness, with a beacon or at two wavelengths."""
    from dataclasses import replace

    from dualwave.app import picture_file
    from dualwave.app.radiometry import picture, run
    from dualwave.drivers import folders
    from dualwave.drivers.ancillary.brightness import read_record, write_retrieved
    from dualwave.drivers.ancillary.disdrometer import read_spectra
    from dualwave.drivers.netcdf import printable
    from dualwave.drivers.settings_file import load_settings
    from dualwave.processor.errors import InputError
    from dualwave.processor.propagation.atmosphere import FREEZING_K
    from dualwave.processor.radiometry import gorelik_kalashnikov, snider_hogg

    for flag, value, low, high in (
        ("--elevation-deg", elevation_deg, 10, 170),
        ("--cloud-temperature-c", cloud_temperature_c, -40, 40),
        ("--max-error-kg-m2", max_error_kg_m2, 0, math.inf),
    ):
        if value is not None and not low <= value <= high:
            raise InputError(f"{flag} must be from {low} to {high}, not {value:g}")
    settings = load_settings(config, overrides)
    record, sky = run.conditions(read_record(file, ghz or (), elevation_deg), settings)
    cloud_k = None if cloud_temperature_c is None else FREEZING_K + cloud_temperature_c
    sky = replace(sky, cloud_k=cloud_k, weighting=weighting.value)
    drops = read_spectra(spectra) if spectra else None
    try:
        if (method or run.method_for(record)) == Method.gorelik_kalashnikov:
            found = gorelik_kalashnikov.retrieve(record, sky, drops, max_error_kg_m2)
        elif drops:
            raise InputError("--spectra is for gorelik-kalashnikov, and this is snider-hogg")
        else:
            found = snider_hogg.retrieve(record, sky)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    run.explain(found, max_error_kg_m2)

    folders.make(out, "the series")
    series, plot = (out / f"{file.stem}-liquid.{suffix}" for suffix in ("csv", "png"))
    write_retrieved(series, found, record)
    picture_file.save(picture.draw(found, printable(file.name)), plot)
    report = run.summary(found, sky) | {"files": {"series": str(series), "plot": str(plot)}}
    print(json.dumps(report) if as_json else run.in_words(report))
