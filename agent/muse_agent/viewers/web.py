"""The HTTP server of the page: where it listens, and how many connections it holds."""

import asyncio
import logging
import socket
import threading
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from pathlib import Path

from aiohttp import web
from aiohttp.http import HttpProcessingError

from muse_agent.errors import MuseError
from muse_agent.mqtt.client import BrokerSettings
from muse_agent.viewers.access import check_token
from muse_agent.viewers.history.keeper import KEEP_DAYS, History
from muse_agent.viewers.lan import lan_address
from muse_agent.viewers.routes import Routes
from muse_agent.viewers.viewer import Viewer

log = logging.getLogger(__name__)
# Drop aiohttp's log entries about malformed requests, since they quote the request and so may hold
# the token.
log.addFilter(
    lambda entry: not isinstance((entry.exc_info or (None, None))[1], HttpProcessingError)
)

MAX_CONNECTIONS = 32
_IDLE_S = 15
_MAX_LINE_BYTES = 65536  # Room for the cookies of other programs on this host.


def page_url(host: str, port: int) -> str:
    if host in ("", "0.0.0.0", "::"):
        host = lan_address()
    return f"http://{f'[{host}]' if ':' in host else host}:{port}/"


@contextmanager
def serving(
    settings: BrokerSettings,
    host: str = "127.0.0.1",
    port: int = 0,
    token: str | None = None,
    *,
    control: bool = False,
    history_file: Path | None = None,
    keep_days: int = KEEP_DAYS,
) -> Iterator[str]:
    """Serve from another thread, whether or not the broker is there. Yields the page's address."""
    check_token(host, token)
    stop: Future[None] = Future()
    with (
        _listen(host, port) as listener,
        History(history_file, keep_days) as history,
        Viewer(settings, control=control, history=history) as viewer,
    ):
        port = listener.getsockname()[1]
        serve = _serve(listener, Routes(viewer, history, token), stop)
        thread = threading.Thread(target=asyncio.run, args=[serve], name="web", daemon=True)
        thread.start()
        try:
            yield page_url(host, port)
        finally:
            stop.set_result(None)
            thread.join()


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    both = host == "::" and socket.has_dualstack_ipv6()
    try:
        return socket.create_server((host, port), family=family, dualstack_ipv6=both)
    except (OSError, TypeError) as error:
        cause = (getattr(error, "strerror", None) or "not an address").partition(" (")[0]
        raise MuseError(
            f"cannot listen on {host}, port {port} ({cause}). Choose another --host or --port."
        ) from None


async def _serve(listener: socket.socket, routes: Routes, stop: Future[None]) -> None:
    server = _Server(
        routes.answer,
        logger=log,
        access_log=None,  # An address may hold the token, and each page asks twice a second.
        keepalive_timeout=_IDLE_S,
        max_line_size=_MAX_LINE_BYTES,
        max_field_size=_MAX_LINE_BYTES,
    )
    runner = web.ServerRunner(server, shutdown_timeout=1)
    await runner.setup()
    await web.SockSite(runner, listener, backlog=MAX_CONNECTIONS).start()
    await asyncio.wrap_future(stop)
    await runner.cleanup()


class _Server(web.Server):
    """When full it hangs up on its oldest connection, so idle ones cannot keep a visitor out."""

    def connection_made(self, handler: web.RequestHandler, transport: asyncio.Transport) -> None:
        super().connection_made(handler, transport)
        for oldest in self.connections[:-MAX_CONNECTIONS]:
            if oldest.transport:
                oldest.transport.abort()
