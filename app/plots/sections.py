"""Fields in colour, a panel each: PPI, RHI and time against height."""

import math
from collections.abc import Mapping, Sequence

import cmweather  # noqa: F401 (registers its colour maps)
import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator

from dualwave.app.plots import curves, labels, marks
from dualwave.app.plots.geometry import Mesh, Plane
from dualwave.app.styles import Limits, Style, is_cloud, style_for
from dualwave.processor.blocks import Rays

_FITTED = (
    "dual_wavelength_ratio",
    "specific_attenuation",
    "path_integrated_attenuation",
    "liquid_water_content",
)
_MARGIN = 0.04  # around the echo, as a share of its extent


def draw(
    figure: Figure,
    pieces: Sequence[Rays],
    plane: Plane,
    fields: Mapping[str, Limits | None],
    xlim: Limits | None,
    ylim: Limits | None,
) -> marks.Legend:
    meshes = [Mesh.of(rays, plane) for rays in pieces]
    gated = [name for name in fields if any(np.ndim(r.fields.get(name, 0)) == 2 for r in pieces)]
    strips = curves.by_kind([name for name in fields if name not in gated])
    echo_x, echo_y = _extent(meshes)
    xlim, ylim = xlim or echo_x, ylim or echo_y
    if plane in ("ppi", "rhi"):
        panels = _sweep_panels(figure, pieces, plane, len(gated), xlim, ylim)
    else:
        panels = _time_panels(figure, meshes, len(gated), len(strips))
    legend = marks.Legend()
    for axes, field in zip(panels, gated, strict=False):
        legend |= _colour(axes, meshes, field, fields[field])
        axes.set(xlim=xlim, ylim=ylim)
        if plane == "ppi":
            _rings(axes, xlim, ylim)
    for axes, group in zip(panels[len(gated) :], strips, strict=True):
        legend |= curves.strip(axes, meshes, {name: fields[name] for name in group})
        axes.set_xlim(xlim)
    return legend


def _extent(meshes: Sequence[Mesh]) -> tuple[Limits, Limits]:
    """Around the echo, or around every gate if there is none. Time is never cropped."""
    masks = [mesh.laid(marks.weather(mesh.rays)) > 0 for mesh in meshes]
    if not any(mask.any() for mask in masks):
        masks = [~mask for mask in masks]
    ends = []
    for mesh, mask in zip(meshes, masks, strict=True):
        if mask.any():
            touched = np.pad(mask, ((0, 1), (0, 1))) | np.pad(mask, ((1, 0), (1, 0)))
            touched |= np.pad(mask, ((0, 1), (1, 0))) | np.pad(mask, ((1, 0), (0, 1)))
            ends.append([(each[touched].min(), each[touched].max()) for each in mesh.corners()])
    low, high = np.min(ends, axis=0)[:, 0], np.max(ends, axis=0)[:, 1]
    size, plane = high - low, meshes[0].plane
    # A map has one scale, so a narrow echo is given room beside it.
    margin = _MARGIN * size + (np.maximum(0.6 * size.max() - size, 0) / 2 if plane == "ppi" else 0)
    x, y = zip((low - margin).tolist(), (high + margin).tolist(), strict=True)
    if plane.startswith("time"):
        x = min(mesh.edges[0] for mesh in meshes), max(mesh.edges[-1] for mesh in meshes)
    return x, y


def _sweep_panels(
    figure: Figure, pieces: Sequence[Rays], plane: Plane, count: int, xlim: Limits, ylim: Limits
) -> list[Axes]:
    columns = count if count <= (3 if plane == "ppi" else 1) else 2
    columns = 3 if plane == "ppi" and count > 4 else columns
    rows = math.ceil(count / columns)
    shape = np.clip(abs(np.diff(ylim) / np.diff(xlim))[0], 0.4, 1.4) if plane == "ppi" else 0.55
    width_in = 6.0 if count == 1 else 3.9 if plane == "ppi" else 4.6
    figure.set_size_inches(columns * (width_in + 1.1) + 0.6, rows * (width_in * shape + 0.5) + 1.6)
    names = ("East, km", "North, km")
    if plane == "rhi":
        names = ("Distance along the ground, km", labels.height_label(pieces))
    panels = []
    for index in range(count):
        axes = figure.add_subplot(rows, columns, index + 1)
        axes.set_xlabel(names[0] if index + columns >= count else "")
        axes.set_ylabel("" if index % columns else names[1])
        if plane == "ppi":
            axes.set_aspect("equal")
        else:
            axes.grid(color="0.5", alpha=0.25, linewidth=0.5)
        panels.append(axes)
    return panels


def _time_panels(figure: Figure, meshes: Sequence[Mesh], gated: int, strips: int) -> list[Axes]:
    heights_in = [1.75 if gated > 2 else 2.6] * gated + [1.3 if gated else 3] * strips
    figure.set_size_inches(10.5, sum(heights_in) + 0.3 * len(heights_in) + 1.5)
    grid = figure.subplots(len(heights_in), sharex=True, height_ratios=heights_in, squeeze=False)
    panels = list(grid.ravel())
    upright = meshes[0].plane == "time-height"
    name = labels.height_label([mesh.rays for mesh in meshes]) if upright else "Range, km"
    for axes in panels[:gated]:
        axes.set_ylabel(name)
    locator = dates.AutoDateLocator(tz="UTC", minticks=4, maxticks=9)
    formatter = dates.ConciseDateFormatter(locator, tz="UTC", show_offset=False)
    formatter.formats[5] = formatter.zero_formats[5] = "%H:%M:%S.%f"
    panels[-1].xaxis.set(major_locator=locator, major_formatter=formatter, label_text="Time, UTC")
    return panels


def _colour(axes: Axes, meshes: Sequence[Mesh], field: str, limits: Limits | None) -> marks.Legend:
    """One field, with its marks and its colour bar."""
    meshes = [mesh for mesh in meshes if field in mesh.rays.fields]
    pieces = [mesh.rays for mesh in meshes]
    newest = pieces[-1].provenance
    style = style_for(field, is_cloud(newest.notes, newest.frequencies_ghz))
    low, high = limits or _fitted(style, pieces, field)
    norm = (LogNorm if style.log else Normalize)(low, high)
    legend = marks.Legend()
    for mesh in meshes:
        legend |= marks.fill_empty(axes, mesh, field)
        if field != "flags":
            values = mesh.laid(marks.shown(mesh.rays, field))
            cells = axes.pcolormesh(
                *mesh.corners(field), values, cmap=style.colour_map, norm=norm, rasterized=True
            )
            cells.set_gid(field)
        legend |= marks.draw_contours(axes, mesh, field) | marks.mark_doubts(axes, mesh, field)
    axes.set_title(labels.label(field, pieces))
    if field != "flags":
        bar = axes.figure.colorbar(
            cells, axes.inset_axes((1.015, 0, _bar_width(meshes[0].plane), 1)), extend="both"
        )
        bar.set_label(labels.units(field))
        bar.outline.set_linewidth(0.5)
        for level in marks.contour_levels(pieces[-1], field):
            if low <= level <= high:
                bar.ax.axhline(level, color="k", linewidth=0.6)
    if not any(np.isfinite(rays.fields[field]).any() for rays in pieces):
        said = "No value" if any(marks.echo(rays).any() for rays in pieces) else "No echo"
        axes.text(0.5, 0.5, said, transform=axes.transAxes, ha="center", color="0.35")
    return legend


def _fitted(style: Style, pieces: Sequence[Rays], field: str) -> Limits:
    """The style's limits, with the top of an amount of water or loss moved to suit the weather."""
    values = np.concatenate([marks.shown(rays, field).ravel() for rays in pieces])
    values = values[np.isfinite(values)]
    if not style.limits:
        return (values.min(), values.max()) if len(values) else (0, 1)
    if field not in _FITTED or not len(values):
        return style.limits
    low, high = style.limits
    top = np.clip(np.percentile(values, 99.5), high / 5, high * 5)
    return low, float(MaxNLocator(8, steps=[1, 2, 5, 10]).tick_values(0, top)[-1])


def _bar_width(plane: Plane) -> float:
    return 0.015 if plane.startswith("time") else 0.035


def _rings(axes: Axes, xlim: Limits, ylim: Limits) -> None:
    """Rings of distance from the radar, labelled towards the farthest corner."""
    corner = np.array([max(xlim, key=abs), max(ylim, key=abs)])
    nearest = np.array([min(max(0, low), high) for low, high in (xlim, ylim)])
    farthest_km = float(np.hypot(*corner))
    for radius_km in MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(
        np.hypot(*nearest), farthest_km
    ):
        if radius_km > 0:
            axes.add_artist(Circle((0, 0), radius_km, fill=False, ec="0.3", lw=0.5, alpha=0.45))
            x, y = corner * radius_km / farthest_km
            if all(0.05 < each < 0.95 for each in axes.transLimits.transform((x, y))):
                axes.text(x, y, f"{radius_km:g}", size="x-small", color="0.25", clip_on=True)
    axes.plot(0, 0, "k+", markersize=6, scalex=False, scaley=False)
