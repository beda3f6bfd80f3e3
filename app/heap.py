"""What glibc does with freed memory. Other C libraries are left as they are."""

import ctypes

_libc = ctypes.CDLL(None)
_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8  # mallopt(3)
_NEVER = -1


def keep() -> None:
    """For a batch job: each block's arrays then reuse the last one's pages, without a fault."""
    _set({_MMAP_THRESHOLD: 16 << 20, _TRIM_THRESHOLD: 64 << 20})


def keep_until_trimmed() -> None:
    """The same for a daemon, before it starts any thread.

    The threads then share one heap. `trim` cannot shorten a thread's own, which would stay as
    large as the largest burst has made it.
    """
    _set({_MMAP_THRESHOLD: 32 << 20, _TRIM_THRESHOLD: _NEVER, _ARENA_MAX: 1})


def trim() -> None:
    """Gives back every free page, in the holes that blocks of changing size leave too."""
    if hasattr(_libc, "malloc_trim"):
        _libc.malloc_trim(ctypes.c_size_t(0))


def _set(options: dict[int, int]) -> None:
    if hasattr(_libc, "mallopt"):
        for option, value in options.items():
            _libc.mallopt(option, value)
