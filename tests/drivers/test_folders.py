import os
import subprocess
import sys

import pytest

from dualwave.drivers import load_ancillary
from dualwave.drivers.ancillary.brightness import read_record
from dualwave.drivers.ancillary.disdrometer import read_dsd
from dualwave.drivers.ancillary.radiometers import read_paths
from dualwave.drivers.ancillary.soundings import read_soundings
from dualwave.drivers.folders import check_in_place, locked, visible_files
from dualwave.drivers.recordings.discovery import expand
from dualwave.processor import InputError, Settings

HOLDER = """
import pathlib, sys
from dualwave.drivers.folders import locked
with locked(pathlib.Path(sys.argv[1])):
    print(flush=True)
    input()
"""


def test_a_folder_lock_keeps_others_out_until_its_holder_is_killed(tmp_path):
    folder, pipe = tmp_path / "new" / "rays", subprocess.PIPE
    with subprocess.Popen([sys.executable, "-c", HOLDER, folder], stdin=pipe, stdout=pipe) as other:
        other.stdout.readline()
        with pytest.raises(InputError, match=rf"rays: .*pid {other.pid}\)"), locked(folder):
            pass
        other.kill()
    for _ in range(2):
        with locked(folder):
            assert [path.name[0] for path in folder.iterdir()] == ["."]


def test_links_that_are_not_followed_are_named(tmp_path, caplog):
    for folder in "season/day1", "disk/day2", "other":
        (tmp_path / folder).mkdir(parents=True)
        (tmp_path / folder / "a.nc").touch()
    season = tmp_path / "season"
    links = {"day2": "../disk/day2", "again": "day1", "up": "..", "day1/loop": "..", "day3": "gone"}
    for name, target in links.items():
        (season / name).symlink_to(target)
    assert list(visible_files(season)) == [season / "day1/a.nc"] and len(caplog.messages) == 2
    assert "day2: a link to a folder, which is read only if" in caplog.text
    assert "day3: no such file, only a link that leads nowhere" in caplog.text
    assert expand(str(season)) == [season / name for name in ("day1/a.nc", "day2", "day3")]
    assert expand(f"{season}/day[12]") == [season / "day1/a.nc", season / "day2/a.nc"]


def test_a_folder_that_cannot_be_listed_is_named(tmp_path, caplog, monkeypatch):
    (closed := tmp_path / "closed").mkdir()

    def refused(path, scandir=os.scandir):  # as a mode would not stop root
        if path == str(closed):
            raise PermissionError(13, "Permission denied", path)
        return scandir(path)

    monkeypatch.setattr(os, "scandir", refused)
    monkeypatch.setattr(os, "access", lambda *_: False)
    assert not list(visible_files(tmp_path))
    assert "closed: a folder that we may not read" in caplog.text
    assert expand(f"{tmp_path}/*") == [closed]


def test_a_file_cannot_be_claimed(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="not a folder"), locked(tmp_path / "file"):
        pass


@pytest.mark.parametrize(
    "read",
    [
        read_paths,
        read_record,
        read_soundings,
        read_dsd,
        lambda path: expand(str(path)),
        lambda path: load_ancillary(Settings.of({"atmosphere.sounding": path})),
        lambda path: load_ancillary(Settings.of({"radiometer.files": path})),
    ],
)
@pytest.mark.parametrize(("length", "cause"), [(3, "no such file"), (300, "File name too long")])
def test_a_name_that_leads_nowhere_is_bad_input(tmp_path, read, length, cause):
    with pytest.raises(InputError, match=f"xxx: {cause}"):
        read(tmp_path / ("x" * length))


@pytest.mark.parametrize("wording", ["Moved", "Removed"])
def test_an_open_file_that_is_moved_is_told_from_one_that_is_removed(tmp_path, wording):
    path = tmp_path / "a.part"
    with path.open("wb") as file:
        path.rename(tmp_path / "b.part") if wording == "Moved" else path.unlink()
        with pytest.raises(OSError, match=f"{wording} while"):
            check_in_place(file.fileno(), path)
