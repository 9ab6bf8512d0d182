"""Keeps a connection to the broker, on paho's own loop. The only module that imports paho.

Each attempt gets a new paho client, because an old one would send its queue after a reconnect.
"""

import logging
import os
import socket
import ssl
import struct
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

from paho.mqtt.client import Client, MQTTMessage, MQTTMessageInfo, topic_matches_sub
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from muse_agent.errors import MuseError, SettingsError
from muse_agent.mqtt import problems
from muse_agent.mqtt.settings import BrokerSettings
from muse_agent.mqtt.topics import OFFLINE, ONLINE

if TYPE_CHECKING:
    from asyncio import AbstractEventLoop

__all__ = ["Broker", "BrokerError", "BrokerSettings", "client_id", "connected"]

log = logging.getLogger(__name__)

Receiver = Callable[[str, bytes, bool], None]

# paho hangs up after one to two periods of silence, which bounds how late a message can be.
# A broker hangs up after one and a half, so a shorter period would not outlast a 3 s stall.
KEEPALIVE_S = 7
# For each direction. A message counts as its payload and the overhead.
BACKLOG_BYTES, _OVERHEAD_BYTES = 8 * 2**20, 1024
_RETRY_S = (0.25, 0.5, 1.0, 2.0)


class BrokerError(MuseError):
    """The broker cannot be used, for the reason and with the fix that the message gives."""


class _Connection(Client):
    """A paho client that connects once, and says when and why its loop has ended."""

    def __init__(self, client_id: str, problem: str) -> None:
        super().__init__(CallbackAPIVersion.VERSION2, client_id, reconnect_on_failure=False)
        self.max_inflight_messages = 0  # Holding some back would reorder them.
        self.ended = threading.Event()
        self.problem = problem

    def loop_forever(
        self, timeout: float = 0.5, retry_first_connection: bool = False
    ) -> MQTTErrorCode:
        """What the thread of `loop_start` runs. paho raises on some packets that are not MQTT."""
        try:
            return super().loop_forever(timeout)
        except Exception:
            log.debug("The MQTT connection failed", exc_info=True)
            return MQTTErrorCode.MQTT_ERR_PROTOCOL
        finally:
            self.ended.set()

    def set_option(self, level: int, option: int, value: int | bytes) -> None:
        if isinstance(link := self.socket(), socket.socket):
            with suppress(OSError):  # It has just closed.
                link.setsockopt(level, option, value)

    def discard_on_close(self, discard: bool) -> None:
        """By default the kernel goes on sending a closed socket's data, however old."""
        linger = struct.pack("HH" if sys.platform == "win32" else "ii", discard, 0)
        self.set_option(socket.SOL_SOCKET, socket.SO_LINGER, linger)


class Broker:
    """Stays connected from `start` to `stop`. Every method may be called from any thread.

    Raises SettingsError at once for a password file or certificate that cannot be read.

    Args:
        client_id: Unique on the broker, which drops the older of two clients that share one.
        will_topic: Holds a retained `online` while connected, and `offline` after any end.
        loop: Where callbacks run. Without one they run on a network thread, and must be brief.

    Attributes:
        on_change: Called when `connected` or `problem` has changed; not on each retry. Send
            retained values again when it finds `connected`.
        problem: Why there is no connection, and the fix, in one line. The owner logs it.
        dropped: How many messages were given to `publish`, and are known not to have gone out.
    """

    def __init__(
        self,
        settings: BrokerSettings,
        client_id: str,
        will_topic: str | None = None,
        *,
        on_change: Callable[[], None] | None = None,
        loop: "AbstractEventLoop | None" = None,
    ) -> None:
        self.settings, self.on_change = settings, on_change
        self.problem: str | None = None
        self.dropped = 0
        self._client_id, self._will_topic, self._loop = client_id, will_topic, loop
        self._password, self._tls = settings.password(), settings.tls_context()
        self._login_refused = False
        self._receivers: dict[tuple[str, Receiver], None] = {}
        self._connection: _Connection | None = None
        self._unsent: deque[tuple[MQTTMessageInfo, int]] = deque()
        self._unsent_bytes = self._handed_bytes = self._handled_bytes = 0
        self._unanswered_subscriptions = 0
        self._retained_s = 0.0
        self._lock = threading.Condition()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name=f"mqtt {client_id}", daemon=True)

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
        connection = _Connection(self._client_id, problems.hung_up(address))
        connection.on_connect, connection.on_disconnect = self._on_connect, self._on_disconnect
        connection.on_subscribe, connection.on_message = self._on_subscribe, self._on_message
        if settings.username:
            connection.username_pw_set(settings.username, self._password)
        if self._tls:
            connection.tls_set_context(self._tls)
        if self._will_topic:
            connection.will_set(self._will_topic, OFFLINE, qos=1, retain=True)
        connection.connect(address.host, address.port, KEEPALIVE_S)
        connection.set_option(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.discard_on_close(True)
        connection.loop_start()
        connection.ended.wait()
        with self._lock:
            self._login_refused, self._connection = not self.connected, None
            self.dropped += sum(not receipt.is_published() for receipt, _ in self._unsent)
            self._unsent.clear()
            self._unsent_bytes = self._unanswered_subscriptions = 0
        return connection.problem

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
            self._send_subscription([topic for topic, _ in self._receivers])
            self._announce()
            # After the owner's retained values, so that nobody takes a past run's for current.
            self._call(0, self._go_online)

    def _on_disconnect(self, connection: Any, _d: Any, _f: Any, code: ReasonCode, _p: Any) -> None:
        if code == "Keep alive timeout":
            connection.problem = problems.silent(self.settings.address)

    def _on_subscribe(self, _c: Any, _d: Any, _id: int, codes: list[ReasonCode], _p: Any) -> None:
        with self._lock:
            self._unanswered_subscriptions -= 1
            self._retained_s = time.monotonic()
        if any(code.is_failure for code in codes):
            log.warning("The broker refused a subscription. Check this user's access list.")

    def _on_message(self, _c: Any, _d: Any, message: MQTTMessage) -> None:
        topic, payload, retained = message.topic, bytes(message.payload), bool(message.retain)
        if retained:
            self._retained_s = time.monotonic()
        for subscription, receiver in self._receivers:
            room = self._handed_bytes - self._handled_bytes < BACKLOG_BYTES
            if room and topic_matches_sub(subscription, topic):
                self._call(len(payload) + _OVERHEAD_BYTES, receiver, topic, payload, retained)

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
