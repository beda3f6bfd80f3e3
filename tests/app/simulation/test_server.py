import socket
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace

import numpy as np
import pytest

from dualwave.app.simulation import server as radar_server
from dualwave.app.simulation.server import RadarServer
from dualwave.drivers.iq.iwrf import IwrfClient
from dualwave.drivers.iq.zmq_pulses import PulseReceiver
from dualwave.processor import Gates, InputError
from dualwave.processor.settings import BandSettings
from dualwave.simulators import Simulation

SIM = Simulation.of("uniform")


@contextmanager
def serving(server, *arguments, **options):
    with ThreadPoolExecutor(1) as pool:
        radar = pool.submit(server.serve, *arguments, **options)
        try:
            yield
        finally:
            server.stop()
            radar.result()


def client(server, band):
    source = server.sources[band]
    if source.startswith("zmq"):
        return closing(PulseReceiver(source, band, BandSettings(), Counter()))
    return closing(IwrfClient(source, {band: BandSettings()}, Counter()))


def take(clients, count):
    """At least `count` pulses from each client, as (numbers, I/Q)."""
    taken, deadline = [([], []) for _ in clients], time.monotonic() + 60
    while min(len(numbers) for numbers, _ in taken) < count:
        assert time.monotonic() < deadline
        for source, (numbers, iq) in zip(clients, taken, strict=True):
            for _, pulses in source.read(0.01):
                numbers.extend(pulses.number)
                iq.extend(pulses.iq())
    return taken


def address(server, band):
    return "127.0.0.1", int(server.sources[band].rpartition(":")[2])


@pytest.mark.parametrize("protocol", ["iwrf", "zmq"])
def test_awaited_clients_get_every_pulse(protocol):
    with RadarServer(protocol) as server, serving(server, SIM, 0.6, 5, wait=True):  # noqa: SIM117
        with client(server, "long") as long, client(server, "short") as short:
            taken = take([long, short], 600)
    for band, (numbers, iq) in zip(("long", "short"), taken, strict=True):
        assert numbers == list(range(1, 601))
        np.testing.assert_array_equal(iq, np.concatenate([p.iq() for p in SIM.pulses(band, 0.6)]))


def test_pulses_never_leave_early():
    with RadarServer("iwrf") as server:
        began = time.monotonic()
        server.serve(SIM, 0.601, 2)
        assert time.monotonic() - began >= 0.3


@pytest.mark.parametrize("protocol", ["iwrf", "zmq"])
def test_a_client_can_join_after_another_has_gone(protocol):
    with RadarServer(protocol) as server, serving(server, SIM, np.inf, 5):
        with client(server, "long") as first:
            ((earlier, _),) = take([first], 100)
        with client(server, "long") as second:
            ((later, iq),) = take([second], 100)
    assert later[0] > earlier[-1]
    expected = next(SIM.pulses("long", 1, start_s=(later[0] - 1) / 1000)).iq()[0]
    np.testing.assert_array_equal(iq[0], expected)


def test_a_stalled_client_holds_nobody_up(monkeypatch, caplog):
    monkeypatch.setattr(radar_server, "_BACKLOG_BYTES", 4 << 20)
    sim = replace(SIM, long=replace(SIM.long, gates=Gates(1000, 15, 1000)))
    with RadarServer("iwrf") as server, ExitStack() as stack:
        stack.enter_context(socket.create_connection(address(server, "long")))
        stack.enter_context(serving(server, sim, np.inf, 5))
        ((numbers, _),) = take([stack.enter_context(client(server, "short"))], 4000)
    assert set(np.diff(numbers)) == {1}
    assert caplog.text.count("is not keeping up") == 1


@pytest.mark.parametrize("protocol", ["iwrf", "zmq"])
def test_a_port_in_use_is_refused(protocol):
    with RadarServer("iwrf") as first, pytest.raises(InputError, match=r":\d+: Address already"):
        RadarServer(protocol, (0, address(first, "long")[1]))
