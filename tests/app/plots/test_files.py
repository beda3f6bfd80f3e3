import errno

import pytest
from matplotlib.figure import Figure

from dualwave.app.plots.files import save
from dualwave.processor import InputError


@pytest.mark.parametrize("raised", [InputError, KeyboardInterrupt], ids=["full disk", "SIGTERM"])
def test_half_a_picture_leaves_only_the_old_one(tmp_path, monkeypatch, terminate, raised):
    def half(_, path, **__):
        path.write_text("half")
        if raised is KeyboardInterrupt:
            terminate()
        raise OSError(errno.ENOSPC, "No space left")

    monkeypatch.setattr(Figure, "savefig", half)
    (tmp_path / "a.svg").write_text("old")
    with pytest.raises(raised):
        save(Figure(), tmp_path / "a.svg")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_link_is_written_through(tmp_path):
    (tmp_path / "served").write_text("old")
    (tmp_path / "a.JPG").symlink_to("served")
    save(Figure((1, 1)), tmp_path / "a.JPG")
    assert (tmp_path / "served").read_bytes().startswith(b"\xff\xd8")
