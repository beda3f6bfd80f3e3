"""The picture of `dualwave radiometer`."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from dualwave.processor.radiometry.series import Remark, Retrieved

# Each panel's label, and its curves by name with their legends.
_PANELS = {
    "snider-hogg": {
        "Vertical liquid\npath (g m⁻²)": {"lwp_g_m2": ""},
        "Liquid\ntemperature (K)": {"liquid_temperature_k": ""},
        "Absorption (dB)": {"absorption_db": ""},
        "Brightness (K)": {"brightness_k": "Measured", "clear_sky_brightness_k": "Clear sky"},
    },
    "gorelik-kalashnikov": {
        "Vertical liquid\npath (g m⁻²)": {"cloud_water_g_m2": "Cloud", "rain_water_g_m2": "Rain"},
        "Rain depth (km)": {"rain_depth_km": ""},
        "Opacity less\ngas (dB)": {
            "opacity_short_db": "Shorter wavelength",
            "opacity_long_db": "Longer wavelength",
        },
    },
}


def draw(found: Retrieved, title: str) -> Figure:
    """Each quantity within one standard error, over a strip for each flag that is raised."""
    panels, time = _PANELS[found.method], found.time_ns.astype("datetime64[ns]")
    figure = Figure(figsize=(10, 2 + 1.6 * len(panels)), dpi=110, layout="constrained")
    *rows, strips = figure.subplots(len(panels) + 1, sharex=True)
    for axes, (label, curves) in zip(rows, panels.items(), strict=True):
        for colour, (name, legend) in enumerate(curves.items()):
            _curve(axes, time, found, name, legend, f"C{colour}")
        if len(curves) > 1:
            axes.legend(loc="upper left", ncols=2, fontsize="small")
        if np.isnan([found.values[name] for name in curves]).all():
            axes.text(0.5, 0.5, "None: see the flags", ha="center", transform=axes.transAxes)
            axes.set_yticks([])
        elif found.method == "snider-hogg":
            _scale_to_cloud(axes, found, list(curves))
        axes.set_ylabel(label)
        axes.grid(alpha=0.3)
    raised = [bit for bit in Remark if (found.flags & bit).any()]
    for row, bit in enumerate(raised):
        strips.vlines(time[found.flags & bit > 0], row - 0.35, row + 0.35, color="0.3")
    names = [str(bit.name).lower().replace("_", " ") for bit in raised]
    strips.set_yticks(range(len(raised)), names, fontsize="small")
    margin = np.timedelta64(1, "m")
    strips.set(xlabel="UTC", xlim=(time[0] - margin, time[-1] + margin))
    strips.xaxis.set_major_locator(locator := AutoDateLocator(tz="UTC"))
    strips.xaxis.set_major_formatter(ConciseDateFormatter(locator, tz="UTC"))
    rows[0].set_title(f"{title}: {found.method}, with one standard error", parse_math=False)
    return figure


def _scale_to_cloud(axes: Axes, found: Retrieved, names: list[str]) -> None:
    """A shower would flatten the rest of the day, so it may run off the top."""
    values = np.array([found.values[name] for name in names])
    dry = values[np.isfinite(values) & (found.flags & Remark.RAIN == 0)]
    if len(dry) and np.nanmax(values) > dry.max() + (spread := np.ptp(dry)) > dry.max():
        axes.set_ylim(dry.min() - 0.1 * spread, dry.max() + 0.3 * spread)


def _curve(
    axes: Axes, time: np.ndarray, found: Retrieved, name: str, legend: str, colour: str
) -> None:
    values = found.values[name]
    axes.plot(time, values, ".-", color=colour, label=legend, linewidth=0.7, markersize=1.5)
    for other, error in found.values.items():
        if other != name and other.replace("_error", "") == name:
            axes.fill_between(time, values - error, values + error, color=colour, alpha=0.25, lw=0)
