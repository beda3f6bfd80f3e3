import errno
import fcntl
import itertools
import os
from types import SimpleNamespace

import numpy as np
import pytest

from dualwave.drivers import appender
from tests.drivers.disks import full_after

MB = 2**20
SIZES = [100, 2 * MB + 4, 4092, 4, 3 * MB, 8192, MB + 4096, 2 * MB - 8]


@pytest.fixture
def file(tmp_path):
    with (tmp_path / "rays").open("w+b", buffering=0) as opened:
        yield opened


@pytest.fixture
def direct(file, monkeypatch):
    """What each direct write took, on a disk that is never too slow."""
    if not appender._is_on_ext4(file.fileno()):
        pytest.skip("the temporary folder is not on ext4")
    taken, real = [], os.pwrite

    def pwrite(descriptor, data, offset):
        done = real(descriptor, data, offset)
        if fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_DIRECT:
            taken.append(done)
        return done

    monkeypatch.setattr(os, "pwrite", pwrite)
    monkeypatch.setattr(appender, "time", SimpleNamespace(monotonic=lambda: 0))
    return taken


def append(file, sizes):
    writer, random, data = appender.Appender(), np.random.default_rng(0), b""
    for size in sizes:
        writer.room(len(data), size)[:] = np.frombuffer(more := random.bytes(size), "u1")
        writer.write(file.fileno())
        data += more
    return data


def test_the_file_holds_what_was_given_wherever_pages_end(file):
    assert append(file, SIZES) == file.read()


def test_only_large_blocks_go_past_the_cache(file, direct):
    assert append(file, SIZES) == file.read()
    assert [round(each / MB) for each in direct] == [2, 3, 1, 2]


def test_a_slow_disk_is_left_to_the_cache(file, direct):
    appender.time.monotonic = itertools.count(step=0.06).__next__  # 35 MB/s
    assert append(file, [2 * MB] * 5) == file.read() and len(direct) == 2


def test_other_file_systems_are_left_to_the_cache(file, direct, monkeypatch):
    monkeypatch.setattr(appender, "_EXT4", -1)
    assert append(file, SIZES) == file.read() and not direct


def test_a_refusal_of_direct_writes_costs_nothing(file, direct, monkeypatch):
    real = fcntl.fcntl

    def refusing(descriptor, command, flags=0):
        if flags & os.O_DIRECT:
            raise OSError(errno.EINVAL, "Invalid argument")
        return real(descriptor, command, flags)

    monkeypatch.setattr(fcntl, "fcntl", refusing)
    assert append(file, SIZES) == file.read() and not direct


@pytest.mark.parametrize("room", [MB, MB + 10])
def test_a_full_disk_is_reported_and_keeps_what_fits(file, room):
    with full_after(room), pytest.raises(OSError, match="No space"):
        append(file, [100, 2 * MB])
    kept = file.read()
    assert kept == append(file, [100, 2 * MB])[:room]
