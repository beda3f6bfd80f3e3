"""What the page is sent. An answer is a report and then rays, each as one frame.

A frame is two little-endian 32-bit lengths, a JSON header, and data: a ray's fields in the header's
order, as float32, or int32 for the flags. Server and page ship together, so it has no version.
"""

import json
import math
import struct
from collections.abc import Mapping
from typing import Any

import numpy as np

from dualwave.app.styles import is_cloud
from dualwave.drivers import Ray
from dualwave.processor.fields import Flag
from dualwave.processor.radar import BANDS

_LONGEST_NAME = 200


def frame(header: Mapping[str, Any], data: bytes = b"") -> bytes:
    text = json.dumps(header, separators=(",", ":"), allow_nan=False).encode()
    return struct.pack("<II", len(text), len(data)) + text + data


def ray_frame(ray: Ray) -> bytes:
    """Raises ValueError, TypeError or AttributeError for a ray that cannot be drawn."""
    first_m, count = float(ray.range_m[0]), len(ray.range_m)
    spacing_m = float(ray.range_m[1] - first_m) if count > 1 else 1.0
    if not spacing_m > 0:
        raise ValueError("its gates do not go outwards")
    contours, mode = ray.contours or {}, str(ray.scan.mode)
    # An angle that does not place the ray may be unknown.
    moving = {"ppi": "azimuth_deg", "sector": "azimuth_deg", "rhi": "elevation_deg"}.get(mode)
    unknown = {"azimuth_deg": 0.0, "elevation_deg": 90.0 if mode == "vertical" else 0.0}
    angles = {
        name: angle if math.isfinite(angle := getattr(ray, name)) or name == moving else default
        for name, default in unknown.items()
    }
    header = angles | {
        "stream": ray.stream,
        "sequence": ray.sequence,
        "time_ms": ray.time_ns / 1e6,
        "mode": mode,
        "sweep": int(ray.scan.sweep),
        "radar": _name(ray),
        "lacks": _lacks(ray),
        "cloud": is_cloud(ray.notes, ray.frequencies_ghz),
        "first_gate_m": first_m,
        "gate_spacing_m": spacing_m,
        "gate_count": count,
        "contoured": str(contours.get("field", "")),
        "levels": [float(level) for level in contours.get("levels", ())],
        "flag_masks": [(str(name), int(mask)) for name, mask in ray.flag_masks.items()],
        "fields": [
            (str(name), ray.units[name], len(values), _offset_m(ray, name))
            for name, values in ray.fields.items()
        ],
    }
    data = (
        np.asarray(values, "<i4" if name == "flags" else "<f4").tobytes()
        for name, values in ray.fields.items()
    )
    return frame(header, b"".join(data))


def _lacks(ray: Ray) -> str:
    """The band that gave no dwell for this ray, if any."""
    flags = np.asarray(ray.fields.get("flags", 0), np.int32)
    if np.all(flags & Flag.BAND_MISSING):
        for band in BANDS:
            looked = np.any(flags & Flag[f"NO_ECHO_{band.upper()}"])
            if not looked and np.isnan(ray.fields.get(f"reflectivity_{band}", np.nan)).all():
                return band
    return ""


def _offset_m(ray: Ray, field: str) -> float:
    """A window of an even number of gates has its centre between two."""
    return float(ray.attributes[field].get("range_offset_m", 0))


def _name(ray: Ray) -> str:
    names = dict.fromkeys(
        str(name)[:_LONGEST_NAME] for name in (ray.site.name, ray.instrument) if name
    )
    ghz = " and ".join(f"{each:.3g}" for each in ray.frequencies_ghz if each)
    return " · ".join([*names, f"{ghz} GHz"] if ghz else names) or "Unnamed radar"
