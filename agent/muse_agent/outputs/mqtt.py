"""Publishes each message on its topic, as the table of topics says."""

from datetime import datetime

from msgspec.structs import replace

from muse_agent.messages import FurtherState, Message, State, Status, encode, topics
from muse_agent.mqtt.client import Broker
from muse_agent.mqtt.names import is_id
from muse_agent.outputs.base import Output
from muse_agent.processors.signal import time_text

# If the broker refuses one of these, the daemon is of no use, so that is reported as a problem. A
# refusal of any other topic is only logged, since an existing access list may not have them all.
_REQUIRED = ("state", "status")


class Mqtt(Output):
    """Keeps the retained topics correct after a reconnect, a clock change or a model's removal.

    The daemon itself repeats the status and the states, since it has fresher ones.
    """

    def __init__(self, broker: Broker, id: str) -> None:
        self._broker, self._base = broker, f"{broker.settings.prefix}/{id}"
        self._retained: dict[str, Message] = {}
        self._watched: set[str] = set()
        self._models: set[str] = set()
        broker.subscribe(f"{self._base}/status", self._on_old_status)

    def on_connect(self) -> None:
        for message in self._retained.values():
            self._send(message)

    def on_message(self, message: Message) -> None:
        self._send(message)
        if isinstance(message, Status):
            before = self._models
            self._models = {name for name, model in message.models.items() if model.model}
            self._clear_states(before)
        elif topics.topic_of(message).retain and not isinstance(message, State | FurtherState):
            self._retained[message.topic_name] = message

    def on_clock(self, offset_s: float, set_by_s: float) -> None:
        for name, message in self._retained.items():
            times = {field: getattr(message, field, None) for field in ("start", "time")}
            if moved := {field: _moved(text, set_by_s) for field, text in times.items() if text}:
                self._retained[name] = replace(message, **moved)
                self._send(self._retained[name])

    def _send(self, message: Message) -> None:
        row, name = topics.topic_of(message), message.topic_name
        topic = f"{self._base}/{name}"
        if "agent" in row.readers and name not in self._watched:
            self._watched.add(name)
            self._broker.watch(topic, required=name in _REQUIRED)
        # A retained message is sent again on connecting, so it does not count as dropped.
        if self._broker.connected or not row.retain:
            self._broker.publish(topic, encode(message), row.retain, row.qos)

    def _on_old_status(self, _topic: str, payload: bytes, retained: bool) -> None:
        """The status that the broker kept names the further models that ran before."""
        if retained and isinstance(old := topics.parse("status", payload), Status):
            self._clear_states(set(filter(is_id, old.models)))

    def _clear_states(self, names: set[str]) -> None:
        for name in names - self._models if self._broker.connected else ():
            self._broker.publish(f"{self._base}/models/{name}/state", b"", retain=True, qos=1)


def _moved(text: str, by_s: float) -> str | None:
    return time_text(datetime.fromisoformat(text).timestamp() + by_s)
