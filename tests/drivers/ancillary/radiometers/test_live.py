import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import msgpack
import numpy as np
import pytest
import zmq

from dualwave.drivers import load_ancillary
from dualwave.drivers.ancillary.radiometers import live
from dualwave.drivers.ancillary.watch import AncillaryWatch
from dualwave.drivers.messaging import auth as curve
from dualwave.processor import Settings
from dualwave.processor.errors import InputError

ROOT = Path(__file__).parents[4]
NOON_NS = 1_705_924_800 * 10**9  # 2024-01-22


def packed(second=0, **changes):
    reading = {"version": 1, "time_ns": NOON_NS + second * 10**9, "liquid_g_m2": 100}
    return msgpack.packb(reading | changes)


def until(receiver, condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline, receiver.counts
        receiver.read()
        time.sleep(0.002)


class Link:
    def __init__(self, settings=None, secret=None):
        self.socket = zmq.Context.instance().socket(zmq.XPUB)
        self.socket.linger, self.socket.xpub_verbose = 0, True
        if secret:
            self.socket.curve_server, self.socket.curve_secretkey = True, secret
        source = f"zmq+tcp://127.0.0.1:{self.socket.bind_to_random_port('tcp://127.0.0.1')}"
        self.settings = Settings.of({"radiometer.source": source, **(settings or {})})
        self.receiver = live.PathReceiver(self.settings)
        self.subscribed()

    def subscribed(self):
        until(self.receiver, lambda: self.socket.poll(0) and self.socket.recv()[0])

    def send(self, *frames):
        before = self.receiver.counts.total()
        self.socket.send_multipart([live.TOPIC, *frames])
        until(self.receiver, lambda: self.receiver.counts.total() > before)
        return self.receiver.paths

    def close(self):
        self.receiver.close()
        self.socket.close()


@pytest.fixture
def link():
    with closing(Link()) as link:
        yield link


def test_a_version_1_message_still_opens(link):
    paths = link.send((ROOT / "tests/samples/paths_v1.msgpack").read_bytes())
    columns = [column.tolist() for column in vars(paths).values()]
    assert columns == [[NOON_NS], [100.5], [20], [12.6], [30], [75], [True]]


def test_what_is_left_out_is_missing_or_the_zenith(link):
    paths = link.send(packed(vapour_kg_m2=None, azimuth_deg=float("inf")))
    assert np.isnan([paths.vapour_kg_m2, paths.liquid_error_g_m2, paths.azimuth_deg]).all()
    assert (paths.liquid_g_m2[0], paths.elevation_deg[0], paths.rainy[0]) == (100, 90, False)


@pytest.mark.parametrize(
    ("frames", "cause"),
    [
        ([], "two frames"),
        ([packed(), b""], "two frames"),
        ([packed()[:-3]], "not a msgpack map"),
        ([packed(liquid_g_m2=[1, 2])], "single values"),
        ([packed(version=2)], "'version' should be 1"),
        ([packed(time_ns=NOON_NS // 1000)], "'time_ns' should be greater"),
        ([packed(time_ns=None)], "'time_ns' is missing"),
        ([packed(vapour_cm=2)], "'vapour_cm' is unknown"),
        ([packed(liquid_g_m2="100")], "'liquid_g_m2' should be a valid number"),
        ([packed(vapour_kg_m2=21_500)], "is the unit right"),
        ([msgpack.packb({"version": 1, "time_ns": NOON_NS})], "neither"),
    ],
)
def test_a_bad_message_is_counted_and_the_next_is_taken(link, frames, cause, caplog):
    link.send(*frames)
    assert cause in caplog.text
    assert link.send(packed(1)).time_ns.tolist() == [NOON_NS + 10**9]
    assert link.receiver.counts == {"readings": 1, "bad_messages": 1}


def test_it_comes_back_after_an_oversize_frame(link, caplog):
    link.send(bytes(live.MAX_FRAME_BYTES + 1))
    assert "over 1024 bytes" in caplog.text
    link.subscribed()
    assert len(link.send(packed()).time_ns) == 1


def test_the_last_to_arrive_are_kept_in_order_of_time(monkeypatch):
    monkeypatch.setattr(live, "MAX_LIVE_READINGS", 4)
    with closing(Link()) as link:
        for second in 10**8, 1, 5, 3, 3, 4:
            paths = link.send(packed(second))
    assert ((paths.time_ns - NOON_NS) // 10**9).tolist() == [3, 4, 5]


def test_readings_come_encrypted(tmp_path):
    server, secret = curve.make_pair(tmp_path, "radiometer")
    keys = {"radiometer.server_key": server, "security.key": curve.make_pair(tmp_path, "us")[1]}
    with closing(Link(keys, curve.read_secret_key(secret))) as link:
        assert link.send(packed()).liquid_g_m2.tolist() == [100]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"radiometer.source": "tcp://127.0.0.1:5603"}, "is not zmq"),
        ({"radiometer.source": "zmq+ipc://" + "a" * 200}, "too long"),
        ({"radiometer.source": "zmq+ipc://a", "radiometer.server_key": "a"}, "needs security.key"),
    ],
)
def test_bad_settings_are_named(settings, cause):
    with pytest.raises(InputError, match=cause):
        live.PathReceiver(Settings.of(settings))


def test_live_readings_join_the_files_and_outlast_a_new_file(tmp_path):
    def write(name, second):
        (tmp_path / name).write_text(f"time,lwp (g/m2)\n2024-01-22 12:00:0{second},{second}\n")

    with closing(Link({"radiometer.files": tmp_path})) as link:
        watch = AncillaryWatch(link.settings, live=True)
        assert len(watch.ancillary.radiometer.time_ns) == 0
        write("a.csv", 1)
        watch.refresh()
        watch.set_live_paths(link.send(packed(2)))
    write("b.csv", 3)
    watch.refresh()
    assert watch.ancillary.radiometer.liquid_g_m2.tolist() == [1, 100, 3]


def test_recordings_ignore_the_source(caplog):
    assert load_ancillary(Settings.of({"radiometer.source": "zmq+ipc://a"})).radiometer is None
    assert "radiometer.source is ignored" in caplog.text


def test_the_example_sender_is_understood():
    with tempfile.TemporaryDirectory() as folder:  # short enough for a socket's path
        endpoint = f"ipc://{folder}/paths"
        receiver = live.PathReceiver(Settings.of({"radiometer.source": f"zmq+{endpoint}"}))
        command = [sys.executable, ROOT / "examples/send_paths.py", endpoint]
        with closing(receiver), subprocess.Popen(command) as sender:
            try:
                until(receiver, receiver.counts.total)
            finally:
                sender.kill()
    assert receiver.paths.vapour_kg_m2[0] == 21.5
