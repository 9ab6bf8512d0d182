"""Lets each request in or refuses it, and answers those about the present."""

import asyncio
from http import HTTPStatus
from urllib.parse import parse_qs, urlencode

from aiohttp import web

from muse_agent.viewers import replies
from muse_agent.viewers.access import Login, from_another_site
from muse_agent.viewers.commands import check_command
from muse_agent.viewers.history.keeper import History, HistoryError
from muse_agent.viewers.history_routes import HistoryRoutes
from muse_agent.viewers.replies import RefusedError
from muse_agent.viewers.viewer import Viewer

_MAX_BODY_BYTES = 16 * 1024
_BODY_TIMEOUT_S = 10
# The login form needs its style before anyone is logged in.
_PUBLIC = "/page.css"


class Routes:
    def __init__(self, viewer: Viewer, history: History, token: str | None) -> None:
        self._viewer, self._login = viewer, Login(token)
        self._history = HistoryRoutes(history)

    async def answer(self, request: web.BaseRequest) -> web.StreamResponse:
        try:
            self._check_sender(request)
            if request.method == "POST" and request.path == "/login":
                form = parse_qs(await _body(request))
                return self._log_in(form.get("token", [""])[0], "./")
            if request.method != "POST" and "token" in request.query:
                return self._follow_link(request)
            if not self._login.admits(request.headers) and request.path != _PUBLIC:
                return replies.login_form(after_wrong_token="wrong" in request.query)
            return await (self._write if request.method == "POST" else self._read)(request)
        except RefusedError as refused:
            return replies.text(refused.status, refused.sentence)
        except HistoryError as error:
            return replies.text(HTTPStatus.SERVICE_UNAVAILABLE, str(error))

    def _check_sender(self, request: web.BaseRequest) -> None:
        if request.method not in ("GET", "HEAD", "POST"):
            raise RefusedError(HTTPStatus.NOT_IMPLEMENTED)
        try:
            known_name = self._login.answers_to(request.headers)
        except ValueError:
            raise RefusedError(HTTPStatus.BAD_REQUEST) from None
        if not known_name:
            advice = "Open this page as localhost, or start it with --token-file."
            raise RefusedError(HTTPStatus.FORBIDDEN, advice)
        if request.method == "POST" and from_another_site(request.headers):
            raise RefusedError(HTTPStatus.FORBIDDEN, "Only this page itself may send that.")

    def _log_in(self, token: str, target: str) -> web.Response:
        """Answers with a redirect either way, so that the browser keeps nothing that was typed."""
        if self._login.is_token(token):
            return replies.redirect(target, self._login.cookie())
        return replies.redirect("./?wrong")

    def _follow_link(self, request: web.BaseRequest) -> web.Response:
        """The link in the QR code logs in, and leads to the same page without the token."""
        token = request.query["token"]
        if not self._login.is_token(token) and not self._login.admits(request.headers):
            return replies.login_form(after_wrong_token=True)
        page = request.path[1:] if request.path in replies.FILES else ""
        rest = urlencode([pair for pair in request.query.items() if pair[0] != "token"])
        cookie = self._login.cookie() if self._login.is_token(token) else None
        return replies.redirect(f"./{page}?{rest}".removesuffix("?"), cookie)

    async def _read(self, request: web.BaseRequest) -> web.StreamResponse:
        if request.path == "/snapshot":
            return replies.json(self._viewer.snapshot())
        if request.path in self._history.readers:
            return await self._history.readers[request.path](request)
        if request.path in replies.FILES:
            return replies.file(replies.FILES[request.path])
        raise RefusedError(HTTPStatus.NOT_FOUND)

    async def _write(self, request: web.BaseRequest) -> web.StreamResponse:
        if not self._viewer.control:
            advice = "This page is read-only. Start 'muse-agent web' with --control."
            raise RefusedError(HTTPStatus.FORBIDDEN, advice)
        if request.path.startswith("/set/"):
            return self._command(request, (await _body(request)).strip())
        if request.path == "/history/delete":
            reply = await self._history.delete(request)
            self._viewer.forget_summaries(request.query["id"])
            return reply
        raise RefusedError(HTTPStatus.NOT_FOUND)

    def _command(self, request: web.BaseRequest, value: str) -> web.Response:
        what = request.path.removeprefix("/set/")
        try:
            check_command(what, value)
        except LookupError as error:
            raise RefusedError(HTTPStatus.NOT_FOUND, str(error)) from None
        except ValueError as error:
            raise RefusedError(HTTPStatus.BAD_REQUEST, str(error)) from None
        away = RefusedError(HTTPStatus.SERVICE_UNAVAILABLE, "The broker is away. Try again soon.")
        if not self._viewer.broker.connected:
            raise away
        ids = self._viewer.ids()
        id = request.query.get("id", ids[0] if len(ids) == 1 else "")
        if id not in ids:
            advice = "Name a headband that is on the broker, with ?id=ID."
            raise RefusedError(HTTPStatus.NOT_FOUND if id else HTTPStatus.BAD_REQUEST, advice)
        if not self._viewer.send(id, what, value):
            raise away
        return replies.text(HTTPStatus.ACCEPTED)


async def _body(request: web.BaseRequest) -> str:
    body = b""
    try:
        async with asyncio.timeout(_BODY_TIMEOUT_S):
            while piece := await request.content.read(_MAX_BODY_BYTES):
                body += piece
                if len(body) > _MAX_BODY_BYTES:
                    raise RefusedError(HTTPStatus.REQUEST_ENTITY_TOO_LARGE)
    except (TimeoutError, ConnectionError, web.RequestPayloadError):
        raise RefusedError(HTTPStatus.BAD_REQUEST) from None
    return body.decode(errors="replace")
