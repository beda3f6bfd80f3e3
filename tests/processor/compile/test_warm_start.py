import os
import subprocess
import sys

SCRIPT = """
import sys
import numpy as np
from dualwave.processor.compile.jit import Floats, kernel


@kernel
def padded(values: Floats, size: int) -> np.ndarray:
    out = np.zeros(size, np.float32)
    out[1] = values[0]
    return out


print(padded(np.ones(2, np.float32), 3), "numba.np.arrayobj" in sys.modules)
try:
    padded(np.ones(2, np.float32), -1)
except ValueError:
    print("raised")
"""


def test_a_cached_kernel_runs_without_the_compiler_and_a_damaged_one_is_compiled(tmp_path):
    def run():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.check_output([sys.executable, script], env=environment, text=True)

    (script := tmp_path / "script.py").write_text(SCRIPT)
    cold, warm = (f"[0. 1. 0.] {compiled}\nraised\n" for compiled in (True, False))
    assert (run(), run()) == (cold, warm)
    for pattern, size in ("*.nbc", 100), ("*.nbi", 0):
        (stored,) = tmp_path.rglob(pattern)
        os.truncate(stored, size)
        assert (run(), run()) == (cold, warm)
