"""Radars on ships and aircraft, whose site changes as they go."""

from dataclasses import replace

import numpy as np

from dualwave.processor import Site
from tests.processor.rig import fading, feed, gather, moments, pulses


def test_pulses_keep_their_site_until_it_has_moved_some_way():
    block, blocks = pulses(fading(4000, 20)), []
    for step in range(40):
        site = Site("", 50 + 0.0006 * step, 8.0, 10.0 + step % 2)
        part = block[100 * step :][:100]
        blocks.append(("long", replace(part, radar=replace(part.radar, site=site))))
    latitudes = {rays.provenance.site.latitude_deg for rays in feed(blocks)}
    np.testing.assert_allclose(sorted(latitudes), [50, 50.0102, 50.0204])


def test_a_dwell_goes_on_into_the_next_leg_of_a_climb(caplog):
    blocks = []
    for band, cut in ("long", 13), ("short", 17):
        for rows, altitude_m in (slice(cut), 3000.0 + cut), (slice(cut, None), 3100.0 + cut):
            site = Site(altitude_m=altitude_m)
            rays = moments(
                band, np.full((30, 64), 20.0), site=site, time_ms=500 + 1000 * np.arange(30)
            )
            blocks.append((band, replace(rays, elevation_deg=np.full(30, -90))[rows]))
    out = gather(feed(blocks, chain={"dwell_s": 2}))
    assert len(out["time_ns"]) == 15 and np.isfinite(out["dual_wavelength_ratio"]).all()
    assert "range_offset_m" not in caplog.text
