"""Each output of `muse-agent run`, with bleak and a simulated headband at the other end."""

import json
import sys
import time
from contextlib import closing
from itertools import count, cycle, islice
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from muse_agent.mqtt.client import connected
from muse_agent.protocol.packets import CLASSIC_EEG
from muse_agent.remote.client import RemoteAgent
from muse_agent.samples import CHANNELS, UV_PER_COUNT, Chunk
from muse_agent.simulator.wearer import Wearer
from tests.outputs.test_lsl import private_lsl
from tests.outputs.test_osc import osc_server
from tests.rig.daemon import ID, Rig
from tests.rig.mosquitto import HOST, Network, wait_until
from tests.support import BIN, ROOT, run, validate

pytestmark = pytest.mark.slow

SECRET = "s3cret-0f-the-agent"
# Counts from the middle of the range: a ramp, so that each row tells where it belongs.
RAMP = np.arange(600) + 200 * np.arange(4)[:, None] - 600


def ramps():
    return cycle([Chunk(RAMP * UV_PER_COUNT)])


def assert_is_ramp(counts):
    """`counts` has shape (samples, channels), and may begin anywhere."""
    start = round(counts[0, 0]) - RAMP[0, 0]
    expected = RAMP.T[(start + np.arange(len(counts))) % RAMP.shape[1]]
    np.testing.assert_allclose(counts, expected, atol=0.01)


def test_home_assistant_gets_a_device_under_the_example_access_list(tmp_path):
    users = {"muse-agent": "a", "homeassistant": "h", "muse-viewer": "v"}
    with Rig(tmp_path, users=users, acl=(ROOT / "deploy/mosquitto.acl").read_text()) as rig:
        rig.bluez.add(eeg=Wearer("eyes_closed"), speed=2)
        subscriber = rig.broker.subscriber(user="homeassistant")
        daemon = rig.run(user="muse-agent")
        summary = subscriber.wait(
            f"muse/{ID}/summary", lambda m: m.json["state"] == "eyes_closed" and m.json["worn"]
        )
        validate(summary.json)
        (config,) = subscriber.payloads("homeassistant/device/+/config")
        assert {"eyes_open", "eyes_closed"} < set(config["components"]["state"]["options"])

        watch = rig.spawn(BIN / "muse-agent", "watch", *rig.broker.options("muse-viewer"))
        watch.wait_log(f"{ID} label: eyes_closed")
        assert daemon.stop() == 0
        watch.wait_log(f"{ID} no label: Offline")
        run("muse-agent", "forget", ID, *rig.broker.options("muse-agent"))
        assert rig.broker.retained(user="muse-agent") == {}


def test_the_log_claims_no_success_while_the_access_list_denies_the_prefix(tmp_path):
    with Rig(tmp_path, acl="topic muse/#\n") as rig:
        rig.bluez.add()
        daemon = rig.run(mqtt={"prefix": "home/muse", "client_id": "chosen"})
        daemon.wait_log(f"does not pass on home/muse/{ID}/availability")
        daemon.wait_notice("does not pass on")
        assert "publishing" not in daemon.log
        assert " as chosen " in rig.broker.log
        rig.broker.change_acl("topic #\n")
        daemon.wait_log("publishing")
        wait_until(lambda: f"homeassistant/device/muse-edge-{ID}/config" in rig.broker.retained())


def test_a_password_is_never_shown_whether_refused_or_accepted(tmp_path):
    credential = tmp_path / "mqtt-password"
    credential.write_text(f"{SECRET}-but-wrong\n")
    with Rig(tmp_path, users={"agent": SECRET, "reader": "r"}, tls=True) as rig:
        rig.bluez.add()
        subscriber = rig.broker.subscriber(user="reader")
        daemon = rig.run(mqtt={"username": "agent"}, env={"CREDENTIALS_DIRECTORY": str(tmp_path)})
        wait_until(lambda: rig.broker.log.count("not authorised") >= 3)
        daemon.wait_notice("refused the login")
        (tmp_path / "new").write_text(SECRET)
        (tmp_path / "new").replace(credential)
        subscriber.wait(f"muse/{ID}/prediction")
        assert daemon.stop() == 0
    assert daemon.log.count("refused the login") == 1
    assert subscriber.messages(f"muse/{ID}/status")
    assert "s3cret" not in f"{daemon.log}{daemon.notices}{subscriber.messages()}"


@pytest.mark.parametrize(
    "mqtt",
    [
        {"username": "agent", "password": SECRET},
        {"username": "agent", "password_file": SECRET},
        {"broker": f"mqtt://agent:{SECRET}@{HOST}:9"},
    ],
)
def test_a_secret_in_the_wrong_setting_is_not_echoed(rig, mqtt):
    config = rig.settings_file(mqtt=mqtt)
    daemon = rig.spawn(BIN / "muse-agent", "run", "--config", config)
    assert daemon.wait() == 78
    assert "password" in daemon.log
    assert "s3cret" not in f"{daemon.log}{daemon.notices}"


def test_with_a_client_certificate_a_short_stall_costs_no_prediction(tmp_path):
    with Rig(tmp_path, client_certificates=True) as rig, Network(rig.broker) as network:
        rig.bluez.add()
        subscriber = rig.broker.subscriber(f"muse/{ID}/prediction", user="reader")
        rig.run(user="agent", mqtt={"broker": network.url})
        subscriber.wait(count=4)
        network.stalled = True
        time.sleep(3)
        network.stalled = False
        subscriber.wait(count=24)
        assert set(np.diff([payload["sample"] for payload in subscriber.payloads()])) == {64}
        assert network.connections == 1


def test_the_raw_stream_marks_exactly_the_packets_that_were_lost(rig):
    headband, packets = rig.bluez.add(eeg=ramps()), count()
    headband.tamper = lambda uuid, data: (
        None if uuid == CLASSIC_EEG[1] and next(packets) % 5 == 4 else data
    )
    rig.run(remote={"raw_stream": True}).wait_log("publishing")
    with (
        connected(rig.broker.settings(), "test") as broker,
        closing(RemoteAgent(broker, ID).eeg()) as eeg,
    ):
        chunks = list(islice(eeg, 1, 25))
    assert not any(chunk.gap for chunk in chunks)
    counts = np.hstack([chunk.uv for chunk in chunks]).T / UV_PER_COUNT
    lost = np.isnan(counts)
    assert lost.mean(axis=0) == pytest.approx([0, 0.2, 0, 0], abs=0.03)
    assert_is_ramp(np.where(lost, counts[:, :1] + 200, counts))


def test_osc_carries_every_sample_and_the_other_paths(rig):
    rig.bluez.add(eeg=ramps())
    with osc_server() as (port, received):
        rig.run(osc={"enabled": True, "host": HOST, "port": port})
        paths = ["acc", "gyro", "batt", "elements/horseshoe", "elements/alpha_absolute"]
        wait_until(lambda: all(f"/muse/{path}" in received for path in paths))
        wait_until(lambda: len(received["/muse/eeg"]) > 700)
    assert_is_ramp(np.array(received["/muse/eeg"][:700]) * 4095 / 1650 - 2048)


@pytest.mark.parametrize(("clock", "now_s"), [({}, time.time), ({"clock": "lsl"}, time.monotonic)])
def test_lsl_has_muse_lsls_metadata_and_every_sample(rig, clock, now_s):
    env, began_s = private_lsl(rig.directory), now_s()
    rig.bluez.add(eeg=ramps())
    daemon = rig.run(lsl={"enabled": True, **clock}, env=env)
    client = rig.spawn(sys.executable, "-P", Path(__file__).with_name("lsl_client.py"), env=env)
    assert client.wait() == 0, client.log
    assert daemon.stop() == 0
    eeg, acc, gyro = (json.loads(line) for line in client.log.splitlines() if line[:1] == "{")
    for stream, rate_hz, labels, unit, kind in [
        (eeg, 256, CHANNELS, "microvolts", "EEG"),
        (acc, 52, "XYZ", "g", "accelerometer"),
        (gyro, 52, "XYZ", "dps", "gyroscope"),
    ]:
        info = ElementTree.fromstring(stream["xml"])
        head = [info.findtext(key) for key in ("name", "channel_format", "desc/manufacturer")]
        assert head == ["Muse", "float32", "Muse"]
        suffix = "" if stream is eeg else f":{info.findtext('type')}"
        assert info.findtext("source_id") == f"Muse{ID}{suffix}"
        assert np.diff(stream["times"]).min() > 0
        assert float(info.findtext("nominal_srate")) == rate_hz
        channels = [{e.tag: e.text for e in c} for c in info.findall("desc/channels/channel")]
        assert channels == [{"label": label, "unit": unit, "type": kind} for label in labels]
        assert began_s - 1 < stream["times"][0] < now_s()
        assert np.median(np.diff(stream["times"])) == pytest.approx(1 / rate_hz, rel=0.01)
    assert_is_ramp(np.array(eeg["rows"]) / UV_PER_COUNT)
    assert np.linalg.norm(acc["rows"], axis=1) == pytest.approx(1, abs=0.1)


def test_the_extras_are_not_imported_unless_enabled(rig):
    rig.bluez.add()
    daemon = rig.run(env={"PYTHONPROFILEIMPORTTIME": "1"})
    daemon.wait_log("streaming from")
    assert "paho" in daemon.log
    assert "pylsl" not in daemon.log
    assert "pythonosc" not in daemon.log
