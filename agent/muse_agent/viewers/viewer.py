"""The subscriber behind `watch` and `web`."""

import sys
import threading
import time
from collections.abc import Iterator
from typing import Self

from msgspec import Struct

from muse_agent.mqtt.client import Broker, BrokerSettings, client_id
from muse_agent.viewers.chart import Chart, chart
from muse_agent.viewers.download import csv_blocks
from muse_agent.viewers.headbands import TYPES, Headbands
from muse_agent.viewers.history import LENGTH_S
from muse_agent.viewers.view import View, view


def clock_s() -> float:
    """Steady when a Pi sets its date, and on Linux it runs on while a laptop sleeps."""
    if sys.platform == "linux":
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    return time.monotonic()


class Snapshot(Struct):
    """`notice` says why there are no headbands, if there are none."""

    broker_problem: str | None
    notice: str
    headbands: list[View]
    control: bool = False


class Viewer:
    """Subscribes inside `with`.

    Args:
        id: Only this headband, rather than all.
        control: Whether visitors may send commands. Without it, a viewer never publishes.
    """

    def __init__(
        self, settings: BrokerSettings, id: str | None = None, control: bool = False
    ) -> None:
        self.control = control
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
            now_s = clock_s()
            views = [view(headband, now_s) for headband in self._headbands.current(now_s)]
        problem = self.broker.problem
        if problem:
            return Snapshot(problem, problem[0].upper() + problem[1:], [], self.control)
        notice = f"Nothing is published under {self._topics} yet. Is 'muse-agent run' running?"
        return Snapshot(None, "" if views else notice, views, self.control)

    def ids(self) -> list[str]:
        with self._lock:
            return [headband.id for headband in self._headbands.current(clock_s())]

    def send(self, id: str, what: str, value: str) -> bool:
        """Publish a command to an agent. Returns whether it is on its way to the broker."""
        return self.broker.publish(f"{self.broker.settings.prefix}/{id}/set/{what}", value, qos=1)

    def chart(self, id: str, span_s: int, end: int | None = None) -> Chart | None:
        """The `span_s` seconds up to the Unix time `end`, or up to now. None without history."""
        with self._lock:
            headband, (now_s, unix_now) = self._headbands.get(id), _now()
            if not (headband and headband.history):
                return None
            ago_s = 0 if end is None else min(max(unix_now - end, 0), LENGTH_S)
            return chart(headband.history, now_s, unix_now, span_s, ago_s)

    def csv(self, id: str) -> Iterator[bytes] | None:
        """All of the history as it is now, or None without any."""
        with self._lock:
            headband, (now_s, unix_now) = self._headbands.get(id), _now()
            if not (headband and headband.history):
                return None
            rows = headband.history.rows(now_s + 1 - LENGTH_S, now_s + 1)
            return csv_blocks(rows, unix_now + 1 - LENGTH_S, [*headband.history.labels])

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        with self._lock:
            self._headbands.take(topic, payload, retained, clock_s())

    def _changed(self) -> None:
        with self._lock:
            self._headbands.lose_broker(clock_s())


def _now() -> tuple[int, int]:
    """The current second on `clock_s` and in Unix time, always the same distance apart."""
    now_s = clock_s()
    return int(now_s), int(now_s) + round(time.time() - now_s)
