"""Line plots with uncertainty bands: one ray's profile, and time series of one value a ray."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from dualwave.app.plots import geometry, labels, marks
from dualwave.app.plots.styles import Limits, style_for
from dualwave.processor.blocks import Rays

# From Okabe and Ito's palette, which readers with colour-vision deficiency can tell apart.
BLUE = "#0072b2"
ORANGE = "#d55e00"
GREEN = "#009e73"

_BAND_SIGMAS = 2
_BAND_LABEL = f"± {_BAND_SIGMAS} standard errors"
_SHARED_UNITS = ("dBZ", "g/m²", "dBm")  # fields in these units share a panel


def draw_curve(
    axes: Axes,
    position: np.ndarray,
    value: np.ndarray,
    error: np.ndarray | None,
    colour: str,
    label: str | None,
    *,
    upright: bool = False,
) -> None:
    """Draws a line, shaded to two standard errors either side. An isolated value is a dot.

    `position` runs along the x axis or, if `upright`, along the y axis.
    """
    valid = np.pad(np.isfinite(value), 1)
    isolated = valid[1:-1] & ~valid[:-2] & ~valid[2:]
    style: dict[str, Any] = {"color": colour, "linewidth": 1.4, "label": label}
    if isolated.any():
        style |= {"marker": ".", "markevery": isolated.tolist(), "markersize": 3}
    if upright:
        axes.plot(value, position, **style)
    else:
        axes.plot(position, value, **style)
    if error is not None:
        fill = axes.fill_betweenx if upright else axes.fill_between
        margin = _BAND_SIGMAS * error
        fill(position, value - margin, value + margin, color=colour, alpha=0.2, linewidth=0)


def group_by_panel(fields: Sequence[str]) -> list[list[str]]:
    """Groups the fields that share a panel: reflectivities, LWPs, and noise levels."""
    panels: dict[str, list[str]] = {}
    for field in fields:
        units = labels.units(field)
        key = units if units in _SHARED_UNITS else field
        panels.setdefault(key, []).append(field)
    return list(panels.values())


def draw_series(
    axes: Axes, meshes: Sequence[geometry.Mesh], fields: Mapping[str, Limits | None]
) -> marks.Legend:
    """Draws fields that have one value a ray against time, in one panel.

    Args:
        axes: The panel.
        meshes: The runs of rays. A line breaks at each gap.
        fields: Fields in the same units. The first that has limits sets the y axis.

    Returns:
        The entries for the figure's legend.
    """
    runs = [mesh.rays for mesh in meshes]
    legend = marks.Legend()
    for index, field in enumerate(fields):
        colour = "k" if field == "radiometer_liquid_water_path" else _colour(index)
        label: str | None = labels.label(field, runs)
        for mesh in meshes:
            if field not in mesh.rays.fields:
                continue
            error = mesh.rays.fields.get(f"{field}_error")
            if error is not None:
                error = mesh.by_row(error)
                legend[_BAND_LABEL] = _band_patch()
            value = mesh.by_row(mesh.rays.fields[field])
            draw_curve(axes, mesh.centres, value, error, colour, label)
            label = None  # one legend entry for all the runs
    names = list(fields)
    requested_limits = next(filter(None, fields.values()), None)
    axes.set_ylim(requested_limits or _series_limits(axes, names[0]))
    axes.set_ylabel(labels.units(names[0]))
    _label_panel(axes, names, runs, "Liquid water path along the beam")
    return legend


def _series_limits(axes: Axes, field: str) -> Limits:
    """An LWP axis includes zero, and a few large uncertainties do not stretch it."""
    values = np.concatenate([line.get_ydata() for line in axes.lines])
    if labels.units(field) != "g/m²" or not (values > 0).any():
        return axes.get_ylim()
    _, top = axes.get_ylim()
    return min(0, np.nanmin(values)), min(top, 1.5 * np.nanmax(values))


def draw_profile(figure: Figure, ray: Rays, fields: Mapping[str, Limits | None]) -> marks.Legend:
    """Draws one ray: side by side against height if it is steep, else stacked against range.

    Args:
        figure: An empty figure, which is resized to fit.
        ray: A block of one ray.
        fields: The fields, each with the limits of its value axis or None for the default.

    Returns:
        The entries for the figure's legend.
    """
    upright = geometry.is_steep(ray)
    groups = group_by_panel(list(fields))
    if upright:
        figure.set_size_inches(max(7, 2.7 * len(groups)), 6.5)
        panels = figure.subplots(1, len(groups), sharey=True, squeeze=False).ravel()
    else:
        figure.set_size_inches(9, 1.6 + 1.7 * len(groups))
        panels = figure.subplots(len(groups), 1, sharex=True, squeeze=False).ravel()
    legend = marks.Legend()
    for axes, group in zip(panels, groups, strict=True):
        legend |= _draw_profile_panel(axes, ray, {field: fields[field] for field in group})
    if upright:
        panels[0].set(ylim=_weather_span_km(ray), ylabel=labels.height_label([ray]))
    else:
        panels[-1].set(xlim=_weather_span_km(ray), xlabel="Range, km")
    return legend


def _draw_profile_panel(axes: Axes, ray: Rays, fields: Mapping[str, Limits | None]) -> marks.Legend:
    upright = geometry.is_steep(ray)
    value_axis = "x" if upright else "y"
    legend = marks.Legend()
    for index, (field, limits) in enumerate(fields.items()):
        position_km = _position_km(ray, geometry.range_m(ray, field))
        value = marks.visible_values(ray, field)[0]
        error = ray.fields.get(f"{field}_error")
        if error is not None:
            error = error[0]
            legend[_BAND_LABEL] = _band_patch()
        label = labels.label(field, [ray]).replace("Reflectivity, ", "")
        draw_curve(axes, position_km, value, error, _colour(index), label, upright=upright)
        if style_for(field, cloud=False).log and (ray.fields[field] > 0).any():
            axes.set(**{f"{value_axis}scale": "log"})
        if limits:
            axes.set(**{f"{value_axis}lim": limits})
    names = list(fields)
    if len(names) == 1:
        legend |= _shade_flags(axes, ray, names[0])
    axes.set(**{f"{value_axis}label": labels.units(names[0])})
    _label_panel(axes, names, [ray], "Reflectivity")
    return legend


def _position_km(ray: Rays, range_m: np.ndarray) -> np.ndarray:
    """A profile's independent coordinate: height for a steep ray, and otherwise range."""
    if geometry.is_steep(ray):
        return geometry.altitude_km(ray, range_m, ray.elevation_deg)
    return range_m / 1000


def _weather_span_km(ray: Rays) -> np.ndarray:
    """Axis limits around the weather echo, or around the whole ray if there is none."""
    gates = ray.provenance.gates
    range_m = gates.range_m
    weather = marks.weather_mask(ray)[0]
    if weather.any():
        range_m = range_m[weather]
    ends_m = np.array([range_m[0] - gates.spacing_m, range_m[-1] + gates.spacing_m])
    ends_km = np.sort(_position_km(ray, ends_m))
    return ends_km + np.array([-0.02, 0.02]) * np.ptp(ends_km)


def _shade_flags(axes: Axes, ray: Rays, field: str) -> marks.Legend:
    """Colours each stretch that has an echo and no value, and hatches the flagged values."""
    cause_index = marks.cause_index(ray, field)[0]
    masks = {}
    styles: dict[str, dict[str, Any]] = {}
    for index, cause in enumerate(marks.CAUSES):
        masks[cause.label] = cause_index == index
        styles[cause.label] = {"color": cause.colour, "alpha": 0.4, "lw": 0}
    for label in marks.CAUTIONS:
        styles[label] = marks.hatch_style(label) | {"alpha": 0.5}
    for label, mask in marks.caution_masks(ray, field).items():
        masks[label] = masks.get(label, False) | mask[0]

    range_m = geometry.range_m(ray, field)
    half_gate_m = ray.provenance.gates.spacing_m / 2
    near_km = _position_km(ray, range_m - half_gate_m)
    far_km = _position_km(ray, range_m + half_gate_m)
    shade = axes.axhspan if geometry.is_steep(ray) else axes.axvspan
    for label, mask in masks.items():
        for start, stop in np.flatnonzero(np.diff(np.pad(mask, 1))).reshape(-1, 2):
            shade(near_km[start], far_km[stop - 1], zorder=0, **styles[label])
    return {label: Patch(**styles[label]) for label, mask in masks.items() if mask.any()}


def _label_panel(
    axes: Axes, fields: Sequence[str], runs: Sequence[Rays], shared_title: str
) -> None:
    """Adds a title and a grid. A panel of several fields gets `shared_title` and a legend."""
    if len(fields) == 1:
        axes.set_title(labels.label(fields[0], runs))
    else:
        axes.set_title("Noise" if labels.units(fields[0]) == "dBm" else shared_title)
        axes.legend(fontsize="small", framealpha=0.8, edgecolor="none")
    axes.grid(color="0.9", linewidth=0.6)
    axes.set_axisbelow(True)


def _colour(index: int) -> str:
    return (BLUE, ORANGE, GREEN)[index % 3]


def _band_patch() -> Patch:
    return Patch(color=BLUE, alpha=0.2, linewidth=0)
