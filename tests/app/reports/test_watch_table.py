from contextlib import closing
from types import SimpleNamespace

import pytest
from rich.console import Console

from dualwave.app.reports.watch_table import WatchTable
from dualwave.drivers import Subscriber
from dualwave.drivers.messaging.publisher import Publisher
from tests.drivers.archive.rays import make_rays

BAND = {
    "state": "silent",
    "pulses_per_s": 1000.0,
    "noise_dbm": None,
    "pulses_missing": 7,
    "pulses_dropped": {"late": 1, "overload": 2},
    "dwells_unpaired": 4,
}
STATUS = {"state": "running", "healthy": False, "rays_per_s": 4.0, "lag_s": 0.01}
STATUS |= {"problems": ["[/red]\x1b[2J"], "bands": {"short": BAND}}


def shown(table):
    console = Console(width=80, height=20, color_system=None)
    with console.capture() as capture:
        console.print(table)
    return [" ".join(line.split()) for line in capture.get().splitlines()]


def test_the_newest_rays_fit_the_screen_under_the_health():
    table = WatchTable(SimpleNamespace(status=STATUS, missed=3), "here")
    with (
        closing(Publisher("tcp://127.0.0.1:*")) as publisher,
        Subscriber(publisher.endpoint, 20) as rays,
    ):
        assert publisher.wait_for_subscriber(20)
        publisher.publish(make_rays(30))
        for _ in range(30):
            table.add(next(rays))
    lines = shown(table)
    assert len(lines) < 20 and lines[-1].startswith("22:20:03.023 29 60.0 0.5 11 ")
    assert {"here 3 rays missed", r"[/red]\x1b[2J", "short silent 1000 - 7 3 4"} <= set(lines)


@pytest.mark.parametrize(
    ("status", "now_s", "message"),
    [
        (STATUS, 9, "No status from the daemon for 9 s"),
        ({}, 1, "The daemon's status cannot be read"),
    ],
)
def test_an_old_or_strange_status_is_not_shown_as_health(status, now_s, message):
    clock = [0]
    table = WatchTable(SimpleNamespace(status=status, missed=0), "here", lambda: clock[0])
    shown(table)
    clock[0] = now_s
    assert shown(table)[1:] == [message]
