"""`dualwave plot`: a picture from an archive."""

import enum
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from dualwave.app.styles import Limits


class View(enum.StrEnum):
    PPI = "ppi"
    RHI = "rhi"
    TIME = "time"
    PROFILE = "profile"


def plot(
    archive: Annotated[Path, typer.Argument(help="An archive file, or a folder of them.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .png, .pdf or .svg.")],
    view: Annotated[View | None, typer.Option(help="By default, the one for the scan.")] = None,
    field: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME[=LOW:HIGH]", help="A panel, and its limits; may be repeated."),
    ] = None,
    sweep: Annotated[
        int | None, typer.Option(metavar="N", help="0 is the first sweep, and -1 the last.")
    ] = None,
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="Such as 2025-06-01T14:30, in UTC.")
    ] = None,
    end: Annotated[str | None, typer.Option(metavar="TIME", help="Leave out later rays.")] = None,
    ray: Annotated[
        str | None,
        typer.Option(metavar="ANGLE|TIME", help="A profile's ray; by default, the wettest."),
    ] = None,
    xlim: Annotated[
        str | None, typer.Option(metavar="LOW:HIGH", help="In km; by default, around the echo.")
    ] = None,
    ylim: Annotated[str | None, typer.Option(metavar="LOW:HIGH", help="Likewise.")] = None,
) -> None:
    """Draw an archive as a PPI, an RHI, time against height, or one ray's profile."""
    from dualwave.app.picture_file import check_target
    from dualwave.app.plots import picture
    from dualwave.app.styles import style_for

    check_target(out)
    fields = {}
    for each in field or ():
        name, given, text = each.partition("=")
        log = style_for(name, cloud=False).log
        fields[name] = _limits(text if given else None, f"--field {each}", 0 if log else -math.inf)
    limits = _limits(xlim, f"--xlim {xlim}"), _limits(ylim, f"--ylim {ylim}")
    request = picture.Request(view, fields, sweep, start, end, ray, *limits)
    picture.save(picture.draw(archive, request), out)
    print(f"Saved {out}")


def _limits(text: str | None, option: str, floor: float = -math.inf) -> "Limits | None":
    from dualwave.processor.errors import InputError

    if text is None:
        return None
    try:
        low, high = map(float, text.split(":"))
    except ValueError:
        low = high = math.nan
    if not floor < low < high < math.inf:
        scale = ", and above 0 on this logarithmic scale" if floor == 0 else ""
        raise InputError(f"{option}: limits are two rising numbers, as in 1:20{scale}")
    return low, high
