"""The picture of `dualwave plan`, laid out as figures 1 to 6 of Donaldson (1955)."""

import math
from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dualwave.processor.retrieval.single_band import SLIGHT, UNSAFE
from dualwave.processor.sensitivity.donaldson import Sight, true_over_computed

_LWC_G_M3 = np.linspace(0.002, 2.5, 400)
_LINE_STYLES = ("-", "--", "-.", ":")


def draw(sights: Sequence[Sight], bases_m: Sequence[float]) -> Figure:
    """Draws each radar's depth of cloud, the effect of a calibration error, and a comparison.

    The radars are compared at the first two cloud bases, if there are several radars.
    """
    comparison_bases_m = bases_m[:2] if len(sights) > 1 else ()
    count = len(sights) + 1 + len(comparison_bases_m)
    rows = 1 if count < 4 else 2
    columns = math.ceil(count / rows)
    figure = Figure(figsize=(4.4 * columns, 3.8 * rows), dpi=100, layout="constrained")
    panels = (figure.add_subplot(rows, columns, n + 1) for n in range(count))
    for sight in sights:
        _draw_detected(next(panels), sight, bases_m)
    _draw_calibration_error(next(panels))
    for base_m in comparison_bases_m:
        axes = next(panels)
        for sight, style in zip(sights, _LINE_STYLES, strict=False):
            _draw_depth(axes, sight.measurable_m, base_m, color="k", ls=style, label=sight.name)
        _label(axes, f"Measurable, base at {base_m:g} m")
    return figure


def _draw_depth(axes: Axes, depth_m: Callable[..., float], *args: float, **style: Any) -> None:
    """Plots `depth_m(lwc, *args)` against LWC."""
    axes.plot(_LWC_G_M3, [depth_m(lwc, *args) / 1e3 for lwc in _LWC_G_M3], **style)


def _draw_detected(axes: Axes, sight: Sight, bases_m: Sequence[float]) -> None:
    """Plots the depth detected above each base, and where f_A reaches its two thresholds."""
    for base_m in bases_m:
        _draw_depth(axes, sight.detected_m, base_m, label=f"Base at {base_m:g} m")
    top_km = axes.get_ylim()[1]
    for fraction, style in (SLIGHT, ":"), (UNSAFE, "--"):
        label = f"$f_A$ = {fraction}"
        _draw_depth(
            axes, sight.attenuated_m, bases_m[0], fraction, color="0.3", ls=style, label=label
        )
    axes.set_ylim(0, top_km)
    _label(axes, f"Detected: {sight.name}", "lower right")


def _label(axes: Axes, title: str, legend: Literal["best", "lower right"] = "best") -> None:
    axes.set(title=title, xlabel="Liquid water content (g m⁻³)", ylabel="Depth of cloud (km)")
    axes.set(xlim=(0, _LWC_G_M3[-1]), ylim=(0, None))
    axes.grid(alpha=0.3)
    axes.legend(fontsize="x-small", loc=legend)


def _draw_calibration_error(axes: Axes) -> None:
    """Plots true over retrieved LWC against f_A, for calibration errors of up to ±6 dB."""
    fraction = np.linspace(0, 0.99, 400)
    for error_db in -6, -4, -3, -2, -1, 1, 2, 3, 4, 6:
        lwc_ratio = true_over_computed(10 ** (error_db / 10), fraction)
        colour = "C0" if error_db < 0 else "C3"
        axes.semilogy(fraction, np.maximum(lwc_ratio, 1e-3), color=colour, lw=1)
        axes.annotate(f"{error_db:+} dB", (0.01, lwc_ratio[0]), va="bottom", fontsize="x-small")
    axes.semilogy(fraction, (1 - fraction) ** -0.5, "k--", label="No correction")
    axes.set(title="Effect of a calibration error", xlim=(0, 1), ylim=(0.1, 10))
    axes.set(xlabel="Fractional attenuation $f_A$", ylabel="True LWC / retrieved LWC")
    axes.grid(alpha=0.3)
    axes.legend(fontsize="small", loc="upper left")
