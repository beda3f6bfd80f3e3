"""The demo's picture for radars that look up: time against height, from echoes to water."""

import cmweather  # noqa: F401 (registers its colour maps)
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dualwave.app.demo_picture import BLUE, NO_VALUE
from dualwave.app.demo_run import Comparison

_WATER, _PATH = "liquid_water_content", "liquid_water_path"


def draw(comparison: Comparison) -> Figure:
    """What was measured, what was retrieved beside the truth, and the middle ray's profile."""
    figure = Figure(figsize=(13, 6.8), dpi=110, layout="constrained")
    figure.suptitle(
        "Cloud water from simulated pulses at two wavelengths, beside the truth", fontweight="bold"
    )
    panels = figure.subplot_mosaic(
        [
            ["long", "true", "profile"],
            ["short", "retrieved", "profile"],
            ["ratio", "path", "profile"],
        ],
        width_ratios=(2, 2, 1),
    )
    sim, retrieved, true = comparison.sim, comparison.retrieved, comparison.true
    time_s, height_km = comparison.time_s, comparison.rays[0].range_m / 1000
    cloud, ray = true[_WATER] > 0, len(time_s) // 2
    span_km = height_km[cloud.any(axis=0)][[0, -1]] + (-0.1, 0.1)

    def show(name: str, values: np.ndarray, title: str, unit: str, cmap: str, *span: float) -> None:
        axes, grid = panels[name], (time_s, height_km)
        axes.pcolormesh(*grid, np.where(cloud, 1, np.nan).T, cmap=NO_VALUE, rasterized=True)
        mesh = axes.pcolormesh(*grid, values.T, cmap=cmap, clim=span, rasterized=True)
        figure.colorbar(mesh, ax=axes, label=unit, pad=0.02, aspect=12)
        axes.set(title=title, ylabel="Height, km", ylim=span_km)

    strongest = 5 * np.ceil(np.nanmax(true["reflectivity_long"]) / 5)
    for band in ("long", "short"):
        title = f"Echo at {getattr(sim, band).frequency_ghz:g} GHz"
        values = retrieved[f"reflectivity_{band}"]
        show(band, values, title, "dBZ", "HomeyerRainbow", strongest - 30, strongest)
    ratio = "dual_wavelength_ratio"
    title = "Their ratio, raised by gas and water"
    show("ratio", retrieved[ratio], title, "dB", "magma_r", *np.nanpercentile(true[ratio], (0, 99)))
    scale = "g/m³", "YlGnBu", 0, np.ceil(5 * true[_WATER].max()) / 5
    show("true", np.where(cloud, true[_WATER], np.nan), "True liquid water", *scale)
    show("retrieved", retrieved[_WATER], "Retrieved liquid water (grey: no value)", *scale)
    for name in ("true", "retrieved"):
        panels[name].axvline(time_s[ray], color="k", linestyle="--", linewidth=0.9)

    path, profile = panels["path"], panels["profile"]
    _beside_truth(path, time_s, comparison, _PATH, slice(None))
    given = np.where(np.isnan(retrieved[_WATER]), 0, true[_WATER])
    given_g_m2 = np.trapezoid(given, 1000 * height_km)
    path.plot(time_s, given_g_m2, "k:", linewidth=1.2, label="true, without the grey")
    path.set(
        title="Liquid water path", ylabel="g/m²", ylim=(0, None), xlim=panels["true"].get_xlim()
    )
    path.legend(frameon=False, fontsize="small", ncols=2, loc="lower center")
    _beside_truth(profile, height_km, comparison, _WATER, ray)
    profile.set(title="On the dashed ray", xlabel="Liquid water, g/m³", ylabel="Height, km")
    profile.set(ylim=span_km)
    for name in ("ratio", "path"):
        panels[name].set_xlabel("Time, s")
    for axes in panels.values():
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def _beside_truth(
    axes: Axes, along: np.ndarray, comparison: Comparison, name: str, rays: int | slice
) -> None:
    """One field across all rays, or upright along one of them."""
    value, error = (comparison.retrieved[each][rays] for each in (name, f"{name}_error"))
    order, fill = (-1, axes.fill_betweenx) if isinstance(rays, int) else (1, axes.fill_between)
    axes.plot(*(along, comparison.true[name][rays])[::order], "k", linewidth=1.2, label="true")
    axes.plot(*(along, value)[::order], color=BLUE, linewidth=1.4, label="retrieved")
    low, high = value - 2 * error, value + 2 * error
    fill(along, low, high, color=BLUE, alpha=0.2, linewidth=0, label="± 2 errors")
