"""A slanting beam from an aircraft. test_phase.py has the one that looks straight down."""

from dataclasses import replace

import numpy as np
import pytest

from dualwave.processor import Flag, Gates, Site
from tests.processor.rig import moments, process


def slanting(altitude_m, elevation_deg, width_deg, weather_dbz, ground_dbz, stated=True):
    """Even weather down to the ground, which is 8 dB dimmer at the short band; and the heights."""
    down, across = np.sin(np.radians(-elevation_deg)), np.cos(np.radians(elevation_deg))
    gates = Gates(300, 50, int((altitude_m + 1500) / down / 50))
    height_m = altitude_m - gates.range_m * down
    off_axis = height_m / (gates.range_m * np.radians(width_deg) * across)
    ground = 10 ** ((ground_dbz - 24 * off_axis**2) / 10)
    weather = np.where(height_m > 0, 10 ** (weather_dbz / 10), 1e-9)
    radar = {"beam_width_deg": width_deg, "site": Site(altitude_m=altitude_m if stated else None)}
    bands = (
        moments(band, 10 * np.log10(weather + share * ground), gates, frequency_ghz=ghz, **radar)
        for band, ghz, share in (("long", 13.6, 1), ("short", 35.5, 0.16))
    )
    bands = (replace(each, elevation_deg=np.array([elevation_deg])) for each in bands)
    return process(*bands, atmosphere={"freezing_level_m": 5000}), height_m


@pytest.mark.parametrize(
    "flight",
    [
        (19_000, -50, 3.0, 35, 41),  # too faint beside the rain to be seen
        (19_000, -50, 3.0, 20, 55),  # spread over more than 600 m
        (3000, -29, 0.7, -20, 44),  # too shallow to be sought
        (3000, -10, 0.7, -20, 20),
    ],
)
def test_the_ground_gives_no_water(flight):
    out, height_m = slanting(*flight)
    water = out["liquid_water_content"][0, height_m < 4000]
    assert np.nanmax(np.abs(water)) < 0.3  # the ground's DWR is worth about 3 g/m³
    assert not (out["flags"][0, height_m > 0.08 * flight[0] + 300] & Flag.GROUND).any()


def test_looking_down_from_an_unknown_altitude_is_warned_of(caplog):
    slanting(3000, -29, 0.7, -20, 44)
    assert "site.altitude_m" not in caplog.text
    out, _ = slanting(3000, -29, 0.7, -20, 44, stated=False)
    assert "set site.altitude_m" in caplog.text and not (out["flags"] & Flag.GROUND).any()
