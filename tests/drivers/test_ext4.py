import os
import subprocess
import sys

import pytest

from dualwave.drivers import ext4


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux is told")
def test_room_is_set_aside_on_ext4_alone_and_the_file_grows_no_longer(tmp_path):
    kind = subprocess.check_output(["stat", "-f", "-c", "%t", tmp_path], text=True).strip()
    with (tmp_path / "rays").open("wb") as file:
        ext4.expect(file.fileno(), 0, 2**21)
        status = os.fstat(file.fileno())
    assert status.st_size == 0
    assert (512 * status.st_blocks >= 2**21) == (kind == "ef53")
