"""The scope's HTTP server. A browser tab long-polls /rays for the rays after its cursor."""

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
from dualwave.app.scope.frames import frame, style_table
from dualwave.app.scope.history import History
from dualwave.processor.errors import InputError

log = logging.getLogger(__name__)

_STATIC = Path(__file__).parent / "static"
_CONTENT_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_TICK_S = 0.04  # a tab is answered at most this often
_IDLE_TICKS = 12  # with no new ray a tab is answered after this many, to update its health strip
_STALLED_S = 10.0  # a tab that reads nothing for this long is disconnected
_MAX_RESPONSES = 16  # in progress at once; each may keep a whole history in memory


@contextmanager
def serving(history: History, listen: str, endpoint: str) -> Iterator[str]:
    """Serves the scope from a background thread.

    Args:
        history: The rays to serve.
        listen: A port, or host:port.
        endpoint: Where the rays come from, for the page to show.

    Yields:
        The page's URL.
    """
    host, listener = _bind(listen)
    app = _Site(history, endpoint, guards.own_names(host)).app()
    # aiohttp would log a traceback for each malformed request.
    logging.getLogger("aiohttp.server").addFilter(_is_server_error)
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


def _is_server_error(record: logging.LogRecord) -> bool:
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))


def _bind(listen: str) -> tuple[str, socket.socket]:
    """Opens the listening socket, and warns if other machines can reach it."""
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
    """The routes: the page's static files, and /rays."""

    def __init__(self, history: History, endpoint: str, names: set[str]) -> None:
        self._history = history
        self._endpoint = endpoint
        self._names = names
        self._run_id = secrets.token_hex(4)  # distinguishes the cursors of an earlier scope
        self._styles = style_table()
        self._files = {
            path.name: path for path in _STATIC.iterdir() if path.suffix in _CONTENT_TYPES
        }
        self._responses = asyncio.Semaphore(_MAX_RESPONSES)

    def app(self) -> web.Application:
        """Builds the application, which checks every request's Host and Origin headers."""

        @web.middleware
        async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
            reason = guards.refusal(request.headers, self._names)
            if reason:
                raise web.HTTPForbidden(text=reason)
            return await handler(request)

        async def add_security_headers(_: web.Request, response: web.StreamResponse) -> None:
            response.headers.update(guards.HEADERS)

        app = web.Application(middlewares=[guard])
        app.on_response_prepare.append(add_security_headers)
        app.router.add_get("/rays", self._rays, allow_head=False)
        app.router.add_get("/{name:[^/]*}", self._file)
        return app

    async def _file(self, request: web.Request) -> web.Response:
        path = self._files.get(request.match_info["name"] or "index.html")
        if not path:
            raise web.HTTPNotFound
        return web.Response(body=path.read_bytes(), content_type=_CONTENT_TYPES[path.suffix])

    async def _rays(self, request: web.Request) -> web.StreamResponse:
        """Sends a report, then the rays after the tab's cursor. A new tab gets the history."""
        match = re.fullmatch(rf"{self._run_id}-(\d{{1,18}})", request.query.get("after", ""))
        cursor = 0
        if match:
            cursor = int(match[1])
            await self._wait_for_ray(cursor)
        async with self._responses:
            count, frames = self._history.after(cursor)
            report = self._history.report()
            report |= {"cursor": f"{self._run_id}-{count}", "endpoint": self._endpoint}
            if match:
                report |= {"skipped": max(count - cursor - len(frames), 0), "styles": None}
            else:
                report |= {"skipped": 0, "styles": self._styles}
            return await _send(request, [frame(report), *frames])

    async def _wait_for_ray(self, cursor: int) -> None:
        for _ in range(_IDLE_TICKS):
            await asyncio.sleep(_TICK_S)
            if self._history.count > cursor:
                return


async def _send(request: web.Request, frames: list[bytes]) -> web.StreamResponse:
    """Streams the frames to a tab, and disconnects a tab that has stalled."""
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
