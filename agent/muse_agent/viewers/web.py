"""Serves the page in page/, and the snapshot that it polls. A visitor can change nothing."""

import hashlib
import hmac
import ipaddress
import logging
import socket
import socketserver
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib.resources import files
from typing import Any
from urllib.parse import parse_qs, urlsplit

from muse_agent.errors import MuseError, SettingsError
from muse_agent.messages import encode
from muse_agent.mqtt.client import BrokerSettings
from muse_agent.viewers.viewer import Viewer

log = logging.getLogger(__name__)

MAX_CONNECTIONS = 32
_MIN_TOKEN_LENGTH = 16
_MAKE_TOKEN = "Make one with 'openssl rand -hex 16 > FILE', and pass --token-file FILE."
_COOKIE = "muse_edge"
_COOKIE_LIFE_S = 365 * 86400
_FILES = {"/": "index.html", "/page.css": "page.css", "/page.js": "page.js"}
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "connect-src 'self'; img-src data:; form-action 'self'; base-uri 'none'; "
    "frame-ancestors 'none'; require-trusted-types-for 'script'",
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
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


@contextmanager
def serving(
    settings: BrokerSettings, host: str = "127.0.0.1", port: int = 0, token: str | None = None
) -> Iterator[str]:
    """Serve from other threads, whether or not the broker is there. Yields the page's address."""
    check_token(host, token)
    viewer = Viewer(settings)
    try:
        server = _Server(host, port, viewer, token)
    except (OSError, TypeError) as error:
        cause = getattr(error, "strerror", None) or "not an address"
        raise MuseError(
            f"cannot listen on {host}, port {port} ({cause}). Choose another --host or --port."
        ) from None
    with viewer, server:
        threading.Thread(target=server.serve_forever, name="web", daemon=True).start()
        try:
            if host in ("", "0.0.0.0", "::"):
                host = socket.gethostname()
            yield f"http://{f'[{host}]' if ':' in host else host}:{server.server_address[1]}/"
        finally:
            server.shutdown()


def _digest(token: str) -> str:
    return hashlib.sha256(token.strip().encode(errors="replace")).hexdigest()


class _Server(socketserver.ThreadingTCPServer):
    """When full it hangs up on its oldest connection, so idle ones cannot keep a visitor out."""

    allow_reuse_address = daemon_threads = True
    request_queue_size = MAX_CONNECTIONS

    def __init__(self, host: str, port: int, viewer: Viewer, token: str | None) -> None:
        self.viewer = viewer
        self.key = token and _digest(token)
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self._connections: list[socket.socket] = []
        self._lock = threading.Lock()
        super().__init__((host, port), _Handler)

    def process_request(self, request: Any, client_address: Any) -> None:
        with self._lock:
            self._connections.append(request)
            self._hang_up(keep=MAX_CONNECTIONS)
        super().process_request(request, client_address)

    def shutdown_request(self, request: Any) -> None:
        with self._lock, suppress(ValueError):
            self._connections.remove(request)
        super().shutdown_request(request)

    def server_close(self) -> None:
        with self._lock:
            self._hang_up(keep=0)
        super().server_close()

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # Phones go away all the time.
            log.exception("A request failed")

    def _hang_up(self, keep: int) -> None:
        while len(self._connections) > keep:
            with suppress(OSError):
                self._connections.pop(0).shutdown(socket.SHUT_RDWR)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    timeout = 15

    def do_GET(self) -> None:
        try:
            target = urlsplit(self.path)
            host = urlsplit(f"//{self.headers.get('Host', '')}").hostname or ""
        except ValueError:
            return self.send_error(HTTPStatus.BAD_REQUEST)
        offered = parse_qs(target.query).get("token")
        if not self.server.key and not is_loopback(host):
            # DNS rebinding: another site's page, under its own name, aimed at this machine.
            text = b"Open this page as localhost, or start it with --token-file.\n"
            return self._reply(HTTPStatus.FORBIDDEN, text, "text/plain")
        if offered and self._is_key(_digest(offered[0])):
            # The redirect takes the token out of the address bar.
            cookie = (
                f"{_COOKIE}={self.server.key}; Max-Age={_COOKIE_LIFE_S}; HttpOnly; SameSite=Lax"
            )
            headers = {"Location": "./", "Set-Cookie": cookie}
            return self._reply(HTTPStatus.SEE_OTHER, b"", "text/plain", headers)
        if not self._admitted() and target.path != "/page.css":
            return self._file("login.html", HTTPStatus.UNAUTHORIZED, {"WWW-Authenticate": "Bearer"})
        if target.path == "/snapshot":
            snapshot = encode(self.server.viewer.snapshot())
            return self._reply(HTTPStatus.OK, snapshot, "application/json")
        if target.path in _FILES:
            return self._file(_FILES[target.path], HTTPStatus.OK)
        return self.send_error(HTTPStatus.NOT_FOUND)

    def version_string(self) -> str:
        return "muse-edge"

    def log_message(self, format: str, *args: Any) -> None:
        """Nothing: an address may hold the token, and each page asks twice a second."""

    def _is_key(self, text: str) -> bool:
        key = self.server.key
        return bool(key and hmac.compare_digest(text.encode(errors="replace"), key.encode()))

    def _admitted(self) -> bool:
        # Not SimpleCookie, which gives up at the first odd cookie of another program on this host.
        cookies = (c.strip().partition("=") for c in self.headers.get("Cookie", "").split(";"))
        keys = [value for name, _, value in cookies if name == _COOKIE]
        keys.append(_digest(self.headers.get("Authorization", "").removeprefix("Bearer ")))
        return not self.server.key or any(map(self._is_key, keys))

    def _file(self, name: str, status: HTTPStatus, headers: dict[str, str] | None = None) -> None:
        body = (files("muse_agent.viewers") / "page" / name).read_bytes()
        self._reply(status, body, _TYPES[name.rpartition(".")[2]], headers)

    def _reply(
        self, status: HTTPStatus, body: bytes, kind: str, headers: dict[str, str] | None = None
    ) -> None:
        self.send_response(status)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        for name, value in (_HEADERS | (headers or {})).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)
