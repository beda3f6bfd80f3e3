"""What `dualwave watch` shows on a terminal: the daemon's health, above the newest rays."""

import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from rich import box
from rich.console import Console, ConsoleOptions, RenderableType
from rich.table import Table
from rich.text import Text

from dualwave.app.logs import printable
from dualwave.drivers import Ray, Subscriber

_STALE_S = 5.0  # the daemon reports every second
_MAX_RAYS = 40
_RAY_HEADINGS = (
    "time\nUTC",
    "ray",
    "az\n°",
    "el\n°",
    "gates",
    "max\ndBZ",
    "mean\ndB/km",
    "PIA\ndB",
    "max LWC\ng/m³",
)
_BAND_HEADINGS = ("band", "state", "pulses/s", "noise dBm", "missing", "dropped", "unpaired")
_SPARE_LINES = 5  # a blank line, the ray table's heading and rule, and the cursor


class WatchTable:
    """A `rich` renderable. It is drawn by rich's thread, so a faster stream costs no more.

    Args:
        subscriber: Gives the daemon's status and the number of rays missed.
        endpoint: The address to show in the heading.
        now_s: The clock by which rays and status are judged stale.
    """

    def __init__(
        self, subscriber: Subscriber, endpoint: str, now_s: Callable[[], float] = time.monotonic
    ) -> None:
        self._subscriber = subscriber
        self._endpoint = endpoint
        self._now_s = now_s
        self._rays: deque[Ray] = deque(maxlen=_MAX_RAYS)
        self._status: Mapping[str, Any] | None = None
        self._ray_at_s = now_s()
        self._status_at_s = now_s()

    def add(self, ray: Ray) -> None:
        """Keeps a ray for the next redraw. Only the newest `_MAX_RAYS` are held."""
        self._rays.append(ray)
        self._ray_at_s = self._now_s()

    def __rich_console__(
        self, console: Console, options: ConsoleOptions
    ) -> Iterator[RenderableType]:
        header = [self._heading(), *self._health()]
        yield from header
        rays = list(self._rays.copy())  # the copy is atomic, and iteration is not
        if not rays:
            return
        unbounded = options.update(height=None)
        header_lines = sum(len(console.render_lines(each, unbounded)) for each in header)
        row_count = max(1, console.height - header_lines - _SPARE_LINES)
        table = _table(_RAY_HEADINGS)
        for ray in rays[-row_count:]:
            table.add_row(*_ray_cells(ray))
        yield Text()
        yield table

    def _heading(self) -> Text:
        heading = Text.assemble((printable(self._endpoint), "bold"), "  ")
        if not self._rays:
            return heading.append("waiting for rays; Ctrl-C stops")
        missed_rays = self._subscriber.missed
        heading.append(f"{missed_rays} rays missed", "yellow" if missed_rays else "")
        quiet_s = self._now_s() - self._ray_at_s
        if quiet_s > _STALE_S:
            heading.append(f"  no ray for {quiet_s:.0f} s", "red")
        return heading

    def _health(self) -> list[RenderableType]:
        if self._subscriber.status is not self._status:
            self._status = self._subscriber.status
            self._status_at_s = self._now_s()
        if self._status is None:  # a replay sends no status
            return []
        age_s = self._now_s() - self._status_at_s
        if age_s > _STALE_S:
            return [Text(f"No status from the daemon for {age_s:.0f} s", "bold red")]
        try:
            return list(_daemon_health(self._status))
        except (AttributeError, LookupError, TypeError, ValueError):
            return [Text("The daemon's status cannot be read", "yellow")]


def _daemon_health(status: Mapping[str, Any]) -> Iterator[RenderableType]:
    verdict = ("not healthy", "bold red")
    if status["healthy"]:
        verdict = ("healthy", "green")
    rate = f", {status['rays_per_s']:.1f} rays/s, lag {status['lag_s']:.2f} s"
    yield Text.assemble(f"Daemon {printable(status['state'])}, ", verdict, rate)
    yield from (Text(printable(problem), "red") for problem in status["problems"])
    table = _table(_BAND_HEADINGS)
    for name, band in status["bands"].items():
        state_colour = "green" if band["state"] == "receiving" else "red"
        noise = "-"
        if band["noise_dbm"] is not None:
            noise = f"{band['noise_dbm']:.1f}"
        table.add_row(
            Text(printable(name)),
            Text(printable(band["state"]), state_colour),
            f"{band['pulses_per_s']:.0f}",
            noise,
            f"{band['pulses_missing']:d}",
            f"{sum(band['pulses_dropped'].values()):d}",
            f"{band['dwells_unpaired']:d}",
        )
    yield Text()
    yield table


def _table(headings: tuple[str, ...]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for index, heading in enumerate(headings):  # a minimum width keeps the columns still
        table.add_column(heading, justify="right" if index else "left", min_width=5, no_wrap=True)
    return table


def _ray_cells(ray: Ray) -> list[str]:
    """One row under `_RAY_HEADINGS`. The gates counted are those that have an attenuation."""
    attenuation_db_km = _finite_values(ray, "specific_attenuation")
    reflectivity_dbz = _finite_values(ray, "reflectivity_long")
    if not len(reflectivity_dbz):
        reflectivity_dbz = _finite_values(ray, "reflectivity_short")
    last_pia_db = _finite_values(ray, "path_integrated_attenuation")[-1:]
    return [
        str(np.datetime64(ray.time_ns // 10**6, "ms")).partition("T")[2],
        str(ray.sequence),
        f"{ray.azimuth_deg:.1f}",
        f"{ray.elevation_deg:.1f}",
        str(len(attenuation_db_km)),
        _cell(reflectivity_dbz, np.max, 1),
        _cell(attenuation_db_km, np.mean, 2),
        _cell(last_pia_db, np.max, 1),
        _cell(_finite_values(ray, "liquid_water_content"), np.max, 2),
    ]


def _finite_values(ray: Ray, field: str) -> np.ndarray:
    values = ray.fields.get(field, np.empty(0))
    return values[np.isfinite(values)]


def _cell(values: np.ndarray, statistic: Callable[..., Any], decimals: int) -> str:
    if not len(values):
        return "-"
    return f"{statistic(values):.{decimals}f}"
