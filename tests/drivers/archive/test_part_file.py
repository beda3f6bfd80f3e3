"""An archive file while it grows, on disks that fail."""

import os
import shutil
import tracemalloc
from unittest import mock

import netCDF4
import pytest

from dualwave.drivers.archive import layout
from dualwave.drivers.archive.layout import record_type
from dualwave.drivers.archive.writer import Archive
from dualwave.processor import Settings
from tests.drivers.archive.rays import make_rays
from tests.drivers.archive.test_archive import assert_holds, write
from tests.drivers.disks import full_after

RAYS = make_rays()
RECORD = record_type(RAYS).itemsize


def test_a_file_written_a_ray_at_a_time_holds_no_large_buffer(tmp_path):
    writer = Archive(tmp_path, Settings(), ["a.iwrf_ts", "b.iwrf_ts"])
    tracemalloc.start()
    try:
        writer.write(RAYS[:1])
        held_bytes, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    writer.write(RAYS[1:])  # for which it must grow
    writer.close()
    (at_once,) = write(tmp_path / "at_once", RAYS)
    assert held_bytes < 2**20 and writer.paths[0].read_bytes() == at_once.read_bytes()


def test_a_finished_file_says_which_rays_and_seconds_it_holds(tmp_path):
    rays = make_rays(step_s=0.5)
    (path,) = write(tmp_path, rays)
    with netCDF4.Dataset(path) as file:
        texts = [netCDF4.chartostring(file[f"time_coverage_{end}"][:]) for end in ("start", "end")]
        ends = [file[f"sweep_{end}_ray_index"][0] for end in ("start", "end")]
    assert (texts, ends) == (["2023-11-14T22:20:00Z", "2023-11-14T22:20:03Z"], [0, 5])
    assert_holds(path, rays)


def test_a_full_disk_costs_only_the_rays_that_did_not_fit(tmp_path):
    writer = Archive(tmp_path, Settings(), [])
    writer.write(RAYS[:2])
    for room in (RECORD // 2, 0, 100):
        with full_after(room), pytest.raises(OSError, match="No space"):
            writer.write(RAYS[2:4])
    writer.write(RAYS[2:])
    writer.close()
    assert (writer.written, writer.paths) == (6, sorted(tmp_path.iterdir()))
    assert_holds(tmp_path, RAYS)


def test_a_block_that_fills_the_disk_keeps_its_rays_that_fit(tmp_path):
    rays, writer = make_rays(30, 1000), Archive(tmp_path, Settings(), [])
    writer.write(rays[:2])
    with full_after(int(17.5 * record_type(rays).itemsize)), pytest.raises(OSError, match="space"):
        writer.write(rays[2:])
    assert writer.written == 19
    assert_holds(*writer.paths, rays[:19])


def test_a_removed_folder_is_noticed_and_made_again(tmp_path):
    writer = Archive(tmp_path / "rays", Settings(), [])
    for call in writer.sync, writer.close, lambda: writer.write(RAYS):
        writer.write(RAYS)
        shutil.rmtree(tmp_path / "rays")
        with pytest.raises(OSError, match="Removed"):
            call()
    writer.write(RAYS)
    writer.close()
    assert_holds(tmp_path, RAYS)


@pytest.mark.parametrize(
    ("step", "error"),
    [("deflate", RuntimeError("HDF error")), ("summary", OSError("I/O error"))],
)
def test_a_failure_to_finish_is_an_oserror_and_loses_no_ray(tmp_path, step, error):
    writer = Archive(tmp_path, Settings.of({"output.compress": True}), [])
    writer.write(RAYS[:3])
    failing = mock.patch.object(layout, step, side_effect=error)
    with failing, pytest.raises(OSError, match=str(error)):
        writer.close()
    writer.write(RAYS[3:])
    writer.close()
    assert writer.paths == sorted(tmp_path.iterdir())
    assert_holds(tmp_path, RAYS)


def test_only_a_writer_that_has_synced_waits_for_the_disk(tmp_path):
    writer = Archive(tmp_path, Settings(), [])
    with mock.patch("os.fsync", wraps=os.fsync) as fsync:
        for synced in False, True:
            writer.write(RAYS)
            writer.close()
            assert fsync.called == synced
            writer.sync()
