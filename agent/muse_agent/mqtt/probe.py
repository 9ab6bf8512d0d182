"""Finds out whether an agent's messages would get through, without disturbing one that runs.

Subscribers must never see a made-up prediction or gesture, so those topics are tried with half of
a QoS 2 exchange. An MQTT 5 broker says whether it accepts the message, and then holds it until the
sender releases it, which we never do.
"""

import queue
from collections.abc import Collection, Mapping

from paho.mqtt.enums import MQTTErrorCode

from muse_agent.mqtt import problems
from muse_agent.mqtt.client import Broker, BrokerError
from muse_agent.mqtt.connection import FIRST_FAILURE, KEEPALIVE_S, TOO_LARGE, Connection
from muse_agent.mqtt.delivery import PATIENCE_S
from muse_agent.mqtt.dialer import Dialer
from muse_agent.mqtt.names import OFFLINE
from muse_agent.mqtt.settings import BrokerSettings
from muse_agent.mqtt.sizes import packet_bytes

# How long to listen for a message that the broker should be holding back.
_LEAK_S = 0.5


class TopicsDenied(BrokerError):
    """The broker's access list does not let the agent publish to `topics`."""

    def __init__(self, message: str, topics: Collection[str]) -> None:
        super().__init__(message)
        self.topics = topics


class _Unreleased(Connection):
    """A connection that leaves each QoS 2 exchange unfinished."""

    codes: "queue.Queue[int]"

    def _handle_pubrec(self) -> MQTTErrorCode:
        self.codes.put(self._acknowledgement()[1])
        return MQTTErrorCode.MQTT_ERR_SUCCESS


def check_broker(
    settings: BrokerSettings, ids: list[str], sizes_bytes: Mapping[str, int] | None = None
) -> str:
    """Say what works for the headbands with these ids, or raise BrokerError with cause and fix.

    Args:
        sizes_bytes: The topics to try besides `availability`, and the size of payload for each.
    """
    # The client id resembles the agent's, since a broker's rules may depend on it. It must not be
    # the same, or the broker would disconnect the agent.
    client_id = f"{settings.agent_client_id(ids[0], len(ids) > 1)}-doctor"
    dialer = Dialer(settings, f"{client_id}2", None)
    availabilities = [f"{settings.prefix}/{id}/availability" for id in ids]
    broker = Broker(settings, client_id)
    broker.start()
    try:
        broker.wait_connected()
        can_hold = _check_features(dialer)
        echoes = [_Echo(broker, topic) for topic in availabilities]
        if silent := [echo.topic for echo in echoes if not echo.comes()]:
            raise TopicsDenied(_denial(settings, silent), [*silent, *(sizes_bytes or {})])
        if tried_all := bool(sizes_bytes and can_hold and echoes[0].is_held_back(dialer)):
            _check_topics(settings, dialer, sizes_bytes or {})
    finally:
        broker.stop()
    address = settings.address
    user = settings.username or ("this certificate" if settings.cert_file else "anyone")
    found = f"{address} lets {user} in{', over TLS' * address.tls}, "
    found += f"and passed on a message under {settings.prefix}/"
    if tried_all:
        return f"{found}; it accepts every topic that the agent publishes"
    return found + "; with this broker, the other topics cannot be tried unseen" * bool(sizes_bytes)


class _Echo:
    """Tests an `availability` topic harmlessly, by repeating its value without retaining it."""

    def __init__(self, broker: Broker, topic: str) -> None:
        self.topic, self._broker = topic, broker
        self._latest = OFFLINE.encode()
        self._live: queue.Queue[bytes] = queue.Queue(1)
        broker.subscribe(topic, self._receive)

    def comes(self) -> bool:
        broker = self._broker
        if broker.flush() and broker.publish(self.topic, self._latest, qos=1) and broker.flush():
            return self._arrives(PATIENCE_S)
        raise BrokerError(broker.problem or problems.lost(broker.settings.address))

    def is_held_back(self, dialer: Dialer) -> bool:
        """Whether the broker holds a QoS 2 message until its release, which is optional."""
        return _offer(dialer, self.topic, self._latest) < FIRST_FAILURE and not self._arrives(
            _LEAK_S
        )

    def _arrives(self, timeout_s: float) -> bool:
        try:
            return bool(self._live.get(timeout=timeout_s))
        except queue.Empty:
            return False

    def _receive(self, _topic: str, payload: bytes, retained: bool) -> None:
        self._latest = payload or self._latest
        if not retained and self._live.empty():
            self._live.put(self._latest)


def _check_features(dialer: Dialer) -> bool:
    """Raise BrokerError if the agent cannot use this broker; say whether `_offer` can."""
    connection = _log_in(dialer)
    connection.close()
    if not (connection.retains and connection.max_qos):
        raise BrokerError(problems.limited(connection.address))
    return connection.version == "5" and connection.max_qos == 2


def _check_topics(settings: BrokerSettings, dialer: Dialer, sizes_bytes: Mapping[str, int]) -> None:
    codes = {topic: _offer(dialer, topic, bytes(size)) for topic, size in sizes_bytes.items()}
    large = {topic: sizes_bytes[topic] for topic, code in codes.items() if code in TOO_LARGE}
    denied = [t for t, code in codes.items() if code >= FIRST_FAILURE and t not in large]
    causes = [problems.too_large(settings.address, large)] if large else []
    if denied:
        raise TopicsDenied(" Also, ".join([*causes, _denial(settings, denied)]), denied)
    if causes:
        raise BrokerError(causes[0])


def _offer(dialer: Dialer, topic: str, payload: bytes) -> int:
    """The broker's reason code for a message that is never released.

    Each gets a connection of its own, since a broker holds only a few for one client.
    """
    connection = _log_in(dialer)
    try:
        limit_bytes = connection.max_packet_bytes
        if limit_bytes and packet_bytes(topic, payload) > limit_bytes:
            return TOO_LARGE[-1]
        connection.publish(topic, payload, qos=2)
        return connection.codes.get(timeout=KEEPALIVE_S)
    except queue.Empty:
        raise BrokerError(connection.problem) from None
    finally:
        connection.close()


def _log_in(dialer: Dialer) -> _Unreleased:
    def prepare(connection: _Unreleased) -> None:
        connection.codes = queue.Queue()

    try:
        connection = dialer.dial(_Unreleased, prepare)
    except OSError as error:
        raise BrokerError(problems.unreachable(dialer.address, error)) from None
    connection.answered.wait()
    if not connection.is_connected():
        raise BrokerError(connection.problem)
    return connection


def _denial(settings: BrokerSettings, topics: list[str]) -> str:
    return problems.denied(settings.address, topics, suggest_doctor=False)
