"""Gives freed memory back to the system.

glibc keeps what each thread has freed. Blocks of changing size then leave ever more holes, and the
daemon seems to leak.
"""

import ctypes

_trim = getattr(ctypes.CDLL(None), "malloc_trim", None)  # other C libraries have none


def trim() -> None:
    if _trim:
        _trim(ctypes.c_size_t(0))
