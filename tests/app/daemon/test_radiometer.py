"""A live radiometer beside the daemon."""

import signal
from contextlib import closing
from http.client import HTTPConnection

import msgpack

from tests.app.daemon.rig import LONG, ZmqServer


def metrics(rig):
    port = int(rig.logged(r"http://127.0.0.1:(\d+)/metrics")[1])
    with closing(HTTPConnection("127.0.0.1", port)) as link:
        link.request("GET", "/metrics")
        return link.getresponse().read().decode()


def test_readings_reach_the_rays_and_outlast_a_reload(rig):
    def next_ray():
        rig.send(4)
        rig.until(lambda: rig.rays and rig.rays[-1].time_ns > rig.now_ns - 2 * 10**8)
        return rig.rays[-1].fields

    def read(**paths):
        count = rig.status["radiometer"]["readings"]
        message = msgpack.packb({"version": 1, "time_ns": rig.now_ns, **paths})
        radiometer.socket.send_multipart([b"paths", message])
        rig.until(lambda: rig.status["radiometer"]["readings"] > count)

    with closing(ZmqServer(LONG)) as radiometer:
        lines = f'radiometer.source = "{radiometer.source}"', 'daemon.metrics = "0"'
        rig.configure(*lines, "daemon.patience_s = 60")
        rig.start()
        radiometer.connect()
        before = next_ray()
        assert rig.status["radiometer"]["age_s"] is None

        radiometer.socket.send_multipart([b"paths", b"nonsense"])
        read(vapour_kg_m2=33.0, liquid_g_m2=150.0)
        after = next_ray()
        assert before["water_vapour_path"] != after["water_vapour_path"] == 33
        assert before.keys() == after.keys() >= {"radiometer_liquid_water_path"}
        assert rig.status["radiometer"]["age_s"] > 10**7  # the rig's clock is in 2023
        assert "dualwave_radiometer_bad_messages_total 1.0" in metrics(rig)
        assert "dualwave_radiometer_age_seconds " in metrics(rig)

        moved = f'radiometer.source = "{rig.endpoint.replace("ipc", "zmq+ipc", 1)}.other"'
        rig.configure(*lines, "daemon.patience_s = 60", "radiometer.max_age_s = 0.9", moved)
        rig.process.send_signal(signal.SIGHUP)
        rig.logged("until a restart: radiometer.source")
        rig.logged("the radiometer has sent nothing")
        assert next_ray()["water_vapour_path"] == 33
        next_ray()
        assert next_ray()["water_vapour_path"] == before["water_vapour_path"]  # now too old
        read(vapour_kg_m2=12.0)
        assert next_ray()["water_vapour_path"] == 12
        rig.stop()
