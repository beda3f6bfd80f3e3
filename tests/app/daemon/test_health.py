from collections import Counter

import pytest

from dualwave.app.daemon import health
from dualwave.processor import Settings
from dualwave.processor.matching.pairing import Pairer


@pytest.mark.parametrize("dwell_s", [0.1, 5])
def test_the_rate_of_rays_is_steady_for_any_dwell(monkeypatch, dwell_s):
    counts, settings, now_s = health.ChainCounts(), Settings.of({"chain.dwell_s": dwell_s}), 0
    monkeypatch.setattr(health.time, "monotonic", lambda: now_s)
    reporter, rates = health.HealthMonitor(counts, {}, Pairer(), {}, {}, Counter(), None), []
    for now_s in range(1, 60):
        counts.rays = int(now_s / dwell_s + 1e-6)
        rates.append(reporter.update("running", settings)["rays_per_s"])
    assert rates[30:] == pytest.approx([1 / dwell_s] * 29)


def test_bands_that_are_silent_in_turn_are_not_said_to_miss_each_other():
    pairer = Pairer()
    check = health.StreamCheck(pairer)
    counts = {"pulses_used": 0, "pulses_received": 0, "pulses_dropped": Counter()}
    for heard, silent in ("long", "short"), ("short", "long"):
        pairer.released[heard] = pairer.unpaired[heard] = 50
        bands = {heard: counts | {"state": "receiving"}, silent: counts | {"state": "silent"}}
        assert not check.problems(bands)
