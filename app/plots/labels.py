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
_JITTER_DEG = 3.0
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
    if len(shown_deg := _span(elevation_deg)) == 1 and abs(abs(shown_deg[0]) - 90) < 0.5:
        return "zenith" if shown_deg[0] > 0 else "nadir"
    turned_deg = np.unwrap(azimuth_deg[np.isfinite(azimuth_deg)], period=360)
    around_deg = _span(turned_deg)
    azimuth = "all round" if np.any(np.diff(around_deg) > 330) else _written(around_deg % 360)
    return f"azimuth {azimuth}, elevation {_written(shown_deg)}"


def _span(angle_deg: np.ndarray) -> np.ndarray:
    """The usual angle, or the least and the most, or none."""
    if not len(known_deg := angle_deg[np.isfinite(angle_deg)]):
        return known_deg
    found = np.quantile(known_deg, [_STRAYS, 0.5, 1 - _STRAYS])
    return found[1:2] if np.ptp(found) < _JITTER_DEG else found[::2]


def _written(angle_deg: np.ndarray) -> str:
    return " to ".join(f"{each:.1f}°" for each in angle_deg) or "unknown"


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
