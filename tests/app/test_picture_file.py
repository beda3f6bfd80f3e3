import errno
import signal

import pytest
from matplotlib.figure import Figure

from dualwave.app.picture_file import save
from dualwave.processor import InputError


def fill_the_disk():
    raise OSError(errno.ENOSPC, "No space left")


def terminate():
    assert callable(signal.getsignal(signal.SIGTERM))  # or else it would end the tests
    signal.raise_signal(signal.SIGTERM)


@pytest.mark.parametrize(
    ("mishap", "raised"), [(fill_the_disk, InputError), (terminate, KeyboardInterrupt)]
)
def test_half_a_picture_leaves_only_the_old_one(tmp_path, monkeypatch, mishap, raised):
    monkeypatch.setattr(Figure, "savefig", lambda _, path, **__: (path.write_text("h"), mishap()))
    (tmp_path / "a.svg").write_text("old")
    with pytest.raises(raised):
        save(Figure(), tmp_path / "a.svg")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_link_is_written_through(tmp_path):
    (tmp_path / "served").write_text("old")
    (tmp_path / "a.JPG").symlink_to("served")
    save(Figure((1, 1)), tmp_path / "a.JPG")
    assert (tmp_path / "served").read_bytes().startswith(b"\xff\xd8")
