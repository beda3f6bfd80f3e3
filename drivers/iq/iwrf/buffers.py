"""Receive buffers, each used again once nothing refers to it."""

import mmap
import weakref
from collections import deque

import numpy as np


class Buffers:
    """Fresh pages cost a fault each, and large blocks from malloc are never given back."""

    def __init__(self, size_bytes: int) -> None:
        self._size_bytes = size_bytes
        self._free: deque[mmap.mmap] = deque(maxlen=1)

    def take(self) -> np.ndarray:
        pages = (
            self._free.pop() if self._free else mmap.mmap(-1, self._size_bytes, mmap.MAP_PRIVATE)
        )
        buffer = np.frombuffer(pages, np.uint8)
        weakref.finalize(buffer, self._free.append, pages)  # its views keep it alive
        return buffer
