"""Keeps a connection to the broker, on paho's own loop."""

import logging
import os
import ssl
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from paho.mqtt.client import MQTTMessage, MQTTMessageInfo, topic_matches_sub
from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from muse_agent.errors import MuseError, SettingsError
from muse_agent.mqtt import problems
from muse_agent.mqtt.connection import KEEPALIVE_S, Connection
from muse_agent.mqtt.echoes import Echoes
from muse_agent.mqtt.names import OFFLINE, ONLINE
from muse_agent.mqtt.settings import BrokerSettings

if TYPE_CHECKING:
    from asyncio import AbstractEventLoop

__all__ = ["Broker", "BrokerError", "BrokerSettings", "client_id", "connected"]

log = logging.getLogger(__name__)

Receiver = Callable[[str, bytes, bool], None]

# For each direction. A message counts as its payload and the overhead.
BACKLOG_BYTES, _OVERHEAD_BYTES = 8 * 2**20, 1024
_RETRY_S = (0.25, 0.5, 1.0, 2.0)
_CHECK_ECHOES_S, _RETRY_DENIED_S = 2.0, 10.0


class BrokerError(MuseError):
    """The broker cannot be used, for the reason and with the fix that the message gives."""


class Broker:
    """Stays connected from `start` to `stop`. Every method may be called from any thread.

    Raises SettingsError at once for a password file or certificate that cannot be read.

    Args:
        client_id: Unique on the broker, which drops the older of two clients that share one.
        will_topic: Holds a retained `online` while connected, and `offline` after any end.
            It is watched, as by `watch`.
        loop: Where callbacks run. Without one they run on a network thread, and must be brief.

    Attributes:
        on_change: Called when `connected` or `problem` has changed; not on each retry. Send
            retained values again when it finds `connected`.
        on_delivery: Called when `online` has come back from the broker, and when `denied` has
            changed. Without it, a denial is logged here.
        problem: Why there is no connection, and the fix, in one line. The owner logs it.
        denied: Which watched topics the broker does not pass on, and the fix, in one line.
        dropped: How many messages were given to `publish`, and are known not to have gone out.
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
        self.dropped = 0
        self._client_id, self._will_topic, self._loop = client_id, will_topic, loop
        self._password, self._tls = settings.password(), settings.tls_context()
        self._login_refused = False
        self._receivers: dict[tuple[str, Receiver], None] = {}
        self._watched: set[str] = set()
        self._echoes = Echoes()
        self._connection: Connection | None = None
        self._ready = False
        self._unsent: deque[tuple[MQTTMessageInfo, int]] = deque()
        self._unsent_bytes = self._handed_bytes = self._handled_bytes = 0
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

        Without a connection, or room in the backlog, counts it as dropped and returns False.
        """
        size_bytes = len(payload) + _OVERHEAD_BYTES
        with self._lock:
            if self._connection and self._backlog_bytes() + size_bytes <= BACKLOG_BYTES:
                receipt = self._connection.publish(topic, payload, qos, retain)
                if receipt.rc == MQTTErrorCode.MQTT_ERR_SUCCESS:
                    self._unsent.append((receipt, size_bytes))
                    self._unsent_bytes += size_bytes
                    if topic in self._watched:
                        self._echoes.expect(topic, receipt.is_published)
                    return True
            self.dropped += 1
            return False

    def subscribe(self, topic: str, callback: Receiver) -> None:
        """Call `callback(topic, payload, retained)` for each match, over reconnects too.

        Subscribing again makes the broker send what it has retained again.
        """
        with self._lock:
            self._receivers = self._receivers | {(topic, callback): None}
            self._send_subscription([topic])

    def watch(self, topic: str) -> None:
        """Report in `denied` if what we publish to this topic, at QoS 1, does not come back."""
        with self._lock:
            self._watched.add(topic)
            self._send_subscription([topic])

    def flush(self, timeout_s: float = 10.0, quiet_s: float = 0.25) -> bool:
        """Block until all is sent, and QoS 1 and subscriptions are acknowledged; say if they were.

        MQTT marks no end to a subscription's retained messages, so this waits until none has come
        for `quiet_s`.
        """
        deadline_s, connection = time.monotonic() + timeout_s, self._connection
        with self._lock:
            while connection and connection is self._connection and time.monotonic() < deadline_s:
                waiting = self._backlog_bytes() or self._unanswered_subscriptions
                if not waiting and time.monotonic() - self._retained_s >= quiet_s:
                    return True
                self._lock.wait(0.005)
        return False

    def _backlog_bytes(self) -> int:
        while self._unsent and self._unsent[0][0].is_published():
            self._unsent_bytes -= self._unsent.popleft()[1]
        return self._unsent_bytes

    def _topics(self) -> list[str]:
        return [*self._watched, *(topic for topic, _ in self._receivers)]

    def _send_subscription(self, topics: list[str]) -> None:
        if self._connection and topics:
            self._unanswered_subscriptions += 1
            self._connection.subscribe([(topic, 1) for topic in dict.fromkeys(topics)])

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
        settings, address = self.settings, self.settings.address
        if self._login_refused:  # So that mending a file needs no restart.
            self._password, self._tls = settings.password(), settings.tls_context()
        connection = Connection(self._client_id, problems.hung_up(address))
        connection.on_connect, connection.on_disconnect = self._on_connect, self._on_disconnect
        connection.on_subscribe, connection.on_message = self._on_subscribe, self._on_message
        if settings.username:
            connection.username_pw_set(settings.username, self._password)
        if self._tls:
            connection.tls_set_context(self._tls)
        if self._will_topic:
            connection.will_set(self._will_topic, OFFLINE, qos=1, retain=True)
        connection.open(address)
        self._supervise(connection)
        with self._lock:
            self._login_refused, self._connection = not self.connected, None
            self.dropped += sum(not receipt.is_published() for receipt, _ in self._unsent)
            self._unsent.clear()
            self._unsent_bytes = self._unanswered_subscriptions = 0
            self._echoes, self.denied, self._ready = Echoes(), None, False
        return connection.problem

    def _supervise(self, connection: Connection) -> None:
        """Until the connection ends, look for denials, and for the end of one."""
        retried_s = time.monotonic()
        while not connection.ended.wait(_CHECK_ECHOES_S):
            with self._lock:
                self._echoes.check(now_s := time.monotonic())
                self._note_denied()
                if self._will_topic in self._echoes.missing and now_s > retried_s + _RETRY_DENIED_S:
                    retried_s = now_s
                    self._send_subscription(self._topics())
                    self._go_online()

    def _on_connect(self, connection: Any, _d: Any, _f: Any, code: ReasonCode, _p: Any) -> None:
        if code.is_failure:
            connection.problem = problems.refused(self.settings.address, str(code))
            return
        connection.problem = problems.lost(self.settings.address)
        with self._lock:
            if self._stopping.is_set():
                connection.disconnect()
                return
            self._connection, self.problem = connection, None
            self._send_subscription(self._topics())
            if not self._will_topic:
                self._announce()

    def _on_disconnect(self, connection: Any, _d: Any, _f: Any, code: ReasonCode, _p: Any) -> None:
        if code == "Keep alive timeout":
            connection.problem = problems.silent(self.settings.address)

    def _on_subscribe(self, _c: Any, _d: Any, _id: int, codes: list[ReasonCode], _p: Any) -> None:
        with self._lock:
            self._unanswered_subscriptions -= 1
            self._retained_s = time.monotonic()
            first, self._ready = not self._ready, True
            # Only now is an echo certain.
            if first and self._will_topic:
                self._go_live()
        if first and any(code.is_failure for code in codes):
            log.warning("The broker refused a subscription. Check this user's access list.")

    def _on_message(self, _c: Any, _d: Any, message: MQTTMessage) -> None:
        topic, payload, retained = message.topic, bytes(message.payload), bool(message.retain)
        if retained:
            self._retained_s = time.monotonic()
        elif topic in self._watched:
            self._on_echo(topic, payload)
        for subscription, receiver in self._receivers:
            room = self._handed_bytes - self._handled_bytes < BACKLOG_BYTES
            if room and topic_matches_sub(subscription, topic):
                self._call(len(payload) + _OVERHEAD_BYTES, receiver, topic, payload, retained)

    def _on_echo(self, topic: str, payload: bytes) -> None:
        with self._lock:
            echoes = self._echoes
            was_missing, was_heard = topic in echoes.missing, topic in echoes.heard
            echoes.hear(topic)
            self._note_denied()
            if topic != self._will_topic or topic not in echoes.heard:
                return
            if was_missing:  # The owner's retained values were dropped too.
                self._go_live()
            elif payload == OFFLINE.encode():  # An earlier connection's will has come late.
                self._go_online()
            elif not was_heard and self.on_delivery:
                self._call(0, self.on_delivery)

    def _note_denied(self) -> None:
        missing = sorted(self._echoes.missing)
        denied = problems.denied(self.settings.address, missing) if missing else None
        if denied != self.denied:
            self.denied = denied
            if self.on_delivery:
                self._call(0, self.on_delivery)
            elif denied:
                log.warning("%s", denied)

    def _go_live(self) -> None:
        """`online` follows the owner's retained values, or a past run's would pass for current."""
        self._announce()
        self._call(0, self._go_online)

    def _go_online(self) -> None:
        with self._lock:
            if self._will_topic and self.connected and not self._stopping.is_set():
                self.publish(self._will_topic, ONLINE, retain=True, qos=1)

    def _announce(self) -> None:
        with self._lock:
            self._lock.notify_all()
        if self.on_change:
            self._call(0, self.on_change)

    def _call(self, size_bytes: int, callback: Callable[..., None], *args: Any) -> None:
        def guarded() -> None:
            self._handled_bytes += size_bytes
            try:
                callback(*args)
            except Exception:
                log.exception("An MQTT callback failed")

        self._handed_bytes += size_bytes
        if self._loop is None:
            guarded()
        elif not self._loop.is_closed():
            self._loop.call_soon_threadsafe(guarded)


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
