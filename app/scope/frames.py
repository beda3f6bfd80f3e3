"""What the server sends to the page. A response is a report and then rays, one frame each.

A frame is two little-endian 32-bit lengths, a JSON header, and data: a ray's fields in the header's
order, as float32, or int32 for the flags. The server and the page ship together, so the
format has no version. The first report also carries the table of styles.
"""

import json
import math
import struct
from collections.abc import Mapping
from typing import Any

import numpy as np

from dualwave.app.plots.labels import units
from dualwave.app.plots.styles import STYLES, Style, colour_map, is_cloud, style_for
from dualwave.drivers import Ray
from dualwave.processor.fields import FIELDS, Flag
from dualwave.processor.radar import BANDS

_MAX_NAME_LENGTH = 200
_COLOURS_A_MAP = 256


def frame(header: Mapping[str, Any], data: bytes = b"") -> bytes:
    """Encodes one frame. Raises ValueError if the header holds a NaN."""
    text = json.dumps(header, separators=(",", ":"), allow_nan=False).encode()
    return struct.pack("<II", len(text), len(data)) + text + data


def ray_frame(ray: Ray) -> bytes:
    """Encodes a ray. Raises ValueError, TypeError or AttributeError if it cannot be drawn."""
    first_gate_m = float(ray.range_m[0])
    gate_count = len(ray.range_m)
    spacing_m = 1.0
    if gate_count > 1:
        spacing_m = float(ray.range_m[1] - first_gate_m)
    if not spacing_m > 0:
        raise ValueError("its range does not increase")
    contours = ray.contours or {}
    mode = str(ray.scan.mode)
    # Only the scanned angle places the ray, so the other may be unknown.
    azimuth_deg = ray.azimuth_deg
    if not math.isfinite(azimuth_deg) and mode not in ("ppi", "sector"):
        azimuth_deg = 0.0
    elevation_deg = ray.elevation_deg
    if not math.isfinite(elevation_deg) and mode != "rhi":
        elevation_deg = 90.0 if mode == "vertical" else 0.0
    header = {
        "azimuth_deg": azimuth_deg,
        "elevation_deg": elevation_deg,
        "stream": ray.stream,
        "sequence": ray.sequence,
        "time_ms": ray.time_ns / 1e6,
        "mode": mode,
        "sweep": int(ray.scan.sweep),
        "radar": _radar_name(ray),
        "lacks": _missing_band(ray),
        "cloud": is_cloud(ray.attributes, ray.frequencies_ghz),
        "first_gate_m": first_gate_m,
        "gate_spacing_m": spacing_m,
        "gate_count": gate_count,
        "contoured": str(contours.get("field", "")),
        "levels": [float(level) for level in contours.get("levels", ())],
        "flag_masks": [(str(name), int(mask)) for name, mask in ray.flag_masks.items()],
        "fields": [
            (str(name), ray.units[name], len(values), _range_offset_m(ray, name))
            for name, values in ray.fields.items()
        ],
    }
    data = (
        np.asarray(values, "<i4" if name == "flags" else "<f4").tobytes()
        for name, values in ray.fields.items()
    )
    return frame(header, b"".join(data))


def _missing_band(ray: Ray) -> str:
    """The band that gave no dwell for this ray, or an empty string."""
    flags = np.asarray(ray.fields.get("flags", 0), np.int32)
    if not np.all(flags & Flag.BAND_MISSING):
        return ""
    for band in BANDS:
        has_no_echo_flag = np.any(flags & Flag[f"NO_ECHO_{band.upper()}"])
        has_echo = not np.isnan(ray.fields.get(f"reflectivity_{band}", np.nan)).all()
        if not (has_no_echo_flag or has_echo):
            return band
    return ""


def _range_offset_m(ray: Ray, field: str) -> float:
    """A window of an even number of gates has its centre between two gates."""
    return float(ray.attributes[field].get("range_offset_m", 0))


def _radar_name(ray: Ray) -> str:
    names = [str(name)[:_MAX_NAME_LENGTH] for name in (ray.site.name, ray.instrument) if name]
    parts = list(dict.fromkeys(names))
    frequencies = " and ".join(f"{ghz:.3g}" for ghz in ray.frequencies_ghz if ghz)
    if frequencies:
        parts.append(f"{frequencies} GHz")
    return " · ".join(parts) or "Unnamed radar"


def style_table() -> dict[str, Any]:
    """The plots' styles for the page: each field's for rain and cloud, and the colour maps."""
    fields = {
        name: {
            "rain": _style_entry(style_for(name, cloud=False), units(name)),
            "cloud": _style_entry(style_for(name, cloud=True), units(name)),
        }
        for name in FIELDS
    }
    fallback = style_for("", cloud=False)
    map_names = {fallback.colour_map} | {row.scale.colour_map for row in STYLES.values()}
    maps = {
        name: colour_map(name)(np.linspace(0, 1, _COLOURS_A_MAP), bytes=True)[:, :3].tolist()
        for name in map_names
    }
    return {"fields": fields, "other": _style_entry(fallback, ""), "maps": maps}


def _style_entry(style: Style, unit: str) -> dict[str, Any]:
    low, high = style.limits or (0, 1)
    return {
        "label": style.label,
        "units": unit,
        "low": low,
        "high": high,
        "log": style.log,
        "map": style.colour_map,
    }
