import threading
from collections import Counter
from contextlib import closing

import pytest
import zmq
import zmq.auth

from dualwave.drivers import Subscriber
from dualwave.drivers.iq.sources import open_sources
from dualwave.drivers.messaging import auth as curve
from dualwave.drivers.messaging.publisher import Publisher
from dualwave.processor import InputError
from dualwave.processor.settings import Settings
from tests.drivers.archive.rays import make_rays

ANY_PORT = "tcp://127.0.0.1:*"


@pytest.fixture
def keys(tmp_path):
    """A folder of three pairs. Its `clients` lists alice alone."""
    for name in ("radar", "alice", "bob"):
        curve.make_pair(tmp_path, name)
    (tmp_path / "clients").mkdir()
    admit(tmp_path, "alice")
    return tmp_path


def admit(keys, name):
    (keys / "clients" / f"{name}.key").write_bytes((keys / f"{name}.key").read_bytes())


def publishing(keys, endpoint=ANY_PORT):
    values = {"security.key": keys / "radar.key_secret", "security.clients": keys / "clients"}
    return closing(Publisher(endpoint, security=Settings.of(values).security))


def subscribing(publisher, keys, name, server="radar", timeout_s=0.5):
    files = {"server_key": keys / f"{server}.key", "key": keys / f"{name}.key_secret"}
    return Subscriber(publisher.endpoint, timeout_s, **(files if name else {}))


def test_a_listed_client_gets_rays_and_status(keys, caplog):
    with publishing(keys) as publisher, subscribing(publisher, keys, "alice", timeout_s=10) as rays:
        assert publisher.wait_for_subscriber(10) and rays.status is None
        publisher.publish_status({"lag_s": 0.5})
        publisher.publish(make_rays(1))
        stream = next(rays).stream
        assert rays.status == {"version": 1, "stream": stream, "lag_s": 0.5}
    assert not caplog.messages


@pytest.mark.parametrize(
    ("name", "server", "logged"),
    [("bob", "radar", "refused 127.0.0.1"), (None, "radar", ""), ("alice", "bob", "wrong server")],
)
def test_any_other_client_gets_nothing_and_can_send_nothing(keys, caplog, name, server, logged):
    with publishing(keys) as publisher, subscribing(publisher, keys, name, server) as rays:
        assert not publisher._socket.poll(500)  # not even its subscription arrives
        publisher.publish(make_rays())
        try:
            assert not list(rays) and "check the server key" in caplog.text
        except InputError as error:
            assert "refused us" in str(error)
    assert logged in caplog.text
    for path in keys.glob("*.key_secret"):
        assert curve.read_secret_key(path).decode() not in caplog.text


def test_the_list_changes_without_a_restart_and_a_bad_file_affects_only_itself(keys, caplog):
    with publishing(keys) as publisher:
        admit(keys, "bob")
        (keys / "clients" / "alice.key").write_text("cut off")
        with (
            subscribing(publisher, keys, "alice", timeout_s=10) as rays,
            pytest.raises(InputError, match="not in its"),
        ):
            next(rays)
        with subscribing(publisher, keys, "bob"):
            assert publisher.wait_for_subscriber(10)
    assert "alice.key, line 1" in caplog.text


def test_a_dead_authenticator_admits_nobody(keys, monkeypatch):
    crashed = threading.Event()
    monkeypatch.setattr(threading, "excepthook", lambda _: crashed.set())
    monkeypatch.setattr(curve.Gatekeeper, "callback", lambda *_: 1 / 0)
    with publishing(keys) as publisher, subscribing(publisher, keys, "alice"):
        assert crashed.wait(10)
        with subscribing(publisher, keys, "bob"):
            assert not publisher._socket.poll(500)
        with pytest.raises(RuntimeError, match="crashed"):
            publisher.publish(make_rays())


def test_a_busy_port_is_refused_and_leaves_no_thread(keys):
    with closing(Publisher(ANY_PORT)) as first, pytest.raises(InputError, match="in use"):
        publishing(keys, first.endpoint)
    assert "authenticator" not in [thread.name for thread in threading.enumerate()]


def test_only_an_open_socket_beyond_loopback_warns(keys, caplog, monkeypatch):
    Publisher(ANY_PORT).close()
    monkeypatch.setattr("dualwave.drivers.messaging.publisher._LOOPBACK", ())  # tests stay on it
    with publishing(keys):
        assert not caplog.messages
    Publisher(ANY_PORT).close()
    assert "anyone who can reach" in caplog.text


def test_a_key_without_clients_is_refused_unless_a_radar_needs_it(keys, caplog):
    values = {"security.key": keys / "alice.key_secret"}
    with pytest.raises(InputError, match=r"needs security\.clients"):
        Publisher(ANY_PORT, security=curve.publishing_security(Settings.of(values)))
    values["short.server_key"] = keys / "radar.key"
    assert curve.publishing_security(Settings.of(values)) is None
    assert "not encrypted" in caplog.text


def test_a_source_reaches_a_radar_that_uses_curve(keys):
    with zmq.Context() as context, context.socket(zmq.XPUB) as radar:
        radar.curve_server = True
        radar.curve_secretkey = curve.read_secret_key(keys / "radar.key_secret")
        radar.bind(ANY_PORT)
        address = f"zmq+{radar.last_endpoint.decode()}"
        values = {"long.source": address, "long.server_key": keys / "radar.key"}
        with pytest.raises(InputError, match=r"needs security\.key"):
            open_sources(Settings.of(values), {"long": Counter()})
        values["security.key"] = keys / "alice.key_secret"
        with closing(open_sources(Settings.of(values), {"long": Counter()})["long",]) as source:
            source.read(0)
            assert radar.poll(10_000) and radar.recv() == b"\1pulses"
    with pytest.raises(InputError, match="cannot be encrypted"):
        open_sources(
            Settings.of(values | {"long.source": "iwrf://127.0.0.1:1"}), {"long": Counter()}
        )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
def test_a_list_reads_however_it_was_saved(tmp_path, encoding):
    certificate, _ = zmq.auth.create_certificates(tmp_path, "carol")
    bare, removed = "0#=" + "a" * 37, "b" * 40
    text = f"# Jülich\n\n {bare}  # dave\n#{removed}\n{(tmp_path / 'carol.key').read_text()}"
    (tmp_path / "list").write_text(text, encoding, newline="\r\n")
    expected = {bare.encode(), zmq.auth.load_certificate(certificate)[0]}
    assert curve.read_public_keys(tmp_path / "list") == expected


def test_a_misplaced_secret_is_refused_and_never_quoted(keys):
    secret = "0#=" + "a" * 37
    (keys / "cut").write_text(f'secret-key = "{secret[:-2]}"')
    for read, name, cause in [
        (curve.read_public_keys, "bob.key_secret", "holds a secret"),
        (curve.read_secret_key, "bob.key", "one secret-key line"),
        (curve.read_secret_key, "cut", "line 1"),
        (curve.read_secret_key, secret, "give a path"),
    ]:
        with pytest.raises(InputError, match=cause) as refusal:
            read(keys / name)
        assert secret[:20] not in str(refusal.value)


def test_a_secret_that_others_can_read_warns(keys, caplog):
    (keys / "bob.key_secret").chmod(0o640)
    curve.read_secret_key(keys / "bob.key_secret")
    assert "chmod 600" in caplog.text
