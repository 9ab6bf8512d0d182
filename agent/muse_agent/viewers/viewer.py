"""The subscriber behind `watch` and `web`."""

import threading
import time
from typing import Self

from msgspec import Struct

from muse_agent.mqtt.client import Broker, BrokerSettings, client_id
from muse_agent.viewers.headbands import TYPES, Headbands
from muse_agent.viewers.view import View, view


class Snapshot(Struct):
    """`notice` says why there are no headbands, if there are none."""

    broker_problem: str | None
    notice: str
    headbands: list[View]


class Viewer:
    """Subscribes inside `with`, and never publishes.

    Args:
        id: Only this headband, rather than all.
    """

    def __init__(self, settings: BrokerSettings, id: str | None = None) -> None:
        self.broker = Broker(settings, client_id("viewer"), on_change=self._changed)
        self._topics = f"{settings.prefix}/{id or '+'}"
        self._headbands = Headbands()
        self._lock = threading.Lock()
        for name in TYPES:
            self.broker.subscribe(f"{self._topics}/{name}", self._receive)

    def __enter__(self) -> Self:
        self.broker.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.broker.stop()

    def snapshot(self) -> Snapshot:
        with self._lock:
            now_s = time.monotonic()
            views = [view(headband, now_s) for headband in self._headbands.current(now_s)]
        problem = self.broker.problem
        if problem:
            return Snapshot(problem, problem[0].upper() + problem[1:], [])
        notice = f"Nothing is published under {self._topics} yet. Is 'muse-agent run' running?"
        return Snapshot(None, "" if views else notice, views)

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        with self._lock:
            self._headbands.take(topic, payload, retained, time.monotonic())

    def _changed(self) -> None:
        with self._lock:
            self._headbands.clear()
