"""The set-up in the real daemon, with a simulated wearer who follows it."""

import json
import signal
import subprocess

import pytest

from muse_agent.profile import EyesPart, Profile
from muse_agent.profile.file import read_profile, write_profile
from tests.rig.watch import answers, replayed
from tests.support import BIN, refusal, run, validate

NO_EYES = Profile(eyes=EyesPart(usable=False, reason="Too little alpha."))


@pytest.fixture
def saved(rig):
    """Where the agent keeps the profile."""
    (rig.directory / "state/profiles").mkdir(parents=True)
    return rig.directory / "state/profiles/rig.json"


def start(rig, watch, band, **settings):
    watch.clear()
    daemon = rig.run("--device", band.name, **{"remote": {"control": True}} | settings)
    watch.availability(b"online")
    watch.wait("quality")
    return daemon


def enrol(watch, word):
    watch.subscriber.publish("muse/rig/set/enrol", word)


def reach(watch, step):
    watch.wait("enrolment", lambda report: (report["progress"] or {}).get("step") == step)


def ending(watch):
    return watch.wait("enrolment", lambda report: report["outcome"]).json


def test_the_whole_set_up_fires_nothing_and_replays_as_it_ran(rig, watch, band, saved):
    daemon = start(rig, watch, band, recorder={"enabled": True, "max_file_mb": 0.2})
    enrol(watch, "all")
    for step in ("eyes_closed", "bite", "background", "computing"):
        reach(watch, step)
    report = ending(watch)
    verdicts = {name: found["verdict"] for name, found in report["verdicts"].items()}
    assert verdicts == dict.fromkeys(("eyes", "clench", "bite", "eyebrow_raise"), "dependable")
    assert (report["outcome"], report["set_up"]) == ("finished", True)
    assert read_profile(saved).parts.keys() == verdicts.keys()
    assert watch.all("gesture") == []
    assert {event["event_type"] for event in watch.all("event")} == {"blink"}
    for payload in watch.all("enrolment"):
        validate(payload)

    band.wearer.make("bite")
    assert watch.wait("gesture").json["gesture"] == "bite"
    band.wearer.activity = "eyes_closed"
    watch.wait("prediction", count=len(watch.all("prediction")) + 80)
    daemon.stop()
    watch.availability(b"offline")
    folder = rig.directory / "state/recordings/rig"
    assert answers(replayed(folder)) == answers(watch.all("prediction"))
    lines = run("muse-agent", "replay", folder).stdout.splitlines()
    assert [m["gesture"] for m in map(json.loads, lines) if m["type"] == "gesture"] == ["bite"]


def test_a_capture_has_the_profile_of_its_own_time(rig, watch, band, saved):
    write_profile(saved, NO_EYES)
    daemon = start(rig, watch, band, recorder={"enabled": True, "max_file_mb": 0.01})
    watch.wait("prediction", count=200)
    assert not any(prediction["label"] for prediction in watch.all("prediction"))
    enrol(watch, "reset")
    watch.wait("enrolment", lambda report: not report["set_up"])
    watch.label()
    daemon.stop()
    watch.availability(b"offline")
    folder = rig.directory / "state/recordings/rig"
    assert answers(replayed(folder)) == answers(watch.all("prediction"))
    second = replayed(sorted(folder.glob("0*"))[1])
    assert {prediction["label"] for prediction in second[:20]} == {None}
    lines = run("muse-agent", "replay", folder, "--profile", saved).stdout.splitlines()
    assert any(m.get("label") for m in map(json.loads, lines[:100]))


@pytest.mark.parametrize("how", ["cancel", "skip", "stop", "crash", "no disk"])
def test_a_set_up_that_does_not_finish_leaves_the_old_profile(rig, watch, band, saved, how):
    write_profile(saved, NO_EYES)
    before = saved.read_bytes()
    daemon = start(rig, watch, band)
    enrol(watch, "bite")
    reach(watch, "bite" if how == "skip" else "background")
    if how == "no disk":
        saved.with_name(f".rig.json.{daemon.pid}.part").mkdir()
    if how == "crash":
        daemon.stop(signal.SIGKILL)
        start(rig, watch, band)
    elif how == "stop":
        daemon.stop()
    else:
        for word in {"cancel": ["cancel"], "skip": ["skip"] * 2, "no disk": ["skip"]}[how]:
            enrol(watch, word)
    report = watch.wait("enrolment").json if how == "crash" else ending(watch)
    assert report["outcome"] == {"cancel": "cancelled", "crash": None}.get(how, "failed")
    assert (report["progress"], list(report["verdicts"])) == (None, ["eyes"])
    assert saved.read_bytes() == before


def test_a_botched_attempt_keeps_the_part_that_worked(rig, watch, band, saved):
    start(rig, watch, band)
    profiles = []
    for _ in range(2):
        watch.clear()
        enrol(watch, "clench")
        reach(watch, "clench")
        rig.bluez.drop(band)
        reach(watch, "background")
        enrol(watch, "skip")
        report = ending(watch)
        assert report["verdicts"]["clench"]["verdict"] == "dependable"
        profiles.append(saved.read_bytes())
        band.wearer.follow = lambda *_: None
    assert "your earlier one stays" in report["note"]
    assert profiles[0] == profiles[1]


def test_a_damaged_profile_is_named_and_the_defaults_run(rig, watch, band, tmp_path):
    (tmp_path / "me.json").write_text('{"format_version": 1, "eyes": {')
    daemon = start(rig, watch, band, remote={}, headband=[{"id": "rig", "profile": "me.json"}])
    watch.label()
    watch.problem("me.json is damaged")
    assert "me.json is damaged" in watch.wait("enrolment").json["problem"]
    write_profile(tmp_path / "me.json", NO_EYES)
    daemon.send(signal.SIGHUP)
    report = watch.wait("enrolment", lambda report: report["set_up"]).json
    assert (report["problem"], report["verdicts"]["eyes"]["reason"]) == (None, "Too little alpha.")


def test_in_a_terminal(rig, watch, band):
    assert "control = true" in refusal("muse-agent", "enrol", *rig.broker.options())
    start(rig, watch, band)
    assert "No set-up is running" in refusal("muse-agent", "enrol", "cancel", *rig.broker.options())
    command = [BIN / "muse-agent", "enrol", "--no-sound", *rig.broker.options()]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([*command, "clench"], **pipes) as terminal:
        reach(watch, "background")
        said, _ = terminal.communicate("s\n")
    assert terminal.returncode == 0
    assert said.index("[2/3] At each beep, clench") < said.index("NOW (5 of 5)")
    assert "Clench:        dependable" in said
    assert "Eyes:          not set up" in said

    watch.clear()
    with subprocess.Popen(command, **pipes) as terminal:
        reach(watch, "eyes_open")
        terminal.send_signal(signal.SIGINT)
        terminal.communicate()
    assert ending(watch)["outcome"] == "cancelled"
    said = run("muse-agent", "enrol", "reset", "--id", "rig", *rig.broker.options()).stdout
    assert said.count("not set up") == 4
