"""`muse-agent forget` against real brokers."""

import pytest

from muse_agent.errors import MuseError
from muse_agent.mqtt.client import connected
from muse_agent.remote.forget import forget
from tests.outputs.agent import ID, Agent, state, status, wearing
from tests.rig.mosquitto import Amqtt, Mosquitto, Network
from tests.support import refusal, run

pytestmark = pytest.mark.slow


def leave_traces(settings, id=ID):
    with Agent(settings, id) as agent:
        agent.send(status(), state("eyes_open"), wearing())


def test_it_clears_one_headband_and_leaves_the_other(mosquitto):
    leave_traces(mosquitto.settings(), "other")
    others = mosquitto.retained()
    leave_traces(mosquitto.settings())
    own = mosquitto.retained().keys() - others.keys()
    result = run("muse-agent", "forget", ID, *mosquitto.options())
    assert set(result.stdout.split()) == own
    assert len(own) == 6
    assert mosquitto.retained() == others
    assert "holds nothing under muse/bedroom" in refusal(
        "muse-agent", "forget", ID, *mosquitto.options()
    )


@pytest.mark.parametrize(("server", "delay_s"), [(Amqtt, 0), (Amqtt, 0.3), (Mosquitto, 0.1)])
def test_nothing_is_left_however_slowly_retained_messages_come(tmp_path, server, delay_s):
    with server(tmp_path) as broker, Network(broker, delay_s) as network:
        leave_traces(broker.settings())
        own = broker.retained().keys()
        result = run("muse-agent", "forget", ID, "--broker", network.url)
        assert set(result.stdout.split()) == own
        assert broker.retained() == {}


def test_a_broker_that_passes_the_message_on_but_keeps_the_old_one_is_found_out(
    mosquitto, monkeypatch
):
    leave_traces(mosquitto.settings())
    with connected(mosquitto.settings(), "test") as broker:
        publish = broker.publish
        monkeypatch.setattr(broker, "publish", lambda topic, payload, **_: publish(topic, payload))
        with pytest.raises(MuseError, match="still holds"):
            forget(broker, ID, "homeassistant")


def test_a_running_agent_keeps_its_own_topics(mosquitto):
    with Agent(mosquitto.settings()) as agent:
        agent.send(status(), state("eyes_open"))
        mosquitto.subscriber(f"muse/{ID}/summary").wait(where=lambda m: b"eyes_open" in m.payload)
        result = run("muse-agent", "forget", ID, *mosquitto.options())
        assert {t.split("/")[-1] for t in mosquitto.retained()} == {
            "availability",
            "status",
            "state",
        }
    assert "still running" in result.stderr


def test_a_user_who_may_only_read_is_told_so(tmp_path):
    users, acl = {"agent": "a", "reader": "r"}, "user agent\ntopic #\nuser reader\ntopic read #\n"
    with Mosquitto(tmp_path, users=users, acl=acl) as mosquitto:
        leave_traces(mosquitto.settings("agent"))
        line = refusal("muse-agent", "forget", ID, *mosquitto.options("reader"))
    assert "did not let this user clear" in line


def test_a_wildcard_is_no_id(mosquitto):
    assert "cannot be part of a topic" in refusal("muse-agent", "forget", "+", *mosquitto.options())
