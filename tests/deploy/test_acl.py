"""The example access list, enforced by a real Mosquitto."""

import pytest

from muse_agent.messages import topics
from tests.rig.mosquitto import Mosquitto
from tests.support import ROOT

USERS = ("muse-agent", "muse-viewer", "muse-control", "muse-trainer", "homeassistant")
DISCOVERY, BIRTH = "homeassistant/device/muse-edge-pi/config", "homeassistant/status"


def muse(*names):
    return {f"muse/pi/{name.replace('+', 'focus')}" for name in names}


def table(where):
    """The topics in the agent's own table, but for control, which is spelt out below."""
    return muse(*(t.name for t in topics.TOPICS if where(t) and not t.name.startswith("set/")))


CONTROL = muse("set/connected", "set/enrol", "set/models/focus")
OURS = table(lambda topic: True) | CONTROL
TOPICS = OURS | {DISCOVERY, BIRTH, "door/lock"}
WRITES = {
    "muse-agent": table(lambda topic: not topic.incoming) | {DISCOVERY},
    "muse-viewer": set(),
    "muse-control": CONTROL,
    "muse-trainer": muse("command", "marker"),
    "homeassistant": CONTROL | {BIRTH},
}
READS = {
    "muse-agent": table(lambda topic: "agent" in topic.readers) | CONTROL | {DISCOVERY, BIRTH},
    "muse-viewer": table(lambda topic: "viewer" in topic.readers),
    "muse-control": table(lambda topic: "viewer" in topic.readers),
    "muse-trainer": OURS,
    "homeassistant": table(lambda topic: "home_assistant" in topic.readers) | {DISCOVERY, BIRTH},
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
    read = delivered(broker, "witness", user)
    assert read == READS[user]
    assert ("muse/pi/eeg" in read) == (user == "muse-trainer")
