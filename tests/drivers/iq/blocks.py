"""Pulses to write and read back."""

import numpy as np

from dualwave.processor.blocks import Pulses
from dualwave.processor.radar import Gates, Radar, Scan, Site

RADAR = Radar(
    Gates(150, 75, 6), 94.0, 0.25, -77.0, 31.5, 0.5, 0.9, 0.93, "Wé", Site("Hill", 34.3, -87.3, 306)
)
SCAN = Scan("rhi", 3, 120.5)


def block(dtype=np.int16, radar=RADAR, scan=SCAN, count=10):
    p = np.arange(count)
    iq = (np.arange(count * radar.gates.count * 2) * 37 % 2001 - 1000).astype(dtype)
    return Pulses.from_iq(
        radar,
        iq.reshape(count, -1, 2),
        1_700_000_000_000_000_001 + 250_000_000 * p,
        120.5,
        p / 4,
        scale=1e-4 * (1 + p),
        number=7 + p,
        scan=scan,
    )


def assert_same(blocks, sent):
    assert {(each.radar, each.scan) for each in blocks} == {(sent.radar, sent.scan)}
    np.testing.assert_array_equal(np.concatenate([each.iq() for each in blocks]), sent.iq())
    for name in ("number", "time_ns", "azimuth_deg", "elevation_deg"):
        got = np.concatenate([getattr(each, name) for each in blocks])
        np.testing.assert_array_equal(got, getattr(sent, name))
