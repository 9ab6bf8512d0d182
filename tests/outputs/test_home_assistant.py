"""Discovery on a real Mosquitto. tests/home_assistant tries it on Home Assistant itself."""

import json
import sys
from typing import get_args

import pytest

from muse_agent.messages import GestureType
from muse_agent.outputs.home_assistant.summary import PERIOD
from tests.outputs.agent import (
    HOSTILE,
    ID,
    Agent,
    controls,
    further_state,
    model,
    prediction,
    quality,
    state,
    status,
)
from tests.rig.mosquitto import HOST, Mosquitto, wait_until
from tests.support import ROOT, validate

CONFIG, SUMMARY = f"homeassistant/device/muse-edge-{ID}/config", f"muse/{ID}/summary"


def shows(name):
    return lambda message: message.json["state"] == name


def test_the_device_is_retained_and_its_entities_read_only_slow_topics(mosquitto):
    with Agent(mosquitto.settings(prefix="home/eeg"), discovery_prefix="ha") as agent:
        agent.send(status(), state("eyes_open"), quality())
        retained = mosquitto.retained()
    config = json.loads(retained[f"ha/device/muse-edge-{ID}/config"])
    entities = {key: e for key, e in config["components"].items() if "unique_id" in e}
    assert retained[config["availability_topic"]] == b"online"
    assert {e["state_topic"] for e in entities.values()} == {
        f"home/eeg/{ID}/{name}" for name in ("summary", "event", "gesture", "wearing")
    }
    assert len({e["unique_id"] for e in entities.values()}) == len(entities) == 22
    triggers = [e for e in config["components"].values() if e["platform"] == "device_automation"]
    assert {(e["topic"], e["payload"]) for e in triggers} == {
        (f"home/eeg/{ID}/gesture", name) for name in get_args(GestureType)
    }
    disabled = {key for key, e in entities.items() if e.get("enabled_by_default") is False}
    assert disabled == {"delta", "theta", "alpha", "beta", "gamma", "blink"}
    validate(json.loads(retained[f"home/eeg/{ID}/summary"]))


def test_pulse_and_motion_have_entities_only_while_switched_on(mosquitto):
    optional, subscriber = {"pulse", "moving", "pitch", "roll"}, mosquitto.subscriber(CONFIG)
    with Agent(mosquitto.settings(), pulse=True, motion=True) as agent:
        agent.send(status())
        assert optional < subscriber.wait().json["components"].keys()
    with Agent(mosquitto.settings()) as agent:
        agent.send(status())
        removal = subscriber.wait(where=lambda m: len(m.json["components"].get("pulse", ())) == 1)
    assert {key for key, e in removal.json["components"].items() if len(e) == 1} == optional
    assert not optional & json.loads(mosquitto.retained()[CONFIG])["components"].keys()


@pytest.mark.slow
def test_discovery_that_the_access_list_denies_is_reported(tmp_path):
    with Mosquitto(tmp_path, acl="topic muse/#\n") as broker, Agent(broker.settings()) as agent:
        agent.send(status())
        assert f"does not pass on {CONFIG}" in wait_until(lambda: agent.broker.denied)


def test_nothing_is_sent_while_nothing_changes(mosquitto):
    subscriber = mosquitto.subscriber("#")
    with Agent(mosquitto.settings()) as agent:
        agent.send(status(), state("eyes_open"), *[quality()] * 2 * PERIOD)
        subscriber.wait(SUMMARY, shows("eyes_open"))
        subscriber.clear()
        agent.send(*[prediction("eyes_closed"), quality(), status(loss_percent=2)] * 100)
        subscriber.wait(f"muse/{ID}/status", count=100)
    assert subscriber.messages(SUMMARY) + subscriber.messages(CONFIG) == []


def test_no_state_is_sent_that_the_announced_options_lack(mosquitto):
    subscriber = mosquitto.subscriber()
    with Agent(mosquitto.settings()) as agent:
        agent.send(status(), state("eyes_open"))
        subscriber.wait(SUMMARY, shows("eyes_open"))
        agent.send(status(model="personal", labels=["relaxed", HOSTILE]), state("relaxed"))
        subscriber.wait(SUMMARY, shows("relaxed"))
    options, shown = ["warming_up"], "warming_up"
    for message in subscriber.messages():
        if message.topic == CONFIG:
            entities = message.json["components"]
            options = entities["state"]["options"]
            assert not any("7*7" in e["value_template"] for e in entities.values())
        elif message.topic == SUMMARY:
            shown = message.json["state"]
        assert shown in options
    assert "eyes_open" not in options


def test_a_further_model_comes_and_goes_without_disturbing_the_main_one(mosquitto):
    subscriber = mosquitto.subscriber()
    with Agent(mosquitto.settings()) as agent:
        agent.send(status(), state("eyes_open"))
        subscriber.wait(SUMMARY, shows("eyes_open"))
        subscriber.clear()
        agent.send(status(models={"focus": model("calm", "busy")}), further_state("focus", "calm"))
        subscriber.wait(SUMMARY, lambda m: m.json["models"] == {"focus": "calm"})
        agent.send(status(), controls())
        subscriber.sync()
    added, removal, last = (config["components"] for config in subscriber.payloads(CONFIG))
    assert added["model_focus"]["options"][:2] == ["calm", "busy"]
    assert removal["model_focus"] == {"platform": "sensor"}
    assert added.keys() - last.keys() == {"model_focus"}
    assert {summary["state"] for summary in subscriber.payloads(SUMMARY)} == {"eyes_open"}


def test_the_usual_birth_topic_is_heard_under_another_prefix(mosquitto):
    subscriber = mosquitto.subscriber("ha/#")
    with Agent(mosquitto.settings(), discovery_prefix="ha") as agent:
        agent.send(status())
        subscriber.wait()
        subscriber.publish("homeassistant/status", "online")
        subscriber.wait(count=2)


def test_the_time_worn_goes_on_after_a_restart(mosquitto, tmp_path):
    subscriber = mosquitto.subscriber(SUMMARY)
    with Agent(mosquitto.settings(), worn_file=tmp_path / "worn/a.json") as agent:
        agent.send(status(), *[quality()] * 90, *[quality(worn=False)] * 60)
        subscriber.wait(where=lambda m: m.json["total_worn_min"] == 1.5)
        agent.send(*[quality()] * 30)
    subscriber.sync()
    subscriber.clear()
    with Agent(mosquitto.settings(), worn_file=tmp_path / "worn/a.json") as agent:
        agent.send(status())
        assert subscriber.wait().json["total_worn_min"] == 2


def test_a_restart_of_home_assistant_or_the_broker_is_answered(mosquitto):
    subscriber = mosquitto.subscriber()
    with Agent(mosquitto.settings()) as agent:
        agent.send(status(), state("eyes_open"))
        subscriber.wait(SUMMARY, shows("eyes_open"))
        subscriber.clear()
        subscriber.publish("homeassistant/status", "online")
        subscriber.wait(CONFIG)
        subscriber.wait(SUMMARY, shows("eyes_open"))

        mosquitto.restart()
        wait_until(lambda: {CONFIG, SUMMARY} <= mosquitto.retained().keys())


def test_the_ten_line_subscriber_prints_each_state(rig):
    script = ROOT / "examples/subscriber.py"
    assert len(script.read_text().splitlines()) == 10
    with Agent(rig.broker.settings()) as agent:
        agent.send(state("eyes_open"))
        subscriber = rig.spawn(sys.executable, script, HOST, rig.broker.port)
        subscriber.wait_log("eyes_open")
        agent.send(state(reason="uncertain"), state("eyes_closed"))
        subscriber.wait_log("eyes_closed")
    assert subscriber.log.split() == ["eyes_open", "None", "eyes_closed"]
