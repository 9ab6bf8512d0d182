"""A broker that lets us in and then drops our messages is found out."""

import re
import time

import pytest

from muse_agent.errors import SettingsError
from muse_agent.mqtt import client
from muse_agent.mqtt.client import Broker, BrokerError
from muse_agent.mqtt.probe import TopicsDenied, check_broker
from muse_agent.mqtt.settings import BrokerSettings
from tests.rig.mosquitto import Amqtt, Mosquitto, Network, wait_until

WILL, GESTURE = "muse/a/availability", "muse/a/gesture"
slow = pytest.mark.slow


@pytest.fixture
def start(monkeypatch):
    """Starts a broker whose `reports` lists `denied` at each call of `on_delivery`."""
    monkeypatch.setattr(client, "_CHECK_ECHOES_S", 0.1)
    monkeypatch.setattr(client, "_RETRY_DENIED_S", 0.5)
    brokers = []

    def start(settings):
        brokers.append(broker := Broker(settings, "a", WILL))
        broker.reports = []
        broker.on_delivery = lambda: broker.reports.append(broker.denied)
        broker.on_change = lambda: broker.publish("muse/a/state", "{}", retain=True)
        broker.watch(GESTURE)
        broker.start()
        return broker

    yield start
    for broker in brokers:
        broker.stop()


@slow
def test_a_denial_is_reported_and_mending_the_list_needs_no_restart(tmp_path, start):
    with Mosquitto(tmp_path, acl="topic other/#\n") as mosquitto:
        broker = start(mosquitto.settings())
        (report,) = wait_until(lambda: broker.reports)
        assert f"does not pass on {WILL}. In its access list" in report
        mosquitto.change_acl("topic muse/#\n")
        wait_until(lambda: mosquitto.retained() == {WILL: b"online", "muse/a/state": b"{}"})
        assert wait_until(lambda: broker.reports[1:]) == [None]


@slow
@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
def test_an_optional_topic_is_only_logged_and_only_once(tmp_path, start, caplog, protocol):
    with Mosquitto(tmp_path, acl=f"topic {WILL}\n") as mosquitto:
        broker = start(mosquitto.settings(protocol=protocol))
        broker.watch("muse/a/wearing", required=False)
        wait_until(lambda: broker.reports)
        for _ in range(2):
            broker.publish("muse/a/wearing", "{}", qos=1)
            wait_until(lambda: "does not pass on muse/a/wearing" in caplog.text)
        time.sleep(0.3)
        assert broker.reports == [None]
        assert caplog.text.count("does not pass on") == 1


@slow
@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
def test_one_denied_topic_is_named(tmp_path, start, protocol):
    with Mosquitto(tmp_path, acl=f"topic {WILL}\n") as mosquitto:
        broker = start(mosquitto.settings(protocol=protocol))
        assert wait_until(lambda: broker.reports) == [None]
        broker.publish(GESTURE, "{}", qos=1)
        assert f"pass on {GESTURE}." in wait_until(lambda: broker.denied)


@slow
@pytest.mark.parametrize("server", [Mosquitto, Amqtt])
def test_a_stall_is_no_denial(tmp_path, start, server):
    with server(tmp_path) as real, Network(real) as network:
        broker = start(network.settings())
        wait_until(lambda: broker.reports)
        network.stalled = True
        broker.publish(GESTURE, "{}", qos=1)
        time.sleep(3)
        network.stalled = False
        assert broker.flush()
        broker.stop()
    assert broker.reports == [None]


@slow
@pytest.mark.parametrize("acl", ["topic other/#", "topic read muse/#", "topic muse/a/#"])
def test_the_check_fails_if_any_headband_is_denied(tmp_path, acl):
    with Mosquitto(tmp_path, acl=acl + "\n") as mosquitto, pytest.raises(BrokerError) as caught:
        check_broker(mosquitto.settings(), ["a", "b"])
    assert re.search("does not pass on muse/[ab]/availability", str(caught.value))


def test_the_check_disturbs_no_agent_and_leaves_nothing(mosquitto):
    settings, subscriber = mosquitto.settings(), mosquitto.subscriber()
    agent = Broker(settings, settings.agent_client_id("a", several=True), WILL)
    agent.start()
    subscriber.wait(WILL)
    assert "passed on a message" in check_broker(settings, ["a", "b"])
    assert {m.payload for m in subscriber.messages(WILL)} == {b"online"}
    assert mosquitto.retained() == {WILL: b"online"}
    agent.stop()


@slow
def test_the_check_finds_a_topic_that_is_only_written_and_no_subscriber_sees_it(tmp_path):
    acl = f"topic read #\ntopic {WILL}\ntopic write {GESTURE}\n"
    with Mosquitto(tmp_path, acl=acl) as mosquitto:
        subscriber = mosquitto.subscriber()
        assert "accepts every topic" in check_broker(mosquitto.settings(), ["a"], {GESTURE: 9})
        with pytest.raises(TopicsDenied) as caught:
            check_broker(mosquitto.settings(), ["a"], {GESTURE: 9, "muse/a/prediction": 9})
        assert caught.value.topics == ["muse/a/prediction"]
        subscriber.sync()
        assert {m.topic for m in subscriber.messages()} == {WILL}


@slow
@pytest.mark.parametrize(("server", "config"), [(Amqtt, ""), (Mosquitto, "max_qos 1")])
def test_the_check_says_when_it_cannot_try_the_topics(tmp_path, server, config):
    with server(tmp_path, config=config) as real:
        subscriber = real.subscriber()
        assert "cannot be tried" in check_broker(real.settings(), ["a"], {GESTURE: 9})
        assert not subscriber.messages(GESTURE)


def test_client_ids_are_plain_and_distinct_unless_chosen():
    prefixes = ["muse", "home/muse", "home-muse", "küche/1"]
    ids = {BrokerSettings(prefix=p).agent_client_id(id) for p in prefixes for id in "ab"}
    assert len(ids) == 8
    assert all(re.fullmatch(r"[a-z0-9-]+", id) for id in ids)
    chosen = BrokerSettings(client_id="muse-edge/muse/a")
    assert chosen.agent_client_id("a") == "muse-edge/muse/a"
    assert chosen.agent_client_id("a", True) != chosen.agent_client_id("b", True)


@pytest.mark.parametrize("name", ["", " ", "a\nb", "x" * 301])
def test_a_client_id_that_cannot_be_right_is_refused(name):
    with pytest.raises(SettingsError, match="client_id must be"):
        BrokerSettings(client_id=name)
