"""The words in a picture. The archive's own text is never read as mathematics."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from dualwave.app.logs import printable
from dualwave.app.plots.selection import clock
from dualwave.app.styles import style_for
from dualwave.processor import FIELDS
from dualwave.processor.blocks import Rays
from dualwave.processor.radar import BANDS

_UNITS = {
    "g m-3": "g/m³",
    "g m-2": "g/m²",
    "kg m-2": "kg/m²",
    "m s-1": "m/s",
    "mm h-1": "mm/h",
    "m-3 mm-1": "m⁻³ mm⁻¹",
    "1": "",
}
_LONGEST_NAME = 40
_STRAYS = 0.02  # of a fixed beam's rays may look elsewhere, and not be spoken of


def units(field: str) -> str:
    stated = FIELDS[field].units if field in FIELDS else ""
    return _UNITS.get(stated, stated)


def label(field: str, pieces: Sequence[Rays]) -> str:
    """A field's name, with the band's frequency if that is known and never changes."""
    text = style_for(field, cloud=False).label
    for index, band in enumerate(BANDS):
        ghz, *others = {rays.provenance.frequencies_ghz[index] for rays in pieces}
        if ghz and not others:
            text = text.replace(f"{band} band", f"{ghz:.3g} GHz")
    return text


def height_label(pieces: Sequence[Rays]) -> str:
    known = {rays.provenance.site.altitude_m is not None for rays in pieces}
    if len(known) > 1:
        return "km (datum varies)"
    return "km above sea level" if all(known) else "km above radar"


def pointing(*pieces: Rays) -> str:
    """Where a single ray or a fixed beam looks; a span, if it was moved."""
    elevation_deg = np.concatenate([rays.elevation_deg for rays in pieces])
    azimuth_deg = np.concatenate([rays.azimuth_deg for rays in pieces])
    if np.mean(np.abs(np.abs(elevation_deg) - 90) < 0.5) > 1 - _STRAYS:
        return "zenith" if np.nanmedian(elevation_deg) > 0 else "nadir"
    turned_deg = np.unwrap(azimuth_deg[np.isfinite(azimuth_deg)], period=360)
    return f"azimuth {_angles(turned_deg, 360)}, elevation {_angles(elevation_deg)}"


def _angles(angle_deg: np.ndarray, period_deg: float | None = None) -> str:
    if not np.isfinite(angle_deg).any():
        return "unknown"
    shown = np.nanquantile(angle_deg, [_STRAYS, 0.5, 1 - _STRAYS])
    shown = shown[1:2] if np.ptp(shown) < 1 else shown[::2]
    return " to ".join(f"{each:.1f}°" for each in (shown % period_deg if period_deg else shown))


def entitle(figure: Figure, pieces: Sequence[Rays], what: str) -> None:
    """Site, instrument, view and time."""
    said = pieces[-1].provenance
    names = dict.fromkeys(
        printable(name)[:_LONGEST_NAME] for name in (said.site.name, said.instrument)
    )
    first = clock(min(rays.time_ns.min() for rays in pieces))
    last = clock(max(rays.time_ns.max() for rays in pieces))
    when = first if first == last else f"{first} to {last.removeprefix(first[:11])}"
    if estimator := said.notes.get("estimator") if all(said.frequencies_ghz) else None:
        when += (
            f" UTC  ·  {printable(estimator)[:_LONGEST_NAME].title().replace('-', '–')} estimator"
        )
    else:
        when += " UTC"
    title = "  ·  ".join(filter(None, [*names, what]))
    figure.suptitle(f"{title}\n{when}", parse_math=False, usetex=False, linespacing=1.4)
