"""Answers the requests about the past.

The database is only touched from other threads, so that a slow disk does not hold up the live page.
"""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from http import HTTPStatus
from urllib.parse import quote

from aiohttp import web

from muse_agent.viewers import replies
from muse_agent.viewers.history.chart import RECENT_S, chart, week
from muse_agent.viewers.history.download import csv_blocks
from muse_agent.viewers.history.keeper import History, HistoryError
from muse_agent.viewers.history.record import Record
from muse_agent.viewers.history.seconds import LAST_S
from muse_agent.viewers.history.sittings import LISTED, sittings
from muse_agent.viewers.history.wearings import wearings
from muse_agent.viewers.replies import RefusedError


class HistoryRoutes:
    """`readers` has the function that answers a GET of each path."""

    def __init__(self, history: History) -> None:
        self._history = history
        self.readers = {
            "/history": self._chart,
            "/history.csv": self._download,
            "/week": self._week,
            "/wearings": self._wearings,
            "/sittings": self._sittings,
        }

    async def delete(self, request: web.BaseRequest) -> web.StreamResponse:
        id, wearing = request.query.get("id"), request.query.get("wearing")
        if not (id and wearing):
            advice = "Give id=ID, and as wearing= its start in Unix seconds, or 'all'."
            raise RefusedError(HTTPStatus.BAD_REQUEST, advice)
        at_s = None if wearing == "all" else _seconds(request, "wearing")
        known = id in self._history.ids()
        if not (known and await asyncio.to_thread(self._history.delete, id, at_s)):
            raise RefusedError(HTTPStatus.NOT_FOUND, "There is nothing to delete.")
        return replies.text(HTTPStatus.OK, "Deleted.")

    async def _chart(self, request: web.BaseRequest) -> web.StreamResponse:
        span_s, end_s = _seconds(request, "span_s", 1) or RECENT_S, _seconds(request, "end")
        return await self._view(request, lambda r: chart(r.timeline, _now_s(), span_s, end_s))

    async def _week(self, request: web.BaseRequest) -> web.StreamResponse:
        end_s = _seconds(request, "end")
        return await self._view(request, lambda record: week(record.timeline, _now_s(), end_s))

    async def _wearings(self, request: web.BaseRequest) -> web.StreamResponse:
        before_s = _seconds(request, "before", 1) or LAST_S
        return await self._view(request, lambda record: wearings(record, _now_s(), before_s))

    async def _sittings(self, request: web.BaseRequest) -> web.StreamResponse:
        return await self._view(request, lambda record: sittings(record.sittings(LISTED)))

    async def _view(
        self, request: web.BaseRequest, view: Callable[[Record], object]
    ) -> web.Response:
        id = request.query.get("id", "")
        return replies.json(await asyncio.to_thread(self._history.read, id, view))

    async def _download(self, request: web.BaseRequest) -> web.StreamResponse:
        id = request.query.get("id", "")
        span_s, end_s = _seconds(request, "span_s", 1), _seconds(request, "end")
        if id not in self._history.ids():
            raise RefusedError(HTTPStatus.NOT_FOUND)
        if end_s is None:
            end_s = _now_s() if span_s else LAST_S
        blocks = csv_blocks(self._history, id, end_s + 1 - span_s if span_s else 0, end_s + 1)
        block = await asyncio.to_thread(next, blocks, b"")
        response = web.StreamResponse(headers=replies.HEADERS)
        response.headers["Content-Type"] = "text/csv; charset=utf-8"
        response.headers["Content-Disposition"] = f'attachment; filename="muse-{quote(id)}.csv"'
        with suppress(ConnectionError):  # Phones go away all the time.
            await response.prepare(request)
            try:
                while block and request.method != "HEAD":
                    await response.write(block)
                    block = await asyncio.to_thread(next, blocks, b"")
            except HistoryError:
                # Hanging up is the only way left to tell the browser that the file is not whole.
                if request.transport:
                    request.transport.abort()
        return response


def _seconds(request: web.BaseRequest, name: str, least: int = 0) -> int | None:
    if name not in request.query:
        return None
    with suppress(ValueError):
        if least <= (value := int(request.query[name])) <= LAST_S:
            return value
    advice = f"{name} must be a whole number of seconds, from {least} to {LAST_S}."
    raise RefusedError(HTTPStatus.BAD_REQUEST, advice)


def _now_s() -> int:
    return int(time.time())
