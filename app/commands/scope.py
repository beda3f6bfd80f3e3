"""`dualwave scope`: published rays, live in a browser."""

import contextlib
import signal
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer


def scope(
    endpoint: Annotated[
        str, typer.Argument(help="Where the rays are published.")
    ] = "tcp://127.0.0.1:5556",
    listen: Annotated[
        str, typer.Option(metavar="[HOST:]PORT", help="Where to serve the page; port 0 takes any.")
    ] = "127.0.0.1:8056",
    server_key: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The publisher's public key, if it has one.")
    ] = None,
    key: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Our secret key, from `dualwave keys`.")
    ] = None,
) -> None:
    """Serve a live display of the rays to a browser: PPI, RHI or time-height."""
    from dualwave.app.scope.history import History
    from dualwave.app.scope.server import serving
    from dualwave.drivers import Subscriber

    history = History()
    with (
        until_stopped(),
        Subscriber(endpoint, 0.2, server_key=server_key, key=key) as subscriber,
        serving(history, listen, endpoint) as address,
    ):
        print(f"The scope is at {address} (Ctrl-C stops it)", flush=True)
        while True:
            history.take(subscriber)


@contextlib.contextmanager
def until_stopped() -> Iterator[None]:
    """Ctrl-C and SIGTERM are how a scope is meant to end."""
    handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with contextlib.suppress(KeyboardInterrupt):
            yield
    finally:
        signal.signal(signal.SIGTERM, handler)
