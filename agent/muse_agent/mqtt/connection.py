"""One socket to the broker, from login to its end. The only module that imports paho.

A kernel accepts minutes of messages for a peer that has stopped reading, and the peer delivers them
all when it wakes. So a message is written only to a broker that has just answered us. Until then it
is held here, where it can still be dropped. paho's own loop could not do that, and is not used.
"""

import logging
import select
import socket
import ssl
import struct
import time
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, cast

from paho.mqtt.client import Client, MQTTMessage, topic_matches_sub
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from muse_agent.mqtt.settings import BrokerSettings
from muse_agent.mqtt.topics import OFFLINE

log = logging.getLogger(__name__)

# How long the broker may owe us an answer before we hang up.
PATIENCE_S = 5.0
BACKLOG_BYTES = 8 * 2**20
_OVERHEAD_BYTES = 1024
_KEEPALIVE_S = 20
# How long an answer shows that the broker reads, and how long a QoS 0 message stays worth sending.
_FRESH_S, _LATE_S = 0.05, 1.0
_SEND_BUFFER_BYTES = 64 * 1024


class Login(NamedTuple):
    password: str | None
    tls: ssl.SSLContext | None


class Letter(NamedTuple):
    """A message on its way in or out."""

    topic: str
    payload: bytes
    retain: bool
    qos: int

    @property
    def size_bytes(self) -> int:
        """Roughly what it takes in memory."""
        return len(self.payload) + _OVERHEAD_BYTES

    def matches(self, subscription: str) -> bool:
        return topic_matches_sub(subscription, self.topic)


class Connection:
    """Opens the socket and sends the login, or raises OSError. Not thread-safe.

    Args:
        on_drop: Called for each message that `publish` took, but that was never written.

    Attributes:
        verdict: None until the broker answers the login; then "" for yes, or its reason for no.
        inbox: Messages read, for the owner to take.
        taken, cleared: How many messages `publish` took, and how many of them are no longer held.
        asked, answered: How many probes were sent, and how many the broker has answered. It works
            in order, so an answer shows that it has read all that went before.
        confirmed: `answered`, once the owner has handed on the messages that came first.
    """

    def __init__(
        self,
        settings: BrokerSettings,
        login: Login,
        client_id: str,
        will_topic: str | None,
        on_drop: Callable[[], None],
    ) -> None:
        self._client = client = Client(
            CallbackAPIVersion.VERSION2, client_id=client_id, reconnect_on_failure=False
        )
        client.connect_timeout = PATIENCE_S
        client.max_inflight_messages = 0  # Holding some back would reorder them.
        client.max_queued_messages = BACKLOG_BYTES // _OVERHEAD_BYTES
        if settings.username:
            client.username_pw_set(settings.username, login.password)
        if login.tls:
            client.tls_set_context(login.tls)
        if will_topic:
            client.will_set(will_topic, OFFLINE, qos=1, retain=True)
        client.connect(settings.address.host, settings.address.port, _KEEPALIVE_S)
        if not self.open:
            raise BrokenPipeError
        self.socket = cast(socket.socket, client.socket())
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)
        self._discard_on_close(True)
        self.verdict: str | None = None
        self.inbox: deque[Letter] = deque()
        self.taken = self.cleared = self.asked = self.answered = self.confirmed = 0
        self._held: deque[tuple[float, Letter]] = deque()
        self._held_bytes = 0
        self._on_drop = on_drop
        self._heard_s = self._answered_s = time.monotonic()
        client.on_connect, client.on_message = self._on_connect, self._on_message
        client.on_subscribe, client.on_unsubscribe = self._on_subscribe, self._on_unsubscribe

    @property
    def open(self) -> bool:
        return self._client.socket() is not None

    @property
    def blocked(self) -> bool:
        """Whether a packet waits for room in the socket."""
        return self._client.want_write()

    @property
    def waiting(self) -> bool:
        return self.verdict is None or self.asked > self.answered

    @property
    def silent(self) -> bool:
        """Whether the broker has owed us an answer too long, and we are not the slow one."""
        overdue = (self.waiting or self.blocked) and time.monotonic() - self._heard_s > PATIENCE_S
        return overdue and self.open and not select.select([self.socket], [], [], 0)[0]

    def publish(self, letter: Letter) -> bool:
        """Returns False if there is no room to hold it."""
        if self._held and self._held_bytes + letter.size_bytes > BACKLOG_BYTES:
            return False
        self._held.append((time.monotonic(), letter))
        self._held_bytes += letter.size_bytes
        self.taken += 1
        self._release()
        return True

    def subscribe(self, topics: Iterable[str]) -> None:
        if wanted := [(topic, 1) for topic in dict.fromkeys(topics)]:
            self._client.subscribe(wanted)

    def probe(self) -> None:
        if not self.waiting:
            self._heard_s = time.monotonic()
        self.asked += 1
        # paho has no public ping. Leaving a topic never joined is answered too, and needs no right.
        self._client.unsubscribe("muse-edge-probe")

    def work(self, readable: bool, writable: bool) -> None:
        """Do what `select` has found possible."""
        if readable or writable:
            self._heard_s = time.monotonic()
        if readable:
            self._client.loop_read()
            # TLS may hold decrypted bytes that select knows nothing of.
            while self.open and isinstance(self.socket, ssl.SSLSocket) and self.socket.pending():
                self._client.loop_read()
        if self.blocked:
            self._client.loop_write()
        self._release()
        self._client.loop_misc()

    def close(self, clean: bool) -> None:
        """Unless it is `clean` and the broker has read everything, the broker sends the will."""
        if clean and self.open and not self.waiting:
            self._discard_on_close(False)
            self._client.disconnect()
        self.socket.close()
        while self._held:
            self._held.popleft()
            self._on_drop()
        # The callbacks refer back to us: without this, each connection waits for the collector.
        self._client.on_connect = self._client.on_message = None
        self._client.on_subscribe = self._client.on_unsubscribe = None

    def _release(self) -> None:
        while self._held and self.open:
            now_s, (since_s, letter) = time.monotonic(), self._held[0]
            late = not (letter.retain or letter.qos) and now_s - since_s > _LATE_S
            if not late and (self.blocked or now_s - self._answered_s > _FRESH_S):
                if not self.waiting:
                    self.probe()
                return
            self._held.popleft()
            self._held_bytes -= letter.size_bytes
            self.cleared += 1
            topic, payload, retain, qos = letter
            if late or self._client.publish(topic, payload, qos, retain).rc:
                self._on_drop()

    def _discard_on_close(self, discard: bool) -> None:
        """By default the kernel goes on sending a closed socket's data, however old."""
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", discard, 0))

    def _on_connect(self, _c: Client, _d: Any, _flags: Any, code: ReasonCode, _p: Any) -> None:
        self.verdict = str(code) if code.is_failure else ""
        self._answered_s = time.monotonic()

    def _on_message(self, _c: Client, _d: Any, message: MQTTMessage) -> None:
        payload = bytes(message.payload)
        self.inbox.append(Letter(message.topic, payload, bool(message.retain), message.qos))

    def _on_subscribe(
        self, _c: Client, _d: Any, _id: int, codes: list[ReasonCode], _p: Any
    ) -> None:
        if any(code.is_failure for code in codes):
            log.warning("The broker refused a subscription. Check this user's access list.")

    def _on_unsubscribe(self, *_: Any) -> None:
        self.answered += 1
        self._answered_s = time.monotonic()
