"""Each gate's class picks its relation, or denies it water."""

from dataclasses import replace

import numpy as np
import pytest

from dualwave.processor import Flag, Gates, chain
from dualwave.processor.attenuation.consistency import ConsistencyTest
from dualwave.processor.classification.classify import Classification
from dualwave.processor.fields import Target
from dualwave.processor.propagation.atmosphere import standard_atmosphere
from dualwave.processor.propagation.permittivity import liquid_absorption
from dualwave.processor.retrieval.relations import mie_relation
from tests.processor.rig import feed, gather, moments, process

LWC = "liquid_water_content"
GATES = Gates(300, 30, 64)
SITE = {
    "atmosphere": {"freezing_level_m": 4500},
    "long": {"k_squared": "local"},
    "short": {"k_squared": "local"},
}


def layer(dbz, db_km, ghz=(35.0, 94.0)):
    long_dbz = np.full(GATES.count, float(dbz))
    short_dbz = long_dbz - 2 * db_km * GATES.range_m / 1e3
    long = moments("long", long_dbz, GATES, frequency_ghz=ghz[0])
    short = moments("short", short_dbz, GATES, frequency_ghz=ghz[1])
    return [replace(block, elevation_deg=np.full(1, 90.0)) for block in (long, short)]


def as_cloud(db_km, ghz=(35.0, 94.0)):
    air_k = standard_atmosphere(4500).at(GATES.range_m).temperature_k
    return db_km / (liquid_absorption(ghz[1], air_k) - liquid_absorption(ghz[0], air_k))[32]


@pytest.mark.parametrize("ghz", [(35.0, 94.0), (13.6, 35.5)])
def test_rain_takes_the_power_law_and_cloud_takes_kappa(ghz):
    rain = process(*layer(25, 0.5, ghz), **SITE)
    cloud = process(*layer(-15, 0.5, ghz), **SITE)
    relation = mie_relation(*ghz)
    assert rain[LWC][0, 32] == pytest.approx(relation.k * 0.5**relation.b, rel=0.01)
    assert cloud[LWC][0, 32] == pytest.approx(as_cloud(0.5, ghz), rel=0.01)
    assert rain.keys() == cloud.keys()
    assert rain["rain_rate"][0, 32] > 0 and np.isnan(cloud["rain_rate"]).all()


def test_a_kind_that_is_set_overrules_the_class():
    out = process(*layer(25, 1.0), water={"kind": "cloud"}, **SITE)
    assert out[LWC][0, 32] == pytest.approx(as_cloud(1.0), rel=0.01)


def test_weak_echo_at_s_x_is_not_read_as_cloud():
    out = process(*layer(-15, 0.01, (2.8, 9.4)), chain={"delay_m": 300}, **SITE)
    assert out[LWC][0, 32] == pytest.approx(2.23 * 0.01**0.787, rel=0.02)


def test_the_error_covers_cloud_that_light_rain_outshines():
    out = process(*layer(12, 2.0), **SITE)
    miss_g_m3 = as_cloud(2.0) - out[LWC][0, 32]
    assert 0.3 < miss_g_m3 < 2 * out[f"{LWC}_error"][0, 32]


@pytest.mark.parametrize("withhold", [True, False])
@pytest.mark.parametrize("kind", [Target.ICE, Target.INSECTS, Target.CLUTTER])
@pytest.mark.parametrize(("bands", "name"), [(2, LWC), (1, f"single_band_{LWC}")])
def test_what_is_not_liquid_gets_no_water(bands, name, kind, withhold, monkeypatch):
    target = np.full((1, GATES.count), Target.LIQUID_CLOUD, np.int8)
    target[0, 20] = kind
    monkeypatch.setattr(chain, "classify", lambda *_: Classification(target, {}))
    blocks = list(zip(("long", "short"), layer(-20, 1.0), strict=True))[:bands]
    out = gather(feed(blocks, scatterers={"withhold_water": withhold}, **SITE))
    assert bool(out["flags"][0, 20] & Flag.WATER_WITHHELD) == withhold
    assert np.isfinite(out[name][0, 40])
    if withhold:
        assert np.isnan(out[name][0, 20])


def test_an_inconsistent_gate_gets_no_drop_sizes(monkeypatch):
    def flag_one_gate(self, rays, *_):
        rays.flags[:, 20] |= int(Flag.INCONSISTENT)

    monkeypatch.setattr(ConsistencyTest, "flag", flag_one_gate)
    out = process(*layer(-15, 2.0), **SITE)
    assert np.isfinite(out[LWC][0, 20]) and np.isnan(out["median_volume_diameter"][0, 20])
    assert np.isfinite(out["median_volume_diameter"][0, 40])
