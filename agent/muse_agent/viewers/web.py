"""Serves the page in page/, and the data that it polls. A visitor can change nothing."""

import asyncio
import hashlib
import hmac
import ipaddress
import logging
import socket
import threading
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from http import HTTPStatus
from importlib.resources import files
from urllib.parse import quote, urlsplit

from aiohttp import web
from aiohttp.http import HttpProcessingError

from muse_agent.errors import MuseError, SettingsError
from muse_agent.messages import encode
from muse_agent.mqtt.client import BrokerSettings
from muse_agent.viewers.history import LENGTH_S
from muse_agent.viewers.lan import lan_address
from muse_agent.viewers.viewer import Viewer

log = logging.getLogger(__name__)
# aiohttp quotes a malformed request, which may hold the token.
log.addFilter(
    lambda entry: not isinstance((entry.exc_info or (None, None))[1], HttpProcessingError)
)

MAX_CONNECTIONS = 32
_IDLE_S = 15
_MAX_LINE_BYTES = 65536  # Room for the cookies of other programs on this host.
_MIN_TOKEN_LENGTH = 16
_MAKE_TOKEN = "Pass --lan alone to have one made, or a file of your own as --token-file FILE."
_COOKIE = "muse_edge"
_COOKIE_LIFE_S = 365 * 86400
_FILES = {"/": "index.html"} | {f"/{n}": n for n in ("page.css", "page.js", "chart.js", "text.js")}
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "connect-src 'self'; img-src data:; form-action 'self'; base-uri 'none'; "
    "frame-ancestors 'none'; require-trusted-types-for 'script'",
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "Server": "muse-edge",
    "X-Content-Type-Options": "nosniff",
}


def is_loopback(host: str) -> bool:
    """By its spelling alone: whoever owns a name can point it anywhere."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def check_token(host: str, token: str | None) -> None:
    """Raise SettingsError unless it is safe to listen on `host`."""
    if token is None and not is_loopback(host):
        raise SettingsError(f"others can reach {host!r}, so the page needs a token. {_MAKE_TOKEN}")
    if token is not None and len(token.strip()) < _MIN_TOKEN_LENGTH:
        raise SettingsError(f"the token has under {_MIN_TOKEN_LENGTH} characters. {_MAKE_TOKEN}")


def page_url(host: str, port: int) -> str:
    if host in ("", "0.0.0.0", "::"):
        host = lan_address()
    return f"http://{f'[{host}]' if ':' in host else host}:{port}/"


@contextmanager
def serving(
    settings: BrokerSettings, host: str = "127.0.0.1", port: int = 0, token: str | None = None
) -> Iterator[str]:
    """Serve from another thread, whether or not the broker is there. Yields the page's address."""
    check_token(host, token)
    stop: Future[None] = Future()
    with _listen(host, port) as listener, Viewer(settings) as viewer:
        port = listener.getsockname()[1]
        serve = _serve(listener, _Routes(viewer, token), stop)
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


async def _serve(listener: socket.socket, routes: "_Routes", stop: Future[None]) -> None:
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


class _Routes:
    def __init__(self, viewer: Viewer, token: str | None) -> None:
        self._viewer = viewer
        self._key = token and _digest(token)

    async def answer(self, request: web.BaseRequest) -> web.StreamResponse:
        if request.method != "GET":
            return _error(HTTPStatus.NOT_IMPLEMENTED)
        try:
            host = urlsplit(f"//{request.headers.get('Host', '')}").hostname or ""
        except ValueError:
            return _error(HTTPStatus.BAD_REQUEST)
        if not self._key and not is_loopback(host):
            # DNS rebinding: another site's page, under its own name, aimed at this machine.
            text = b"Open this page as localhost, or start it with --token-file.\n"
            return _reply(text, "text/plain", HTTPStatus.FORBIDDEN)
        if self._is_key(_digest(request.query.get("token", ""))):
            # The redirect takes the token out of the address bar.
            cookie = f"{_COOKIE}={self._key}; Max-Age={_COOKIE_LIFE_S}; HttpOnly; SameSite=Lax"
            headers = {"Location": "./", "Set-Cookie": cookie}
            return _reply(b"", "text/plain", HTTPStatus.SEE_OTHER, headers)
        if not self._admitted(request) and request.path != "/page.css":
            return _file("login.html", HTTPStatus.UNAUTHORIZED, {"WWW-Authenticate": "Bearer"})
        if request.path == "/snapshot":
            return _reply(encode(self._viewer.snapshot()), "application/json")
        if request.path == "/history":
            return self._chart(request)
        if request.path == "/history.csv":
            return await self._download(request)
        if request.path in _FILES:
            return _file(_FILES[request.path])
        return _error(HTTPStatus.NOT_FOUND)

    def _chart(self, request: web.BaseRequest) -> web.Response:
        try:
            span_s = int(request.query.get("span_s", LENGTH_S))
            end = int(request.query["end"]) if "end" in request.query else None
        except ValueError:
            return _error(HTTPStatus.BAD_REQUEST)
        if not 0 < span_s <= LENGTH_S:
            return _error(HTTPStatus.BAD_REQUEST)
        chart = self._viewer.chart(request.query.get("id", ""), span_s, end)
        return _reply(encode(chart), "application/json")

    async def _download(self, request: web.BaseRequest) -> web.StreamResponse:
        id = request.query.get("id", "")
        blocks = self._viewer.csv(id)
        if blocks is None:
            return _error(HTTPStatus.NOT_FOUND)
        response = web.StreamResponse(headers=_HEADERS)
        response.headers["Content-Type"] = "text/csv; charset=utf-8"
        response.headers["Content-Disposition"] = f'attachment; filename="muse-{quote(id)}.csv"'
        with suppress(ConnectionError):  # Phones go away all the time.
            await response.prepare(request)
            for block in blocks:
                await response.write(block)
                await asyncio.sleep(0)  # The live page goes on meanwhile.
        return response

    def _is_key(self, text: str) -> bool:
        key = self._key
        return bool(key and hmac.compare_digest(text.encode(errors="replace"), key.encode()))

    def _admitted(self, request: web.BaseRequest) -> bool:
        # Not request.cookies, which an odd cookie of another program on this host can confuse.
        cookies = (c.strip().partition("=") for c in request.headers.get("Cookie", "").split(";"))
        keys = [value for name, _, value in cookies if name == _COOKIE]
        keys.append(_digest(request.headers.get("Authorization", "").removeprefix("Bearer ")))
        return not self._key or any(map(self._is_key, keys))


def _digest(token: str) -> str:
    return hashlib.sha256(token.strip().encode(errors="replace")).hexdigest()


def _reply(
    body: bytes, kind: str, status: int = HTTPStatus.OK, headers: dict[str, str] | None = None
) -> web.Response:
    headers = _HEADERS | (headers or {})
    return web.Response(
        body=body, status=status, headers=headers, content_type=kind, charset="utf-8"
    )


def _file(
    name: str, status: int = HTTPStatus.OK, headers: dict[str, str] | None = None
) -> web.Response:
    body = (files("muse_agent.viewers") / "page" / name).read_bytes()
    return _reply(body, _TYPES[name.rpartition(".")[2]], status, headers)


def _error(status: HTTPStatus) -> web.Response:
    return _reply(f"{status.phrase}\n".encode(), "text/plain", status)
