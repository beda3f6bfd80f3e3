"""The stored samples were written by release 0.1.0, which has no `water_kind` attribute."""

from pathlib import Path

import pytest

from dualwave.drivers import read_archive
from dualwave.drivers.archive.migration import migrate_attributes
from dualwave.drivers.messaging.messages import decode

SAMPLES = Path(__file__).parents[2] / "samples"
LWC = "liquid_water_content"


@pytest.mark.parametrize(("name", "kind"), [("archive_v1_rain", "rain"), ("archive_v1", None)])
def test_an_old_archive_gets_its_water_kind_from_the_note(name, kind):
    (rays,) = read_archive(SAMPLES / f"{name}.nc")
    assert rays.provenance.attributes.get(LWC, {}).get("water_kind") == kind


@pytest.mark.parametrize(("name", "kind"), [("ray_v1_cloud", "cloud"), ("ray_v1", None)])
def test_an_old_message_gets_its_water_kind_from_the_note(name, kind):
    ray = decode((SAMPLES / f"{name}.msgpack").read_bytes())
    assert ray.attributes[LWC].get("water_kind") == kind


def test_a_stated_water_kind_overrules_the_note():
    attributes = {LWC: {"water_kind": "cloud"}}
    assert migrate_attributes(attributes, {"water": "rain"}, [LWC]) == attributes
