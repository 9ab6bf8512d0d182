"""Makes a headband appear in Home Assistant: https://www.home-assistant.io/integrations/mqtt/."""

import asyncio
import random
from collections.abc import Iterable
from typing import Any, get_args

from muse_agent import __version__
from muse_agent.dsp.spectrum import BANDS_HZ
from muse_agent.messages import Contact, Link, Message, Prediction, encode
from muse_agent.mqtt.client import Broker
from muse_agent.mqtt.topics import ONLINE
from muse_agent.outputs.base import Output
from muse_agent.outputs.summary import ABSTENTIONS, Summariser, Summary
from muse_agent.samples import CHANNELS

# Home Assistant applies a discovery message in the background, and meanwhile drops unknown states.
_ADOPT_S = 2.0
# After its restart every device in the house answers; spread them out.
_BIRTH_DELAY_S = (0.5, 3.0)


def config_topic(discovery_prefix: str, id: str) -> str:
    return f"{discovery_prefix}/device/muse-edge-{id}/config"


def discovery(prefix: str, id: str, states: Iterable[str]) -> dict[str, Any]:
    """The device's discovery payload. No label is ever part of a template."""

    def sensor(name: str, value: str, **keys: Any) -> dict[str, Any]:
        return {
            "platform": "sensor",
            "name": name,
            "state_topic": f"{prefix}/{id}/summary",
            "value_template": f"{{{{ {value} }}}}",
            **keys,
        }

    def choice(name: str, value: str, options: Iterable[str], **keys: Any) -> dict[str, Any]:
        return sensor(name, value, device_class="enum", options=list(options), **keys)

    def event(name: str, types: list[str], **keys: Any) -> dict[str, Any]:
        # Passes the type alone: time and sample would each time make a new row of attributes.
        template = (
            f"{{% if value_json.event_type in {types} %}}"
            "{{ {'event_type': value_json.event_type} | to_json }}{% endif %}"
        )
        return {
            "platform": "event",
            "name": name,
            "state_topic": f"{prefix}/{id}/event",
            "event_types": types,
            "value_template": template,
            **keys,
        }

    percent = {"unit_of_measurement": "%", "state_class": "measurement"}
    diagnostic = {"entity_category": "diagnostic"}
    components = {
        "state": choice("State", "value_json.state", [*states, *ABSTENTIONS], icon="mdi:head"),
        "worn": sensor(
            "Worn", "'ON' if value_json.worn else 'OFF'", platform="binary_sensor", icon="mdi:head"
        ),
        "gesture": event("Gesture", ["double_blink", "jaw_clench"], icon="mdi:gesture-double-tap"),
        "blink": event("Blink", ["blink"], icon="mdi:eye", enabled_by_default=False),
        "battery": sensor(
            "Battery", "value_json.battery_percent", device_class="battery", **percent, **diagnostic
        ),
        "link": choice("Link", "value_json.link", get_args(Link), icon="mdi:link", **diagnostic),
    }
    for channel in CHANNELS:
        components[f"contact_{channel.lower()}"] = choice(
            f"Contact {channel}",
            f"value_json.contact.get('{channel}')",
            get_args(Contact),
            **diagnostic,
        )
    for band in BANDS_HZ:
        components[band] = sensor(
            f"{band.title()} power",
            f"value_json.bands_percent.get('{band}')",
            enabled_by_default=False,
            icon="mdi:sine-wave",
            **percent,
        )
    return {
        "device": {"identifiers": [f"muse-edge-{id}"], "name": f"Muse {id}", "model": "Muse"},
        "origin": {"name": "muse-edge", "sw_version": __version__},
        "availability_topic": f"{prefix}/{id}/availability",
        "components": {
            key: {"unique_id": f"muse-edge-{id}.{key}", **component}
            for key, component in components.items()
        },
    }


class HomeAssistant(Output):
    """Keeps discovery and `summary` retained and current. Build it on the broker's loop."""

    def __init__(self, broker: Broker, id: str, discovery_prefix: str = "homeassistant") -> None:
        self._broker, self._id = broker, id
        self._config_topic = config_topic(discovery_prefix, id)
        self._loop = asyncio.get_running_loop()
        self._summariser = Summariser(id)
        self._sent: Summary | None = None
        self._announced: dict[str, str] = {}
        self._adopting: asyncio.TimerHandle | None = None
        self._greeting: asyncio.TimerHandle | None = None
        broker.subscribe(f"{discovery_prefix}/status", self._on_birth)

    def on_connect(self) -> None:
        self._sent = None
        self._announce()

    def on_message(self, message: Message) -> None:
        if isinstance(message, Prediction):
            return
        self._summariser.update(message)
        if self._summariser.names != self._announced:
            self._announce()
        else:
            self._send_summary()

    def close(self) -> None:
        for timer in (self._adopting, self._greeting):
            if timer:
                timer.cancel()

    def _announce(self) -> None:
        names = self._summariser.names
        if not (names and self._broker.connected):
            return
        if names != self._announced:
            if self._adopting:
                self._adopting.cancel()
            self._adopting = self._loop.call_later(_ADOPT_S, self._adopted)
        # First, since Home Assistant fails on new options that lack the state it is showing.
        self._send_summary()
        payload = discovery(self._broker.settings.prefix, self._id, names.values())
        if self._broker.publish(self._config_topic, encode(payload), retain=True, qos=1):
            self._announced = names

    def _adopted(self) -> None:
        self._adopting = None
        self._send_summary()

    def _send_summary(self) -> None:
        summary = self._summariser.summary(with_label=self._adopting is None)
        if summary != self._sent and self._broker.connected:
            topic = f"{self._broker.settings.prefix}/{self._id}/{summary.topic_name}"
            if self._broker.publish(topic, encode(summary), retain=True, qos=1):
                self._sent = summary

    def _on_birth(self, _topic: str, payload: bytes, retained: bool) -> None:
        if payload == ONLINE.encode() and not retained and self._greeting is None:
            self._greeting = self._loop.call_later(random.uniform(*_BIRTH_DELAY_S), self._greet)

    def _greet(self) -> None:
        self._greeting = None
        self.on_connect()
