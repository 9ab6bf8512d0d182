"""The daemon with a channel more, and with a channel less, than a Muse's usual four."""

import json

import numpy as np
import pytest

from muse_agent.model.runner import load_model
from muse_agent.protocol.decoder import Decoder
from muse_agent.protocol.packets import CLASSIC_AUX, CLASSIC_EEG
from muse_agent.recordings.formats.capture import Capture
from muse_agent.samples import Chunk
from muse_agent.simulator.wearer import Wearer
from tests.remote.models import variant
from tests.rig.daemon import ID
from tests.rig.mosquitto import wait_until
from tests.support import run

PREDICTION, STATUS = f"muse/{ID}/prediction", f"muse/{ID}/status"


@pytest.fixture
def aux_model(tmp_path):
    """The bundled model, made to read AUX in place of TP10."""
    channels = [name.replace("TP10", "AUX") for name in load_model().manifest.channels]
    (path := tmp_path / "aux.onnx").write_bytes(variant(channels=channels, format_version=3))
    return path


def with_aux(wearer):
    return (Chunk(np.vstack([chunk.uv, chunk.uv[3] / 2])) for chunk in wearer)


def test_a_model_that_reads_aux_gets_it_and_so_does_its_recording(rig, aux_model):
    band, subscriber = rig.bluez.add(eeg=with_aux(Wearer()), speed=2), rig.broker.subscriber()
    daemon = rig.run(headband=[{"id": ID, "model": aux_model}], recorder={"enabled": True})
    live = subscriber.wait(PREDICTION, lambda m: m.json["probabilities"]).json
    assert (band.preset, band.connections) == ("p20", 1)
    assert daemon.stop() == 0
    assert "WARNING" not in daemon.log and "AUX" not in daemon.log
    folder = rig.directory / "state/recordings" / ID
    replayed = run("muse-agent", "replay", folder, "--model", aux_model).stdout.splitlines()
    answers = {m["sample"]: m for m in map(json.loads, replayed) if m["type"] == "prediction"}
    assert answers[live["sample"]]["probabilities"] == live["probabilities"]


def test_an_athena_says_that_it_has_no_aux(rig, aux_model):
    rig.bluez.add("athena", speed=2)
    subscriber = rig.broker.subscriber()
    rig.run(headband=[{"id": ID, "model": aux_model}])
    status = subscriber.wait(STATUS, lambda m: "sends no AUX" in (m.json["problem"] or ""))
    assert status.json["link"] == "streaming"
    subscriber.wait(PREDICTION, count=16)
    assert {payload["label"] for payload in subscriber.payloads(PREDICTION)} == {None}


@pytest.mark.parametrize("flags", [[], ["--aux"]])
def test_record_takes_aux_only_on_request(rig, tmp_path, flags):
    rig.bluez.add(eeg=with_aux(Wearer()), speed=4)
    run("muse-agent", "record", tmp_path / "a.tsv", "--seconds", 2, *flags, env=rig.env)
    packets = list(Capture(tmp_path / "a.tsv"))
    assert any(packet.uuid == CLASSIC_AUX for packet in packets) == bool(flags)
    if flags:
        uv = np.hstack([chunk.uv for chunk in Decoder(aux=True).chunks(packets)])
        np.testing.assert_allclose(uv[4], uv[3] / 2, atol=0.5)


@pytest.mark.parametrize("silent", [0, 1])
def test_three_channels_stream_and_the_fourth_is_named(rig, silent):
    band, subscriber = rig.bluez.add(speed=2), rig.broker.subscriber()
    band.tamper = lambda uuid, data: None if uuid == CLASSIC_EEG[silent] else data
    rig.run()
    quality = subscriber.wait(f"muse/{ID}/quality", count=10).json
    grades = list(quality["contact"].values())
    assert grades.pop(silent) == "bad" and grades == ["good"] * 3
    status = subscriber.payloads(STATUS)[-1]
    assert (status["link"], status["loss_percent"], band.connections) == ("streaming", 0, 1)
    assert f"no EEG from {('TP9', 'AF7')[silent]}" in status["problem"]
    band.tamper = lambda uuid, data: data
    wait_until(lambda: subscriber.payloads(STATUS)[-1]["problem"] is None)
