"""Gets the kernels ready. Other processes compile them, as the compiler keeps 190 MB for good."""

import logging
import os
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, suppress

from dualwave.processor.compile.jit import cache_is_cold, compile_kernels
from dualwave.processor.settings import Settings

log = logging.getLogger(__name__)

_GUIDED = "dualwave.processor.attenuation.guided"  # a third of all the work


def compile_for(settings: Settings) -> None:
    compile_apart(but=() if settings.chain.estimator == "guided" else (_GUIDED,))


def compile_apart(but: tuple[str, ...]) -> None:
    if cache_is_cold(but):
        log.info("compiling kernels, which later starts will find in the cache")
        _fill_cache(but)
    compile_kernels(but)  # here after all, if the cache could not be filled


def _fill_cache(but: tuple[str, ...]) -> None:
    """Two processes start from the two ends of the list. When either is through, it is full."""
    quiet = subprocess.DEVNULL
    with suppress(OSError), ExitStack() as stack:
        helpers = []
        for direction in "forwards", "backwards":
            command = [sys.executable, "-Pm", __name__, direction, *but]
            helper = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet)
            helpers.append(stack.enter_context(helper))
            stack.callback(helper.kill)  # numba writes its cache by renaming: this spoils nothing
        while 0 not in (ends := [helper.poll() for helper in helpers]) and None in ends:
            time.sleep(0.05)


def _end_with_daemon() -> None:
    """However the daemon ends, that closes our stdin."""
    os.read(0, 1)
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_end_with_daemon, daemon=True).start()
    import dualwave.app.daemon.loop  # noqa: F401, which imports every kernel

    compile_kernels(but=tuple(sys.argv[2:]), backwards=sys.argv[1] == "backwards")
