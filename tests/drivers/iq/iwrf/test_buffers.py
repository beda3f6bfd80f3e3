import numpy as np

from dualwave.drivers.iq.iwrf.client import BufferPool


def test_a_buffer_is_used_again_only_when_its_last_view_has_gone():
    buffers = BufferPool(4096)
    view = buffers.take()[8:].view(np.int16)[2:]
    view[:] = 7
    other = buffers.take()
    assert not other.any()
    del view
    assert buffers.take().any()
