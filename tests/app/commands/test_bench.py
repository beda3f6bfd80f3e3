import json
import tempfile

import numpy as np
import pytest

from dualwave.app.commands import bench
from dualwave.app.simulation import load
from dualwave.drivers.archive.writer import Archive
from dualwave.processor import Flag


@pytest.fixture(autouse=True)
def brief(monkeypatch):
    monkeypatch.setattr(bench, "_MIN_WALL_S", 0.05)
    monkeypatch.setattr(load, "_BLOCK_BYTES", 1 << 20)


def test_the_figures_describe_the_radar_that_was_asked_for(dualwave):
    status, out, _ = dualwave("bench", "--gates=100", "--prf=2000", "--json")
    result = json.loads(out)
    speed = result["times_real_time"]
    assert status == 0
    assert result["bytes_per_s"] / speed == pytest.approx(2 * 2000 * 100 * 4)
    assert 9.9 < result["rays_per_s"] / speed < 14.1  # and up to one part dwell in 0.25 s


@pytest.mark.parametrize("name", ["clutter", "interference"])
def test_a_filter_that_is_on_is_given_work(dualwave, monkeypatch, name):
    flags = []
    monkeypatch.setattr(Archive, "write", lambda _, rays: flags.append(rays.fields["flags"]))
    assert dualwave("bench", "--gates=200", f"--set=clean.{name}=true")[0] == 0
    assert np.mean(np.concatenate(flags) & Flag[name.upper()] > 0) > 0.15


def test_sigterm_leaves_no_archive(dualwave, tmp_path, monkeypatch, terminate):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(load.Load, "pulses", terminate)
    assert dualwave("bench", "--gates=100")[0] == 130
    assert not list(tmp_path.iterdir())


def test_sizes_can_come_from_recordings(dualwave, recorded):
    status, out, _ = dualwave("bench", "sim")
    assert status == 0 and "short: 128 gates of float32 at 1000 Hz" in out


@pytest.mark.parametrize("option", ["--gates=99999", "--set=chain.dwell_s=0"])
def test_an_impossible_radar_is_refused(dualwave, option):
    status, _, err = dualwave("bench", option)
    assert (status, err.count("\n")) == (2, 1)
