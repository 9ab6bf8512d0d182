"""A subscriber's queue of decoded messages, for a guide that waits for them one by one."""

import queue
import time
from collections.abc import Iterable
from contextlib import suppress

import msgspec

from muse_agent.messages import Bands, Message, Prediction, Quality, decode
from muse_agent.mqtt.client import Broker

# A whole minute of messages fits several times over, should a replay send it at once.
MAX_MESSAGES = 4096
_MAX_PAYLOAD_BYTES = 32 * 1024


class Inbox:
    """The messages of these `types` from headband `id`, or from every headband if that is None."""

    def __init__(self, broker: Broker, id: str | None, types: Iterable[str]) -> None:
        self.topics = f"{broker.settings.prefix}/{id or '+'}"
        self._queue: queue.Queue[Message] = queue.Queue(MAX_MESSAGES)
        for name in types:
            broker.subscribe(f"{self.topics}/{name}", self._receive)

    def next(self, deadline_s: float) -> Message | None:
        """The next message, or None once the monotonic clock has reached `deadline_s`."""
        with suppress(queue.Empty):
            if (left_s := deadline_s - time.monotonic()) > 0:
                return self._queue.get(timeout=left_s)
        return None

    def take_all(self) -> list[Message]:
        """The messages that have already come."""
        return [self._queue.get() for _ in range(self._queue.qsize())]

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        if len(payload) > _MAX_PAYLOAD_BYTES:
            return
        with suppress(msgspec.MsgspecError, UnicodeError, RecursionError, queue.Full):
            message = decode(payload)
            # Nobody can tell how old a retained measurement is.
            stale = retained and isinstance(message, Prediction | Bands | Quality)
            if not stale and topic.endswith(f"/{message.id}/{message.topic_name}"):
                self._queue.put_nowait(message)
