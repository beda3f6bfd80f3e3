from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import zmq
import zmq.auth

from dualwave.drivers.messaging.publisher import Publisher
from dualwave.processor.settings.output import SecuritySettings
from tests.drivers.archive.rays import make_rays


def test_it_makes_a_private_pair_that_pyzmq_reads_and_never_replaces_it(dualwave, tmp_path):
    status, out, _ = dualwave("keys", "radar", "--out", "new")
    path = tmp_path / "new" / "radar.key_secret"
    public, secret = zmq.auth.load_certificate(path)
    assert (status, path.stat().st_mode & 0o777) == (0, 0o600)
    assert zmq.auth.load_certificate(path.with_suffix(".key")) == (zmq.curve_public(secret), None)
    assert "security.clients" in out and secret.decode() not in out
    assert dualwave("keys", "radar", "--out", "new")[0] == dualwave("keys", "a/b")[0] == 2
    assert zmq.auth.load_certificate(path) == (public, secret)


def test_watch_uses_the_keys(dualwave):
    for name in ("radar", "alice", "bob"):
        dualwave("keys", name)
    security = SecuritySettings(key="radar.key_secret", clients="alice.key")
    with closing(Publisher("tcp://127.0.0.1:*", security=security)) as publisher:
        watch = "watch", publisher.endpoint, "--count=1", "--timeout=10", "--server-key=radar.key"
        assert "both keys" in dualwave(*watch)[2]
        status, _, err = dualwave(*watch, "--key=bob.key_secret")
        assert status == 2 and "refused us" in err
        with ThreadPoolExecutor() as pool:
            pool.submit(
                lambda: publisher.wait_for_subscriber(10) and publisher.publish(make_rays())
            )
            status, out, _ = dualwave(*watch, "--key=alice.key_secret")
        assert status == 0 and '"sequence":0' in out
