"""Serves the page and its rays. A tab asks for what follows its cursor, at its own pace."""

import asyncio
import logging
import re
import secrets
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler

from dualwave.app import listening
from dualwave.app.scope import guards
from dualwave.app.scope.colours import style_table
from dualwave.app.scope.frames import frame
from dualwave.app.scope.history import History
from dualwave.processor.errors import InputError

log = logging.getLogger(__name__)

_STATIC = Path(__file__).parent / "static"
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_TICK_S = 0.04  # a tab is answered at most this often
_IDLE_TICKS = 12  # and with no new ray, after this many, for the health strip
_STALLED_S = 10.0  # a tab that reads nothing for this long is cut off
_MOST_ANSWERS = 16  # under way at once; each may keep a whole history alive


@contextmanager
def serving(history: History, listen: str, endpoint: str) -> Iterator[str]:
    """Serves from a thread of its own, at a port or host:port. Gives the page's address."""
    host, listener = _bind(listen)
    app = _Site(history, endpoint, guards.own_names(host)).app()
    # aiohttp would log a traceback for each malformed request.
    logging.getLogger("aiohttp.server").addFilter(_is_our_fault)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.2, handler_cancellation=True)
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, name="scope", daemon=True)
    thread.start()
    try:
        asyncio.run_coroutine_threadsafe(runner.setup(), loop).result()
        asyncio.run_coroutine_threadsafe(web.SockSite(runner, listener).start(), loop).result()
        yield f"http://{host}:{listener.getsockname()[1]}/"
    finally:
        asyncio.run_coroutine_threadsafe(runner.cleanup(), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


def _is_our_fault(record: logging.LogRecord) -> bool:
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))


def _bind(listen: str) -> tuple[str, socket.socket]:
    host, port, family = listening.parse(listen, "--listen")
    try:
        listener = socket.create_server((host.strip("[]"), port), family=family)
    except (OSError, TypeError) as error:
        cause = str(getattr(error, "strerror", error)).partition(" (while")[0]
        raise InputError(f"cannot serve the scope on {listen}: {cause}") from None
    if not listening.is_loopback(listener):
        log.warning("anyone who can reach %s can see the rays: it is not loopback", listen)
    return host, listener


class _Site:
    def __init__(self, history: History, endpoint: str, names: set[str]) -> None:
        self._history, self._endpoint, self._names = history, endpoint, names
        self._run = secrets.token_hex(4)  # tells our cursors from those of an earlier scope
        self._styles = style_table()
        self._files = {path.name: path for path in _STATIC.iterdir() if path.suffix in _TYPES}
        self._answers = asyncio.Semaphore(_MOST_ANSWERS)

    def app(self) -> web.Application:
        @web.middleware
        async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
            if reason := guards.refusal(request.headers, self._names):
                raise web.HTTPForbidden(text=reason)
            return await handler(request)

        async def secure(_: web.Request, response: web.StreamResponse) -> None:
            response.headers.update(guards.HEADERS)

        app = web.Application(middlewares=[guard])
        app.on_response_prepare.append(secure)
        app.router.add_get("/rays", self._rays, allow_head=False)
        app.router.add_get("/{name:[^/]*}", self._file)
        return app

    async def _file(self, request: web.Request) -> web.Response:
        if not (path := self._files.get(request.match_info["name"] or "index.html")):
            raise web.HTTPNotFound
        return web.Response(body=path.read_bytes(), content_type=_TYPES[path.suffix])

    async def _rays(self, request: web.Request) -> web.StreamResponse:
        known = re.fullmatch(rf"{self._run}-(\d{{1,18}})", request.query.get("after", ""))
        cursor = int(known[1]) if known else 0
        for _ in range(_IDLE_TICKS if known else 0):
            await asyncio.sleep(_TICK_S)
            if self._history.count > cursor:
                break
        async with self._answers:
            count, frames = self._history.after(cursor)
            report = self._history.report() | {
                "cursor": f"{self._run}-{count}",
                "endpoint": self._endpoint,
                "skipped": max(count - cursor - len(frames), 0) if known else 0,
                "styles": None if known else self._styles,
            }
            return await _send(request, [frame(report), *frames])


async def _send(request: web.Request, frames: list[bytes]) -> web.StreamResponse:
    response = web.StreamResponse()
    response.content_length = sum(map(len, frames))
    try:
        await response.prepare(request)
        for each in frames:
            async with asyncio.timeout(_STALLED_S):
                await response.write(each)
    except (ConnectionError, TimeoutError):
        if request.transport:
            request.transport.abort()
    return response
