"""Sound inputs for each target, from which the fuzzer starts."""

import gzip
import io
import json
import pickle
import zipfile
from itertools import islice

import edfio
import msgspec
import numpy as np

from muse_agent.model.runner import BUNDLED_MODEL
from muse_agent.recordings.formats.capture import format_line, note
from muse_agent.samples import CHANNELS, Chunk
from muse_agent.simulator.encoders import athena_packets, classic_packets
from muse_training.recipes import load_recipe
from tests.fuzz.targets import FRAME, MODEL, RUN, UUIDS
from tests.recordings.files import START_S, noise, times, xdf
from tests.support import ROOT

RECIPES = sorted((ROOT / "training/muse_training/recipes").glob("*.toml"))


def _streams(n_samples):
    return [list(pack([Chunk(noise(n_samples).T)])) for pack in (classic_packets, athena_packets)]


def packets():
    for stream in _streams(96) + _streams(660):
        yield b"".join(FRAME.pack(UUIDS.index(p.uuid), 1, len(p.data)) + p.data for p in stream)


def control():
    text = b'{"ap":"headset","fw":"3.1.15","pv":2,"rc":0}{"hn":"a\\"}","ps":33,"bp":[9.5],"rc":0}'
    parts = (text[at : at + 19] for at in range(0, len(text), 19))
    yield b"".join(bytes([len(part)]) + part.ljust(19) for part in parts)


def manifest():
    fields = json.loads(msgspec.json.encode(MODEL.manifest)) | {"evaluation": {}, "credit": ""}
    for path in RECIPES:
        frontend = load_recipe(path).frontend(CHANNELS[:2])
        vector = {"inputs": [0] * len(frontend.input_names()), "probabilities": [0, 1]}
        own = json.loads(msgspec.json.encode(frontend)) | {"test_vectors": [vector]}
        yield msgspec.json.encode(fields | own | {"probe_inputs": [], "smoothing": {}})


def model():
    yield BUNDLED_MODEL.read_bytes()


def _table(header, row, rate_hz=256):
    stamps, uv = times(70, rate_hz), noise(70).round(1)
    lines = (row.format(*uv[i], t=stamps[i], s=i / rate_hz, packet=i // 12) for i in range(70))
    return (header + "\n".join(lines) + "\n").encode()


def recording():
    yield (plain := _table("timestamps,TP9,AF7,AF8,TP10\n", "{t:.3f},{},{},{},{}"))
    mind_monitor = "TimeStamp,RAW_TP9,RAW_AF7,RAW_AF8,RAW_TP10,Battery\n"
    yield _table(mind_monitor, "2024-05-06 10:11:{s:06.3f},{},{},{},{},90")
    yield _table("Zeit;eeg_1;eeg_2;eeg_3;eeg_4\n", "6 May 2024 1:11:{s:06.3f} PM;{};{};{};{}")
    yield _table("", "{packet}\t{}\t{}\t{}\t{}\t0\t{t:.4f}\t0")
    yield _table("1, /muse/batt, 5000\n", "{t:.3f}, /muse/eeg, {}, {}, {}, {}", 220)
    yield _table("", "{t:.3f} /muse/eeg ffff  {} {} {} {}\n{t:.3f} /Marker/1 i 1", 220)
    yield _table("timestamps,TP9,AF7,AF8,TP10,Marker0\n", "{t:.3f},{},{},0,nan,[{packet}]")
    yield _table("timestamp,ms,ch0,ch1,ch2,ch3,ch4\n", "{packet},{t},{packet},{},{},{},{}")
    yield xdf(("EEG", [""] * 4, times(70), noise(70)), ("Markers", "m", times(2), noise(2)[:, :1]))
    yield gzip.compress(plain, mtime=0)
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr(zipfile.ZipInfo("a.csv"), plain)
    yield packed.getvalue()
    yield xdf(("EEG", CHANNELS, [*times(69), None], noise(70)))
    for file, signal in [(edfio.Edf, edfio.EdfSignal), (edfio.Bdf, edfio.BdfSignal)]:
        signals = [signal(uv, 256, label=c) for c, uv in zip(CHANNELS, noise(64).T, strict=True)]
        notes = [edfio.EdfAnnotation(0.1, 0.05, text) for text in ("go", "BAD_missing@@TP9")]
        content = file(signals, data_record_duration=0.125, annotations=notes).to_bytes()
        yield from (content, content.replace(b"DF+C", b"DF+D"))
    for stream in _streams(72):
        header = note(START_S, "header", run="a", sample=12, correction_s=0.5)
        timed = (packet._replace(time_s=START_S + packet.time_s) for packet in stream)
        yield "".join(map(format_line, [header, *islice(timed, 40)])).encode()


replay = recording


def clock():
    for start, step in [
        (START_S, 1 / 256),
        (START_S * 1e3, 4),
        (45000, 1 / 220 / 86400),
        (0, 0.002),
    ]:
        yield RUN.pack(start, step, 100) + RUN.pack(start + 200 * step, step, 100)


def labels():
    yield b"file,subject,label,start_marker,end_marker,occurrence,start_s\na.csv,a,x,1,2,1..2,0\n"
    yield b"file,subject,label,onset,duration_s,day\na.csv,a,x,0,.02,1-2-26\na.csv,a,NA,1,1,1 Feb\n"
    yield b"file,subject,label\na.csv,ann,rest\n"
    yield b'File;Subject;Label;start_s;end_s;day\na.csv;01;"x";0;0,03;1\nA.csv;1;y;0.03;;2\n'


def data_set():
    deap = {"data": np.ones((1, 32, 390), np.int8), "labels": np.full((1, 4), 6.0)}
    yield b"\0" + pickle.dumps(deap, 4)
    yield b"\0" + pickle.dumps(deap, 5)
    yield b"\1text\nsubject 1, baseline, trial 1\n" + b"1.5 -2 3 4 \n" * 7
    yield b"\2# rate_hz = 500\nO1 O2\n1 2\n-3 1\n2 -5\n0 0\n"


def recipe():
    return (path.read_bytes() for path in RECIPES)


def settings():
    example = (ROOT / "deploy/settings.example.toml").read_text()
    lines = (
        line.removeprefix("#").strip() for line in example.replace("mqtt:", "mqtts:").split("\n")
    )
    yield "\n".join(x for x in lines if x[:1] == "[" or x.split(" ")[1:2] == ["="]).encode()
    yield example.encode()
