"""The subscriber behind `watch` and `web`."""

import sys
import threading
import time
from typing import TYPE_CHECKING, Self

from msgspec import Struct

from muse_agent.mqtt.client import Broker, BrokerSettings, client_id
from muse_agent.viewers.headbands import TYPES, Headbands
from muse_agent.viewers.view import View, view

if TYPE_CHECKING:
    from muse_agent.viewers.history.keeper import History


def clock_s() -> float:
    """A clock that does not jump when the date is set, and on Linux keeps running in sleep."""
    if sys.platform == "linux":
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    return time.monotonic()


class Stored(Struct):
    """The headbands that have a history. `keep_days` is null if that is only in memory."""

    ids: list[str]
    keep_days: int | None
    problem: str | None


class Snapshot(Struct):
    """`notice` says why there are no headbands, if there are none."""

    broker_problem: str | None
    notice: str
    headbands: list[View]
    control: bool = False
    stored: Stored | None = None


class Viewer:
    """Subscribes inside `with`.

    Args:
        id: Only this headband, rather than all.
        control: Whether visitors may send commands. Without it, a viewer never publishes.
        history: Gets every message.
    """

    def __init__(
        self,
        settings: BrokerSettings,
        id: str | None = None,
        control: bool = False,
        history: "History | None" = None,
    ) -> None:
        self.control, self._history = control, history
        self.broker = Broker(settings, client_id("viewer"), on_change=self._changed)
        self._topics = f"{settings.prefix}/{id or '+'}"
        self._headbands = Headbands(settings.prefix)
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
        notice = f"Nothing is published under {self._topics} yet. Is 'muse-agent run' running?"
        if problem := self.broker.problem:
            notice, views = problem[0].upper() + problem[1:], []
        stored = None
        if history := self._history:
            keep_days = history.keep_days if history.path else None
            stored = Stored(history.ids(), keep_days, history.problem)
        return Snapshot(problem, "" if views else notice, views, self.control, stored)

    def ids(self) -> list[str]:
        with self._lock:
            return [headband.id for headband in self._headbands.current(clock_s())]

    def send(self, id: str, what: str, value: str) -> bool:
        """Publish a command to an agent. Returns whether it is on its way to the broker."""
        return self.broker.publish(f"{self.broker.settings.prefix}/{id}/set/{what}", value, qos=1)

    def forget_summaries(self, id: str) -> None:
        """After a deletion, snapshots must not go on showing what was deleted."""
        with self._lock:
            if headband := self._headbands.get(id):
                headband.wearings.clear()
                headband.sitting = None

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        with self._lock:
            taken = self._headbands.take(topic, payload, retained, clock_s())
        if not (history := self._history):
            return
        if taken:
            history.take(*taken, retained, time.time())
        elif not payload and topic.endswith("/availability") and history.path is None:
            # `forget` clears a history that is only in memory. A history file is kept, since
            # deleting from it needs `--control`.
            history.delete(topic.split("/")[-2], None)

    def _changed(self) -> None:
        with self._lock:
            self._headbands.lose_broker(clock_s())
