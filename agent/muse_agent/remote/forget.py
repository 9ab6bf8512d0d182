"""Clears what a headband has left on the broker, and with it the device in Home Assistant."""

import time
from typing import NamedTuple

from muse_agent.errors import MuseError
from muse_agent.messages.topics import TOPICS
from muse_agent.mqtt.client import Broker, BrokerError
from muse_agent.mqtt.names import ONLINE
from muse_agent.outputs.home_assistant import config_topic

_QUIET_S, _ECHO_S = 0.5, 3.0


class Forgotten(NamedTuple):
    topics: list[str]
    running: bool


def forget(broker: Broker, id: str, discovery_prefix: str) -> Forgotten:
    """Clear a headband's retained topics.

    If its agent is running, only the Home Assistant discovery and `summary` are cleared.
    """
    base, config = f"{broker.settings.prefix}/{id}", config_topic(discovery_prefix, id)
    for_home_assistant = [config, f"{base}/summary"]
    every = [*(f"{base}/{topic.name}" for topic in TOPICS if topic.retain), config]
    held: dict[str, bytes] = {}
    emptied: set[str] = set()

    def receive(topic: str, payload: bytes, retained: bool) -> None:
        if retained and payload:
            held[topic] = payload
        elif not payload:
            emptied.add(topic)

    def look() -> dict[str, bytes]:
        for topic in every:
            broker.subscribe(topic, receive)
        if not broker.flush(quiet_s=_QUIET_S):
            raise BrokerError(broker.problem or "the broker does not answer. Try again.")
        return dict(held)

    def clear(topic: str) -> None:
        """Clear a topic and wait for the echo, since a broker drops forbidden messages silently."""
        broker.publish(topic, b"", retain=True, qos=1)
        deadline_s = time.monotonic() + _ECHO_S
        while topic not in emptied:
            if time.monotonic() > deadline_s:
                raise MuseError(
                    broker.problem
                    or f"the broker did not let this user clear {topic}. "
                    "Log in as the agent's user."
                )
            time.sleep(0.01)

    look()
    # Always clear the discovery topic. Home Assistant may still know the device even if the broker
    # has lost that message.
    clear(config)
    found = dict(held)
    if not found:
        raise MuseError(
            f"the broker holds nothing under {base}. 'muse-agent watch' shows the ids that it has."
        )
    running = found.get(f"{base}/availability") == ONLINE.encode()
    topics = [topic for topic in found if topic in for_home_assistant or not running]
    for topic in topics:
        if topic != config:
            clear(topic)
    held.clear()
    # An agent that runs may have written its topics again already.
    if not running and (left := look()):
        raise MuseError(f"the broker still holds {min(left)}. Stop what writes it, and try again.")
    return Forgotten(topics, running)
