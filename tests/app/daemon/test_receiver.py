import time
from collections import Counter
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest

from dualwave.app.daemon import receiver
from dualwave.app.daemon.receiver import Intake, ReadPacer, Receiver
from dualwave.app.daemon.threads import BoundedQueue, Control
from dualwave.processor import Settings
from dualwave.processor.blocks import Moments
from dualwave.processor.iq.front_end import FrontEnd
from tests.processor.iq.echo import block, noise
from tests.processor.rig import MS, START_NS


def test_a_small_block_waits_for_the_disk_without_its_receive_buffer():
    received, queued, control = block(noise(100, 200)), [], Control()
    small, large = received[:2], received[2:]
    source = SimpleNamespace(read=lambda _: [("long", small), ("long", large)], close=list)
    raw = SimpleNamespace(put=lambda item, *_, sender: queued.append(item[1]))
    intake = Intake("long", FrontEnd("long", Settings()), BoundedQueue(1 << 20), Counter())
    control.stopping = True  # after one read
    Receiver(source, [intake], raw, control).thread.join()

    assert [np.shares_memory(each.samples, received.samples) for each in queued] == [False, True]
    np.testing.assert_array_equal(np.vstack([each.iq() for each in queued]), received.iq())


def taken(pulses, size, values):
    """The dwells, and how many pulses had come when each was given."""
    queue, given = BoundedQueue(1 << 30), []
    intake = Intake("long", FrontEnd("long", Settings.of(values)), queue, Counter())
    for first in range(0, len(pulses), size):
        intake.integrate(pulses[first : first + size], 0.0)
        given += [(first + size, moments) for _, moments in queue.take()]
    intake.end_dwell()
    blocks = [moments for _, moments in given + queue.take()]
    return Moments.join(blocks), [came for came, moments in given for _ in range(len(moments))]


def at_once(pulses, values):
    front = FrontEnd("long", Settings.of(values))
    return Moments.join([*front.push(pulses), *front.close()])


def assert_same(moments, wanted):
    for name in Moments._ROWS:
        np.testing.assert_array_equal(getattr(moments, name), getattr(wanted, name), name)


DWELL = {"chain.dwell_s": 0.04, "daemon.max_lag_s": 60}
ON_TIME_NS = START_NS - START_NS % (40 * MS) + MS * np.arange(480)


@pytest.mark.parametrize("size", [1, 8, 40])
@pytest.mark.parametrize("offset_ms", [0, 0.5, 17])
def test_a_steady_radars_dwell_is_given_with_its_last_pulse(size, offset_ms):
    pulses = block(noise(480, 50), time_ns=ON_TIME_NS - int(offset_ms) * MS)
    values = DWELL | {"long.clock_offset_s": offset_ms / 1000}
    moments, came = taken(pulses, size, values)
    assert came == list(range(40, 481, 40))
    assert_same(moments, at_once(pulses, values))


JITTER = np.random.default_rng(0).uniform(-1, 1, 480)
IRREGULAR_NS = {
    "pulses that jitter across the edge": ON_TIME_NS + (1000 * JITTER).astype(int),
    "blocks stamped by a loose clock": ON_TIME_NS + (MS * JITTER[:60]).astype(int).repeat(8),
    "staggered": ON_TIME_NS - MS // 4 * (np.arange(480) % 2 == 0),
    "the last two swapped": ON_TIME_NS[np.r_[:438, 439, 438, 440:480]],
}


@pytest.mark.parametrize("size", [1, 8])
@pytest.mark.parametrize("kind", IRREGULAR_NS)
def test_an_irregular_radars_dwell_gives_one_ray_and_loses_no_pulse(kind, size):
    """A pulse that comes after its dwell was published joins the next, so one may change dwell."""
    pulses = block(noise(480, 50), time_ns=IRREGULAR_NS[kind])
    live, replayed = taken(pulses, size, DWELL)[0], at_once(pulses, DWELL)
    np.testing.assert_array_equal(live.time_ns[: len(replayed)], replayed.time_ns)
    assert (np.diff(live.time_ns) > 0).all() and live.pulses.sum() == replayed.pulses.sum()
    assert np.abs(live.pulses[: len(replayed)] - replayed.pulses).max() <= 1


def test_pulses_that_come_after_their_dwell_was_published_join_the_next():
    stepped_ns = ON_TIME_NS - 3 * MS * (np.arange(480) >= 400)
    moments, _ = taken(block(noise(480, 50), time_ns=stepped_ns), 8, DWELL)
    assert moments.pulses[9:].tolist() == [40, 43, 37]


def test_dwells_by_angle_wait_for_the_next_pulse():
    pulses = block(noise(480, 50), time_ns=ON_TIME_NS, azimuth_deg=np.arange(480) / 50 - 0.49)
    assert taken(pulses, 1, {"chain.dwell_deg": 1})[1] == list(range(51, 480, 50))


@pytest.mark.parametrize(("room", "naps"), [([False], 0), ([True, True, False], 2)])
def test_a_full_source_is_read_at_once(monkeypatch, room, naps):
    """A backlog of small messages fills a read long before it fills the socket."""
    control, slept, blocks = Control(), [], [block(noise(2, 50))]
    intake = Intake("long", FrontEnd("long", Settings()), BoundedQueue(1 << 20), Counter())
    intake.pacer = SimpleNamespace(
        add_block=Mock(), gather_s=lambda _: 1000, socket_fill_s=7, is_backlog=False
    )

    def read(_):
        control.stopping = not blocks
        return [("long", blocks.pop())] if blocks else []

    monkeypatch.setattr(receiver, "time", SimpleNamespace(**vars(time) | {"sleep": slept.append}))
    source = SimpleNamespace(read=read, gather=iter(room).__next__, close=list)
    Receiver(source, [intake], None, control).thread.join()
    assert slept == [7] * naps and not control.crashed


def test_a_backlogs_last_dwell_is_overdue_without_a_further_dwells_wait(monkeypatch):
    settings, queue = (
        Settings.of({"chain.dwell_s": 2, "daemon.patience_s": 2}),
        BoundedQueue(1 << 30),
    )
    intake = Intake("long", FrontEnd("long", settings), queue, Counter())
    pulses = block(noise(2000, 50), time_ns=10**18 + MS * np.arange(2000))
    monkeypatch.setattr(receiver, "Stopwatch", lambda: lambda: 1.1)
    monkeypatch.setattr(ReadPacer, "is_backlog", True)
    for first in range(0, 2000, 100):
        intake.integrate(pulses[first : first + 100], 0.0)
    assert not queue.nbytes
    intake.note_silence()
    assert [moments.pulses.tolist() for _, moments in queue.take()] == [[2000]]


def test_silence_is_noticed_at_each_read_that_brings_no_pulse():
    control, reads = Control(), [[("long", block(noise(2, 50)))], [], []]
    intake = Intake("long", FrontEnd("long", Settings()), BoundedQueue(1 << 20), Counter())
    intake.note_silence = Mock()

    def read(timeout_s):
        assert timeout_s > 0
        control.stopping = len(reads) <= 2
        return reads.pop(0)

    source = SimpleNamespace(read=read, gather=bool, close=list)
    Receiver(source, [intake], None, control).thread.join()
    assert intake.note_silence.call_count == 3 and not control.crashed  # the last is on closing


def test_a_clock_jump_is_not_taken_for_a_backlog():
    intake = Intake("long", FrontEnd("long", Settings()), BoundedQueue(1 << 20), Counter())
    for start_ns in START_NS, START_NS + 3600 * 10**9:
        intake.integrate(block(noise(2, 50), time_ns=start_ns + MS * np.arange(2)), 0.0)
    assert not intake.pacer.is_backlog
