"""A real Mosquitto that limits size, retention or QoS, and the limit that we give it."""

import pytest

from muse_agent.mqtt import client
from muse_agent.mqtt.client import Broker, BrokerError, connected
from muse_agent.mqtt.connection import MAX_INCOMING_BYTES
from muse_agent.mqtt.probe import check_broker
from tests.rig.mosquitto import Mosquitto, wait_until

pytestmark = pytest.mark.slow
WILL, CONFIG = "muse/a/availability", "homeassistant/device/a/config"
SIZE_LIMITS = ["max_packet_size 4096", "message_size_limit 4096"]


@pytest.mark.parametrize(
    ("config", "protocol"),
    [(SIZE_LIMITS[0], None), (SIZE_LIMITS[1], None), (SIZE_LIMITS[0], "3.1.1")],
)
def test_a_large_message_at_each_connection_is_named_and_costs_no_other(
    tmp_path, monkeypatch, config, protocol
):
    monkeypatch.setattr(client, "_CHECK_ECHOES_S", 0.1)
    with Mosquitto(tmp_path, config=config) as mosquitto:
        subscriber = mosquitto.subscriber()
        broker = Broker(mosquitto.settings(protocol=protocol), "a", WILL)
        broker.watch(CONFIG)
        broker.on_change = lambda: broker.publish(CONFIG, bytes(8500), retain=True, qos=1)
        broker.start()
        try:
            problem = wait_until(lambda: broker.denied)
            assert f"{CONFIG} (9 KB)" in problem
            assert config.split()[0] in problem
            assert "access list" not in problem
            assert broker.publish("muse/a/prediction", "{}")
            subscriber.wait("muse/a/prediction")
            assert mosquitto.log.count(" as a (") == (3 if protocol else 1)
            broker.publish(CONFIG, "{}", qos=1)
            wait_until(lambda: broker.denied is None)
        finally:
            broker.stop()


@pytest.mark.parametrize("config", SIZE_LIMITS)
def test_the_check_names_a_message_that_is_too_large(tmp_path, config):
    advice = pytest.raises(BrokerError, match=rf"size of {CONFIG} \(9 KB\)\. Raise")
    with Mosquitto(tmp_path, config=config) as mosquitto, advice:
        check_broker(mosquitto.settings(), ["a"], {CONFIG: 8500, "muse/a/state": 200})


@pytest.mark.parametrize("config", ["retain_available false", "max_qos 0"])
def test_a_broker_without_retention_or_qos_1_is_told_to_allow_them(tmp_path, config):
    advice = "must allow retained messages and QoS 1"
    with Mosquitto(tmp_path, config=config) as mosquitto:
        broker = Broker(mosquitto.settings(), "a", WILL)
        broker.start()
        try:
            assert advice in wait_until(lambda: broker.problem)
        finally:
            broker.stop()
        with pytest.raises(BrokerError, match=advice):
            check_broker(mosquitto.settings(), ["a"])


def test_the_broker_keeps_a_huge_message_from_us_and_the_next_arrives(mosquitto):
    sizes = []
    with connected(mosquitto.settings(), "test") as broker:
        broker.subscribe("marker", lambda _topic, payload, _retained: sizes.append(len(payload)))
        assert broker.flush()
        sender = mosquitto.subscriber("none")
        # More than the broker lets wait for an acknowledgement, in case it counted these.
        for _ in range(25):
            sender.publish("marker", bytes(MAX_INCOMING_BYTES))
        sender.publish("marker", "face")
        assert wait_until(lambda: sizes) == [4]
