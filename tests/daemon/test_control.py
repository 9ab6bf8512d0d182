"""The switches, through the real daemon."""

import json
import signal
from importlib.resources import files

import pytest

from muse_agent.simulator.wearer import Wearer
from tests.rig.mosquitto import wait_until
from tests.rig.watch import answers, replayed
from tests.support import run, validate

CONTROL = {"control": True}


def send(watch, what, value):
    """The agent's answer."""
    watch.clear()
    watch.subscriber.publish(f"muse/rig/set/{what}", value)
    answer = watch.wait("controls").json
    validate(answer)
    return answer


def start(rig, watch, *options, **settings):
    watch.clear()
    daemon = rig.run(*options, remote=CONTROL, **settings)
    watch.availability(b"online")
    watch.wait("controls")
    return daemon


def test_it_is_deaf_and_silent_until_the_settings_turn_it_on(rig, watch):
    band = rig.bluez.add(speed=8)
    rig.run("--device", band.name)
    watch.label()
    watch.subscriber.publish("muse/rig/set/connected", "off")
    watch.wait("prediction", count=len(watch.all("prediction")) + 40)
    assert watch.all("controls") == watch.all("enrolment") == []


def test_it_lets_go_of_the_headband_until_told_even_over_a_crash(rig, watch):
    band = rig.bluez.add(speed=4)
    daemon = start(rig, watch, "--device", band.name)
    watch.label()
    assert send(watch, "connected", " OFF\n")["connected"] is False
    assert watch.status(link="stopped")["problem"] is None
    watch.wait("state", lambda state: state["reason"] == "gap")
    saved = rig.directory / "state/controls/rig.json"
    wait_until(lambda: band.link is None and not json.loads(saved.read_text())["connected"])
    daemon.stop(signal.SIGKILL)

    start(rig, watch, "--device", band.name)
    assert watch.wait("controls").json["connected"] is False
    assert "switched off" in send(watch, "enrol", "all")["refused"]["reason"]
    assert band.connections == 1
    for word in ("on", "off", "on"):
        assert send(watch, "connected", word)["refused"] is None
    watch.label()


def test_turning_control_off_withdraws_the_switches_and_their_effect(rig, watch):
    band = rig.bluez.add(speed=8)
    daemon = start(rig, watch, "--device", band.name)
    send(watch, "connected", "off")
    daemon.stop()
    topics = {"muse/rig/controls", "muse/rig/enrolment"}
    assert topics <= rig.broker.retained().keys()
    watch.availability(b"offline")
    watch.clear()
    rig.run("--device", band.name)
    watch.label()
    assert not topics & rig.broker.retained().keys()


def test_a_sitting_and_a_set_up_take_turns(rig, watch):
    band = rig.bluez.add(speed=4)
    start(rig, watch, "--device", band.name)
    send(watch, "sitting", "5")
    watch.wait("feedback")
    assert watch.all("controls")[-1]["sitting"]
    assert "End the other first" in send(watch, "enrol", "all")["refused"]["reason"]
    send(watch, "sitting", "stop")
    watch.wait("controls", lambda controls: not controls["sitting"] and not controls["refused"])
    watch.subscriber.publish("muse/rig/set/enrol", "all")
    watch.wait("enrolment", lambda report: report["progress"])
    assert "End the other first" in send(watch, "sitting", "5")["refused"]["reason"]


def test_gestures_can_be_silenced_and_a_replay_agrees(rig, watch):
    wearer = Wearer(blinks=False)
    band = rig.bluez.add(eeg=wearer, speed=4)
    daemon = start(rig, watch, "--device", band.name, recorder={"enabled": True})
    live = []
    for word in ("off", "on"):
        send(watch, "gestures", word)
        watch.wait("quality", count=6)
        wearer.make("jaw_clench")
        watch.wait("event", lambda event: event["event_type"] == "jaw_clench")
        watch.wait("quality", count=len(watch.all("quality")) + 1)
        assert len(watch.all("gesture")) == (word == "on")
        live += watch.all("gesture")
    daemon.stop()
    lines = run("muse-agent", "replay", rig.directory / "state/recordings/rig").stdout.splitlines()
    again = [m for m in map(json.loads, lines) if m["type"] == "gesture"]
    assert [m["sample"] for m in again] == [m["sample"] for m in live]


def test_nothing_is_recorded_while_recording_is_off(rig, watch):
    band = rig.bluez.add(speed=8)
    daemon = start(rig, watch, "--device", band.name, recorder={"enabled": True})
    watch.wait("prediction", count=40)
    before = watch.all("prediction")
    send(watch, "recording", "off")
    watch.wait("prediction", count=120)
    send(watch, "recording", "on")
    watch.wait("prediction", count=40)
    daemon.stop()
    watch.availability(b"offline")
    again = replayed(rig.directory / "state/recordings/rig")
    assert answers(again[: len(before)]) == answers(before)
    assert abs(len(again) - len(before) - len(watch.all("prediction"))) < 40
    assert again[-1]["label"]


def test_a_further_model_stays_off_over_a_restart(rig, watch):
    band = rig.bluez.add(speed=8)
    config = rig.settings_file(remote=CONTROL)
    model = json.dumps(str(files("muse_agent.model") / "eyes.onnx"))
    text = config.read_text().replace(
        'id = "rig"', f'id = "rig"\nmodels = [{{name = "Two", path = {model}}}]'
    )
    (config := rig.directory / "models.toml").write_text(text)
    daemon = start(rig, watch, "--device", band.name, "--config", config)
    watch.wait("models/Two/prediction")
    assert send(watch, "models/Two", "off")["models"] == {"Two": False}
    daemon.stop()

    start(rig, watch, "--device", band.name, "--config", config)
    watch.label()
    assert watch.all("models/Two/prediction") == []
    assert send(watch, "models/Two", "on")["models"] == {"Two": True}
    watch.wait("models/Two/prediction")


def test_bad_commands_change_nothing_and_are_reported(rig, watch):
    watch.subscriber.publish("muse/rig/set/gestures", "off", retain=True)
    daemon = start(rig, watch)
    before = send(watch, "connected", "on")
    assert (before["gestures"], before["refused"]) == (True, None)
    for what, value, cause in [
        ("gestures", "maybe", "on or off"),
        ("gestures", "", "on or off"),
        ("connected", b"\xff\x1b[2J", "on or off"),
        ("connected", "off" + " " * 100_000, "too long"),
        ("recording", "on", "[recorder]"),
        ("models/../x", "off", "no further model"),
        ("volume", "on", "no such control"),
        ("enrol", "everything", "eyebrow_raise"),
        ("enrol", "skip", "No set-up is running"),
        ("sitting", "nan", "minutes"),
    ]:
        answer = send(watch, what, value)
        assert answer | {"refused": None} == before
        assert (answer["refused"]["what"], answer["refused"]["value"].isprintable()) == (what, True)
        assert cause in answer["refused"]["reason"]
    assert "refused 'maybe' on set/gestures" in daemon.log


@pytest.mark.parametrize("text", ['{"connected": fal', '{"format_version": 2, "connected": false}'])
def test_saved_switches_that_cannot_be_read_are_named(rig, watch, text):
    (rig.directory / "state/controls").mkdir(parents=True)
    (rig.directory / "state/controls/rig.json").write_text(text)
    start(rig, watch)
    watch.problem("controls/rig.json")
    assert watch.wait("controls").json["connected"]
    send(watch, "gestures", "off")
    watch.wait("status", lambda status: "rig.json" not in (status["problem"] or ""))
