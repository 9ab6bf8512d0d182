"""Further models, trials and a clock that is set, through the whole daemon."""

import json
import signal
import time
from datetime import datetime
from itertools import cycle

import pytest

from muse_agent.recordings import open_recording
from tests.daemon.test_host import STEPPED_CLOCK, preloading
from tests.remote.models import variant
from tests.rig.mosquitto import wait_until
from tests.rig.watch import answers
from tests.support import run
from tests.test_models import trial_model_bytes


def headband(**models):
    return [{"id": "rig", "models": [{"name": n, "path": path} for n, path in models.items()]}]


def replayed(kind, *arguments):
    lines = run("muse-agent", "replay", *arguments).stdout.splitlines()
    return [message for message in map(json.loads, lines) if message["type"] == kind]


def retained(rig):
    """The further models whose state the broker holds."""
    fresh = rig.broker.subscriber()
    fresh.wait("muse/rig/status")
    fresh.publish("muse/rig/end", "of what is retained")
    fresh.wait("muse/rig/end")
    return [name for name in "abc" if fresh.messages(f"muse/rig/models/{name}/state")]


def test_two_models_run_live_on_a_real_recording_and_replay_alike(rig, watch, tmp_path, data):
    (path := tmp_path / "a.onnx").write_bytes(variant(name="slower", hop_samples=128))
    (damaged := tmp_path / "b.onnx").write_bytes(b"cut off")
    eeg = list(open_recording(data / "muse/eyes/B_01_EC.csv.gz").chunks())
    rig.bluez.add(speed=8, eeg=cycle(eeg))
    daemon = rig.run(headband=headband(a=path, b=damaged), recorder={"enabled": True})
    for topic in "state", "models/a/state":
        watch.wait(topic, lambda state: state["label"] == "eyes_closed")
    status = watch.problem("the model 'b': it cannot be loaded")
    assert status["models"]["a"]["model"] == "slower" and status["models"]["b"]["model"] is None
    watch.wait("prediction", lambda p: p["sample"] > 20 * 256)
    daemon.stop()
    assert watch.wait("wearing").json["models"]["a"]["label_s"]["eyes_closed"] > 0
    again = replayed("prediction", tmp_path / "state/recordings/rig", "--add-model", path)
    for name, topic in ("eyes", "prediction"), ("a", "models/a/prediction"):
        live = answers(watch.all(topic))
        assert live == answers(p for p in again if p["model"] == name)[-len(live) :]


def test_a_further_model_is_pushed_reloaded_rolled_back_and_removed(rig, watch, tmp_path):
    def push(*arguments):
        url = rig.broker.settings().broker
        done = run("muse-train", "push", *arguments, "--id", "rig", "--broker", url)
        assert done.returncode == 0, done.stderr

    def runs(**models):
        watch.wait("status", lambda s: {n: m["model"] for n, m in s["models"].items()} == models)
        assert {status["model"] for status in watch.all("status")} == {"eyes"}
        watch.clear()

    (path := tmp_path / "a.onnx").write_bytes(variant(name="first"))
    (pushed := tmp_path / "pushed.onnx").write_bytes(variant(name="pushed"))
    rig.bluez.add(speed=2)
    daemon = rig.run(headband=headband(a=path), remote={"install_models": True})
    runs(a="first")
    path.write_bytes(variant(name="second"))
    daemon.send(signal.SIGHUP)
    runs(a="second")
    for name in "abc":
        push(pushed, "--name", name)
    runs(a="pushed", b="pushed", c="pushed")
    push("--rollback", "--name", "a")
    push("--remove", "c")
    runs(a="second", b="pushed")
    wait_until(lambda: retained(rig) == ["a", "b"])
    daemon.stop()
    daemon = rig.run()
    runs(b="pushed")
    wait_until(lambda: retained(rig) == ["b"])
    daemon.stop()
    forgot = run("muse-agent", "forget", "rig", "--broker", rig.broker.settings().broker)
    assert forgot.returncode == 0, forgot.stderr
    fresh = rig.broker.subscriber()
    fresh.publish("muse/rig/end", "of what is retained")
    fresh.wait("muse/rig/end")
    assert not fresh.messages("muse/rig/models/b/state")


def test_every_marker_gets_an_answer_and_the_replay_matches(rig, watch, tmp_path):
    (path := tmp_path / "a.onnx").write_bytes(trial_model_bytes())
    rig.bluez.add()
    daemon = rig.run(headband=headband(a=path), recorder={"enabled": True})
    watch.label()
    times_s = {}
    for number in range(40):
        times_s[str(number)] = at_s = time.time() - 0.2
        watch.subscriber.publish("muse/rig/marker", json.dumps({"marker": number, "time": at_s}))
        time.sleep(0.05)
    odd = {"too_old": time.time() - 60, "in_future": time.time() * 1000, "malformed": "noon"}
    for reason, at_s in odd.items():
        watch.subscriber.publish("muse/rig/marker", json.dumps({"marker": reason, "time": at_s}))
    watch.subscriber.publish("muse/rig/marker", "plain")
    watch.wait("models/a/trial", count=44)
    daemon.stop()
    live = {trial["marker"]: trial for trial in watch.all("models/a/trial")}
    assert live["plain"]["probabilities"]
    for reason in odd:
        assert live[reason]["reason"] == reason and "clock" in live[reason]["problem"]
    for marker, at_s in times_s.items():
        assert datetime.fromisoformat(live[marker]["time"]).timestamp() == pytest.approx(
            at_s, abs=0.25
        )
    again = replayed("trial", tmp_path / "state/recordings/rig", "--add-model", path)
    assert sorted(answers(again), key=str) == sorted(answers(live.values()), key=str)


def test_a_clock_that_is_set_mends_the_wearing_and_what_is_retained(rig, watch, tmp_path):
    def is_now(text):
        return abs(datetime.fromisoformat(text).timestamp() - time.time()) < 3600

    def set_clock(offset_s):
        (draft := tmp_path / "draft").write_text(str(offset_s))
        draft.replace(tmp_path / "offset")

    set_clock(-30 * 86400)
    band = rig.bluez.add(speed=4)
    env = preloading(tmp_path, STEPPED_CLOCK.format(path=str(tmp_path / "offset")))
    daemon = rig.run(env=env, recorder={"enabled": True})
    assert not is_now(watch.wait("state", lambda state: state["label"]).json["time"])
    set_clock(0)
    watch.wait("state", lambda state: state["time"] and is_now(state["time"]))
    rig.bluez.drop(band)
    watch.wait("status", lambda status: status["reconnects"] and status["link"] == "streaming")
    watch.wait("quality", count=len(watch.all("quality")) + 16)
    daemon.stop()
    (again,) = replayed("wearing", tmp_path / "state/recordings/rig")
    assert is_now(watch.wait("wearing").json["start"]) and is_now(again["start"])


def test_a_model_that_no_longer_loads_leaves_no_state_behind(rig, watch, tmp_path):
    paths = {name: tmp_path / f"{name}.onnx" for name in "ab"}
    for path in paths.values():
        path.write_bytes(variant(name="whole"))
    rig.bluez.add(speed=4)
    daemon = rig.run(headband=headband(**paths))
    watch.wait("models/a/state", lambda state: state["label"])
    daemon.stop(signal.SIGKILL)
    paths["a"].write_bytes(b"cut off")
    rig.run(headband=headband(**paths))
    wait_until(lambda: retained(rig) == ["b"])
