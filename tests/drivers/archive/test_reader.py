import pytest

from dualwave.drivers.archive.reader import first_overlapping_file
from dualwave.drivers.archive.writer import Archive
from dualwave.processor import Settings
from tests.app.plots.archives import VERTICAL, rays_at


@pytest.mark.parametrize(("time_s", "overlaps"), [([0, 9, 2000], False), ([0, 1005, 2000], True)])
def test_files_on_both_sides_of_an_old_one_do_not_overlap_it(tmp_path, time_s, overlaps):
    archives = [Archive(tmp_path, Settings.of({"output.rotate_s": 600}), []) for _ in range(2)]
    for archive, each in zip(archives, ([1000, 1010], time_s), strict=True):
        archive.write(rays_at(VERTICAL, time_s=each))
        archive.close()
    assert first_overlapping_file(tmp_path, archives[1].paths) == (
        archives[0].paths[0] if overlaps else None
    )
