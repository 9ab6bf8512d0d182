"""Opens each connection: the login, TLS, the will and the choice of MQTT's version."""

from collections.abc import Callable
from typing import TypeVar

from muse_agent.mqtt.connection import Connection
from muse_agent.mqtt.names import OFFLINE
from muse_agent.mqtt.settings import BrokerSettings, Protocol

C = TypeVar("C", bound=Connection)

# Some brokers that know only 3.1.1 do not refuse MQTT 5, but wait for bytes that never come.
_MQTT_5_PATIENCE_S = 2.0


class Dialer:
    """Prefers MQTT 5, in which both sides state their limits and a refusal has a reason.

    Raises SettingsError for a password file or certificate that cannot be read.
    """

    def __init__(self, settings: BrokerSettings, client_id: str, will_topic: str | None) -> None:
        self._settings, self._client_id, self._will_topic = settings, client_id, will_topic
        self.address = settings.address
        self._spoke_mqtt_5 = False
        self.read_secrets()

    def read_secrets(self) -> None:
        """Call it again after a refusal, so that mending a file needs no restart."""
        self._password, self._tls = self._settings.password(), self._settings.tls_context()

    def dial(self, kind: type[C], prepare: Callable[[C], None]) -> C:
        """A connection that may still be logging in, or have ended already. Raises OSError.

        Args:
            prepare: Sets a connection's callbacks before it is opened.
        """
        if version := self._settings.protocol:
            return self._open(kind, version, prepare)
        connection = self._open(kind, "5", prepare)
        # If this broker has spoken MQTT 5 before, silence means a stalled network, so keep waiting.
        connection.answered.wait(None if self._spoke_mqtt_5 else _MQTT_5_PATIENCE_S)
        if connection.understood:
            self._spoke_mqtt_5 = True
            return connection
        connection.on_login = lambda _: None
        connection.close()
        return self._open(kind, "3.1.1", prepare)

    def _open(self, kind: type[C], version: Protocol, prepare: Callable[[C], None]) -> C:
        connection = kind(self.address, self._client_id, version)
        if self._settings.username:
            connection.username_pw_set(self._settings.username, self._password)
        if self._tls:
            connection.tls_set_context(self._tls)
        if self._will_topic:
            connection.will_set(self._will_topic, OFFLINE, qos=1, retain=True)
        prepare(connection)
        connection.open()
        return connection
