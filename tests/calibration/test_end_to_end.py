"""Calibrate, push and subscribe: real EEG through bleak, and a broker with the example ACL.

This tests the path, not the accuracy: each state comes from one recording, of a person chosen
because their signal is steady.
"""

import re
import shlex
import signal
from collections import Counter

import pytest

from tests.calibration.wearer import OPEN_DOOR, Follower, calibrate, follow, played, rows
from tests.rig.daemon import ID, Rig
from tests.support import ROOT, run, validate

pytestmark = pytest.mark.slow

USERS = {name: f"{name} secret" for name in ("muse-agent", "muse-trainer", "muse-viewer")}
PREDICTIONS = f"muse/{ID}/prediction"


def labels_heard(viewer, wearer, state):
    """Of 20 s of signal, after 10 s in which to settle."""
    wearer.state = state
    viewer.clear()
    viewer.wait(PREDICTIONS, count=120)
    return Counter(message["label"] for message in viewer.payloads(PREDICTIONS)[40:120])


def test_a_personal_model_reaches_the_subscriber_with_no_restart(data, tmp_path):
    eyes, folder = data / "muse/eyes", tmp_path / "my states"
    wearer = Follower(
        {"looking": played(eyes / "B_06_EO.csv.gz"), "resting": played(eyes / "B_06_EC.csv.gz")}
    )
    with Rig(tmp_path, users=USERS, acl=(ROOT / "deploy/mosquitto.acl").read_text()) as rig:
        band = rig.bluez.add(eeg=wearer, speed=6)
        viewer = rig.broker.subscriber(user="muse-viewer")
        daemon = rig.run(user="muse-agent", remote=OPEN_DOOR)
        viewer.wait(PREDICTIONS, lambda m: m.json["label"] == "eyes_open")
        wearer.sources["looking"] = played(eyes / "B_06_EO.csv.gz")

        # Four rounds use under 130 s of each recording, so the checks below hear unseen signal.
        options = ("--labels", "resting,looking", "--rounds", "4", "--seed", "1")
        session = calibrate(rig, folder, *options, user="muse-trainer")
        follow(session, wearer)
        assert session.wait() == 0, session.log
        assert Counter(row["label"] for row in rows(folder)) == {"resting": 4, "looking": 4}
        assert "It works.\nOn 2 whole fits" in session.log
        assert {m["model"] for m in viewer.payloads(PREDICTIONS)} == {"eyes"}
        assert not viewer.messages(f"muse/{ID}/eeg")

        band.speed = 1
        push = shlex.split(re.search(r"To install it: (.*)", session.log)[1])
        assert rig.broker.url in push
        run(*push)
        status = viewer.wait(f"muse/{ID}/status", lambda m: m.json["model"] == "personal").json
        assert status["labels"] == ["looking", "resting"]
        band.speed = 6
        for state, other in (("resting", "looking"), ("looking", "resting")):
            heard = labels_heard(viewer, wearer, state)
            assert heard[state] > max(40, 4 * heard[other]), heard
        validate(viewer.payloads(PREDICTIONS)[-1])
        assert daemon.alive
        assert band.connections == 1

        # The model outlives a power cut, and so does the way back.
        daemon.stop(signal.SIGKILL)
        rig.bluez.drop(band)
        rig.run(user="muse-agent", remote=OPEN_DOOR)
        viewer.clear()
        assert viewer.wait(PREDICTIONS).json["model"] == "personal"
        run("muse-train", "push", "--rollback", "--id", ID, *rig.broker.options("muse-trainer"))
        viewer.wait(PREDICTIONS, lambda m: m.json["label"] in ("eyes_open", "eyes_closed"))
