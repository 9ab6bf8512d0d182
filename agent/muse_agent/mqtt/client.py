"""Keeps a connection to the broker, on paho's own loop."""

import logging
import os
import ssl
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from paho.mqtt.client import MQTTMessage, topic_matches_sub
from paho.mqtt.reasoncodes import ReasonCode

from muse_agent.errors import MuseError, SettingsError
from muse_agent.mqtt import problems
from muse_agent.mqtt.backlog import Callbacks
from muse_agent.mqtt.connection import KEEPALIVE_S, Connection
from muse_agent.mqtt.dialer import Dialer
from muse_agent.mqtt.names import OFFLINE, ONLINE
from muse_agent.mqtt.sender import Sender
from muse_agent.mqtt.settings import BrokerSettings

if TYPE_CHECKING:
    from asyncio import AbstractEventLoop

__all__ = ["Broker", "BrokerError", "BrokerSettings", "client_id", "connected"]

log = logging.getLogger(__name__)

Receiver = Callable[[str, bytes, bool], None]

_RETRY_S = (0.25, 0.5, 1.0, 2.0)
_CHECK_ECHOES_S, _RETRY_DENIED_S = 2.0, 10.0


class BrokerError(MuseError):
    """The broker cannot be used, for the reason and with the fix that the message gives."""


class Broker:
    """Stays connected from `start` to `stop`. Every method may be called from any thread.

    Raises SettingsError at once for a password file or certificate that cannot be read.

    Args:
        client_id: Unique on the broker, which drops the older of two clients that share one.
        will_topic: Holds a retained `online` while connected, and `offline` after any end. Its
            delivery is checked, as if `watch` had been called.
        loop: Where callbacks run. Without one they run on a network thread, and must be brief.

    Attributes:
        on_change: Called when `connected` or `problem` has changed, but not on each retry. If
            `connected` is true, it should publish the owner's retained values again.
        on_delivery: Called when `online` has come back from the broker, and when `denied` has
            changed. Without it, a denial is logged here.
        problem: Why there is no connection, and the fix, in one line. The owner logs it.
        denied: Which required topics the broker does not pass on, and the fix, in one line.
    """

    def __init__(
        self,
        settings: BrokerSettings,
        client_id: str,
        will_topic: str | None = None,
        *,
        on_change: Callable[[], None] | None = None,
        on_delivery: Callable[[], None] | None = None,
        loop: "AbstractEventLoop | None" = None,
    ) -> None:
        self.settings, self.on_change, self.on_delivery = settings, on_change, on_delivery
        self.problem: str | None = None
        self.denied: str | None = None
        self._will_topic = will_topic
        self._dialer = Dialer(settings, client_id, will_topic)
        self._callbacks = Callbacks(loop)
        self._sender = Sender(settings.address, will_topic)
        self._login_refused = False
        self._receivers: dict[tuple[str, Receiver], None] = {}
        self._as_published: set[str] = set()
        self._ready = False
        self._unanswered_subscriptions = 0
        self._retained_s = 0.0
        self._lock = threading.Condition()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name=f"mqtt {client_id}", daemon=True)
        if will_topic:
            self.watch(will_topic)

    @property
    def connected(self) -> bool:
        return self._connection is not None

    @property
    def dropped(self) -> int:
        """How many messages were given to `publish`, and are known not to have gone out."""
        return self._sender.dropped

    @property
    def _connection(self) -> Connection | None:
        return self._sender.connection

    def start(self) -> None:
        """Begin to connect, and return at once. A stopped broker cannot be started again."""
        self._thread.start()

    def stop(self) -> None:
        """Deliver what was published and disconnect. Gives up on a silent broker within 3 s."""
        if not self._thread.is_alive():
            return
        with self._lock:
            self._stopping.set()
            connection = self._connection
            if connection and self._will_topic:
                self.publish(self._will_topic, OFFLINE, retain=True, qos=1)
        if connection:
            connection.discard_on_close(not self.flush(2.0, quiet_s=0))
            connection.disconnect()
        self._thread.join(1.0)

    def wait_connected(self) -> None:
        """Block until the first attempt has ended. Raises BrokerError if it failed."""
        with self._lock:
            self._lock.wait_for(lambda: self.connected or self.problem, 3 * KEEPALIVE_S)
            if not self.connected:
                raise BrokerError(self.problem or problems.silent(self.settings.address))

    def publish(self, topic: str, payload: bytes | str, retain: bool = False, qos: int = 0) -> bool:
        """Never blocks. A message waits for a slow broker, but never for the next connection.

        Without a connection or room in the backlog, or if the broker would hang up on its size,
        counts it as dropped and returns False.
        """
        data = payload.encode() if isinstance(payload, str) else payload
        with self._lock:
            return self._sender.send(topic, data, retain, qos)

    def subscribe(self, topic: str, callback: Receiver, as_published: bool = False) -> None:
        """Call `callback(topic, payload, retained)` for each match, over reconnects too.

        Subscribing again makes the broker send what it has retained again.

        Args:
            as_published: Also make `retained` true for a live message that was published with the
                retain flag, and not only for one that the broker had kept. This needs MQTT 5.
        """
        with self._lock:
            if as_published:
                self._as_published.add(topic)
            self._receivers = self._receivers | {(topic, callback): None}
            self._send_subscription([topic])

    def watch(self, topic: str, required: bool = True) -> None:
        """Notice if what we publish to this topic, at QoS 1, is not passed on.

        Args:
            required: Whether that is reported in `denied`. Otherwise it is only logged, which suits
                a topic that the daemon can work without.
        """
        with self._lock:
            self._sender.watched[topic] = required
            self._send_subscription([topic])

    def flush(self, timeout_s: float = 10.0, quiet_s: float = 0.25) -> bool:
        """Block until all is sent, and QoS 1 and subscriptions are acknowledged; say if they were.

        MQTT marks no end to a subscription's retained messages, so this waits until none has come
        for `quiet_s`.
        """
        deadline_s, connection = time.monotonic() + timeout_s, self._connection
        with self._lock:
            while connection and connection is self._connection and time.monotonic() < deadline_s:
                waiting = self._sender.is_busy() or self._unanswered_subscriptions
                if not waiting and time.monotonic() - self._retained_s >= quiet_s:
                    return True
                self._lock.wait(0.005)
        return False

    def _topics(self) -> list[str]:
        return [*self._sender.watched, *(topic for topic, _ in self._receivers)]

    def _send_subscription(self, topics: list[str]) -> None:
        if self._connection and topics:
            self._unanswered_subscriptions += 1
            self._connection.listen({topic: topic in self._as_published for topic in topics})

    def _run(self) -> None:
        failures = 0
        while not self._stopping.is_set():
            began_s = time.monotonic()
            try:
                problem = self._attempt()
            except SettingsError as error:
                problem = str(error)
            except OSError as error:
                self._login_refused = isinstance(error, ssl.SSLError)
                problem = problems.unreachable(self.settings.address, error)
            except Exception as error:
                problem = problems.unexpected(self.settings.address, error)
                log.debug("The MQTT connection failed", exc_info=True)
            if problem != self.problem and not self._stopping.is_set():
                self.problem = problem
                self._announce()
            failures = 0 if time.monotonic() - began_s > KEEPALIVE_S else failures + 1
            self._stopping.wait(_RETRY_S[min(failures, len(_RETRY_S) - 1)])

    def _attempt(self) -> str:
        """Connect, wait until the connection ends, and say why it ended."""
        if self._login_refused:
            self._dialer.read_secrets()
        began_s = time.monotonic()
        connection = self._dialer.dial(Connection, self._prepare)
        self._supervise(connection)
        with self._lock:
            self._login_refused = not self.connected
            self._sender.on_end(was_brief=time.monotonic() - began_s < KEEPALIVE_S)
            self.denied = None
        return connection.problem

    def _prepare(self, connection: Connection) -> None:
        connection.on_login = self._on_login
        connection.on_subscribe, connection.on_message = self._on_subscribe, self._on_message

    def _supervise(self, connection: Connection) -> None:
        """Until the connection ends, check for denied topics, and retry a denied will topic."""
        retried_s = time.monotonic()
        while not connection.ended.wait(_CHECK_ECHOES_S):
            with self._lock:
                self._note_denied()
                now_s = time.monotonic()
                is_shut_out = self._will_topic in self._sender.delivery.missing
                if is_shut_out and now_s > retried_s + _RETRY_DENIED_S:
                    retried_s = now_s
                    self._send_subscription(self._topics())
                    self._go_online()

    def _on_login(self, connection: Connection) -> None:
        with self._lock:
            if self._stopping.is_set():
                connection.disconnect()
                return
            self._sender.connection, self.problem = connection, None
            self._ready, self._unanswered_subscriptions = False, 0
            self._send_subscription(self._topics())
            if not self._will_topic:
                self._announce()

    def _on_subscribe(self, _c: Any, _d: Any, _id: int, codes: list[ReasonCode], _p: Any) -> None:
        with self._lock:
            self._unanswered_subscriptions -= 1
            self._retained_s = time.monotonic()
            first, self._ready = not self._ready, True
            # Before the subscriptions are in place, `online` would not come back.
            if first and self._will_topic:
                self._go_live()
        if first and any(code.is_failure for code in codes):
            log.warning("The broker refused a subscription. Check this user's access list.")

    def _on_message(self, _c: Any, _d: Any, message: MQTTMessage) -> None:
        topic, payload, retained = message.topic, bytes(message.payload), bool(message.retain)
        if retained:
            self._retained_s = time.monotonic()
        elif topic in self._sender.watched:
            self._on_echo(topic, payload)
        for subscription, receiver in self._receivers:
            if topic_matches_sub(subscription, topic):
                self._callbacks.deliver(len(payload), receiver, topic, payload, retained)

    def _on_echo(self, topic: str, payload: bytes) -> None:
        with self._lock:
            delivery = self._sender.delivery
            was_missing, was_heard = topic in delivery.missing, topic in delivery.heard
            delivery.hear(topic)
            self._note_denied()
            if topic != self._will_topic or topic not in delivery.heard:
                return
            if was_missing:  # The owner's retained values were dropped too.
                self._go_live()
            elif payload == OFFLINE.encode():  # An earlier connection's will has come late.
                self._go_online()
            elif not was_heard:
                self._callbacks.call(self.on_delivery)

    def _note_denied(self) -> None:
        denied = self._sender.review(time.monotonic())
        if denied != self.denied:
            self.denied = denied
            self._callbacks.call(self.on_delivery)
            if denied and not self.on_delivery:
                log.warning("%s", denied)

    def _go_live(self) -> None:
        """Publish the owner's retained values before `online`, so old ones never look current."""
        self._announce()
        self._callbacks.call(self._go_online)

    def _go_online(self) -> None:
        with self._lock:
            if self._will_topic and self.connected and not self._stopping.is_set():
                self.publish(self._will_topic, ONLINE, retain=True, qos=1)

    def _announce(self) -> None:
        with self._lock:
            self._lock.notify_all()
        self._callbacks.call(self.on_change)


@contextmanager
def connected(settings: BrokerSettings, role: str) -> Iterator[Broker]:
    """A connection for a command: raises BrokerError if the first attempt fails."""
    broker = Broker(settings, client_id(role))
    broker.start()
    try:
        broker.wait_connected()
        yield broker
    finally:
        broker.stop()


def client_id(role: str) -> str:
    """A client id that no other process has."""
    return f"muse-{role}-{os.urandom(4).hex()}"
