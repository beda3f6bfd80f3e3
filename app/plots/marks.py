"""What is drawn with a field: why a gate is empty or in doubt, and the contour lines."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from scipy.ndimage import binary_opening, maximum_filter1d

from dualwave.app.plots import labels
from dualwave.app.plots.geometry import Mesh
from dualwave.processor import Flag
from dualwave.processor.blocks import Rays

Legend = dict[str, Artist]


@dataclass(frozen=True)
class Cause:
    label: str
    flags: int
    colour: str  # far from the maps for water and attenuation, in lightness or in hue


HAIL = Cause("Hail", Flag.HAIL, "#e6007e")
CAUSES = (  # the first that applies is shown
    HAIL,
    Cause("Ground", Flag.GROUND, "#6b5b4b"),
    Cause("Melting layer", Flag.MELTING_LAYER, "#f0b35a"),
    Cause("Ice", Flag.ICE, "#d5cbe8"),
    Cause("Saturated", Flag.SATURATED, "#000000"),
    Cause("Echo in one band only", Flag.NO_ECHO_LONG | Flag.NO_ECHO_SHORT, "#aaaaaa"),
    Cause("One band missing", Flag.BAND_MISSING, "#7d9a8c"),
    Cause("Echo, but no value", 0, "#dddddd"),
)
DOUBTS = {  # the value is kept
    "Clutter or interference removed": (Flag.CLUTTER | Flag.INTERFERENCE, "xxx"),
    "Near field": (Flag.NEAR_FIELD, "|||"),
    "Bridged from neighbours": (Flag.BRIDGED, "////"),
    "One-band estimate unsafe": (Flag.SINGLE_BAND_UNSAFE, "\\\\\\\\"),
}
_SPECK_GATES = 4
_OF_ONE_BAND = ("reflectivity", "velocity", "spectrum_width", "signal_to_noise")


def echo(rays: Rays) -> np.ndarray:
    """Where either band has one."""
    found = np.zeros((len(rays), rays.provenance.gates.count), bool)
    for name in {"reflectivity_long", "reflectivity_short"} & rays.fields.keys():
        found |= np.isfinite(rays.fields[name])
    return found


def weather(rays: Rays) -> np.ndarray:
    """The echo that is worth zooming to: not specks or the ground, unless that is all."""
    found = echo(rays)
    solid = binary_opening(
        found & (_flags(rays) & Flag.GROUND == 0), np.ones((1, _SPECK_GATES + 1))
    )
    return solid if solid.any() else found


def shown(rays: Rays, field: str) -> np.ndarray:
    """A field's values, but for those that are derived from the ground's echo."""
    return np.where(_grounded(rays, field), np.nan, rays.fields[field])


def _grounded(rays: Rays, field: str) -> np.ndarray:
    """The ground, and the gates whose window reaches it. A band's own fields show it as it is."""
    ground = (_flags(rays) & Flag.GROUND != 0) & (not field.startswith(_OF_ONE_BAND))
    window = rays.provenance.attributes.get(field, {})
    window_m = window.get("delay_m", 0) + window.get("accumulate_m", 0)
    reach = int(window_m / rays.provenance.gates.spacing_m / 2)
    return maximum_filter1d(ground, 2 * reach + 1, axis=1)


def doubts(rays: Rays, field: str) -> dict[str, np.ndarray]:
    """The gates whose value is kept although flagged, by the label in `DOUBTS` or of `HAIL`."""
    flags = _flags(rays)
    given = echo(rays) if field == "flags" else np.isfinite(shown(rays, field))
    if field != "flags" and not field.startswith("single_band"):
        flags = flags & ~int(Flag.SINGLE_BAND_UNSAFE)
    if field.startswith((*_OF_ONE_BAND, "dual_wavelength_ratio")):
        flags = flags & ~int(Flag.BRIDGED | Flag.NEAR_FIELD)
    if field.startswith(_OF_ONE_BAND):
        flags = flags & ~int(Flag.HAIL)
    masks = {text: bits for text, (bits, _) in DOUBTS.items()} | {HAIL.label: HAIL.flags}
    found = {text: given & (flags & bits != 0) for text, bits in masks.items()}
    return {text: gates for text, gates in found.items() if gates.any()}


def hatching(text: str) -> dict[str, Any]:
    return {"facecolor": "none", "edgecolor": "0.35", "hatch": DOUBTS[text][1], "linewidth": 0}


def causes(rays: Rays, field: str) -> np.ndarray:
    """Where there is an echo and no value, the index in `CAUSES` of why; elsewhere NaN."""
    flags, empty = _flags(rays), echo(rays)
    if field != "flags":
        empty &= ~np.isfinite(shown(rays, field))
    # Where a band is absent, or the field is one band's own, its lack of echo explains nothing.
    unpaired = (flags & Flag.BAND_MISSING != 0) | field.startswith("single_band")
    flags = np.where(unpaired, flags & ~int(Flag.NO_ECHO_LONG | Flag.NO_ECHO_SHORT), flags)
    if field.startswith("single_band"):
        flags = flags & ~int(Flag.BAND_MISSING)
    if field.startswith(_OF_ONE_BAND):
        flags = flags & (Flag.NO_ECHO_LONG | Flag.NO_ECHO_SHORT | Flag.BAND_MISSING)
    flags = np.where(_grounded(rays, field), flags | Flag.GROUND, flags)
    last = len(CAUSES) - 1
    index = np.select([flags & cause.flags != 0 for cause in CAUSES], range(len(CAUSES)), last)
    return np.where(empty & ((index < last) | (field != "flags")), index, np.nan)


def fill_empty(axes: Axes, mesh: Mesh, field: str) -> Legend:
    index = mesh.laid(causes(mesh.rays, field))
    present = [CAUSES[int(each)] for each in np.unique(index[np.isfinite(index)])]
    if present:
        colours = ListedColormap([cause.colour for cause in CAUSES])
        span = -0.5, len(CAUSES) - 0.5
        axes.pcolormesh(*mesh.corners(field), index, cmap=colours, clim=span, rasterized=True)
    return {cause.label: Patch(color=cause.colour) for cause in present}


def mark_doubts(axes: Axes, mesh: Mesh, field: str) -> Legend:
    """Hatch the values that are kept but flagged, and outline those in hail."""
    legend: Legend = {}
    for text, gates in doubts(mesh.rays, field).items():
        mask = _padded(mesh, field, gates)
        if text == HAIL.label:
            for colour, width in ("w", 2.2), (HAIL.colour, 1.2):
                axes.contour(*mask, [0.5], colors=colour, linewidths=width)
            legend[text] = Patch(color=HAIL.colour)
        else:
            area = axes.contourf(*mask, [0.5, 2], colors="none", hatches=[DOUBTS[text][1]])
            area.set(edgecolor="0.35", linewidth=0)
            legend[text] = Patch(**hatching(text))
    return legend


def _padded(mesh: Mesh, field: str, gates: np.ndarray) -> tuple[np.ndarray, ...]:
    """Points and a mask inside a border of zeros, so that even one ray has an outline."""
    x, y = (np.pad(each, 1, "edge") for each in mesh.points(field))
    for padded, corners in zip((x, y), mesh.corners(field), strict=True):
        padded[[0, -1], 1:-1] = (corners[[0, -1], 1:] + corners[[0, -1], :-1]) / 2
    return x, y, np.pad(np.nan_to_num(mesh.laid(gates)), 1)


def contour_levels(rays: Rays, field: str) -> list[float]:
    """The archive's levels, if this is the field that it contoured."""
    contours = rays.provenance.attributes.get("contour_level", {})
    return list(contours["levels"]) if contours.get("contoured_field") == field else []


def draw_contours(axes: Axes, mesh: Mesh, field: str) -> Legend:
    """As in the contour generator, nothing below the detection limit is contoured."""
    detected = _flags(mesh.rays) & Flag.BELOW_DETECTION == 0
    values = mesh.laid(np.where(detected, shown(mesh.rays, field), np.nan))
    levels = [each for each in contour_levels(mesh.rays, field) if (values >= each).any()]
    if not levels or min(values.shape) < 2:
        return {}
    axes.contour(*mesh.points(field), values, levels, colors="k", linewidths=0.45, alpha=0.7)
    every = ", ".join(f"{each:g}" for each in contour_levels(mesh.rays, field))
    return {f"Contours at {every} {labels.units(field)}": Line2D([], [], color="k", lw=0.6)}


def _flags(rays: Rays) -> np.ndarray:
    return rays.fields.get("flags", np.zeros((len(rays), rays.provenance.gates.count), np.int32))
