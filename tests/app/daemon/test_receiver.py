from collections import Counter
from types import SimpleNamespace

import numpy as np

from dualwave.app.daemon.control import Control
from dualwave.app.daemon.inbox import Inbox
from dualwave.app.daemon.receiver import Intake, Receiver
from dualwave.processor import Settings
from dualwave.processor.front.band import FrontEnd
from tests.processor.front.echo import block, noise


def test_a_small_block_waits_for_the_disk_without_its_receive_buffer():
    received, queued, control = block(noise(100, 200)), [], Control()
    small, large = received[:2], received[2:]
    source = SimpleNamespace(read=lambda _: [("long", small), ("long", large)], close=list)
    raw = SimpleNamespace(put=lambda item, *_, giver: queued.append(item[1]))
    intake = Intake("long", FrontEnd("long", Settings()), Inbox(1 << 20), Counter())
    control.stopping = True  # after one read
    Receiver(source, [intake], raw, control).thread.join()

    assert [np.shares_memory(each.samples, received.samples) for each in queued] == [False, True]
    np.testing.assert_array_equal(np.vstack([each.iq() for each in queued]), received.iq())
