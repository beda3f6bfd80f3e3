"""The table of styles as the page needs it, so that the scope looks like the plots."""

from typing import Any

import cmweather  # noqa: F401  (registers its colour maps)
import numpy as np
from matplotlib import colormaps

from dualwave.app.plots.labels import units
from dualwave.app.styles import STYLES, Style, style_for
from dualwave.processor.fields import FIELDS

_COLOURS = 256


def style_table() -> dict[str, Any]:
    """Each field's style in rain and in cloud, one for any other field, and their colour maps."""
    fields = {
        name: {
            "rain": _entry(style_for(name, cloud=False), units(name)),
            "cloud": _entry(style_for(name, cloud=True), units(name)),
        }
        for name in FIELDS
    }
    other = style_for("", cloud=False)
    maps = {
        name: colormaps[name](np.linspace(0, 1, _COLOURS), bytes=True)[:, :3].tolist()
        for name in {other.colour_map, *(row.colour_map for row in STYLES.values())}
    }
    return {"fields": fields, "other": _entry(other, ""), "maps": maps}


def _entry(style: Style, unit: str) -> dict[str, Any]:
    low, high = style.limits or (0, 1)
    return {
        "label": style.label,
        "units": unit,
        "low": low,
        "high": high,
        "log": style.log,
        "map": style.colour_map,
    }
