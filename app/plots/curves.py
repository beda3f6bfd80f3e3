"""Lines with their error bands: one ray's profile, and a strip of one value a ray."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from dualwave.app.plots import geometry, labels, marks
from dualwave.app.styles import Limits, style_for
from dualwave.processor.blocks import Rays

BLUE, ORANGE, GREEN = "#0072b2", "#d55e00", "#009e73"  # Okabe and Ito's, safe for the colour-blind
ERRORS = 2  # standard errors either side of a line
BAND = f"± {ERRORS} standard errors"


def curve(
    axes: Axes,
    along: np.ndarray,
    value: np.ndarray,
    error: np.ndarray | None,
    colour: str,
    label: str | None,
    *,
    upright: bool = False,
) -> None:
    """A line, shaded to two errors either way. A value with no neighbour is a dot."""
    given = np.pad(np.isfinite(value), 1)
    alone = given[1:-1] & ~given[:-2] & ~given[2:]
    dots = {"marker": ".", "markevery": alone.tolist(), "markersize": 3} if alone.any() else {}
    line = (value, along) if upright else (along, value)
    axes.plot(*line, color=colour, linewidth=1.4, label=label, **dots)
    if error is not None:
        fill = axes.fill_betweenx if upright else axes.fill_between
        band = value - ERRORS * error, value + ERRORS * error
        fill(along, *band, color=colour, alpha=0.2, linewidth=0)


def by_kind(fields: Sequence[str]) -> list[list[str]]:
    """Fields in the panels that they can share: reflectivities in one, water paths in one."""
    panels: dict[str, list[str]] = {}
    for field in fields:
        kind = labels.units(field) if labels.units(field) in ("dBZ", "g/m²", "dBm") else field
        panels.setdefault(kind, []).append(field)
    return list(panels.values())


def strip(
    axes: Axes, meshes: Sequence[geometry.Mesh], fields: Mapping[str, Limits | None]
) -> marks.Legend:
    """Fields with one value a ray, against time."""
    pieces, legend = [mesh.rays for mesh in meshes], marks.Legend()
    for index, field in enumerate(fields):
        colour = "k" if field == "radiometer_liquid_water_path" else _colour(index)
        label: str | None = labels.label(field, pieces)
        for mesh in (mesh for mesh in meshes if field in mesh.rays.fields):
            error = mesh.rays.fields.get(f"{field}_error")
            if error is not None:
                error, legend[BAND] = mesh.laid(error), _band()
            curve(axes, mesh.centres, mesh.laid(mesh.rays.fields[field]), error, colour, label)
            label = None
    axes.set_ylim(next(filter(None, fields.values()), None) or _strip_limits(axes, list(fields)))
    axes.set_ylabel(labels.units(field))
    _name(axes, list(fields), pieces, "Liquid water path along the beam")
    return legend


def _strip_limits(axes: Axes, fields: Sequence[str]) -> Limits:
    """A water path is seen from zero, and a few wide errors must not flatten it."""
    values = np.concatenate([line.get_ydata() for line in axes.lines])
    if labels.units(fields[0]) != "g/m²" or not (values > 0).any():
        return axes.get_ylim()
    return min(0, np.nanmin(values)), min(axes.get_ylim()[1], 1.5 * np.nanmax(values))


def profile(figure: Figure, ray: Rays, fields: Mapping[str, Limits | None]) -> marks.Legend:
    """One ray: side by side against height if it is steep, or else stacked against range."""
    upright, groups = geometry.is_steep(ray), by_kind(list(fields))
    count = len(groups)
    size = (max(7, 2.7 * count), 6.5) if upright else (9, 1.6 + 1.7 * count)
    figure.set_size_inches(size)
    shape = (1, count) if upright else (count, 1)
    panels = figure.subplots(*shape, sharex=not upright, sharey=upright, squeeze=False).ravel()

    def along(range_m: np.ndarray) -> np.ndarray:
        return geometry.altitude_km(ray, range_m, ray.elevation_deg) if upright else range_m / 1000

    legend, half_m = marks.Legend(), ray.provenance.gates.spacing_m / 2
    for axes, group in zip(panels, groups, strict=True):
        values_axis = "x" if upright else "y"
        for index, field in enumerate(group):
            at_m = geometry.range_m(ray, field)
            error = ray.fields[f"{field}_error"][0] if f"{field}_error" in ray.fields else None
            label = labels.label(field, [ray]).replace("Reflectivity, ", "")
            value = marks.shown(ray, field)[0]
            curve(axes, along(at_m), value, error, _colour(index), label, upright=upright)
            if error is not None:
                legend[BAND] = _band()
            if style_for(field, cloud=False).log and (ray.fields[field] > 0).any():
                axes.set(**{f"{values_axis}scale": "log"})
            if fields[field]:
                axes.set(**{f"{values_axis}lim": fields[field]})
        if len(group) == 1:
            legend |= _shade(axes, ray, field, along(at_m - half_m), along(at_m + half_m), upright)
        axes.set(**{f"{values_axis}label": labels.units(field)})
        _name(axes, group, [ray], "Reflectivity")

    at_m, seen = ray.provenance.gates.range_m, marks.weather(ray)[0]
    ends_km = along((at_m[seen] if seen.any() else at_m)[[0, -1]] + (-2 * half_m, 2 * half_m))
    span_km = np.sort(ends_km) + np.array([-0.02, 0.02]) * np.ptp(ends_km)
    if upright:
        panels[0].set(ylim=span_km, ylabel=labels.height_label([ray]))
    else:
        panels[-1].set(xlim=span_km, xlabel="Range, km")
    return legend


def _shade(
    axes: Axes, ray: Rays, field: str, near: np.ndarray, far: np.ndarray, upright: bool
) -> marks.Legend:
    """Colour each stretch that has an echo and no value, and mark the flagged values."""
    index = marks.causes(ray, field)[0]
    stretches = {cause.label: index == number for number, cause in enumerate(marks.CAUSES)}
    looks: dict[str, dict[str, Any]] = {
        cause.label: {"color": cause.colour, "alpha": 0.4, "lw": 0} for cause in marks.CAUSES
    }
    looks |= {text: marks.hatching(text) | {"alpha": 0.5} for text in marks.DOUBTS}
    for text, gates in marks.doubts(ray, field).items():
        stretches[text] = stretches.get(text, False) | gates[0]
    span = axes.axhspan if upright else axes.axvspan
    for text, gates in stretches.items():
        for first, beyond in np.flatnonzero(np.diff(np.pad(gates, 1))).reshape(-1, 2):
            span(near[first], far[beyond - 1], zorder=0, **looks[text])
    return {text: Patch(**looks[text]) for text, gates in stretches.items() if gates.any()}


def _name(axes: Axes, fields: Sequence[str], pieces: Sequence[Rays], together: str) -> None:
    shared = len(fields) > 1
    if shared:
        axes.legend(fontsize="small", framealpha=0.8, edgecolor="none")
    if shared and labels.units(fields[0]) == "dBm":
        together = "Noise"
    axes.set_title(together if shared else labels.label(fields[0], pieces))
    axes.grid(color="0.9", linewidth=0.6)
    axes.set_axisbelow(True)


def _colour(index: int) -> str:
    return (BLUE, ORANGE, GREEN)[index % 3]


def _band() -> Patch:
    return Patch(color=BLUE, alpha=0.2, linewidth=0)
