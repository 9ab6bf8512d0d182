"""Makes a headband appear in Home Assistant: https://www.home-assistant.io/integrations/mqtt/."""

import asyncio
import random
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import msgspec

from muse_agent import __version__
from muse_agent.messages import Message, Prediction, Summary, encode
from muse_agent.mqtt.client import Broker
from muse_agent.mqtt.names import ONLINE
from muse_agent.outputs.base import Output
from muse_agent.outputs.home_assistant.entities import entities, triggers
from muse_agent.outputs.home_assistant.summary import Summariser

# Home Assistant applies a discovery message in the background, and meanwhile drops unknown states.
_ADOPT_S = 2.0
# After its restart every device in the house answers; spread them out.
_BIRTH_DELAY_S = (0.5, 3.0)


def config_topic(discovery_prefix: str, id: str) -> str:
    return f"{discovery_prefix}/device/muse-edge-{id}/config"


def discovery(
    prefix: str, id: str, states: Iterable[str], pulse: bool = False, motion: bool = False
) -> dict[str, Any]:
    """The device's discovery payload."""
    base = f"{prefix}/{id}"
    components = {
        key: {"unique_id": f"muse-edge-{id}.{key}", **entity}
        for key, entity in entities(base, states, pulse, motion).items()
    }
    return {
        "device": {"identifiers": [f"muse-edge-{id}"], "name": f"Muse {id}", "model": "Muse"},
        "origin": {"name": "muse-edge", "sw_version": __version__},
        "availability_topic": f"{base}/availability",
        "components": components | triggers(base),
    }


class _Component(msgspec.Struct):
    platform: str


class _Discovery(msgspec.Struct):
    components: dict[str, _Component]


class HomeAssistant(Output):
    """Keeps discovery and `summary` retained and current. Build it on the broker's loop.

    Args:
        pulse, motion: Whether the headband has those entities.
    """

    def __init__(
        self,
        broker: Broker,
        id: str,
        discovery_prefix: str = "homeassistant",
        *,
        pulse: bool = False,
        motion: bool = False,
    ) -> None:
        self._broker, self._id = broker, id
        self._pulse, self._motion = pulse, motion
        self._leftovers: dict[str, _Component] = {}
        self._config_topic = config_topic(discovery_prefix, id)
        self._summary_topic = f"{broker.settings.prefix}/{id}/summary"
        self._loop = asyncio.get_running_loop()
        self._summariser = Summariser(id)
        self._sent: Summary | None = None
        self._announced: dict[str, str] = {}
        self._adopting: asyncio.TimerHandle | None = None
        self._greeting: asyncio.TimerHandle | None = None
        broker.subscribe(f"{discovery_prefix}/status", self._on_birth)
        broker.subscribe(self._config_topic, self._on_config)
        broker.watch(self._config_topic)
        broker.watch(self._summary_topic)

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
        payload = self._discovery()
        if self._leftovers:
            # Home Assistant keeps an entity that is merely left out, but drops an empty one.
            removal = payload | {"components": payload["components"] | self._leftovers}
            self._broker.publish(self._config_topic, encode(removal), qos=1)
            self._leftovers = {}
        if self._broker.publish(self._config_topic, encode(payload), retain=True, qos=1):
            self._announced = names

    def _discovery(self) -> dict[str, Any]:
        prefix, states = self._broker.settings.prefix, self._summariser.names.values()
        return discovery(prefix, self._id, states, self._pulse, self._motion)

    def _on_config(self, _topic: str, payload: bytes, retained: bool) -> None:
        """An earlier run may have announced entities that are now switched off."""
        if retained:
            with suppress(msgspec.MsgspecError, ValueError, RecursionError):
                old = msgspec.json.decode(payload, type=_Discovery).components
                if keys := old.keys() - self._discovery()["components"].keys():
                    self._leftovers = {key: old[key] for key in keys}
                    self._announce()

    def _adopted(self) -> None:
        # Even if unchanged: templates that are new have not seen it.
        self._adopting = self._sent = None
        self._send_summary()

    def _send_summary(self) -> None:
        summary = self._summariser.summary(with_label=self._adopting is None)
        is_due = summary != self._sent and self._broker.connected
        if is_due and self._broker.publish(self._summary_topic, encode(summary), True, qos=1):
            self._sent = summary

    def _on_birth(self, _topic: str, payload: bytes, retained: bool) -> None:
        if payload == ONLINE.encode() and not retained and self._greeting is None:
            self._greeting = self._loop.call_later(random.uniform(*_BIRTH_DELAY_S), self._greet)

    def _greet(self) -> None:
        self._greeting = None
        self.on_connect()
