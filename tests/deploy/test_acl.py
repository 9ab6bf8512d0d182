"""The example access list, enforced by a real Mosquitto."""

import pytest

from tests.rig.mosquitto import Mosquitto
from tests.support import ROOT

USERS = ("muse-agent", "muse-viewer", "muse-trainer", "homeassistant")
RESULTS = {"availability", "status", "state", "summary", "prediction", "bands", "quality", "event"}
RESULTS |= {"gesture", "pulse", "motion", "wearing"}
DISCOVERY, BIRTH = "homeassistant/device/muse-edge-pi/config", "homeassistant/status"


def muse(*names):
    return {f"muse/pi/{name}" for name in names}


TOPICS = muse(*RESULTS, "command", "marker", "reply", "eeg") | {DISCOVERY, BIRTH, "door/lock"}
WRITES = {
    "muse-agent": muse(*RESULTS, "reply", "eeg") | {DISCOVERY},
    "muse-viewer": set(),
    "muse-trainer": muse("command", "marker"),
    "homeassistant": {BIRTH},
}
READS = {
    "muse-agent": muse("availability", "status", "state", "summary", "command", "marker")
    | muse("gesture", "wearing")
    | {DISCOVERY, BIRTH},
    "muse-viewer": muse(*RESULTS),
    "muse-trainer": muse(*RESULTS, "command", "marker", "reply", "eeg"),
    "homeassistant": muse("availability", "state", "summary", "event", "gesture", "wearing")
    | {DISCOVERY, BIRTH},
}


@pytest.fixture
def broker(tmp_path):
    acl = (ROOT / "deploy/mosquitto.acl").read_text() + "\nuser witness\ntopic readwrite #\n"
    users = {user: f"password of {user}" for user in (*USERS, "witness")}
    with Mosquitto(tmp_path, users=users, acl=acl) as running:
        yield running


def delivered(broker, sender, receiver):
    listener, speaker = broker.subscriber(user=receiver), broker.subscriber(user=sender)
    for topic in TOPICS:
        speaker.publish(topic, "hello")
    listener.sync()
    return {message.topic for message in listener.messages()}


@pytest.mark.parametrize("user", USERS)
def test_who_may_publish_what(broker, user):
    assert delivered(broker, user, "witness") == WRITES[user]


@pytest.mark.slow
@pytest.mark.parametrize("user", USERS)
def test_who_may_read_what(broker, user):
    assert delivered(broker, "witness", user) == READS[user]
