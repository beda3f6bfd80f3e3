"""Tunes what glibc does with freed memory. Other C libraries are left as they are."""

import ctypes

_libc = ctypes.CDLL(None)

# The options of mallopt(3).
_TRIM_THRESHOLD = -1
_MMAP_THRESHOLD = -3
_ARENA_MAX = -8
_NEVER = -1


def keep() -> None:
    """Keeps freed pages in a batch job, so that each block reuses them without page faults."""
    _set_options({_MMAP_THRESHOLD: 16 << 20, _TRIM_THRESHOLD: 64 << 20})


def keep_until_trimmed() -> None:
    """Keeps freed pages in a daemon until `trim`. Call it before any thread starts.

    The threads then share one heap. `trim` cannot shorten a thread's own heap, which would stay
    as large as the largest burst has made it.
    """
    _set_options({_MMAP_THRESHOLD: 32 << 20, _TRIM_THRESHOLD: _NEVER, _ARENA_MAX: 1})


def trim() -> None:
    """Returns every free page to the system, including those between blocks that are in use."""
    if hasattr(_libc, "malloc_trim"):
        _libc.malloc_trim(ctypes.c_size_t(0))


def _set_options(options: dict[int, int]) -> None:
    if hasattr(_libc, "mallopt"):
        for option, value in options.items():
            _libc.mallopt(option, value)
