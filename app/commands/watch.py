"""`dualwave watch`: published rays in a terminal or a pipe."""

import itertools
import json
import logging
import math
import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from dualwave.drivers import Ray, Subscriber

log = logging.getLogger(__name__)

_HEADING = (
    "time (UTC)       ray   az °   el °  gates  max dBZ  mean dB/km  PIA dB  max g/m³  missed"
)
_HEADING_EVERY = 24


def watch(
    endpoint: Annotated[
        str, typer.Argument(help="Where the rays are published.")
    ] = "tcp://127.0.0.1:5556",
    count: Annotated[int | None, typer.Option(min=1, help="Stop after this many rays.")] = None,
    timeout: Annotated[
        float | None, typer.Option(min=0, help="Stop after this many seconds without a ray.")
    ] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Whole rays as JSON lines; the default in a pipe.")
    ] = False,
    server_key: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The publisher's public key, if it has one.")
    ] = None,
    key: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Our secret key, from `dualwave keys`.")
    ] = None,
) -> None:
    """Show rays as they are published, one line each."""
    from dualwave.drivers import Subscriber

    shown = 0
    with Subscriber(endpoint, timeout, server_key=server_key, key=key) as subscriber:
        if sys.stderr.isatty():
            print(f"Waiting for rays from {endpoint}; Ctrl-C stops.", file=sys.stderr)
        rays = itertools.islice(subscriber, count)
        show = _json_lines if as_json or not sys.stdout.isatty() else _table
        try:
            for line in show(rays, subscriber):
                print(line, flush=True)
                shown += 1
        except KeyboardInterrupt:
            return
        except BrokenPipeError:
            # Python flushes stdout once more as it exits, and would complain.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return
    if not shown:
        log.warning("no ray came from %s in %g s", endpoint, timeout)
        raise typer.Exit(1)


def _json_lines(rays: Iterable["Ray"], subscriber: "Subscriber") -> Iterator[str]:
    for ray in rays:
        whole = vars(ray) | {"scan": vars(ray.scan), "site": vars(ray.site)}
        yield json.dumps(_valid(whole | {"missed": subscriber.missed}), separators=(",", ":"))


def _valid(value: Any) -> Any:
    """A value as JSON can hold it, with null for NaN."""
    if hasattr(value, "dtype") and value.dtype.kind != "f":
        return value.tolist()
    if hasattr(value, "dtype"):  # by way of text, so a float32 keeps only its own digits
        value = [float(text) for text in value.astype(str).tolist()]
    if isinstance(value, Mapping):
        return {str(key): _valid(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_valid(each) for each in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, str | int) else None


def _table(rays: Iterable["Ray"], subscriber: "Subscriber") -> Iterator[str]:
    import numpy as np

    def measured(ray: "Ray", name: str) -> np.ndarray:
        values = ray.fields.get(name, np.empty(0))
        return values[np.isfinite(values)]

    def cell(values: np.ndarray, summary: Any, width: int, digits: int) -> str:
        return (f"{summary(values):.{digits}f}" if len(values) else "-").rjust(width)

    for index, ray in enumerate(rays):
        attenuation = measured(ray, "specific_attenuation")
        line = (
            f"{str(np.datetime64(ray.time_ns // 10**6, 'ms'))[11:]} {ray.sequence:7d}"
            f" {ray.azimuth_deg:6.1f} {ray.elevation_deg:6.1f} {len(attenuation):6d}"
            + cell(measured(ray, "reflectivity_long"), np.max, 9, 1)
            + cell(attenuation, np.mean, 12, 2)
            + cell(measured(ray, "path_integrated_attenuation")[-1:], np.max, 8, 1)
            + cell(measured(ray, "liquid_water_content"), np.max, 10, 2)
            + f"{subscriber.missed:8d}"
        )
        yield line if index % _HEADING_EVERY else f"{_HEADING}\n{line}"
