"""Markers from every format, and through `convert`."""

import json
import struct
from datetime import datetime

import edfio
import mne
import numpy as np
import pytest
import pyxdf

from muse_agent.errors import RecordingError
from muse_agent.recordings import open_recording
from muse_agent.recordings.formats.capture import format_line, note
from muse_agent.recordings.formats.edf_writer import write_edf
from muse_agent.recordings.formats.muse_lsl import write_csv
from muse_agent.recordings.markers import Marker
from muse_agent.samples import CHANNELS, Chunk
from muse_agent.simulator.encoders import classic_packets
from tests.recordings.files import (
    START_S,
    noise,
    read,
    times,
    write_rows,
    write_table,
    xdf,
    xdf_chunk,
)
from tests.support import run

N = 2560
UV = noise(N)
# With 3 s missing in the middle.
STAMPS = times(N) + 3 * (np.arange(N) >= 1280)
MEANT = [("1", 2.0, 0, 512), ("22", 10.0, 0, 1792)]


def markers(path):
    found = open_recording(path).markers()
    return [(m.label, round(m.at_s, 2), round(m.duration_s, 2), m.sample) for m in found]


def marked_table(path, heading, cells, otherwise="0"):
    rows = [
        [f"{t:.4f}", *uv, cells.get(i, otherwise)]
        for i, (t, uv) in enumerate(zip(STAMPS, UV, strict=True))
    ]
    return write_rows(path, [["timestamps", *CHANNELS, *heading], *rows])


@pytest.mark.slow
@pytest.mark.parametrize("heading", [["Marker"], ["Marker0"], ["stim"], ["marker"], []])
@pytest.mark.parametrize("spelling", ["{}", "{}.0", "[{}]", "['{}']"])
def test_muse_lsls_column(tmp_path, heading, spelling):
    cells = {512: spelling.format(1), 1792: spelling.format(22)}
    assert markers(marked_table(tmp_path / "a.csv", heading, cells)) == MEANT


def test_a_value_that_a_column_holds_is_one_marker_that_lasts(tmp_path):
    path = marked_table(tmp_path / "a.csv", ["event"], dict.fromkeys(range(256, 768), "rest"), "")
    assert markers(path) == [("rest", 1.0, 2.0, 256)]


def test_mind_monitors_buttons_but_not_its_blinks(tmp_path):
    header = ["TimeStamp", "Alpha_TP9", *(f"RAW_{name}" for name in CHANNELS), "Elements"]
    dates = [datetime.fromtimestamp(t).isoformat(" ", "milliseconds") for t in STAMPS]
    rows = [[date, 0.5, *uv] for date, uv in zip(dates, UV, strict=True)]
    for row, element in [(1792, "/Marker/1"), (900, "/muse/elements/blink"), (512, "/Marker/1")]:
        rows.insert(row, [dates[row], *[""] * 5, element])
    path = write_rows(tmp_path / "a.csv", [header, *rows])
    assert markers(path) == [("/Marker/1", *rest) for _, *rest in MEANT]
    np.testing.assert_array_equal(read(path).uv, UV)


def test_an_osc_log(tmp_path):
    lines = [
        f"{t:.4f}, /muse/eeg, {', '.join(map(str, uv))}" for t, uv in zip(STAMPS, UV, strict=True)
    ]
    lines.insert(1792, f"{STAMPS[1792]}, /muse/annotation, 'eyes shut', , ")
    lines.insert(512, f"{STAMPS[512]}, /Marker/1, 1")
    (tmp_path / "a.csv").write_text("\n".join(lines) + "\n")
    assert markers(tmp_path / "a.csv") == [("/Marker/1", 2, 0, 512), ("eyes shut", 10, 0, 1792)]


def test_a_capture_also_within_a_gap(tmp_path):
    packets = [p for p in classic_packets([Chunk(UV.T)]) if not 4 < p.time_s < 6]
    packets += [note(at_s, "marker", label=text) for at_s, text in [(2.0, "a"), (5.0, "=é\n")]]
    packets = [p._replace(time_s=START_S + p.time_s) for p in packets]
    (tmp_path / "a.tsv").write_text("".join(map(format_line, sorted(packets, key=lambda p: p[0]))))
    (gap,) = read(tmp_path / "a.tsv").gaps
    assert markers(tmp_path / "a.tsv") == [
        ("a", pytest.approx(2, abs=0.06), 0, pytest.approx(512, abs=15)),
        ("=é", pytest.approx(5, abs=0.06), 0, gap),
    ]


def test_xdf_streams_on_two_clocks_agree_with_pyxdf(tmp_path):
    data = xdf(
        ("EEG", CHANNELS, STAMPS - START_S + 100, UV), ("Markers", ["m"], [52, 60], np.c_[[1, 22]])
    )
    for stream, offset_s in [(1, -30), (2, 20)]:
        data += b"".join(xdf_chunk(4, struct.pack("<Idd", stream, t, offset_s)) for t in (40, 200))
    (tmp_path / "a.xdf").write_bytes(data)
    eeg, marks = pyxdf.load_xdf(tmp_path / "a.xdf", dejitter_timestamps=False)[0]
    np.testing.assert_allclose(marks["time_stamps"] - eeg["time_stamps"][0], [2, 10], atol=1e-3)
    assert markers(tmp_path / "a.xdf") == MEANT


def test_real_xdf_markers_fall_on_the_samples_with_their_times(data):
    path = data / "files/labrecorder_oddball.xdf"
    streams = pyxdf.load_xdf(path, synchronize_clocks=False, dejitter_timestamps=False)[0]
    eeg, marks = sorted(streams, key=lambda stream: stream["info"]["type"])
    found = open_recording(path).markers()
    assert [[marker.label] for marker in found] == marks["time_series"]
    at = eeg["time_stamps"][[marker.sample for marker in found]]
    assert np.abs(at - marks["time_stamps"]).max() < 0.08


def test_edf_annotations_count_from_the_first_sample(tmp_path):
    signals = [edfio.EdfSignal(uv, 256, label=c) for c, uv in zip(CHANNELS, UV.T, strict=True)]
    notes = [edfio.EdfAnnotation(2, 1.5, "Ruhe ü"), edfio.EdfAnnotation(7, None, "x")]
    start = datetime(2024, 5, 6, 10, 11, 12, 400000).time()
    edfio.Edf(signals, starttime=start, annotations=notes).write(tmp_path / "a.edf")
    assert markers(tmp_path / "a.edf") == [("Ruhe ü", 2, 1.5, 512), ("x", 7, 0, 1792)]


AWKWARD = [
    Marker("=1+1", 0, 0, 0),
    Marker('a, "b" 5%', 1, 2, 256),
    Marker("0", 2, 0, 512),
    Marker("é", 2, 0, 512),
    Marker("é", 2 + 1 / 256, 0, 513),
    Marker("'NA", 9, 0, 1536),
    Marker("1.0", 13 - 1 / 256, 0, N - 1),
]


@pytest.mark.parametrize("name", ["b.csv", "b.edf", "b.edf.gz"])
def test_markers_come_back_from_a_converted_file(tmp_path, name):
    recording = open_recording(write_table(tmp_path / "a.csv", STAMPS + 0.25, UV))
    if name == "b.csv":
        write_csv(tmp_path / name, recording.own_chunks(), markers=AWKWARD)
        assert ",'=1+1" in (tmp_path / name).read_text()
    else:
        write_edf(tmp_path / name, recording, AWKWARD)
    meant = [(m.label, round(m.at_s, 2), m.duration_s, m.sample) for m in AWKWARD]
    assert sorted(markers(tmp_path / name)) == sorted(meant)
    assert read(tmp_path / name).start_s == pytest.approx(START_S + 0.25, abs=1e-3)


@pytest.mark.parametrize("rate_hz", [256, 220])
def test_mne_reads_our_edf_with_all_that_is_invented_marked(tmp_path, rate_hz):
    uv = UV * (1 if rate_hz == 256 else 31.3)
    uv[600:612, 2] = np.nan
    stamps = times(N, rate_hz) + 0.25 + 3 * (np.arange(N) >= 1280)
    recording = open_recording(write_table(tmp_path / "a.csv", stamps, uv))
    write_edf(tmp_path / "b.edf", recording, [Marker("go", 2, 0.5, 2 * rate_hz)])
    raw = mne.io.read_raw_edf(tmp_path / "b.edf", verbose="error")
    assert (raw.ch_names, raw.info["sfreq"]) == (list(CHANNELS), rate_hz)
    meant = np.insert(uv, [1280] * 3 * rate_hz, np.nan, axis=0)
    found, marked = raw.get_data().T * 1e6, np.zeros((raw.n_times, 4), bool)
    for a in raw.annotations:
        rows = slice(*raw.time_as_index([a["onset"], a["onset"] + a["duration"]], True))
        if a["description"].startswith("BAD"):
            marked[rows, [name in (a.get("ch_names") or CHANNELS) for name in CHANNELS]] = True
        else:
            assert (a["description"], a["onset"], a["duration"]) == ("go", 2, 0.5)
    assert marked[len(meant) :].all()
    found = np.where(marked, np.nan, found)[: len(meant)]
    np.testing.assert_allclose(found, meant, atol=1e-6 if rate_hz == 256 else 0.1)
    assert len(edfio.read_edf(tmp_path / "b.edf").annotations) == len(raw.annotations)


def test_edf_does_not_fill_days_of_gap(tmp_path):
    path = write_table(tmp_path / "a.csv", times(N) + 1e6 * (np.arange(N) >= 1280), UV)
    with pytest.raises(RecordingError, match="over 24 hours of gaps"):
        write_edf(tmp_path / "b.edf", open_recording(path))


@pytest.mark.slow
def test_the_commands_count_list_and_keep_markers(tmp_path):
    path = marked_table(tmp_path / "a.csv", ["Marker"], {512: 1, 1792: 22})
    facts = json.loads(run("muse-agent", "inspect", path, "--json", "--markers").stdout)
    assert (facts["markers"], facts["marker_counts"]) == (2, {"1": 1, "22": 1})
    assert [marker["sample"] for marker in facts["marker_list"]] == [512, 1792]
    for name in ("b.csv", "b.edf"):
        run("muse-agent", "convert", path, tmp_path / name, "--markers")
        assert markers(tmp_path / name) == MEANT
        run("muse-agent", "convert", path, tmp_path / name, "--columns", "5,4,3,2", "--rate", 256)
        assert markers(tmp_path / name) == []
        np.testing.assert_allclose(read(tmp_path / name).uv, UV[:, ::-1], atol=1e-6)


def test_a_marker_that_fell_in_a_captures_gap_does_not_land_on_signal(tmp_path, caplog):
    packets = [p for p in classic_packets([Chunk(UV.T)]) if not 4 < p.time_s < 6]
    for at_s, text, offset in (3, "before", -50), (5, "during", 256), (6.6, "late", -256):
        packets.append(note(at_s, "marker", label=text, sample=1000 + offset, received=1000))
    packets.append(note(5.5, "marker", label="away", sample=9, received=9, refused="gap"))
    packets = sorted((p._replace(time_s=START_S + p.time_s) for p in packets), key=lambda p: p[0])
    (tmp_path / "a.tsv").write_text("".join(map(format_line, packets)))
    (gap,) = read(tmp_path / "a.tsv").gaps
    rows = {marker.label: marker.sample for marker in open_recording(tmp_path / "a.tsv").markers()}
    assert rows.pop("before") == pytest.approx(3 * 256 - 50, abs=15)
    assert rows == dict.fromkeys(["during", "away", "late"], gap)
    assert "clock" not in caplog.text
