"""The server's kinds of answer. Each carries the headers that keep other sites out."""

from http import HTTPStatus
from importlib.resources import files

from aiohttp import web

from muse_agent.messages import encode

HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "connect-src 'self'; img-src data:; media-src 'self' blob:; form-action 'self'; "
    "base-uri 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'",
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    # With "no-referrer", a browser would hide the origin of our own login form.
    "Referrer-Policy": "same-origin",
    "Server": "muse-edge",
    "X-Content-Type-Options": "nosniff",
}
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript"}
_FOLDER = files("muse_agent.viewers") / "page"
_NAMES = [file.name for file in _FOLDER.iterdir() if file.name.rpartition(".")[2] in _TYPES]
# The name of the file that each path serves.
FILES = {"/": "index.html"} | {
    path: name
    for name in _NAMES
    for path in (f"/{name}", f"/{name.removesuffix('.html')}")
    if name != "login.html"
}


class RefusedError(Exception):
    """Ends a request with this status, and a sentence that the page can show."""

    def __init__(self, status: HTTPStatus, sentence: str = "") -> None:
        self.status, self.sentence = status, sentence


def file(name: str) -> web.Response:
    return _reply((_FOLDER / name).read_bytes(), _TYPES[name.rpartition(".")[2]])


def login_form(after_wrong_token: bool) -> web.Response:
    page = (_FOLDER / "login.html").read_bytes()
    if after_wrong_token:
        page = page.replace(b'role="alert" hidden', b'role="alert"')
    return _reply(page, "text/html", HTTPStatus.UNAUTHORIZED, {"WWW-Authenticate": "Bearer"})


def json(value: object) -> web.Response:
    return _reply(encode(value), "application/json")


def text(status: HTTPStatus, sentence: str = "") -> web.Response:
    return _reply(f"{sentence or status.phrase}\n".encode(), "text/plain", status)


def redirect(location: str, cookie: str | None = None) -> web.Response:
    headers = {"Location": location} | ({"Set-Cookie": cookie} if cookie else {})
    return _reply(b"", "text/plain", HTTPStatus.SEE_OTHER, headers)


def _reply(
    body: bytes, kind: str, status: int = HTTPStatus.OK, headers: dict[str, str] | None = None
) -> web.Response:
    headers = HEADERS | (headers or {})
    return web.Response(
        body=body, status=status, headers=headers, content_type=kind, charset="utf-8"
    )
