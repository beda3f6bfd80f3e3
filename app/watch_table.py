"""What `dualwave watch` shows on a terminal: the daemon's health, over the newest rays."""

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
_MOST_RAYS = 40
_RAY_HEADINGS = (
    *("time\nUTC", "ray", "az\n°", "el\n°", "gates", "max\ndBZ"),
    *("mean\ndB/km", "PIA\ndB", "max\ng/m³"),
)
_BAND_HEADINGS = ("band", "state", "pulses/s", "noise dBm", "missing", "dropped", "unpaired")


class WatchTable:
    """One thread adds rays, and rich's draws them, so a fast stream costs no more to show."""

    def __init__(
        self, subscriber: Subscriber, endpoint: str, now_s: Callable[[], float] = time.monotonic
    ) -> None:
        self._subscriber, self._endpoint, self._now_s = subscriber, endpoint, now_s
        self._rays: deque[Ray] = deque(maxlen=_MOST_RAYS)
        self._status: Mapping[str, Any] | None = None
        self._ray_at_s = self._status_at_s = now_s()

    def add(self, ray: Ray) -> None:
        self._rays.append(ray)
        self._ray_at_s = self._now_s()

    def __rich_console__(
        self, console: Console, options: ConsoleOptions
    ) -> Iterator[RenderableType]:
        above = [self._heading(), *self._health()]
        yield from above
        if rays := list(self._rays.copy()):
            used = sum(
                len(console.render_lines(each, options.update(height=None))) for each in above
            )
            table = _table(_RAY_HEADINGS)
            for ray in rays[-max(1, console.height - used - 5) :]:
                table.add_row(*_cells(ray))
            yield Text()
            yield table

    def _heading(self) -> Text:
        heading = Text.assemble((printable(self._endpoint), "bold"), "  ")
        if not self._rays:
            return heading.append("waiting for rays; Ctrl-C stops")
        missed, quiet_s = self._subscriber.missed, self._now_s() - self._ray_at_s
        heading.append(f"{missed} rays missed", "yellow" if missed else "")
        return heading.append(f"  no ray for {quiet_s:.0f} s" if quiet_s > _STALE_S else "", "red")

    def _health(self) -> list[RenderableType]:
        if self._subscriber.status is not self._status:
            self._status, self._status_at_s = self._subscriber.status, self._now_s()
        if self._status is None:  # a replay sends none
            return []
        if (age_s := self._now_s() - self._status_at_s) > _STALE_S:
            return [Text(f"No word from the daemon for {age_s:.0f} s", "bold red")]
        try:
            return list(_daemon(self._status))
        except (AttributeError, LookupError, TypeError, ValueError):
            return [Text("The daemon's status cannot be read", "yellow")]


def _daemon(status: Mapping[str, Any]) -> Iterator[RenderableType]:
    verdict = ("healthy", "green") if status["healthy"] else ("not healthy", "bold red")
    pace = f", {status['rays_per_s']:.1f} rays/s, lag {status['lag_s']:.2f} s"
    yield Text.assemble(f"Daemon {printable(status['state'])}, ", verdict, pace)
    yield from (Text(printable(problem), "red") for problem in status["problems"])
    table = _table(_BAND_HEADINGS)
    for name, band in status["bands"].items():
        table.add_row(
            Text(printable(name)),
            Text(printable(band["state"]), "green" if band["state"] == "receiving" else "red"),
            f"{band['pulses_per_s']:.0f}",
            "-" if band["noise_dbm"] is None else f"{band['noise_dbm']:.1f}",
            f"{band['pulses_missing']:d}",
            f"{sum(band['pulses_dropped'].values()):d}",
            f"{band['dwells_unpaired']:d}",
        )
    yield Text()
    yield table


def _table(headings: tuple[str, ...]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for index, heading in enumerate(headings):  # least widths keep the columns still
        table.add_column(heading, justify="right" if index else "left", min_width=5, no_wrap=True)
    return table


def _cells(ray: Ray) -> list[str]:
    def measured(*names: str) -> np.ndarray:
        """The values of the first of these fields that has any."""
        fields = (ray.fields.get(name, np.empty(0)) for name in names)
        return next(filter(len, (each[np.isfinite(each)] for each in fields)), np.empty(0))

    def cell(values: np.ndarray, summary: Callable[..., Any], digits: int) -> str:
        return f"{summary(values):.{digits}f}" if len(values) else "-"

    attenuation = measured("specific_attenuation")
    return [
        str(np.datetime64(ray.time_ns // 10**6, "ms"))[11:],
        str(ray.sequence),
        f"{ray.azimuth_deg:.1f}",
        f"{ray.elevation_deg:.1f}",
        str(len(attenuation)),
        cell(measured("reflectivity_long", "reflectivity_short"), np.max, 1),
        cell(attenuation, np.mean, 2),
        cell(measured("path_integrated_attenuation")[-1:], np.max, 1),
        cell(measured("liquid_water_content"), np.max, 2),
    ]
