"""Makes a headband appear in Home Assistant: https://www.home-assistant.io/integrations/mqtt/."""

import asyncio
import random
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import msgspec

from muse_agent.messages import (
    Enrolment,
    FurtherPrediction,
    Message,
    Prediction,
    Quality,
    Status,
    Summary,
    encode,
)
from muse_agent.mqtt.client import Broker
from muse_agent.mqtt.names import ONLINE
from muse_agent.outputs.base import Output
from muse_agent.outputs.home_assistant.discovery import config_topic, discovery
from muse_agent.outputs.home_assistant.summary import Summariser
from muse_agent.outputs.home_assistant.time_worn import TimeWorn
from muse_agent.tally import MAIN

__all__ = ["HomeAssistant", "config_topic", "discovery"]

# Home Assistant applies a discovery message in the background, and until then drops states that it
# does not know. We allow it this long.
_ADOPT_S = 2.0
# After Home Assistant restarts, every device in the house answers, so each waits for a random time.
_BIRTH_DELAY_S = (0.5, 3.0)
# Home Assistant announces its restart here by default, whatever the discovery prefix is.
BIRTH_TOPIC = "homeassistant/status"


class _Component(msgspec.Struct):
    platform: str


class _Discovery(msgspec.Struct):
    components: dict[str, _Component]


class HomeAssistant(Output):
    """Keeps discovery and `summary` retained and current. Build it on the broker's loop.

    Args:
        worn_file: Where the total time worn is kept.
        features: The keywords of `discovery` that say which entities the settings ask for.
    """

    def __init__(
        self,
        broker: Broker,
        id: str,
        discovery_prefix: str = "homeassistant",
        worn_file: Path | None = None,
        **features: bool,
    ) -> None:
        self._broker, self._id, self._features = broker, id, features
        self._config_topic = config_topic(discovery_prefix, id)
        self._summary_topic = f"{broker.settings.prefix}/{id}/summary"
        self._loop = asyncio.get_running_loop()
        self._summariser, self._time_worn = Summariser(id), TimeWorn(worn_file)
        self._sent: Summary | None = None
        # The states of each model, and the entities, that Home Assistant has been told of.
        self._announced: dict[str | None, list[str]] = {}
        self._known: dict[str, _Component] = {}
        # The models whose new states Home Assistant may not have applied yet.
        self._adopting: set[str | None] = set()
        self._timers: dict[Callable[..., None], asyncio.TimerHandle] = {}
        for topic in dict.fromkeys([BIRTH_TOPIC, f"{discovery_prefix}/status"]):
            broker.subscribe(topic, self._on_birth)
        broker.subscribe(self._config_topic, self._on_config)
        broker.watch(self._config_topic)
        broker.watch(self._summary_topic)

    async def run(self) -> None:
        while True:
            await self._time_worn.save_when_due()
            self._send_summary()

    def on_connect(self) -> None:
        self._sent = None
        self._announce()

    def on_message(self, message: Message) -> None:
        if isinstance(message, Prediction | FurtherPrediction):
            return
        was_worn = self._summariser.worn
        self._summariser.update(message)
        if isinstance(message, Quality):
            self._time_worn.update(message.worn)
        if was_worn and not self._summariser.worn:
            self._time_worn.pause()
        if isinstance(message, Enrolment) and not self._features.get("profile"):
            self._features["profile"] = True
            self._announce()
        elif isinstance(message, Status) and self._summariser.states() != self._announced:
            self._announce()
        else:
            self._send_summary()

    def tick(self) -> None:
        self._summariser.wait(self._loop.time())
        if not self._summariser.worn:
            self._time_worn.pause()
        self._send_summary()

    def close(self) -> None:
        for timer in self._timers.values():
            timer.cancel()

    async def wait_closed(self) -> None:
        with suppress(TimeoutError):
            await asyncio.wait_for(self._time_worn.save(), 3)

    def _announce(self) -> None:
        states = self._summariser.states()
        if not (states and self._broker.connected):
            return
        if changed := {name for name in states if states[name] != self._announced.get(name)}:
            self._adopting |= changed
            self._later(_ADOPT_S, self._adopted)
        self._announced = states
        # The summary goes first, since Home Assistant fails on new options that lack the state it
        # is showing.
        self._send_summary()
        further = {name: options for name, options in states.items() if name is not None}
        prefix = self._broker.settings.prefix
        payload = discovery(prefix, self._id, states[MAIN], models=further, **self._features)
        components = payload["components"]
        if gone := {key: old for key, old in self._known.items() if key not in components}:
            # Home Assistant keeps an entity that is merely left out, but drops an empty one.
            removal = payload | {"components": components | gone}
            self._broker.publish(self._config_topic, encode(removal), qos=1)
        self._broker.publish(self._config_topic, encode(payload), retain=True, qos=1)
        self._known = {key: _Component(new["platform"]) for key, new in components.items()}

    def _on_config(self, _topic: str, payload: bytes, retained: bool) -> None:
        """An earlier run may have announced entities that this one lacks."""
        if retained:
            with suppress(msgspec.MsgspecError, ValueError, RecursionError):
                old = msgspec.json.decode(payload, type=_Discovery).components
                # Wait before removing them, since removing an entity that is about to be announced
                # would lose its settings.
                self._later(_ADOPT_S, self._remove_leftovers, old)

    def _remove_leftovers(self, old: dict[str, _Component]) -> None:
        if old.keys() - self._known.keys():
            self._known = old | self._known
            self._announce()

    def _adopted(self) -> None:
        self._adopting.clear()
        # The summary is sent even if it is unchanged, because new entities have not seen it.
        self._sent = None
        self._send_summary()

    def _send_summary(self) -> None:
        summary = self._summariser.summary(without_label=self._adopting)
        summary.total_worn_min = self._time_worn.total_min
        is_due = summary != self._sent and self._broker.connected
        if is_due and self._broker.publish(self._summary_topic, encode(summary), True, qos=1):
            self._sent = summary

    def _on_birth(self, _topic: str, payload: bytes, retained: bool) -> None:
        if payload == ONLINE.encode() and not retained:
            self._later(random.uniform(*_BIRTH_DELAY_S), self.on_connect)

    def _later(self, delay_s: float, call: Callable[..., None], *args: object) -> None:
        """Replaces any earlier plan to make the same call."""
        if earlier := self._timers.get(call):
            earlier.cancel()
        self._timers[call] = self._loop.call_later(delay_s, call, *args)
