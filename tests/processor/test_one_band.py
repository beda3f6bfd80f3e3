"""How long a Pipeline waits for a band that gives nothing."""

import numpy as np
import pytest

from dualwave.processor import Flag, InputError, Pipeline, pipeline
from tests.processor.rig import GATES, assert_same, fading, feed, gather, pulses, ramp, settings_of


@pytest.fixture
def limit_of_ten_dwells(monkeypatch):
    monkeypatch.setattr(pipeline, "MAX_WAITING_GATES", 10 * GATES.count)


@pytest.mark.parametrize("band", ["long", "short"])
def test_a_declared_single_band_flows_at_once_and_gives_the_same_rays(band, caplog):
    block = pulses(fading(1000, 64), band=band)
    one_band = Pipeline(settings_of(), bands=(band,))
    rays = one_band.push(band, block)
    assert sum(map(len, rays)) == 9  # the tenth dwell is still open
    assert_same(gather(rays + one_band.finish()), gather(feed([(band, block)])))
    assert "bands=" not in caplog.text


def test_a_single_band_still_flows_after_finish():
    long, _ = ramp(1, rays=4)
    one_band = Pipeline(settings_of(), bands=["long"])
    for block in long[:2], long[2:]:
        assert sum(map(len, one_band.push("long", block))) == 2
        assert one_band.finish() == []


@pytest.mark.usefixtures("limit_of_ten_dwells")
def test_an_undeclared_single_band_flows_from_the_limit_on_with_one_warning(caplog):
    long, _ = ramp(1, rays=14)
    default = Pipeline(settings_of())
    counts = [sum(map(len, default.push("long", long[row : row + 1]))) for row in range(14)]
    assert counts == [0] * 10 + [11, 1, 1, 1]
    assert caplog.text.count("Pipeline(bands=('long',))") == 1


@pytest.mark.usefixtures("limit_of_ten_dwells")
def test_a_band_that_comes_after_the_limit_is_paired_from_then_on():
    long, short = ramp(1, rays=15)
    out = gather(feed([("long", long[:12]), ("short", short[12:]), ("long", long[12:])]))
    unpaired = out["flags"][:, 0] & Flag.BAND_MISSING > 0
    assert unpaired.tolist() == [True] * 12 + [False] * 3


@pytest.mark.usefixtures("limit_of_ten_dwells")
@pytest.mark.parametrize("size", [1, 7, 40])
@pytest.mark.parametrize(("bands", "count"), [(None, 10), (("long", "short"), 40)])
def test_all_of_one_band_and_then_all_of_the_other_are_paired(bands, count, size, caplog):
    both = Pipeline(settings_of(), bands=bands)
    rays = []
    for band, dwells in zip(("long", "short"), ramp(1, rays=count), strict=True):
        for first in range(0, count, size):
            rays += both.push(band, dwells[first : first + size])
    dwr_db = gather(rays + both.finish())["dual_wavelength_ratio"]
    assert len(dwr_db) == count and np.isfinite(dwr_db).all()
    assert "bands=" not in caplog.text


@pytest.mark.parametrize("bands", ["long", (), ("ka",)])
def test_bad_bands_are_refused(bands):
    with pytest.raises(InputError, match="bands must be"):
        Pipeline(bands=bands)


def test_a_band_that_was_not_declared_is_refused():
    with pytest.raises(InputError, match="short band was pushed"):
        Pipeline(bands=("long",)).push("short", ramp(1)[1])


@pytest.mark.parametrize(("ghz", "note"), [(None, "not removed from"), (35.0, "removed")])
def test_gas_is_said_to_be_removed_only_if_the_frequency_is_known(ghz, note):
    long, _ = ramp(1, frequency_ghz=ghz)
    [rays] = feed([("long", long)], atmosphere={"gas": "itu-p676"})
    assert rays.provenance.notes["gas"].startswith(note)
