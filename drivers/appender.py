"""Appends to files, and past the page cache where that is quicker.

Linux clears each new page of the cache and then copies into it, and a virtual machine may first
have to get the page from its host. For a replay's archive, that can cost as much as integrating
the pulses. A direct write costs next to no processor time, but waits for the disk.
"""

import ctypes
import fcntl
import os
import sys
import time
from mmap import PAGESIZE

import numpy as np

from dualwave.drivers import folders

_libc = ctypes.CDLL(None)
_LARGE_BYTES = 1 << 20
# A disk that has fallen so far behind this rate is left to the cache from then on.
_LEAST_BYTES_S, _GRACE_S = 7e8, 0.1
_EXT4, _STATFS_WORDS = 0xEF53, 32  # statfs(2), whose first word is the type


class Appender:
    """Fill its `room`, and then `write` that. It serves one thread, and any number of files."""

    def __init__(self) -> None:
        self._pages = np.empty(0, np.uint8)  # it grows, but a daemon mostly writes lone rays
        self._lead = self._end = self._at = 0
        self._behind_s = 0.0

    def room(self, at: int, size: int) -> np.ndarray:
        """For the bytes of a file from `at` on, which lie in memory's pages as they will in its."""
        if size + PAGESIZE > len(self._pages):
            spare = np.empty(size + 2 * PAGESIZE, np.uint8)
            self._pages = spare[-spare.ctypes.data % PAGESIZE :]
        self._at, self._lead = at, at % PAGESIZE
        self._end = self._lead + size
        return self._pages[self._lead : self._end]

    def write(self, descriptor: int) -> None:
        """Raises OSError if the disk fails, which may then have taken a part."""
        data, first, done = self._pages[: self._end].data, self._at - self._lead, self._lead
        if len(data) > _LARGE_BYTES and self._behind_s < _GRACE_S and _is_on_ext4(descriptor):
            done = max(done, self._write_directly(descriptor, first, data))
        folders.put(descriptor, first + done, data[done:])

    def _write_directly(self, descriptor: int, first: int, data: memoryview) -> int:
        """How much it wrote. The file's last page goes again, so a power cut can leave no hole."""
        began_s, flags = time.monotonic(), fcntl.fcntl(descriptor, fcntl.F_GETFL)
        try:
            if os.preadv(descriptor, [data[: self._lead]], first) < self._lead:
                return 0
            fcntl.fcntl(descriptor, fcntl.F_SETFL, flags | os.O_DIRECT)
            done = os.pwrite(descriptor, data[: len(data) // PAGESIZE * PAGESIZE], first)
        except OSError:  # if the disk is at fault, the usual way will say so
            return 0
        finally:
            fcntl.fcntl(descriptor, fcntl.F_SETFL, flags)
        late_s = time.monotonic() - began_s - done / _LEAST_BYTES_S
        self._behind_s = max(self._behind_s + late_s, 0)
        return done


def _is_on_ext4(descriptor: int) -> bool:
    """No other file system has been tried, and btrfs would stop compressing the file."""
    if sys.platform != "linux":
        return False
    found = (ctypes.c_long * _STATFS_WORDS)()
    return _libc.fstatfs(descriptor, found) == 0 and found[0] == _EXT4
