"""Echoes of a known spectrum, and one band's front end to put them through."""

from itertools import islice, pairwise

import numpy as np

from dualwave.processor import Gates, Pulses, Radar, Settings
from dualwave.processor.blocks import Moments
from dualwave.processor.iq.filters.chain import FilterChain
from dualwave.processor.iq.front_end import FrontEnd
from dualwave.processor.iq.pulse_pair import PulsePairIntegrator
from dualwave.processor.iq.segments import Segmenter
from dualwave.processor.timing import DwellGrid
from dualwave.simulators import SimulatedRadar, echoes
from tests.processor.rig import MS, START_NS, settings_of


def echo(pulses, gates, width=None, velocity=0.0, *, db=0.0, ghz=2.8, seed=0, **radar):
    """At 1 kHz, `db` over 1 mW. With no width it is white, like noise."""
    radar = SimulatedRadar(ghz, 1000, Gates(5000, 150, gates), width, velocity, **radar)
    key = seed, round(100 * (width or 0))
    chunks = islice(echoes.fading(radar, key, 0), -(-pulses // echoes.chunk_pulses(radar)))
    return np.concatenate(list(chunks))[:pulses] * np.float32(10 ** (db / 20))


def noise(pulses, gates, db=0.0):
    return echo(pulses, gates, db=db, seed=99)


def block(iq, *, ghz=2.8, noise_dbm=0.0, prt_s=1e-3, pulse_us=None, time_ns=None, **options):
    gates = Gates(5000, 150, iq.shape[1])
    radar = Radar(gates, ghz, prt_s, noise_dbm, 0.0, pulse_width_us=pulse_us)
    time_ns = START_NS + MS * np.arange(len(iq)) if time_ns is None else time_ns
    return Pulses.from_iq(radar, iq, time_ns, **options)


def front(pulses, dwell=64, *, cuts=(), saturation_dbm=None, **clean):
    """The moments, with these `clean` settings, from samples or a block."""
    pulses = pulses if isinstance(pulses, Pulses) else block(pulses)
    values = {f"clean.{name}": value for name, value in clean.items()}
    if saturation_dbm is not None:
        values["long.saturation_dbm"] = saturation_dbm
    end = FrontEnd("long", Settings.of(values | {"chain.dwell_s": dwell / 1000}))
    parts = [pulses[first:last] for first, last in pairwise([0, *cuts, len(pulses)])]
    return Moments.join([*(each for part in parts for each in end.push(part)), *end.close()])


def integrate(*blocks, **chain):
    """The pulse-pair integrator's arrays for these blocks of pulses, by name."""
    settings = settings_of(chain=chain)
    segmenter = Segmenter(settings.chain)
    integrator = PulsePairIntegrator(DwellGrid.of(settings.chain), FilterChain(settings.clean))
    sums = [integrator.add(each) for block in blocks for each in segmenter.push(block)]
    sums += map(integrator.add, segmenter.close())
    names = ("dwells", "counts", "power", "lag_real", "lag_imag", "subdwell_variance")
    return {name: np.concatenate([getattr(each, name) for each in sums if each]) for name in names}


def power(moments):
    """The echo's, in mW."""
    return moments.reflectivity / (moments.radar.gates.range_m / 1e3) ** 2


def mean_db(moments):
    return 10 * np.log10(np.nanmean(power(moments)))


def flagged(moments, flag):
    return moments.flags & flag.value > 0
