"""The rays are the same to the last bit however the input is cut up and interleaved."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dualwave.processor import Gates, Pulses, Radar, Scan
from tests.processor.rig import GHZ, MS, START_NS, assert_same, fading, feed, gather, moments

DWELLS = {
    "one pulse": {"dwell_s": 0.001},
    "short": {"dwell_s": 0.013},
    "one batch and a half": {"dwell_s": 0.192},
    "long": {"dwell_s": 0.7},
    "by angle": {"dwell_deg": 1.0},
    "by a wide angle": {"dwell_deg": 15.0},
}
cuts = st.lists(st.floats(0, 1), max_size=12)


def recording(band, dtype, damaged, seed):
    """A second of pulses across north, as two sweeps between which the noise is revised."""
    random = np.random.default_rng([seed, band == "long"])
    prf_hz, gates = (1000, Gates(1000, 125, 21)) if band == "long" else (1300, Gates(980, 90, 30))
    number = np.arange(random.integers(1, 30), prf_hz)
    if damaged:
        gap = random.integers(prf_hz)
        number = number[(random.random(len(number)) > 0.02) & (np.abs(number - gap) > 40)]
    echo = np.cumsum(fading(len(number), gates.count, random), axis=0)
    iq = (100 * echo.view(np.float32).reshape(*echo.shape, 2)).astype(dtype)
    if damaged and dtype == np.float32:
        iq[random.integers(len(iq), size=4), 3, 0] = np.nan, np.inf, np.nan, 1e25
    time_s = number / prf_hz
    whole = Pulses.from_iq(
        Radar(gates, GHZ[band], 1 / prf_hz, 20.0, 0.0),
        iq,
        START_NS + np.rint(time_s * 1e9).astype(np.int64),
        (350 + 30 * time_s + random.normal(0, 0.03, len(iq))) % 360,
        scale=random.uniform(0.9, 1.1, len(iq)),
        number=number,
    )
    turn = np.searchsorted(time_s, 0.8055)
    later = replace(whole[turn:], scan=Scan(sweep=1), radar=replace(whole.radar, noise_dbm=20.1))
    return [whole[:turn], later]


def cut(blocks, shares):
    return [
        block[start:end]
        for block in blocks
        for start, end in pairwise(sorted(int(share * len(block)) for share in (0, *shares, 1)))
    ]


def interleave(parts, seed):
    order = [band for band in parts for _ in parts[band]]
    queues = {band: iter(blocks) for band, blocks in parts.items()}
    return [(band, next(queues[band])) for band in np.random.default_rng(seed).permutation(order)]


def through_one_buffer(blocks):
    """As a receiver gives them: each block is overwritten once it has been pushed."""
    buffer = np.empty(100_000, blocks[0][1].samples.dtype)
    for band, block in blocks:
        stored = block.stored().ravel()
        buffer[: len(stored)] = stored
        rows = {name: getattr(block, name).copy() for name in ("scale", "number", "time_ns")}
        starts = 2 * block.radar.gates.count * np.arange(len(block))
        yield band, replace(block, samples=buffer, starts=starts, **rows)
        for array in (buffer, *rows.values()):
            array[:] = 77


@pytest.mark.parametrize("chain", DWELLS.values(), ids=DWELLS)
@settings(max_examples=20)
@given(st.sampled_from([np.int16, np.float32]), st.booleans(), st.integers(0, 999), cuts, cuts)
def test_any_cuts_in_any_order(chain, dtype, damaged, seed, long_cuts, short_cuts):
    whole = {band: recording(band, dtype, damaged, seed) for band in GHZ}
    expected = gather(feed([(band, each) for band in GHZ for each in whole[band]], chain=chain))
    assert np.isfinite(expected["specific_attenuation"]).any()
    parts = {"long": cut(whole["long"], long_cuts), "short": cut(whole["short"], short_cuts)}
    assert_same(gather(feed(through_one_buffer(interleave(parts, seed)), chain=chain)), expected)


@pytest.mark.parametrize("name", ["long", "by angle"])
def test_one_pulse_at_a_time(name):
    whole = {band: recording(band, np.float32, True, 1) for band in GHZ}
    parts = {
        band: [block[p : p + 1] for block in whole[band] for p in range(len(block))] for band in GHZ
    }
    found, expected = (feed(interleave(each, 0), chain=DWELLS[name]) for each in (parts, whole))
    assert_same(gather(found), gather(expected))


@pytest.mark.parametrize("chain", [{}, {"dwell_s": 0.5}, {"dwell_deg": 2.0}], ids=str)
@settings(max_examples=15)
@given(st.integers(0, 999), cuts, cuts)
def test_rays_of_reflectivity_too(chain, seed, long_cuts, short_cuts):
    random, whole = np.random.default_rng(seed), {}
    for band in GHZ:
        rays = moments(band, random.normal(30, 2, (40, 64)), azimuth_deg=0.7 * np.arange(40))
        rays = replace(rays, dwell_ns=MS * random.integers(10, 100, 40))
        whole[band] = [rays[random.random(40) > 0.3]]
    parts = {"long": cut(whole["long"], long_cuts), "short": cut(whole["short"], short_cuts)}
    found, expected = (feed(interleave(each, seed), chain=chain) for each in (parts, whole))
    assert_same(gather(found), gather(expected))
