"""A disk that fills up."""

import errno
import os
from contextlib import contextmanager
from unittest import mock


@contextmanager
def full_after(room):
    """Files may grow by so many bytes in all. What exists may still be written over."""
    real = os.pwrite

    def pwrite(descriptor, data, offset):
        nonlocal room
        size = os.fstat(descriptor).st_size
        fits = min(len(data), size + room - offset)
        if fits <= 0:
            raise OSError(errno.ENOSPC, "No space left on device")
        done = real(descriptor, data[:fits], offset)
        room -= max(0, offset + done - size)
        return done

    with mock.patch("os.pwrite", pwrite):
        yield
