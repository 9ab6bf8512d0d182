"""Recordings in at the fake BlueZ, messages out at Mosquitto."""

import csv
import gzip
import json
import random
import signal
from collections import Counter
from pathlib import Path

import pytest

from muse_agent.protocol import packets
from muse_agent.recordings import open_recording
from muse_agent.recordings.formats.capture import Capture
from muse_agent.samples import CHANNELS, RATE_HZ
from muse_agent.simulator.wearer import Wearer
from tests.remote.models import variant
from tests.rig.mosquitto import wait_until
from tests.rig.watch import Watch, answers, replayed
from tests.support import BIN, ROOT, validate

SPEED = 20


def play(rig, watch, path, firmware="classic"):
    """The predictions for a whole file, after checking every payload against its schema."""
    if ".tsv" in path.name:
        band = rig.bluez.add(firmware, capture=Capture(path), speed=SPEED)
    else:
        band = rig.bluez.add(eeg=open_recording(path, CHANNELS).chunks(), speed=SPEED)
    daemon = rig.run()
    wait_until(lambda: band.finished, 120)
    last = max(p["sample"] for p in replayed(path))
    watch.wait("prediction", lambda p: p["sample"] >= last - 128)
    assert daemon.stop() == 0
    watch.availability(b"offline")
    for kind in ("prediction", "bands", "quality", "state", "status"):
        assert watch.all(kind)
        for payload in watch.all(kind) + watch.all("event"):
            validate(payload)
    return watch.all("prediction")


@pytest.mark.parametrize(("name", "label"), [("EC", "eyes_closed"), ("EO", "eyes_open")])
def test_real_classic_eeg_reaches_a_subscriber(rig, watch, data, name, label):
    path = data / f"muse/eyes/B_01_{name}.csv.gz"
    live = Counter(p["label"] for p in play(rig, watch, path))
    assert live[label] > 0.7 * (live.total() - live[None]) > 100
    assert live[label] == pytest.approx(sum(p["label"] == label for p in replayed(path)), rel=0.02)
    assert label in [state["label"] for state in watch.all("state")]


@pytest.mark.parametrize("firmware", ["classic", "athena"])
def test_the_labels_are_right_while_5_percent_of_packets_are_lost(rig, watch, data, firmware):
    path, dice = data / "muse/days-a/20220930-120833.csv.gz", random.Random(5)
    with (path.parent / "labels.csv").open() as table:
        cues = [row for row in csv.DictReader(table) if row["file"] == path.name]
    band = rig.bluez.add(firmware, eeg=open_recording(path, CHANNELS).chunks(), speed=SPEED)
    band.tamper = lambda uuid, packet: packet if dice.random() > 0.05 else None
    daemon = rig.run()
    watch.wait("prediction", lambda p: p["sample"] > (float(cues[-1]["end_s"]) - 1) * RATE_HZ)
    daemon.stop()

    assert [cue["label"] for cue in cues] == ["eyes_closed", "eyes_open"]
    for cue in cues:
        # The first windows after a cue still hold what came before it.
        start, end = (float(cue["start_s"]) + 5) * RATE_HZ, float(cue["end_s"]) * RATE_HZ
        during = [p for p in watch.all("prediction") if start < p["sample"] < end]
        labels = Counter(p["label"] for p in during)
        assert labels[cue["label"]] > 0.8 * len(during) > 150
        assert labels[cue["label"]] > 0.95 * (len(during) - labels[None])
        assert 0.02 < sum(p["filled"] for p in during) / len(during) < 0.08


def test_an_unworn_athena_gets_no_label(rig, watch, data):
    predictions = play(rig, watch, data / "captures/athena/openmuse_p21.tsv", "athena")
    assert len(predictions) > 230
    assert {p["label"] for p in predictions + watch.all("state")} == {None}
    assert not any(quality["worn"] for quality in watch.all("quality"))
    assert not watch.all("event")


@pytest.mark.parametrize(
    ("name", "firmware"), [("eeg_quality", "athena"), ("new_firmware", "athena_new")]
)
def test_a_real_athena_capture_gives_what_replay_gives(rig, watch, data, name, firmware):
    path = data / f"captures/athena/openmuse_{name}.tsv"
    live = answers(play(rig, watch, path, firmware))
    assert live == answers(replayed(path))[: len(live)]
    assert watch.status(link="stopped")["damaged_packets"] == 0


@pytest.mark.parametrize("firmware", ["classic", "athena"])
def test_the_simulated_fixtures_go_the_whole_way(rig, watch, firmware):
    path = ROOT / f"tests/fixtures/simulated_{firmware}.tsv.gz"
    header = gzip.decompress(path.read_bytes()).split()[2]
    assert json.loads(bytes.fromhex(header.decode()))["simulated"] is True
    play(rig, watch, path, firmware)
    labels = [state["label"] for state in watch.all("state") if state["label"]]
    assert labels == ["eyes_open", "eyes_closed"]
    assert watch.status(link="stopped")["battery_percent"] == 87.5


@pytest.mark.parametrize(
    ("firmware", "commands", "subscribed", "ending"),
    [
        (
            "classic",
            "v1 h p21 s d",
            {*packets.CLASSIC_EEG, packets.CLASSIC_TELEMETRY},
            signal.SIGTERM,
        ),
        ("athena", "v6 s h p21 s dc001 dc001 L1 s", set(packets.ATHENA), signal.SIGINT),
    ],
)
def test_start_and_clean_stop(rig, watch, firmware, commands, subscribed, ending):
    # The name suggests the other format: only the characteristics may decide.
    band = rig.bluez.add(firmware, name="MuseS-1" if firmware == "classic" else "Muse-1", speed=8)
    daemon = rig.run()
    assert watch.status(link="streaming")["headband"] == band.name
    watch.wait("state", lambda state: state["label"])
    assert band.commands == commands.split()
    assert set(band.link.notifying) == subscribed | {packets.CONTROL}
    assert not rig.bluez.scans

    assert daemon.stop(ending) == 0
    assert band.commands[-1] == "h" and band.link is None
    retained = rig.broker.retained("muse/rig/#")
    assert retained["muse/rig/availability"] == b"offline"
    assert json.loads(retained["muse/rig/status"])["link"] == "stopped"
    assert json.loads(retained["muse/rig/state"])["label"] is None
    assert "muse/rig/prediction" not in retained
    assert "WARNING" not in daemon.log and "ERROR" not in daemon.log


def test_without_a_file_it_takes_the_nearest_and_stays_lean(rig):
    far, near = rig.bluez.add(rssi_dbm=-80), rig.bluez.add(rssi_dbm=-50, speed=8)
    watch = Watch(rig.broker.subscriber(), "hall")
    command = [BIN / "muse-agent", "run", "--broker", rig.broker.url, "--id", "hall"]
    daemon = rig.spawn(*command, env={"PYTHONPROFILEIMPORTTIME": "1"})
    watch.label()
    assert watch.status(link="streaming")["headband"] == near.name and not far.connections
    imported = {line.split("|")[-1].strip() for line in daemon.log.splitlines()}
    assert "onnxruntime" in imported
    assert not imported & {"scipy", "sklearn", "rich", "pylsl", "pythonosc", "pywt", "amqtt"}
    assert "aiohttp" not in imported
    assert not Path(rig.env["STATE_DIRECTORY"]).exists()


@pytest.mark.parametrize("device", ["muse-0002", "00-55-da-b0-00-02"])
def test_a_named_device_on_a_named_adapter(rig, watch, device):
    near, named = rig.bluez.add(rssi_dbm=-40), rig.bluez.add(rssi_dbm=-90)
    rig.bluez.set_adapter("on", "hci1")
    rig.run("--device", device, headband=[{"id": "rig", "adapter": "hci1"}])
    watch.status(link="streaming")
    assert named.link.path.startswith("/org/bluez/hci1/") and not near.connections


def test_several_headbands_are_independent(rig, tmp_path):
    (tmp_path / "own.onnx").write_bytes(variant(name="own"))
    bands = {
        "a": rig.bluez.add("classic", eeg=Wearer("eyes_open"), speed=4),
        "b": rig.bluez.add("athena", eeg=Wearer("eyes_closed"), speed=4),
        "c": rig.bluez.add("athena_new", speed=4, on=False),
    }
    subscriber = rig.broker.subscriber()
    a, b, c = (Watch(subscriber, id) for id in bands)
    tables = [{"id": id, "device": band.name} for id, band in bands.items()]
    tables[1]["model"] = "own.onnx"
    daemon = rig.run(headband=tables)
    a.wait("state", lambda s: (s["label"], s["model"]) == ("eyes_open", "eyes"))
    b.wait("state", lambda s: (s["label"], s["model"]) == ("eyes_closed", "own"))

    bands["a"].ignored, bands["c"].on = {"d"}, True
    rig.bluez.drop(bands["a"])
    a.problem("lost")
    c.label()
    samples = [p["sample"] for p in b.all("prediction")]
    assert samples == list(range(64, samples[-1] + 1, 64))
    assert not any(status["problem"] or status["gaps"] for status in b.all("status"))

    daemon.stop(signal.SIGKILL)
    for one in (a, b, c):
        one.availability(b"offline")
