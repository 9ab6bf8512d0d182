"""`muse-agent check` on real recordings, cut to follow its instructions."""

import subprocess
from functools import cache

import numpy as np
import pytest
from msgspec import structs

from muse_agent.check import guide
from muse_agent.check.verdict import judge
from muse_agent.errors import MuseError
from muse_agent.messages import Prediction, Status, encode
from muse_agent.messages.control import Enrolment, Verdict
from muse_agent.model.runner import load_model
from muse_agent.mqtt.client import connected
from muse_agent.pipeline import Pipeline
from muse_agent.samples import CHANNELS, RATE_HZ, Chunk
from muse_training.datasets import open_dataset
from tests.support import BIN, run

WEARER_A = "muse/days-a", "20220930-103858", "20220930-103858"
WEARER_B = "muse/days-b", "20251108_222618", "20251108_222335"


@cache
def minute_uv(data, folder, opened, closed):
    """30 s of open eyes, then 32 s of closed ones."""
    sides = []
    for label, name, length_s in (("eyes_open", opened, 30), ("eyes_closed", closed, 32)):
        trials = open_dataset(data / folder).trials
        trial = next(t for t in trials if t.label == label and t.recording.startswith(name))
        uv = np.hstack([chunk.uv for chunk in trial.load(CHANNELS)])[:, : length_s * RATE_HZ]
        sides.append(uv - uv.mean(axis=1, keepdims=True))
    return np.hstack(sides)


def messages(uv, id="me"):
    return Pipeline(load_model(), id).feed(Chunk(uv))


def verdict(uv):
    return judge(guide.guide(iter(messages(uv)), print, audible=False))


def noise_uv():
    return np.random.default_rng(0).normal(0, 10, (4, 62 * RATE_HZ))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("wearer", "code", "expected"),
    [(WEARER_A, 0, "works for you."), (WEARER_B, 1, "mains hum")],
    ids=["days-a", "days-b"],
)
def test_a_replay_through_a_broker(data, mosquitto, tmp_path, wearer, code, expected):
    uv, file = minute_uv(data, *wearer), tmp_path / "minute.csv"
    table = np.vstack([np.arange(uv.shape[1]) / RATE_HZ, uv]).T
    np.savetxt(file, table, "%.4f", ",", header=",".join(["timestamps", *CHANNELS]), comments="")
    command = [BIN / "muse-agent", "check", "--no-sound", *mosquitto.options()]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as check:
        assert "takes a minute" in check.stdout.readline()
        run("muse-agent", "replay", file, "--speed", 30, *mosquitto.options())
        output = check.stdout.read()
    assert output.index("OPEN") < output.index("CLOSE") < output.index("Open your eyes")
    assert expected in output
    assert check.returncode == code


def test_hum_that_clips_the_ears_is_named(data):
    uv = minute_uv(data, *WEARER_A)
    hum_uv = 1300 * np.sin(2 * np.pi * 50 * np.arange(uv.shape[1]) / RATE_HZ)
    found = verdict(np.clip(uv + hum_uv, -1000, 1000))
    assert not found.works
    assert "mains hum" in " ".join(found.advice)


def test_eyes_that_were_closed_all_along_do_not_pass(data):
    closed_uv = minute_uv(data, *WEARER_A)[:, 30 * RATE_HZ :]
    found = verdict(np.hstack([closed_uv, closed_uv[:, ::-1]]))
    assert not found.works
    assert "alpha with open eyes" in found.advice[0]


def test_a_clean_signal_without_alpha_is_not_blamed_on_the_fit():
    (advice,) = verdict(noise_uv()).advice
    assert "no alpha" in advice


def test_a_headband_on_the_table_is_named():
    advice = " ".join(verdict(0 * noise_uv()).advice)
    assert "put it on" in advice
    assert "hum" not in advice


def test_lost_signal_is_named():
    uv = noise_uv()
    uv[:, np.arange(uv.shape[1]) % 60 >= 48] = np.nan
    (advice,) = verdict(uv).advice
    assert "lost on the radio" in advice


def test_a_restart_ends_the_check_and_opens_the_eyes():
    said, first = [], messages(noise_uv()[:, : 40 * RATE_HZ])
    with pytest.raises(MuseError, match="restarted"):
        guide.guide(iter(first * 2), said.append, audible=False)
    assert said[-1] == "Open your eyes."


def test_a_model_of_other_labels_is_refused():
    last = [m for m in messages(noise_uv()[:, :1024]) if isinstance(m, Prediction)][-1]
    other = structs.replace(last, model="focus", probabilities={"busy": 0.5, "calm": 0.5})
    with pytest.raises(MuseError, match="focus, does not answer eyes_open"):
        guide.guide(iter([other]), print, audible=False)


def test_eyes_that_the_set_up_switched_off_are_not_checked():
    verdicts = {"eyes": Verdict(verdict="not_for_you", reason="Too little alpha.")}
    report = Enrolment(id="me", set_up=True, verdicts=verdicts)
    with pytest.raises(MuseError, match=r"Too little alpha\. Run 'muse-agent enrol eyes'"):
        guide.guide(iter([report, *messages(noise_uv()[:, :1024])]), print, audible=False)


@pytest.mark.slow
def test_a_main_model_that_answers_markers_is_named(mosquitto):
    with connected(mosquitto.settings(), "test") as broker:
        listener = guide.Listener(broker, "me")
        broker.publish("muse/me/status", encode(structs.replace(status(None), per_trial=True)))
        with pytest.raises(MuseError, match="answers markers"):
            list(listener.messages())


def status(problem):
    counts = dict.fromkeys(("gaps", "damaged_packets", "dropped_messages", "reconnects"), 0)
    unknown = dict.fromkeys(("headband", "firmware", "battery_percent"))
    known = {"link": "searching", "loss_percent": 0, "version": "1", "model": "m", "labels": []}
    return Status(id="me", problem=problem, **counts, **unknown, **known)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ids", "chosen", "expected"),
    [
        ((), None, "no prediction came under muse/.* Charge it."),
        (("me", "you"), None, "me and you are streaming. Choose one with --id"),
        (("me", "you"), "you", "stopped midway"),
    ],
)
def test_without_one_steady_stream_it_says_why(mosquitto, monkeypatch, ids, chosen, expected):
    monkeypatch.setattr(guide, "_SILENCE_S", 1.0)
    with connected(mosquitto.settings(), "test") as broker:
        listener = guide.Listener(broker, chosen)
        broker.publish("muse/me/prediction", b"not ours", qos=1)
        for message in [
            status("Charge it."),
            *(m for id in ids for m in messages(noise_uv()[:, :512], id)),
        ]:
            broker.publish(f"muse/{message.id}/{message.topic_name}", encode(message), qos=1)
        assert broker.flush()
        with pytest.raises(MuseError, match=expected):
            list(listener.messages())
