import os
import subprocess
import sys
from pathlib import Path


def test_both_parsers_survive_damage_with_bounds_checks_on():
    done = subprocess.run(
        [sys.executable, "-m", "tests.fuzz.run", "--cases", "60"],
        cwd=Path(__file__).parents[2],
        env=os.environ | {"NUMBA_BOUNDSCHECK": "1"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith("60 cases")
