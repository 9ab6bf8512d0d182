"""Bounds what waits in each direction: for a slow broker, and for a busy event loop."""

import logging
from collections import deque
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

from paho.mqtt.client import MQTTMessageInfo

if TYPE_CHECKING:
    from asyncio import AbstractEventLoop

log = logging.getLogger(__name__)

BACKLOG_BYTES = 8 * 2**20
# What a waiting message costs in memory besides its own bytes.
_OVERHEAD_BYTES = 1024


class Outgoing(NamedTuple):
    topic: str
    size_bytes: int
    receipt: MQTTMessageInfo


class Outbox:
    """The messages that one connection has not yet sent, or at QoS 1 not had acknowledged."""

    def __init__(self) -> None:
        self._waiting: deque[Outgoing] = deque()
        self._bytes = 0

    def __bool__(self) -> bool:
        return bool(self._waiting)

    def has_room(self, size_bytes: int) -> bool:
        return self._bytes + size_bytes + _OVERHEAD_BYTES <= BACKLOG_BYTES

    def add(self, message: Outgoing) -> None:
        self._waiting.append(message)
        self._bytes += message.size_bytes + _OVERHEAD_BYTES

    def take_finished(self) -> Iterator[Outgoing]:
        while self._waiting and self._waiting[0].receipt.is_published():
            message = self._waiting.popleft()
            self._bytes -= message.size_bytes + _OVERHEAD_BYTES
            yield message

    def unfinished(self) -> list[Outgoing]:
        return [message for message in self._waiting if not message.receipt.is_published()]


class Callbacks:
    """Runs callbacks on `loop`, or at once if there is none. One that fails is only logged."""

    def __init__(self, loop: "AbstractEventLoop | None") -> None:
        self._loop = loop
        # There are two counts, so that each is written by one thread only.
        self._handed_bytes = self._handled_bytes = 0

    def call(self, callback: Callable[..., None] | None, *args: Any) -> None:
        if callback is None:
            return
        if self._loop is None:
            _guarded(callback, *args)
        elif not self._loop.is_closed():
            self._loop.call_soon_threadsafe(_guarded, callback, *args)

    def deliver(self, size_bytes: int, callback: Callable[..., None], *args: Any) -> None:
        """Like `call`, for an incoming message. It is dropped if too many are waiting."""

        def handle() -> None:
            self._handled_bytes += size_bytes + _OVERHEAD_BYTES
            callback(*args)

        if self._handed_bytes - self._handled_bytes < BACKLOG_BYTES:
            self._handed_bytes += size_bytes + _OVERHEAD_BYTES
            self.call(handle)


def _guarded(callback: Callable[..., None], *args: Any) -> None:
    try:
        callback(*args)
    except Exception:
        log.exception("An MQTT callback failed")
