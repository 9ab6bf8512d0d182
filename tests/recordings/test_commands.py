"""replay, inspect and convert, as a user runs them."""

import gzip
import json
import subprocess
from itertools import islice

import numpy as np
import pytest

from muse_agent.model.runner import BUNDLED_MODEL, load_model
from muse_agent.packet_pipeline import PacketPipeline
from muse_agent.pipeline import Pipeline
from muse_agent.protocol.packets import BREAK, Packet
from muse_agent.recordings.formats.capture import format_line, note
from muse_agent.simulator.encoders import classic_packets
from muse_agent.simulator.wearer import Wearer
from tests.recordings.files import START_S, noise, read, times, write_table
from tests.rig.mosquitto import DEADLINE_S
from tests.support import BIN, refusal, run, validate


def replay(*args):
    return [json.loads(line) for line in run("muse-agent", "replay", *args).stdout.splitlines()]


def of_eeg(path):
    return [message for message in replay(path) if message["type"] not in ("motion", "pulse")]


def inspect(path):
    return json.loads(run("muse-agent", "inspect", path, "--json").stdout)


@pytest.fixture
def recording(tmp_path):
    """20 s of signal, with 2 s missing in the middle."""
    stamps = times(5120) + 2 * (np.arange(5120) >= 2560)
    return write_table(tmp_path / "a.csv", stamps, noise(5120))


def test_replay_prints_valid_messages_and_abstains_after_a_gap(recording):
    messages = replay(recording)
    for message in messages:
        validate(message)
    assert messages[-1]["type"] == "wearing"
    predictions = {m["sample"]: m for m in messages if m["type"] == "prediction"}
    assert list(predictions) == list(range(64, 5121, 64))
    assert predictions[2560]["probabilities"]
    assert (predictions[2624]["reason"], predictions[2624]["label"]) == ("gap", None)
    assert predictions[5120]["time"] == "2023-11-14T22:13:41.996+00:00"


@pytest.mark.slow
def test_sample_is_the_row_of_converts_output_at_any_rate(data, tmp_path):
    path = data / "files/museplayer_2014_osc_rows.csv"
    run("muse-agent", "convert", path, tmp_path / "out.csv")
    assert len(read(tmp_path / "out.csv").uv) == 1949
    samples = [m["sample"] for m in replay(path) if m["type"] == "prediction"]
    assert samples == list(range(55, 1950, 55))


@pytest.mark.slow
def test_a_capture_and_its_conversion_give_the_same_answers(data, tmp_path):
    path = data / "captures/athena/openmuse_eeg_quality.tsv"
    run("muse-agent", "convert", path, tmp_path / "out.csv.gz")
    assert gzip.decompress((tmp_path / "out.csv.gz").read_bytes()).count(b"\n") == 1 + 23232
    one, other = (
        [(m["type"], m["sample"], m.get("label"), m.get("reason")) for m in of_eeg(file)]
        for file in (path, tmp_path / "out.csv.gz")
    )
    assert one == other


@pytest.mark.slow
def test_a_capture_gives_motion_pulse_and_its_wearing(data):
    messages = replay(data / "pulse/athena_optics4.tsv.gz")
    for message in messages:
        validate(message)
    assert {"motion", "pulse", "wearing"} < {message["type"] for message in messages}
    assert any(message.get("bpm") for message in messages)


@pytest.mark.slow
def test_a_research_cap_is_replayed_only_on_request(data):
    path = data / "physionet/eegmmidb/S001/S001R02.edf"
    assert "--muse-montage" in refusal("muse-agent", "replay", path)
    labels = [m["label"] for m in replay(path, "--muse-montage") if m["type"] == "prediction"]
    assert labels.count("eyes_closed") > labels.count("eyes_open")


def daemon_run(folder, name, start_s, n_files):
    """Write the files of one run, with a break in the first; return its predictions."""
    live = PacketPipeline(Pipeline(load_model(), "replay"))
    packets = (p._replace(time_s=start_s + p.time_s) for p in classic_packets(Wearer()))
    messages = []
    for number in range(n_files):
        header = note(start_s, "header", run=name, sample=live.decoder.timeline.samples)
        batch = list(islice(packets, 2000))
        if number == 0:
            batch.insert(1000, Packet(batch[999].time_s, BREAK, b"\0"))
        messages += [message for packet in batch for message in live.feed(packet)]
        samples = live.decoder.timeline.samples
        while live.decoder.timeline.samples == samples:  # up to the end of a group of channels
            batch.append(next(packets))
            messages += live.feed(batch[-1])
        text = "".join(map(format_line, [header, *batch]))
        (folder / f"{name}-{number + 9}.tsv.gz").write_bytes(gzip.compress(text.encode()))
    return [(m.sample, m.reason, m.confidence) for m in messages if m.topic_name == "prediction"]


def answers(path):
    return [(m["sample"], m["reason"], m["confidence"]) for m in replay(path) if "confidence" in m]


@pytest.mark.slow
def test_a_folder_of_two_runs_gives_what_each_published(tmp_path):
    first = daemon_run(tmp_path, "a", START_S, 3)
    rows = inspect(tmp_path)["samples"]
    second = daemon_run(tmp_path, "b", START_S + 600, 2)
    assert "gap" in {reason for _, reason, _ in first}
    assert answers(tmp_path) == first + [(sample + rows, *rest) for sample, *rest in second]


@pytest.mark.slow
def test_one_rotated_file_has_its_windows_where_they_were_live(tmp_path):
    live = daemon_run(tmp_path, "a", START_S, 3)
    alone = answers(tmp_path / "a-11.tsv.gz")
    before = inspect(tmp_path)["samples"] - inspect(tmp_path / "a-11.tsv.gz")["samples"]
    assert before % 64
    assert [sample + before for sample, _, _ in alone] == [s for s, _, _ in live if s > before]


def test_a_capture_cut_short_gives_the_start_of_its_answers(tmp_path):
    live = daemon_run(tmp_path, "a", START_S, 1)
    path = tmp_path / "a-9.tsv.gz"
    path.write_bytes(path.read_bytes()[:-3000])
    found = answers(path)
    assert len(found) > 0.8 * len(live)
    assert found == live[: len(found)]


def test_replay_follows_a_clock_that_was_set(tmp_path):
    packets = [
        p._replace(time_s=START_S + p.time_s) for p in islice(classic_packets(Wearer()), 999)
    ]
    packets.insert(500, note(START_S, "clock", correction_s=86400))
    (tmp_path / "a.tsv").write_text("".join(map(format_line, packets)))
    messages = replay(tmp_path / "a.tsv")
    assert (messages[0]["time"][:10], messages[-1]["time"][:10]) == ("2023-11-14", "2023-11-15")
    assert "gap" not in {message.get("reason") for message in messages}


def test_a_subscriber_gets_every_message_and_no_label_is_left_behind(mosquitto, recording):
    with mosquitto.subscriber() as subscriber:
        run("muse-agent", "replay", recording, "--speed", 0, "--id", "x", *mosquitto.options())
        subscriber.wait("muse/x/availability", lambda message: message.payload == b"offline")
        online, *messages, last, _ = subscriber.messages()
    assert online.payload == b"online"
    assert [message.json for message in messages] == replay(recording, "--id", "x")
    assert all(message.topic == f"muse/x/{message.json['type']}" for message in messages)
    assert (last.json["type"], last.json["label"]) == ("state", None)
    assert set(mosquitto.retained()) == {"muse/x/availability", "muse/x/state", "muse/x/wearing"}


def test_speed_holds_messages_back(mosquitto, recording):
    with mosquitto.subscriber("muse/replay/prediction") as subscriber:
        run("muse-agent", "replay", recording, "--speed", 10, *mosquitto.options())
        last = subscriber.wait(count=80)
        assert last.monotonic_s - subscriber.messages()[0].monotonic_s > 1


def test_a_broker_that_is_or_goes_away_ends_the_replay(mosquitto, recording):
    command = [BIN / "muse-agent", "replay", recording, *mosquitto.options()]
    with (
        mosquitto.subscriber() as subscriber,
        subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process,
    ):
        subscriber.wait("muse/replay/prediction")
        mosquitto.stop()
        (line,) = process.communicate(timeout=DEADLINE_S)[1].splitlines()
    assert process.returncode == 1
    assert "broker" in line
    assert "broker" in refusal("muse-agent", *command[1:])


def test_inspect(recording):
    assert inspect(recording) == {
        "format": "muse-lsl",
        "channels": ["TP9", "AF7", "AF8", "TP10"],
        "rate_hz": 256,
        "scale": "microvolts",
        "samples": 5120,
        "duration_s": 22.0,
        "gaps": 1,
        "bridged_gaps": 0,
        "missing_percent": {"TP9": 0, "AF7": 0, "AF8": 0, "TP10": 0},
        "battery_percent": None,
        "start": "2023-11-14T22:13:20.000+00:00",
        "simulated": False,
        "markers": 0,
        "marker_counts": {},
        "sensors": ["eeg"],
        "wearings": [
            {
                "number": 1,
                "start": "2023-11-14T22:13:20.000+00:00",
                "end": "2023-11-14T22:13:41.996+00:00",
                "at_s": 0,
                "length_s": 22,
            }
        ],
    }
    assert "samples: 5120\n" in run("muse-agent", "inspect", recording).stdout


def test_inspect_gives_an_odd_rate_as_it_is(tmp_path):
    path = write_table(tmp_path / "a.csv", times(2000, 173.61), noise(2000) * 0.9)
    assert inspect(path)["rate_hz"] == 173.61
    assert "not the rate of a Muse" in run("muse-agent", "inspect", path).stderr


@pytest.mark.slow
def test_inspect_gives_the_battery_and_a_models_manifest(data):
    assert inspect(data / "captures/athena/openmuse_battery_58_27.tsv")["battery_percent"] == 58.27
    assert inspect(BUNDLED_MODEL)["labels"] == ["eyes_closed", "eyes_open"]
    assert "labels: eyes_closed, eyes_open\n" in run("muse-agent", "inspect", BUNDLED_MODEL).stdout


def test_convert_invents_nothing(recording):
    header, *lines = run("muse-agent", "convert", recording, "-").stdout.splitlines()
    assert header == "timestamps,TP9,AF7,AF8,TP10"
    source = np.loadtxt(recording, delimiter=",", skiprows=1)
    np.testing.assert_allclose(np.loadtxt(lines, delimiter=","), source, rtol=0, atol=1e-6)


@pytest.mark.slow
def test_mistakes_get_one_line_and_lose_nothing(recording, tmp_path):
    before = recording.read_bytes()
    (tmp_path / "bad.csv").write_bytes(before + b"9" * 2**21)
    (tmp_path / "empty").mkdir()
    for args, cause in [
        (["convert", recording, recording], "would overwrite"),
        (["convert", tmp_path / "bad.csv", recording], "over 1 MB"),
        (["convert", recording, tmp_path / "a.xdf"], "writes CSV"),
        (["convert", recording, tmp_path / "no/a.csv"], "No such file"),
        (["inspect", tmp_path / "no.csv"], "No such file"),
        (["inspect", tmp_path / "empty"], "no captures"),
        (["replay", recording, "--speed", "nan"], "--speed"),
        (["replay", recording, "--sensitivity", "nan"], "--sensitivity"),
        (["replay", recording, "--rate", "nan"], "--rate takes"),
        (["inspect", recording, "--columns", "1,2"], "four different columns"),
        (["replay", recording, "--model", recording], "not a whole ONNX model"),
    ]:
        assert cause in refusal("muse-agent", *args)
    assert recording.read_bytes() == before
    assert {path.name for path in tmp_path.iterdir()} == {"a.csv", "bad.csv", "empty"}
