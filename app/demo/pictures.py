"""The demo's pictures: what the radars measured, and each estimator beside the truth.

Rain is drawn as maps of attenuation, and a zenith view as LWC against time and height.
"""

import cmweather  # noqa: F401 (registers its colour maps)
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize, PowerNorm
from matplotlib.figure import Figure

from dualwave.app.demo.comparison import ATTENUATION, ESTIMATORS, LWC, LWP, Comparison
from dualwave.app.plots import curves
from dualwave.processor import Flag

Panels = dict[str, Axes]

_ESTIMATOR_COLOURS = {"eccles-mueller": curves.ORANGE, "guided": curves.BLUE}
_NO_VALUE_MAP = ListedColormap(["#d0d0d0"])
_ECHO_MAP = "HomeyerRainbow"
_WATER_MAP = "YlGnBu"
_COLOUR_BAR_BOX = (1.02, 0, 0.04, 1)  # in fractions of the panel


def draw(comparison: Comparison) -> Figure:
    """Draws the picture that suits the scan."""
    figure = Figure(figsize=(13, 7), dpi=110)
    figure.set_layout_engine("constrained", h_pad=0.07)
    if comparison.is_zenith:
        subject = "Liquid water overhead"
        _draw_zenith(figure, comparison)
    else:
        subject = "Attenuation by rain"
        _draw_rain(figure, comparison)
    title = f"{subject}, from simulated pulses at two wavelengths"
    figure.suptitle(title, fontweight="bold", fontsize="x-large")
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def _draw_rain(figure: Figure, comparison: Comparison) -> None:
    """Maps, above profiles along one ray."""
    profile_names = [f"{estimator} profile" for estimator in ESTIMATORS]
    panels = figure.subplot_mosaic(
        [["long", "true", *ESTIMATORS], ["short", "reflectivity", *profile_names]]
    )
    ray = _most_interesting_ray(comparison)
    _draw_maps(panels, comparison, ray)
    _draw_reflectivity_profiles(panels["reflectivity"], comparison, ray)

    range_km = comparison.range_m / 1000
    profiles = [panels[name] for name in profile_names]
    for estimator, axes in zip(ESTIMATORS, profiles, strict=True):
        axes.plot(range_km, comparison.true[ATTENUATION][ray], "k", linewidth=1.1, label="True")
        _draw_estimate(axes, range_km, comparison, estimator, ATTENUATION, ray)
        axes.set_title(r"Attenuation ± 2$\sigma$, dB/km")
    for axes in profiles[1:]:
        axes.sharey(profiles[0])
    retrieved_db_km = [fields[ATTENUATION][ray] for fields in comparison.retrieved.values()]
    profiles[0].set_ylim(np.nanmin(retrieved_db_km) - 0.7, 1.2 * np.nanmax(retrieved_db_km) + 1)
    rain_km = range_km[comparison.common_gates(ATTENUATION)[ray]]
    for axes in panels["reflectivity"], *profiles:
        axes.set_xlabel("Range along the dashed ray, km")
        axes.set_xlim(rain_km[0] - 1.5, rain_km[-1] + 1.5)
        axes.legend(frameon=False, fontsize="small", loc="upper right")


def _most_interesting_ray(comparison: Comparison) -> int:
    """The ray with most hail or, without hail, the ray along which most rain is measured."""
    hail = comparison.retrieved["guided"]["flags"] & Flag.HAIL != 0
    if hail.any():
        return int(hail.sum(axis=1).argmax())
    rain = np.sqrt(comparison.true[ATTENUATION] * comparison.common_gates(ATTENUATION))
    return int(rain.sum(axis=1).argmax())


def _draw_maps(panels: Panels, comparison: Comparison, ray: int) -> None:
    """Maps both reflectivities, and the true and retrieved attenuation. `ray` is dashed."""
    sim = comparison.sim
    is_ppi = sim.antenna.mode == "ppi"
    if is_ppi:
        points = sim.antenna.points(comparison.time_s, comparison.range_m)
        x = points.east_m / 1000
        y = points.north_m / 1000
        x_label = "East, km"
        y_label = "North, km"
    else:
        x, y = np.meshgrid(comparison.time_s, comparison.range_m / 1000, indexing="ij")
        x_label = "Time, s"
        y_label = "Range, km"
    has_echo = np.isfinite(comparison.true["reflectivity_long"])

    def show(
        panel: str, values: np.ndarray, title: str, colour_map: str, norm: Normalize
    ) -> ScalarMappable:
        axes = panels[panel]
        axes.set(title=title, xlabel=x_label)
        axes.set(xlim=(0, 1.03 * x[has_echo].max()), ylim=(0, 1.03 * y[has_echo].max()))
        if is_ppi:
            axes.set_aspect("equal")
        axes.pcolormesh(x, y, np.where(has_echo, 1, np.nan), cmap=_NO_VALUE_MAP, rasterized=True)
        axes.plot(x[ray], y[ray], "k--", linewidth=0.9)
        return axes.pcolormesh(x, y, values, cmap=colour_map, norm=norm, rasterized=True)

    figure = panels["long"].figure
    top_dbz = _top_dbz(comparison)
    for band in "long", "short":
        title = f"Reflectivity at {getattr(sim, band).frequency_ghz:g} GHz, dBZ"
        dbz = comparison.retrieved["guided"][f"reflectivity_{band}"]
        mesh = show(band, dbz, title, _ECHO_MAP, Normalize(top_dbz - 65, top_dbz))
        figure.colorbar(mesh, cax=panels[band].inset_axes(_COLOUR_BAR_BOX))
        panels[band].set_ylabel(y_label)

    true_db_km = comparison.true[ATTENUATION]
    # A square-root scale shows both the cores and the light rain, which is most of the area.
    norm = PowerNorm(0.5, 0, np.floor(true_db_km.max()) + 1, clip=True)
    show("true", np.where(has_echo, true_db_km, np.nan), "True attenuation", _WATER_MAP, norm)
    for estimator, fields in comparison.retrieved.items():
        title = _rms_title(comparison, estimator, ATTENUATION, "dB/km")
        mesh = show(estimator, fields[ATTENUATION], title, _WATER_MAP, norm)
    bar = panels[estimator].inset_axes(_COLOUR_BAR_BOX)
    ticks = (0, 0.1, 0.5, 1, 2, 3, 4, 5)
    figure.colorbar(mesh, cax=bar, label="dB/km, one-way", ticks=ticks, format="%g")
    panels["short"].text(
        0.02, 1, "grey: no value", transform=panels["short"].transAxes, va="top", color="0.4"
    )


def _draw_reflectivity_profiles(axes: Axes, comparison: Comparison, ray: int) -> None:
    fields = comparison.retrieved["guided"]
    long_label = f"{comparison.sim.long.frequency_ghz:g} GHz"
    short_label = f"{comparison.sim.short.frequency_ghz:g} GHz"
    for field, colour, label in (
        ("reflectivity_long", "k", long_label),
        ("reflectivity_short", "#a0a0a0", short_label),
        ("corrected_reflectivity_short", _ESTIMATOR_COLOURS["guided"], f"{short_label}, corrected"),
    ):
        axes.plot(comparison.range_m / 1000, fields[field][ray], colour, linewidth=1.1, label=label)
    axes.set(title="Reflectivity, dBZ", ylim=(None, _top_dbz(comparison) + 20))


def _draw_zenith(figure: Figure, comparison: Comparison) -> None:
    """Time-height sections, beside the middle ray's LWC profile and the LWP series."""
    panels = figure.subplot_mosaic(
        [
            ["long", "true", "profile"],
            ["short", "eccles-mueller", "profile"],
            ["dwr", "guided", "lwp"],
        ],
        width_ratios=(3, 3, 2),
    )
    time_s = comparison.time_s
    height_km = comparison.range_m / 1000
    ray = len(time_s) // 2
    _draw_sections(panels, comparison)
    for panel in "true", *ESTIMATORS:
        panels[panel].axvline(time_s[ray], color="k", linestyle="--", linewidth=0.9)

    lwp = panels["lwp"]
    profile = panels["profile"]
    lwp.plot(time_s, comparison.true[LWP], "k", linewidth=1.1)
    profile.plot(comparison.true[LWC][ray], height_km, "k", linewidth=1.1, label="True")
    for estimator in ESTIMATORS:
        _draw_estimate(lwp, time_s, comparison, estimator, LWP, slice(None))
        _draw_estimate(profile, height_km, comparison, estimator, LWC, ray, upright=True)
    lwp.set(title="Liquid water path", ylabel="g/m²", ylim=(0, None), xlim=time_s[[0, -1]])
    profile.set(title=r"The dashed ray, ± 2$\sigma$", xlabel="LWC, g/m³")
    profile.set(ylabel="Height, km", ylim=panels["true"].get_ylim())
    profile.legend(frameon=False, fontsize="small", loc="best")
    for panel in "dwr", "guided", "lwp":
        panels[panel].set_xlabel("Time, s")


def _draw_sections(panels: Panels, comparison: Comparison) -> None:
    """Draws reflectivity, DWR, and the true and retrieved LWC against time and height."""
    true = comparison.true
    guided_fields = comparison.retrieved["guided"]
    time_s = comparison.time_s
    height_km = comparison.range_m / 1000
    has_echo = np.isfinite(true["reflectivity_long"])
    echo_km = height_km[has_echo.any(axis=0)]

    def show(
        panel: str, values: np.ndarray, title: str, unit: str, colour_map: str, norm: Normalize
    ) -> None:
        axes = panels[panel]
        background = np.where(has_echo, 1, np.nan)
        axes.pcolormesh(time_s, height_km, background.T, cmap=_NO_VALUE_MAP, rasterized=True)
        mesh = axes.pcolormesh(
            time_s, height_km, values.T, cmap=colour_map, norm=norm, rasterized=True
        )
        axes.figure.colorbar(mesh, ax=axes, label=unit, pad=0.02, aspect=12)
        axes.set(title=title, ylabel="Height, km", ylim=(echo_km[0] - 0.1, echo_km[-1] + 0.1))

    top_dbz = _top_dbz(comparison)
    for band in "long", "short":
        title = f"Reflectivity at {getattr(comparison.sim, band).frequency_ghz:g} GHz"
        dbz = guided_fields[f"reflectivity_{band}"]
        show(band, dbz, title, "dBZ", _ECHO_MAP, Normalize(top_dbz - 30, top_dbz))

    low_db, high_db = np.nanpercentile(true["dual_wavelength_ratio"], (0, 99))
    dwr_db = guided_fields["dual_wavelength_ratio"]
    title = "Dual-wavelength ratio, from gas and liquid"
    show("dwr", dwr_db, title, "dB", "magma_r", Normalize(low_db, high_db))

    norm = Normalize(0, np.ceil(5 * true[LWC].max()) / 5)
    true_g_m3 = np.where(has_echo, true[LWC], np.nan)
    show("true", true_g_m3, "True LWC (below, grey is no value)", "g/m³", _WATER_MAP, norm)
    for estimator, fields in comparison.retrieved.items():
        title = _rms_title(comparison, estimator, LWC, "g/m³")
        show(estimator, fields[LWC], title, "g/m³", _WATER_MAP, norm)


def _top_dbz(comparison: Comparison) -> float:
    """The highest true reflectivity, rounded up to 5 dB."""
    return 5 * np.ceil(np.nanmax(comparison.true["reflectivity_long"]) / 5)


def _rms_title(comparison: Comparison, estimator: str, field: str, unit: str) -> str:
    """States the rms error at the gates common to both estimators, so that the two compare."""
    score = comparison.score(estimator, field, comparison.common_gates(field))
    return f"{ESTIMATORS[estimator]}: rms error {score['rms_error']:.2f} {unit}"


def _draw_estimate(
    axes: Axes,
    position: np.ndarray,
    comparison: Comparison,
    estimator: str,
    field: str,
    rays: int | slice,
    *,
    upright: bool = False,
) -> None:
    """Draws one estimator's field, shaded to two standard errors either side."""
    fields = comparison.retrieved[estimator]
    curves.draw_curve(
        axes,
        position,
        fields[field][rays],
        fields[f"{field}_error"][rays],
        _ESTIMATOR_COLOURS[estimator],
        ESTIMATORS[estimator],
        upright=upright,
    )
