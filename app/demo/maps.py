"""The picture for rain: what the two bands saw, and each estimator beside the truth."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, PowerNorm
from matplotlib.figure import Figure

from dualwave.app.demo import drawing
from dualwave.app.demo.comparison import ATTENUATION, ESTIMATORS, Comparison
from dualwave.processor import Flag


def draw(comparison: Comparison) -> Figure:
    """Maps, over profiles along one ray."""
    figure = drawing.blank("Attenuation by rain, from simulated pulses at two wavelengths")
    panels = figure.subplot_mosaic(
        [
            ["long", "true", *ESTIMATORS],
            ["short", "echoes", *(f"{estimator} profile" for estimator in ESTIMATORS)],
        ]
    )
    true = comparison.true[ATTENUATION]
    ray = _telling_ray(comparison)
    _maps(panels, comparison, ray)

    range_km = comparison.range_m / 1000
    _echoes(panels["echoes"], comparison, ray)
    first, *others = profiles = [panels[f"{estimator} profile"] for estimator in ESTIMATORS]
    for estimator, axes in zip(ESTIMATORS, profiles, strict=True):
        axes.plot(range_km, true[ray], "k", linewidth=1.1, label="True")
        drawing.curve(axes, range_km, comparison, estimator, ATTENUATION, ray)
        axes.set_title("Attenuation ± 2 errors, dB/km")
    for axes in others:
        axes.sharey(first)
    found = [fields[ATTENUATION][ray] for fields in comparison.retrieved.values()]
    first.set_ylim(np.nanmin(found) - 0.7, 1.2 * np.nanmax(found) + 1)
    span_km = range_km[comparison.shared(ATTENUATION)[ray]][[0, -1]] + (-1.5, 1.5)
    for axes in panels["echoes"], *profiles:
        axes.set(xlabel="Range along the dashed ray, km", xlim=span_km)
        axes.legend(frameon=False, fontsize="small", loc="upper right")
    return drawing.finished(figure)


def _telling_ray(comparison: Comparison) -> int:
    """The one with most hail, or failing that the one on which most rain is measured."""
    hail = comparison.retrieved["guided"]["flags"] & Flag.HAIL != 0
    rain = np.sqrt(comparison.true[ATTENUATION] * comparison.shared(ATTENUATION))
    return int((hail if hail.any() else rain).sum(axis=1).argmax())


def _maps(panels: dict[str, Axes], comparison: Comparison, ray: int) -> None:
    sim, time_s, range_m = comparison.sim, comparison.time_s, comparison.range_m
    if sim.antenna.mode == "ppi":
        points = sim.antenna.points(time_s, range_m)
        x, y, labels = points.east_m / 1000, points.north_m / 1000, ("East, km", "North, km")
    else:
        x, y = np.meshgrid(time_s, range_m / 1000, indexing="ij")
        labels = ("Time, s", "Range, km")
    echo = np.isfinite(comparison.true["reflectivity_long"])

    def show(
        name: str, values: np.ndarray, title: str, cmap: str, norm: Normalize
    ) -> ScalarMappable:
        axes = panels[name]
        axes.set(title=title, xlim=(0, 1.03 * x[echo].max()), ylim=(0, 1.03 * y[echo].max()))
        axes.set(xlabel=labels[0], ylabel=labels[1] if name in ("long", "short") else None)
        if sim.antenna.mode == "ppi":
            axes.set_aspect("equal")
        axes.pcolormesh(x, y, np.where(echo, 1, np.nan), cmap=drawing.NO_VALUE, rasterized=True)
        axes.plot(x[ray], y[ray], "k--", linewidth=0.9)
        return axes.pcolormesh(x, y, values, cmap=cmap, norm=norm, rasterized=True)

    figure, strongest = panels["long"].figure, drawing.strongest_dbz(comparison)
    for band in "long", "short":
        title = f"Echo at {getattr(sim, band).frequency_ghz:g} GHz, dBZ"
        values = comparison.retrieved["guided"][f"reflectivity_{band}"]
        mesh = show(band, values, title, drawing.ECHO_COLOURS, Normalize(strongest - 65, strongest))
        figure.colorbar(mesh, cax=panels[band].inset_axes((1.02, 0, 0.04, 1)))

    true = comparison.true[ATTENUATION]
    # A square root shows the light rain, which is most of the area, beside the cores.
    scale = drawing.WATER_COLOURS, PowerNorm(0.5, 0, np.floor(true.max()) + 1, clip=True)
    show("true", np.where(echo, true, np.nan), "True attenuation", *scale)
    for estimator, fields in comparison.retrieved.items():
        title = drawing.verdict(comparison, estimator, ATTENUATION, "dB/km")
        mesh = show(estimator, fields[ATTENUATION], title, *scale)
    bar = panels[estimator].inset_axes((1.02, 0, 0.04, 1))
    ticks = 0, 0.1, 0.5, 1, 2, 3, 4, 5
    figure.colorbar(mesh, cax=bar, label="dB/km, one-way", ticks=ticks, format="%g")
    panels["short"].text(
        0.02, 1, "grey: no value", transform=panels["short"].transAxes, va="top", color="0.4"
    )


def _echoes(axes: Axes, comparison: Comparison, ray: int) -> None:
    sim, fields = comparison.sim, comparison.retrieved["guided"]
    long, short = (f"{radar.frequency_ghz:g} GHz" for radar in (sim.long, sim.short))
    for name, colour, label in (
        ("reflectivity_long", "k", long),
        ("reflectivity_short", "#a0a0a0", short),
        ("corrected_reflectivity_short", drawing.COLOURS["guided"], f"{short}, corrected"),
    ):
        axes.plot(comparison.range_m / 1000, fields[name][ray], colour, linewidth=1.1, label=label)
    axes.set(title="Reflectivity, dBZ", ylim=(None, drawing.strongest_dbz(comparison) + 20))
