import subprocess
import sys

import pytest

from dualwave.drivers.folders import claimed
from dualwave.processor import InputError

HOLDER = """
import pathlib, sys
from dualwave.drivers.folders import claimed
with claimed(pathlib.Path(sys.argv[1])):
    print(flush=True)
    input()
"""


def test_a_claim_keeps_others_out_until_its_holder_is_killed(tmp_path):
    folder, pipe = tmp_path / "new" / "rays", subprocess.PIPE
    with subprocess.Popen([sys.executable, "-c", HOLDER, folder], stdin=pipe, stdout=pipe) as other:
        other.stdout.readline()
        with pytest.raises(InputError, match=rf"rays: .*pid {other.pid}\)"), claimed(folder):
            pass
        other.kill()
    for _ in range(2):
        with claimed(folder):
            assert [path.name[0] for path in folder.iterdir()] == ["."]


def test_a_file_cannot_be_claimed(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="not a folder"), claimed(tmp_path / "file"):
        pass
