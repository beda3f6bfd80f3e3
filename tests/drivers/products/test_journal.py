"""The archive through kills and failing disks."""

import os
import shutil
import tracemalloc
from pathlib import Path
from unittest import mock

import netCDF4
import pytest

from dualwave.drivers.products import cfradial
from dualwave.drivers.products.archive import Archive, recover
from dualwave.processor import Settings
from tests.drivers.disks import full_after
from tests.drivers.products.rays import make_rays
from tests.drivers.products.test_archive import assert_holds, write

RAYS = make_rays()
RECORD = cfradial.record_type(RAYS).itemsize
NAME = "dualwave_20231114_222000_123456"


@pytest.fixture(scope="module")
def part(tmp_path_factory):
    """The bytes of an unfinished file."""
    folder = tmp_path_factory.mktemp("part")
    writer = Archive(folder, Settings(), ["a.iwrf_ts", "b.iwrf_ts"])
    writer.write(RAYS)
    data = (folder / f"{NAME}.part").read_bytes()
    writer.close()
    return data


def test_a_file_written_a_ray_at_a_time_holds_no_large_buffer(tmp_path, part):
    writer = Archive(tmp_path, Settings(), ["a.iwrf_ts", "b.iwrf_ts"])
    tracemalloc.start()
    try:
        writer.write(RAYS[:1])
        held_bytes, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    writer.write(RAYS[1:])  # for which it must grow
    assert held_bytes < 2**20 and (tmp_path / f"{NAME}.part").read_bytes() == part
    writer.close()


def counting(data, count):
    return data[:4] + count.to_bytes(4, "big") + data[8:]


def left(folder, data):
    folder.mkdir(exist_ok=True)
    (folder / f"{NAME}.part").write_bytes(data)
    return folder


@pytest.mark.parametrize("count", [0, 2, 6, 900])
@pytest.mark.parametrize("cut", [0, 1, RECORD, 5 * RECORD - 3])
def test_a_cut_part_becomes_the_file_that_closing_would_have_made(tmp_path, part, count, cut):
    (path,) = recover(left(tmp_path / "cut", counting(part, count)[: len(part) - cut]))
    (whole,) = write(tmp_path / "whole", RAYS[: 6 + -cut // RECORD])
    assert list(path.parent.iterdir()) == [path]
    assert (path.name, path.read_bytes()) == (whole.name, whole.read_bytes())


def test_a_part_with_no_ray_is_removed(tmp_path, part):
    header = len(part) - 6 * RECORD
    for size in [3, *range(0, header, 97), header - 1, header, header + RECORD - 1]:
        assert recover(left(tmp_path, counting(part, 0)[:size])) == []
        assert not list(tmp_path.iterdir())


def test_zeros_left_by_a_power_cut_are_not_rays(tmp_path, part):
    kept = (len(part) - 2 * RECORD) // 512 * 512
    recover(left(tmp_path, part[:kept].ljust(len(part), b"\0")))
    assert_holds(tmp_path, RAYS[: 6 + (kept - len(part)) // RECORD])


@pytest.mark.parametrize("start", [b"junk" * 99, bytes(4096), b"\x89HDF\r\n\x1a\n"])
def test_what_cannot_be_read_is_set_aside(tmp_path, part, caplog, start):
    data = start + part[len(start) :]
    for _ in range(2):
        assert recover(left(tmp_path, data)) == []
    assert [(p.suffix, p.read_bytes()) for p in tmp_path.iterdir()] == 2 * [(".damaged", data)]
    assert "set aside" in caplog.text


HEADER_DAMAGE = {  # the first such bytes, and how far from their start a bit is flipped
    "the unlimited dimension's name": (b"\x04time", 1),
    "the number of gates": (b"\x05range\0\0\0", 12),
    "the time's units": (b"\x05units", 1),
    "a field's type": (b"azimuth range\0\0\0\0\x05", 17),
    "where the conclusion goes": (b"\x13time_coverage_start", -9),
    "a name in the conclusion": (b"\x13time_coverage_start", 1),
}


@pytest.mark.parametrize(("mark", "at"), HEADER_DAMAGE.values(), ids=HEADER_DAMAGE)
def test_a_part_with_a_damaged_header_is_set_aside_as_it_is(tmp_path, part, mark, at):
    data = bytearray(part)
    data[part.index(mark) + at] ^= 4
    assert recover(left(tmp_path, data)) == []
    assert [(p.suffix, p.read_bytes()) for p in tmp_path.iterdir()] == [(".damaged", data)]


def test_a_part_of_one_gate_is_recovered(tmp_path):
    (path,) = write(tmp_path / "whole", rays := make_rays(gates=1))
    assert_holds(*recover(left(tmp_path / "cut", path.read_bytes())), rays)


def test_the_released_format_is_recovered(tmp_path):
    data = (Path(__file__).parents[2] / "samples/archive_v1.nc").read_bytes()
    (path,) = recover(left(tmp_path, data))
    assert path.read_bytes().ljust(len(data), b"\0") == data  # zeros follow its last ray


def test_a_finished_file_says_which_rays_and_seconds_it_holds(tmp_path):
    rays = make_rays(step_s=0.5)
    (path,) = write(tmp_path, rays)
    with netCDF4.Dataset(path) as file:
        texts = [netCDF4.chartostring(file[f"time_coverage_{end}"][:]) for end in ("start", "end")]
        ends = [file[f"sweep_{end}_ray_index"][0] for end in ("start", "end")]
    assert (texts, ends) == (["2023-11-14T22:20:00Z", "2023-11-14T22:20:03Z"], [0, 5])
    assert_holds(path, rays)


def test_recovery_spares_finished_foreign_and_live_files(tmp_path, part):
    writer = Archive(left(tmp_path, part), Settings(), [])
    writer.write(RAYS[3:])
    for name in (f"{NAME}.nc", "film.part"):
        (tmp_path / name).write_text("theirs")
    (path,) = recover(tmp_path)
    assert_holds(path, RAYS)
    writer.close()
    assert_holds(*writer.paths, RAYS[3:])
    assert (tmp_path / f"{NAME}.nc").read_text() == (tmp_path / "film.part").read_text() == "theirs"
    assert len(list(tmp_path.iterdir())) == 4


@pytest.mark.parametrize("step", ["replace", "rename"])
def test_a_kill_while_compressing_and_another_while_recovering_lose_nothing(tmp_path, step):
    with mock.patch.object(Path, step, side_effect=SystemExit), pytest.raises(SystemExit):
        write(tmp_path, RAYS, compress=True)
    with mock.patch.object(Path, "rename", side_effect=SystemExit), pytest.raises(SystemExit):
        recover(tmp_path)
    assert recover(tmp_path) == list(tmp_path.iterdir())
    assert_holds(tmp_path, RAYS)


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
    [("deflate", RuntimeError("HDF error")), ("conclusion", OSError("I/O error"))],
)
def test_a_failure_to_finish_is_an_oserror_and_loses_no_ray(tmp_path, step, error):
    writer = Archive(tmp_path, Settings.of({"output.compress": True}), [])
    writer.write(RAYS[:3])
    failing = mock.patch.object(cfradial, step, side_effect=error)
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
