"""Finds out whether an agent's messages would get through, without disturbing one that runs."""

import queue

from muse_agent.mqtt import problems
from muse_agent.mqtt.client import Broker, BrokerError
from muse_agent.mqtt.echoes import PATIENCE_S
from muse_agent.mqtt.names import OFFLINE
from muse_agent.mqtt.settings import BrokerSettings


def check_broker(settings: BrokerSettings, ids: list[str]) -> str:
    """Say what works for the headbands with these ids, or raise BrokerError with cause and fix."""
    # Like the agent's client id, which a broker may judge, but not the same, which would evict it.
    broker = Broker(settings, f"{settings.agent_client_id(ids[0], len(ids) > 1)}-doctor")
    broker.start()
    try:
        broker.wait_connected()
        for id in ids:
            _check_availability(broker, f"{settings.prefix}/{id}/availability")
    finally:
        broker.stop()
    address = settings.address
    user = settings.username or ("this certificate" if settings.cert_file else "anyone")
    return (
        f"{address} lets {user} in{', over TLS' * address.tls}, "
        f"and passed on a message under {settings.prefix}/"
    )


def _check_availability(broker: Broker, topic: str) -> None:
    """Repeat, unretained, what the topic says already: no subscriber learns anything false."""
    latest = OFFLINE.encode()
    live: queue.Queue[bytes] = queue.Queue(1)

    def receive(_topic: str, payload: bytes, retained: bool) -> None:
        nonlocal latest
        latest = payload or latest
        if not retained and live.empty():
            live.put(payload)

    broker.subscribe(topic, receive)
    if not (broker.flush() and broker.publish(topic, latest, qos=1) and broker.flush()):
        raise BrokerError(broker.problem or problems.lost(broker.settings.address))
    try:
        live.get(timeout=PATIENCE_S)
    except queue.Empty:
        raise BrokerError(problems.denied(broker.settings.address, [topic])) from None
