"""What glibc does with freed memory. Other C libraries are left as they are."""

import ctypes

_libc = ctypes.CDLL(None)
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # mallopt(3)


def keep() -> None:
    """For a batch job: each block's arrays then reuse the last one's pages, without a fault."""
    if hasattr(_libc, "mallopt"):
        _libc.mallopt(_MMAP_THRESHOLD, 16 << 20)
        _libc.mallopt(_TRIM_THRESHOLD, 64 << 20)


def trim() -> None:
    """For a daemon: blocks of changing size leave ever more holes, and it would seem to leak."""
    if hasattr(_libc, "malloc_trim"):
        _libc.malloc_trim(ctypes.c_size_t(0))
