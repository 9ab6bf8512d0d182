"""One function a parser. Given any bytes, it must return or raise a MuseError."""

import re
import struct
from pathlib import Path

import msgspec
import numpy as np

from muse_agent.daemon.settings import load_settings
from muse_agent.messages import encode
from muse_agent.model.manifest import parse_manifest, probe_inputs
from muse_agent.model.runner import load_model
from muse_agent.packet_pipeline import PacketPipeline
from muse_agent.pipeline import Pipeline
from muse_agent.protocol import control as commands
from muse_agent.protocol import packets as gatt
from muse_agent.recordings import open_recording
from muse_agent.recordings.facts import facts_of
from muse_agent.recordings.formats import muse_lsl
from muse_agent.recordings.formats.edf_writer import write_edf
from muse_agent.recordings.replay import Replay
from muse_agent.remote.vetting import vet
from muse_training.datasets import open_dataset
from muse_training.recipes import load_recipe

MODEL = load_model()
UUIDS = (
    *gatt.CLASSIC_EEG,
    *gatt.ATHENA,
    *gatt.CLASSIC_PPG,
    *(gatt.CLASSIC_ACCEL, gatt.CLASSIC_GYRO, gatt.CLASSIC_TELEMETRY, gatt.CLASSIC_DRL_REF),
    *(gatt.CONTROL, gatt.BREAK, gatt.NOTE),
)
# Characteristic, delay in 50 ms and length; then the packet.
FRAME = struct.Struct("BBB")
# Rows with evenly stepping times: the first, the step, and how many.
RUN = struct.Struct("<ddB")
DATA_SET_FILES = ("s01.dat", "alleegdata.ascii", "1_a.txt")


def packets(data, _folder):
    stream, at, time_s = PacketPipeline(Pipeline(MODEL, "fuzz")), 0, 1.7e9
    stream.decoder.on_motion = lambda *_: None
    messages = []
    while at + FRAME.size <= len(data):
        uuid, delay, length = FRAME.unpack_from(data, at)
        at, time_s = at + FRAME.size + length, time_s + delay / 20
        messages += stream.feed(
            gatt.Packet(time_s, UUIDS[uuid % len(UUIDS)], data[at - length : at])
        )
    _check(messages + stream.flush())
    assert stream.pipeline.sample == stream.decoder.timeline.samples
    assert 0 <= (stream.decoder.battery_percent or 0) <= 100


def control(data, _folder):
    parser = commands.ReplyParser()
    for at in range(0, len(data), 20):
        for reply in parser.feed(data[at : at + 20]):
            commands.preset_refused("p21", reply, reply)
            commands.choose_dialect([gatt.CONTROL, *gatt.ATHENA], reply)


def manifest(data, _folder):
    probe_inputs(parse_manifest(data))


def model(data, _folder):
    vet(data)


def recording(data, folder):
    opened = open_recording(_saved(folder / "recording", data), None)
    assert all(chunk.uv.size and np.isfinite(chunk.uv).all() for chunk in opened.chunks())


def replay(data, folder):
    """The same files through all three commands, which is ten times slower."""
    opened = open_recording(_saved(folder / "recording", data))
    facts = facts_of(opened)
    text = "".join(muse_lsl.text(opened.own_chunks(), opened.rate_hz, opened.markers()))
    assert text.count("\n") > facts.samples
    assert text.count("\n") == facts.samples + 1 or facts.bridged_gaps
    if facts.duration_s < 600:
        write_edf(folder / "out.edf", opened, [m for m in opened.markers() if m.at_s < 600])
    _check(Replay(opened, MODEL, "fuzz", "float"))


def clock(data, folder):
    """A sound table with any timestamps, which changes to its text would seldom reach."""
    lines = ["time,TP9,AF7,AF8,TP10\n"]
    for start, step, count in RUN.iter_unpack(data[: min(len(data) // RUN.size, 8) * RUN.size]):
        lines += [f"{start + index * step},1,{index},3,4\n" for index in range(count)]
    replay("".join(lines).encode(), folder)


def labels(data, folder):
    rows = (f"{index / 256},1,2,3,{index % 7},{index % 3}\n" for index in range(20))
    (own := folder / "labelled").mkdir(exist_ok=True)
    _saved(own / "a.csv", ("time,TP9,AF7,AF8,TP10,Marker\n" + "".join(rows)).encode())
    # No path in the file may lead out of the scratch folder.
    _load(open_dataset(_saved(own / "labels.csv", re.sub(rb"[/\\~]", b"_", data))))


def data_set(data, folder):
    """The first byte chooses the kind of file."""
    name = DATA_SET_FILES[data[0] % len(DATA_SET_FILES)] if data else DATA_SET_FILES[0]
    own = folder / name.replace(".", "-")
    own.mkdir(exist_ok=True)
    _saved(own / name, data[1:])
    if name.endswith(".txt"):
        _saved(own / "labels.csv", f"file,subject,label\n{name},1,a\n".encode())
    _load(open_dataset(own))


def recipe(data, folder):
    load_recipe(_saved(folder / "recipe.toml", data))


def settings(data, folder):
    load_settings(_saved(folder / "settings.toml", data))


def _saved(path: Path, data):
    # A new file each time, so that no cache takes it for the last.
    path.unlink(missing_ok=True)
    path.write_bytes(data)
    return path


def _load(dataset):
    for trial in dataset.trials[:5]:
        assert all(np.isfinite(chunk.uv).all() for chunk in trial.load(dataset.channels))


def _check(messages):
    """Decoding applies the schema's bounds, and refuses the null that a NaN becomes."""
    for message in messages:
        msgspec.json.decode(encode(message), type=type(message))
