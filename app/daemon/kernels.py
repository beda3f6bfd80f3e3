"""Compiles the kernels that the settings need, on two cores if the cache is cold."""

import contextlib
import subprocess
import sys
import threading

from dualwave.processor.jit import compile_kernels
from dualwave.processor.settings import Settings

_WARM_S = 3.0  # loading every kernel from the cache takes less
_GUIDED = "dualwave.processor.guided"  # a third of all the work


def compile_for(settings: Settings) -> None:
    """A second process fills the cache from the other end of the list, and they meet."""
    unused = () if settings.chain.estimator == "guided" else (_GUIDED,)
    helpers: list[subprocess.Popen] = []

    def start_helper() -> None:
        with contextlib.suppress(OSError):
            command, quiet = [sys.executable, "-Pm", __name__, *unused], subprocess.DEVNULL
            helpers.append(subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet))

    timer = threading.Timer(_WARM_S, start_helper)
    timer.start()
    try:
        compile_kernels(but=unused)
    finally:
        timer.cancel()
        timer.join()
        for helper in helpers:
            helper.kill()  # numba writes its cache by renaming, so this spoils nothing
            helper.wait()


if __name__ == "__main__":
    import dualwave.app.daemon.loop  # noqa: F401, which imports every kernel

    compile_kernels(but=tuple(sys.argv[1:]), backwards=True)
