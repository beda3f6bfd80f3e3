"""The newest status over HTTP: `/metrics` for Prometheus, and `/health` for a probe."""

import json
import logging
import re
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any
from wsgiref.simple_server import WSGIRequestHandler

from prometheus_client import CollectorRegistry, ProcessCollector, make_wsgi_app
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.exposition import ThreadingWSGIServer
from prometheus_client.registry import Collector

from dualwave.app import listening
from dualwave.app.daemon.control import Control
from dualwave.processor.errors import InputError

log = logging.getLogger(__name__)

Latest = Callable[[], Mapping[str, Any]]

_STALE_NS = 10 * 10**9
# Each key of the status: the kind of metric, the label of its entries if it is a map, its meaning.
_COUNTER, _GAUGE = CounterMetricFamily, GaugeMetricFamily
_OF_THE_RUN = {
    "healthy": (_GAUGE, "", "1 if rays are flowing and nothing is amiss"),
    "rays_published": (_COUNTER, "", "Rays published"),
    "lag_s": (_GAUGE, "", "Longest time lately from a dwell's end to its ray"),
    "clock_skew_s": (_GAUGE, "", "The long band's clock less the short's, as pulses arrive"),
    "queued_bytes": (_GAUGE, "queue", "Data that waits"),
    "written": (_COUNTER, "output", "Rays archived, or pulses recorded"),
    "not_written": (_COUNTER, "output", "Rays or pulses that the disk could not take"),
    "reloads": (_COUNTER, "outcome", "Reloads of the settings"),
}
_OF_A_BAND = {
    "quiet_s": (_GAUGE, "", "Time since the last pulse"),
    "noise_dbm": (_GAUGE, "", "The noise last removed"),
    "bytes": (_COUNTER, "", "Bytes read from the band's source"),
    "connections": (_COUNTER, "", "Connections made"),
    "damage": (_COUNTER, "kind", "Damage skipped in the stream"),
    "pulses_received": (_COUNTER, "", "Pulses decoded"),
    "pulses_used": (_COUNTER, "", "Pulses in published rays"),
    "pulses_dropped": (_COUNTER, "cause", "Pulses received and not used"),
    "pulses_pending": (_GAUGE, "", "Pulses on their way to a ray"),
    "pulses_missing": (_COUNTER, "", "Pulses that the radar's numbering skipped"),
    "pulses_reordered": (_COUNTER, "", "Skipped pulses that came later"),
    "clock_steps_back": (_COUNTER, "", "Times that the band's clock stepped back"),
    "dwells_shed": (_COUNTER, "", "Dwells shed under overload"),
    "dwells_unpaired": (_COUNTER, "", "Dwells that had no partner"),
}
_OF_THE_RADIOMETER = {
    "radiometer_readings": (_COUNTER, "", "Live readings taken"),
    "radiometer_bad_messages": (_COUNTER, "", "Messages skipped"),
    "radiometer_quiet_s": (_GAUGE, "", "Time since the last reading arrived"),
    "radiometer_age_s": (_GAUGE, "", "This machine's clock less the last reading's time"),
}


@contextmanager
def serving(address: str, latest: Latest, control: Control) -> Iterator[None]:
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    registry.register(_StatusCollector(latest))
    metrics = make_wsgi_app(registry)

    def route(request: dict[str, Any], respond: Callable) -> Iterable[bytes]:
        if request["PATH_INFO"] == "/metrics":
            return metrics(request, respond)
        code, body = "404 Not Found", {"routes": ["/metrics", "/health"]}
        if request["PATH_INFO"] == "/health":
            body = _health(latest())
            code = "200 OK" if body["healthy"] else "503 Service Unavailable"
        respond(code, [("Content-Type", "application/json")])
        return [json.dumps(body).encode()]

    with _bind(address) as server:
        server.set_app(route)
        control.start("metrics", lambda: server.serve_forever(0.1))
        try:
            yield
        finally:
            server.shutdown()


def _health(status: Mapping[str, Any]) -> dict[str, Any]:
    if not status:
        return {"healthy": False, "state": "starting", "problems": []}
    if time.time_ns() - status["time_ns"] > _STALE_NS:
        return {"healthy": False, "state": "stuck", "problems": ["the main thread is not turning"]}
    return {key: status[key] for key in ("healthy", "state", "problems")}


def _bind(address: str) -> ThreadingWSGIServer:
    host, port, family = listening.parse(address, "daemon.metrics =")

    class Server(ThreadingWSGIServer):
        address_family = family

        def handle_error(self, *_: object) -> None:
            log.warning("metrics: a request was cut off")

    try:
        server = Server((host.strip("[]"), port), _Handler)
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"cannot serve metrics on {address}: {cause}") from None
    log.info("metrics on http://%s:%d/metrics", host, server.server_port)
    if not listening.is_loopback(server.socket):
        log.warning("anyone who can reach %s can read the metrics: it is not loopback", address)
    return server


class _Handler(WSGIRequestHandler):
    timeout = 5

    def log_message(self, *_: Any) -> None:
        """Scrapes are not news."""


class _StatusCollector(Collector):
    def __init__(self, latest: Latest) -> None:
        self._latest = latest

    def collect(self) -> Iterator[Metric]:
        if status := self._latest():
            yield from _families(_OF_THE_RUN, [], {(): status | _health(status)})  # type: ignore[operator]
            bands = {(name,): band for name, band in status["bands"].items()}
            yield from _families(_OF_A_BAND, ["band"], bands)
            if radiometer := status["radiometer"]:
                named = {f"radiometer_{key}": value for key, value in radiometer.items()}
                yield from _families(_OF_THE_RADIOMETER, [], {(): named})


def _families(table: Mapping, labels: list[str], holders: Mapping) -> Iterator[Metric]:
    for key, (kind, label, meaning) in table.items():
        name = "dualwave_" + re.sub("_s$", "_seconds", key)
        family = kind(name, meaning, labels=labels + [label] * bool(label))
        for names, holder in holders.items():
            for entry, value in holder[key].items() if label else [("", holder[key])]:
                if value is not None:
                    family.add_metric([*names, entry] if label else list(names), value)
        yield family
