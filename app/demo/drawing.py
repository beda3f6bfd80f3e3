"""What the two pictures share."""

import cmweather  # noqa: F401 (registers its colour maps)
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from dualwave.app.demo.comparison import ESTIMATORS, Comparison
from dualwave.app.plots import curves

COLOURS = dict(zip(ESTIMATORS, (curves.ORANGE, curves.BLUE), strict=True))
NO_VALUE = ListedColormap(["#d0d0d0"])
ECHO_COLOURS, WATER_COLOURS = "HomeyerRainbow", "YlGnBu"


def blank(title: str) -> Figure:
    figure = Figure(figsize=(13, 7), dpi=110)
    figure.suptitle(title, fontweight="bold", fontsize="x-large")
    figure.set_layout_engine("constrained", h_pad=0.07)
    return figure


def finished(figure: Figure) -> Figure:
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def strongest_dbz(comparison: Comparison) -> float:
    return 5 * np.ceil(np.nanmax(comparison.true["reflectivity_long"]) / 5)


def verdict(comparison: Comparison, estimator: str, name: str, unit: str) -> str:
    """The estimator's rms error where both give a value, so that the two can be compared."""
    error = comparison.score(estimator, name, comparison.shared(name))["rms_error"]
    return f"{ESTIMATORS[estimator]}: rms error {error:.2f} {unit}"


def curve(
    axes: Axes,
    along: np.ndarray,
    comparison: Comparison,
    estimator: str,
    name: str,
    rays: int | slice,
    *,
    upright: bool = False,
) -> None:
    """One estimator's field, shaded to two stated errors either way."""
    fields, colour = comparison.retrieved[estimator], COLOURS[estimator]
    value, error = fields[name][rays], fields[f"{name}_error"][rays]
    curves.curve(axes, along, value, error, colour, ESTIMATORS[estimator], upright=upright)
