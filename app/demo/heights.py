"""The picture for radars that look up: time against height, from echoes to water."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dualwave.app.demo import drawing
from dualwave.app.demo.comparison import ESTIMATORS, PATH, WATER, Comparison


def draw(comparison: Comparison) -> Figure:
    """What was measured, each estimator beside the truth, and the middle ray's profile."""
    figure = drawing.blank("Liquid water overhead, from simulated pulses at two wavelengths")
    chain, guided = ESTIMATORS
    panels = figure.subplot_mosaic(
        [["long", "true", "profile"], ["short", chain, "profile"], ["ratio", guided, "path"]],
        width_ratios=(3, 3, 2),
    )
    true, time_s, height_km = comparison.true, comparison.time_s, comparison.range_m / 1000
    ray = len(time_s) // 2
    _sections(panels, comparison)
    for name in "true", *ESTIMATORS:
        panels[name].axvline(time_s[ray], color="k", linestyle="--", linewidth=0.9)

    path, profile = panels["path"], panels["profile"]
    path.plot(time_s, true[PATH], "k", linewidth=1.1)
    profile.plot(true[WATER][ray], height_km, "k", linewidth=1.1, label="True")
    for estimator in ESTIMATORS:
        drawing.curve(path, time_s, comparison, estimator, PATH, slice(None))
        drawing.curve(profile, height_km, comparison, estimator, WATER, ray, upright=True)
    path.set(title="Liquid water path", ylabel="g/m²", ylim=(0, None), xlim=time_s[[0, -1]])
    profile.set(title="The dashed ray, ± 2 errors", xlabel="Liquid water, g/m³")
    profile.set(ylabel="Height, km", ylim=panels["true"].get_ylim())
    profile.legend(frameon=False, fontsize="small", loc="best")
    for name in "ratio", guided, "path":
        panels[name].set_xlabel("Time, s")
    return drawing.finished(figure)


def _sections(panels: dict[str, Axes], comparison: Comparison) -> None:
    true, measured = comparison.true, comparison.retrieved["guided"]
    grid = comparison.time_s, comparison.range_m / 1000
    echo = np.isfinite(true["reflectivity_long"])
    span_km = grid[1][echo.any(axis=0)][[0, -1]] + (-0.1, 0.1)

    def show(name: str, values: np.ndarray, title: str, unit: str, cmap: str, *span: float) -> None:
        axes = panels[name]
        axes.pcolormesh(*grid, np.where(echo, 1, np.nan).T, cmap=drawing.NO_VALUE, rasterized=True)
        mesh = axes.pcolormesh(*grid, values.T, cmap=cmap, clim=span, rasterized=True)
        axes.figure.colorbar(mesh, ax=axes, label=unit, pad=0.02, aspect=12)
        axes.set(title=title, ylabel="Height, km", ylim=span_km)

    strongest = drawing.strongest_dbz(comparison)
    for band in "long", "short":
        title = f"Echo at {getattr(comparison.sim, band).frequency_ghz:g} GHz"
        values = measured[f"reflectivity_{band}"]
        show(band, values, title, "dBZ", drawing.ECHO_COLOURS, strongest - 30, strongest)
    ratio, title = "dual_wavelength_ratio", "Their ratio, raised by gas and water"
    show("ratio", measured[ratio], title, "dB", "magma_r", *np.nanpercentile(true[ratio], (0, 99)))

    scale = "g/m³", drawing.WATER_COLOURS, 0, np.ceil(5 * true[WATER].max()) / 5
    show(
        "true",
        np.where(echo, true[WATER], np.nan),
        "True liquid water (below, grey is no value)",
        *scale,
    )
    for estimator, fields in comparison.retrieved.items():
        show(
            estimator, fields[WATER], drawing.verdict(comparison, estimator, WATER, "g/m³"), *scale
        )
