"""Small archives with an echo in a known place, and ways to find it in a figure."""

from dataclasses import replace

import numpy as np

from dualwave.drivers.archive.writer import Archive
from dualwave.processor.radar import Gates, Scan
from dualwave.processor.settings import Settings
from tests.drivers.archive.rays import START_NS, make_rays

VERTICAL = Scan("vertical")


def rays_at(
    scan, azimuth_deg=0.0, elevation_deg=90.0, time_s=None, gates=20, spacing_m=1000.0, **provenance
):
    """Every field is 1 at every gate, and the gates begin 1 km out."""
    count = max(np.size(azimuth_deg), np.size(elevation_deg), np.size(time_s))
    rays = make_rays(count, gates, scan)
    time_s = np.arange(count) if time_s is None else np.asarray(time_s)
    return replace(
        rays,
        provenance=replace(rays.provenance, gates=Gates(1000.0, spacing_m, gates), **provenance),
        time_ns=START_NS + (time_s * 10**9).astype(np.int64),
        azimuth_deg=np.broadcast_to(azimuth_deg, count),
        elevation_deg=np.broadcast_to(elevation_deg, count),
        fields={name: np.full_like(each, name != "flags") for name, each in rays.fields.items()},
    )


def write(folder, *blocks):
    archive = Archive(folder, Settings(), [])
    for rays in blocks:
        archive.write(rays)
    archive.close()
    return folder


def panel(figure, title):
    return next(axes for axes in figure.axes if axes.get_title("left").startswith(title))


def cells(figure, field, value=None):
    """The centres of a field's coloured cells, or of those with one value, as (cell, x or y)."""
    found = []
    for mesh in figure.findobj(lambda artist: artist.get_gid() == field):
        at, values = np.asarray(mesh.get_coordinates()), mesh.get_array().filled(np.nan)
        centres = (at[1:, 1:] + at[:-1, 1:] + at[1:, :-1] + at[:-1, :-1]) / 4
        found.append(centres[np.isfinite(values) if value is None else values == value])
    return np.concatenate(found)


def legend(figure):
    return [text.get_text() for each in figure.legends for text in each.get_texts()]
