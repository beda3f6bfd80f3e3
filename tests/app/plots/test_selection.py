from dualwave.app.plots.selection import Span
from tests.app.plots.archives import VERTICAL, rays_at, write
from tests.drivers.products.rays import START_NS


def stare(first_s, last_s):
    return rays_at(VERTICAL, time_s=range(first_s, last_s + 1), gates=2)


def between(folder, start_s, end_s):
    return Span.of(folder).between(START_NS + start_s * 10**9, START_NS + end_s * 10**9)


def count(span):
    return sum(map(len, span.blocks()))


def test_hidden_files_and_folders_are_left_out(tmp_path):
    write(tmp_path, stare(0, 9))
    write(tmp_path / ".Trash", stare(0, 9))
    (tmp_path / "._dualwave_20231114_222000_000000.nc").write_bytes(bytes(4096))
    assert count(between(tmp_path, 0, 9)) == 10
