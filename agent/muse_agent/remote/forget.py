"""Clears what a headband has left on the broker, and with it the device in Home Assistant."""

from typing import NamedTuple

from muse_agent.errors import MuseError
from muse_agent.mqtt.client import Broker, BrokerError
from muse_agent.mqtt.topics import ONLINE
from muse_agent.outputs.home_assistant import config_topic


class Forgotten(NamedTuple):
    topics: list[str]
    running: bool


def forget(broker: Broker, id: str, discovery_prefix: str) -> Forgotten:
    """Of an agent that is running, only what is meant for Home Assistant is cleared."""
    base, config = f"{broker.settings.prefix}/{id}", config_topic(discovery_prefix, id)
    for_home_assistant = [config, f"{base}/summary"]
    own = [f"{base}/{name}" for name in ("state", "status", "availability")]
    found: dict[str, bytes] = {}
    emptied: set[str] = set()

    def receive(topic: str, payload: bytes, retained: bool) -> None:
        if retained:
            found[topic] = payload
        elif not payload:
            emptied.add(topic)

    def settle() -> None:
        if not broker.flush():
            raise BrokerError(broker.problem or "the broker does not answer. Try again.")

    for topic in for_home_assistant + own:
        broker.subscribe(topic, receive)
    settle()
    running = found.get(f"{base}/availability") == ONLINE.encode()
    topics = [t for t in for_home_assistant + ([] if running else own) if t in found]
    # Home Assistant may still know a device whose discovery the broker has lost.
    for topic in dict.fromkeys([config, *topics]):
        broker.publish(topic, b"", retain=True, qos=1)
    settle()
    # A broker drops a forbidden message without a word, so only the echo shows that it worked.
    if refused := [topic for topic in (config, *topics) if topic not in emptied]:
        raise MuseError(
            f"the broker did not let this user clear {refused[0]}. Log in as the agent's user."
        )
    if not found:
        raise MuseError(
            f"the broker holds nothing under {base}. 'muse-agent watch' shows the ids that it has."
        )
    return Forgotten(topics, running)
