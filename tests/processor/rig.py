"""Ways to feed the processor, and to gather what it gives."""

from dataclasses import replace

import numpy as np

from dualwave.processor import Gates, Pipeline, Pulses, Radar, Scan, Settings
from dualwave.processor.blocks import Moments
from dualwave.simulators import Simulation, Uniform

START_NS = 1_748_736_000 * 10**9
MS = 10**6
GATES = Gates(1000, 125, 64)
GHZ = {"long": 2.8, "short": 9.4}


def settings_of(**sections):
    """`settings_of(chain={"dwell_s": 1})`. No input here has passed through gas."""
    values = {
        f"{section}.{name}": value
        for section, names in sections.items()
        for name, value in names.items()
    }
    return Settings.of({"atmosphere.gas": "none"} | values)


def feed(blocks, **sections):
    """The blocks of rays from (band, block) pairs."""
    pipeline = Pipeline(settings_of(**sections))
    rays = [each for band, block in blocks for each in pipeline.push(band, block)]
    return rays + pipeline.finish()


def gather(rays):
    """Every field, time and angle, by name."""
    out = {name: np.concatenate([each.fields[name] for each in rays]) for name in rays[0].fields}
    for name in ("time_ns", "azimuth_deg", "elevation_deg"):
        out[name] = np.concatenate([getattr(each, name) for each in rays])
    return out | {"sweep": np.concatenate([[each.scan.sweep] * len(each) for each in rays])}


def process(long, short, /, **sections):
    return gather(feed([("long", long), ("short", short)], **sections))


def assert_same(found, expected):
    assert found.keys() == expected.keys()
    for name in expected:
        np.testing.assert_array_equal(found[name], expected[name], err_msg=name)


def uniform(db_km, *, dbz=70.0, seed=0, long=(), short=(), **both):
    """The paper's radars in uniform rain, with changes to one band or to both."""
    sim = Simulation.of("uniform", seed=seed)
    return replace(
        sim,
        scene=Uniform(db_km, dbz),
        long=replace(sim.long, **both | dict(long)),
        short=replace(sim.short, **both | dict(short)),
    )


def simulate(sim, duration_s, **sections):
    blocks = ((band, block) for band in GHZ for block in sim.pulses(band, duration_s))
    return gather(feed(blocks, **sections))


def moments(band, dbz, gates=GATES, *, variance=1e-4, time_ms=None, azimuth_deg=0.0, **radar):
    """Rays with no fading, 100 ms long."""
    dbz = np.ma.atleast_2d(dbz)
    rays = len(dbz)
    time_ms = 50 + 100 * np.arange(rays) if time_ms is None else np.asarray(time_ms)
    return Moments(
        Radar(gates, **{"frequency_ghz": GHZ[band]} | radar),
        Scan(),
        START_NS + MS * time_ms,
        np.full(rays, 100 * MS),
        np.broadcast_to(azimuth_deg, rays),
        np.zeros(rays),
        10 ** (dbz / 10),
        np.broadcast_to(variance, dbz.shape),
        np.zeros(dbz.shape, int),
    )


def ramp(db_km, rays=1, **options):
    """Both bands' rays through uniform rain of this one-way attenuation."""
    long_dbz = np.full((rays, GATES.count), 40.0)
    short_dbz = long_dbz - 2 * db_km * GATES.range_m / 1e3
    return moments("long", long_dbz, **options), moments("short", short_dbz, **options)


def fading(count, gates, seed=0):
    """Independent complex echoes of unit power."""
    parts = np.random.default_rng(seed).normal(0, 0.5**0.5, (count, gates, 2))
    return parts.astype(np.float32).view(np.complex64)[..., 0]


def pulses(iq, *, band="long", time_ns=None, **options):
    """Pulses at 1 kHz."""
    radar = Radar(Gates(1000, 125, iq.shape[1]), GHZ[band], 1e-3, -100.0, 0.0)
    time_ns = START_NS + MS * np.arange(len(iq)) if time_ns is None else time_ns
    return Pulses.from_iq(radar, iq, time_ns, **options)
