"""Sends messages, and keeps track of what became of them."""

import logging

from paho.mqtt.enums import MQTTErrorCode

from muse_agent.mqtt.backlog import Outbox, Outgoing
from muse_agent.mqtt.connection import TOO_LARGE, Connection
from muse_agent.mqtt.delivery import Delivery
from muse_agent.mqtt.settings import Address
from muse_agent.mqtt.sizes import SizeGuess, packet_bytes

log = logging.getLogger(__name__)


class Sender:
    """The sending half of a `Broker`, whose lock guards it.

    Attributes:
        connection: The one in use, once it has logged in.
        watched: The topics whose delivery is checked, and whether each is required.
        dropped: How many messages are known not to have gone out.
    """

    def __init__(self, address: Address, will_topic: str | None) -> None:
        self.connection: Connection | None = None
        self.delivery = Delivery()
        self.watched: dict[str, bool] = {}
        self.dropped = 0
        self._address, self._will_topic = address, will_topic
        self._outbox, self._size_guess = Outbox(), SizeGuess()
        self._warned: set[str] = set()

    def send(self, topic: str, payload: bytes, retain: bool, qos: int) -> bool:
        self._collect_receipts()
        size_bytes, connection = packet_bytes(topic, payload), self.connection
        if connection and self._fits(connection, topic, size_bytes):
            receipt = connection.publish(topic, payload, qos, retain)
            if receipt.rc == MQTTErrorCode.MQTT_ERR_SUCCESS:
                self._outbox.add(Outgoing(topic, size_bytes, receipt))
                if self._needs_echo(topic):
                    self.delivery.expect(topic, receipt.is_published)
                return True
        self.dropped += 1
        return False

    def is_busy(self) -> bool:
        self._collect_receipts()
        return bool(self._outbox)

    def review(self, now_s: float) -> str | None:
        """Why required topics do not arrive, if any fail. A failing optional one is logged once."""
        self._collect_receipts()
        self.delivery.check(now_s)
        failing = self.delivery.failing()
        required = {topic for topic in failing if self.watched.get(topic, True)}
        if news := failing - required - self._warned:
            self._warned |= news
            log.warning("%s", self.delivery.describe(self._address, news))
        return self.delivery.describe(self._address, required) if required else None

    def on_end(self, was_brief: bool) -> None:
        """The connection has ended, and what was waiting is lost with it."""
        unfinished = self._outbox.unfinished()
        self.dropped += len(unfinished)
        self._size_guess.note_end(unfinished, was_brief)
        self.connection, self._outbox, self.delivery = None, Outbox(), Delivery()

    def _fits(self, connection: Connection, topic: str, size_bytes: int) -> bool:
        limit_bytes = connection.max_packet_bytes or self._size_guess.max_packet_bytes
        if limit_bytes and size_bytes > limit_bytes:
            self.delivery.too_large[topic] = size_bytes
            return False
        return self._outbox.has_room(size_bytes)

    def _collect_receipts(self) -> None:
        for topic, size_bytes, receipt in self._outbox.take_finished():
            code = self.connection.rejected.pop(receipt.mid, None) if self.connection else None
            self.dropped += code is not None
            if code in TOO_LARGE:
                self.delivery.too_large[topic] = size_bytes
                continue
            self.delivery.too_large.pop(topic, None)
            if topic in self.watched and not self._needs_echo(topic):
                self.delivery.acknowledge(topic, accepted=code is None)

    def _needs_echo(self, topic: str) -> bool:
        """An MQTT 5 broker says when it refuses a message. The will topic is read back anyway."""
        is_told = self.connection is not None and self.connection.version == "5"
        return topic == self._will_topic or (topic in self.watched and not is_told)
