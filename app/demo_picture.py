"""The demo's picture: what the two bands saw, and what was retrieved beside the truth."""

import cmweather  # noqa: F401 (registers its colour maps)
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from dualwave.app.demo_run import Comparison

_ATTENUATION, _WATER = "specific_attenuation", "liquid_water_content"
_LABELS = {_ATTENUATION: "Attenuation, dB/km", _WATER: "Liquid water, g/m³"}
BLUE, _ORANGE = "#0072b2", "#d55e00"  # safe for the colour-blind
NO_VALUE = ListedColormap(["#d0d0d0"])


def draw(comparison: Comparison) -> Figure:
    """Four maps, over three profiles along the ray with the most attenuation."""
    figure = Figure(figsize=(13, 6.4), dpi=110, layout="constrained")
    top, bottom = figure.subfigures(2, 1, squeeze=False, height_ratios=(1.4, 1)).flat
    top.suptitle(
        "Simulated pulses at two wavelengths, retrieved beside the truth", fontweight="bold"
    )
    ray = int(comparison.true[_ATTENUATION].sum(axis=1).argmax())
    _maps(top.subplots(1, 4, sharex=True, sharey=True), comparison, ray)

    names = [name for name in _LABELS if np.isfinite(comparison.retrieved.get(name, np.nan)).any()]
    echoes, *profiles = bottom.subplots(1, 1 + len(names), sharex=True)
    _echoes(echoes, comparison, ray)
    for axes, name in zip(profiles, names, strict=True):
        _profile(axes, comparison, ray, name)
    for axes in (echoes, *profiles):
        axes.set_xlabel("Range along the dashed ray, km")
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(frameon=False, fontsize="small")
    return figure


def _maps(panels: np.ndarray, comparison: Comparison, ray: int) -> None:
    sim, retrieved, true = comparison.sim, comparison.retrieved, comparison.true
    time_s, range_m = comparison.time_s, comparison.rays[0].range_m
    if sim.antenna.mode == "ppi":
        points = sim.antenna.points(time_s, range_m)
        x, y, labels = points.east_m / 1000, points.north_m / 1000, ("East, km", "North, km")
    else:
        x, y = np.meshgrid(time_s, range_m / 1000, indexing="ij")
        labels = ("Time, s", "Range, km")
    echo = np.isfinite(true["reflectivity_long"])

    def show(axes: Axes, values: np.ndarray, title: str, cmap: str, *span: float) -> ScalarMappable:
        axes.set(title=title, xlabel=labels[0], xlim=(0, 1.03 * x[echo].max()))
        axes.set(ylim=(0, 1.03 * y[echo].max()))
        axes.spines[["top", "right"]].set_visible(False)
        if sim.antenna.mode == "ppi":
            axes.set_aspect("equal")
        axes.pcolormesh(x, y, np.where(echo, 1, np.nan), cmap=NO_VALUE, rasterized=True)
        axes.plot(x[ray], y[ray], "k--", linewidth=0.9)
        return axes.pcolormesh(x, y, values, cmap=cmap, vmin=span[0], vmax=span[1], rasterized=True)

    strongest = 5 * np.ceil(np.nanmax(true["reflectivity_long"]) / 5)
    for axes, band in zip(panels[:2], ("long", "short"), strict=True):
        title = f"Echo at {getattr(sim, band).frequency_ghz:g} GHz"
        values = retrieved[f"reflectivity_{band}"]
        mesh = show(axes, values, title, "HomeyerRainbow", strongest - 65, strongest)
    panels[0].figure.colorbar(mesh, ax=panels[:2], label="Reflectivity, dBZ", shrink=0.85, pad=0.02)

    most = np.floor(true[_ATTENUATION].max()) + 1
    contours = comparison.rays[0].attributes["contour_level"]["levels"]
    truth = np.where(echo, true[_ATTENUATION], np.nan)
    show(panels[2], retrieved[_ATTENUATION], "Retrieved attenuation", "YlGnBu", 0, most)
    mesh = show(panels[3], truth, "True attenuation", "YlGnBu", 0, most)
    bar = panels[0].figure.colorbar(
        mesh, ax=panels[2:], label="dB/km, one-way", shrink=0.85, pad=0.02
    )
    if sim.antenna.mode == "ppi":
        levels = [level for level in contours if level >= 1]
        detected = retrieved[_ATTENUATION] * (retrieved["contour_level"] > 0)
        for axes, values in zip(panels[2:], (detected, truth), strict=True):
            lines = axes.contour(x, y, values, levels, colors="k", linewidths=0.5)
        bar.add_lines(lines)
    panels[0].set_ylabel(labels[1])
    panels[2].text(
        0.02, 0.98, "grey: no value", transform=panels[2].transAxes, va="top", color="0.4"
    )


def _echoes(axes: Axes, comparison: Comparison, ray: int) -> None:
    range_km = comparison.rays[ray].range_m / 1000
    for band, colour in (("long", BLUE), ("short", _ORANGE)):
        label = f"{getattr(comparison.sim, band).frequency_ghz:g} GHz"
        values = comparison.retrieved[f"reflectivity_{band}"][ray]
        axes.plot(range_km, values, color=colour, linewidth=1.2, label=label)
    axes.set_ylabel("Reflectivity, dBZ")
    echo_km = range_km[np.isfinite(comparison.true["reflectivity_long"][ray])]
    axes.set_xlim(echo_km.min(), echo_km.max())


def _profile(axes: Axes, comparison: Comparison, ray: int, name: str) -> None:
    range_km = comparison.rays[ray].range_m / 1000
    value, error = (comparison.retrieved[each][ray] for each in (name, f"{name}_error"))
    axes.plot(range_km, comparison.true[name][ray], "k", linewidth=1.2, label="true")
    axes.plot(range_km, value, color=BLUE, linewidth=1.4, label="retrieved")
    band = value - 2 * error, value + 2 * error
    axes.fill_between(range_km, *band, color=BLUE, alpha=0.2, linewidth=0, label="± 2 errors")
    axes.set_ylabel(_LABELS[name])
