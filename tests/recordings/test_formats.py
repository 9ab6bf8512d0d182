"""EDF and BDF as edfio writes them, XDF, OSC logs, captures, and the resampler."""

from itertools import pairwise

import edfio
import numpy as np
import pytest
import pyxdf
from hypothesis import given, settings
from hypothesis import strategies as st

from muse_agent.errors import RecordingError
from muse_agent.protocol.packets import CONTROL, Packet
from muse_agent.recordings import open_recording
from muse_agent.recordings.formats.capture import format_line, note
from muse_agent.recordings.resample import Resampler
from muse_agent.samples import CHANNELS, Chunk
from muse_agent.simulator.encoders import classic_packets
from tests.recordings.files import START_S, noise, read, times, write_table, xdf

UV = noise(3072)


def write_edf(path, labels=CHANNELS, unit="uV", gain=1.0):
    kinds = (edfio.Bdf, edfio.BdfSignal) if path.suffix == ".bdf" else (edfio.Edf, edfio.EdfSignal)
    signals = [kinds[1](np.arange(12.0), 1, label="Battery")]
    signals += [
        kinds[1](column * gain, 256, label=label, physical_dimension=unit)
        for label, column in zip(labels, UV.T, strict=True)
    ]
    kinds[0](signals[::-1]).write(path)
    return path


@pytest.mark.parametrize(("name", "tolerance"), [("a.edf", 1e-2), ("a.bdf", 1e-4)])
@pytest.mark.parametrize(("unit", "gain"), [("uV", 1), ("mV", 1e-3)])
def test_edf_and_bdf(tmp_path, name, tolerance, unit, gain):
    found = read(write_edf(tmp_path / name, [f"EEG {c}-Ref" for c in CHANNELS], unit, gain))
    np.testing.assert_allclose(found.uv, UV, atol=tolerance)
    assert (found.format, found.rate_hz, found.gaps) == (name[2:], 256, [])


def test_a_cut_off_edf_gives_its_whole_records(tmp_path, caplog):
    path = write_edf(tmp_path / "a.edf")
    path.write_bytes(path.read_bytes()[:-100])
    np.testing.assert_allclose(read(path).uv, UV[:-256], atol=1e-2)
    assert "cut short" in caplog.text
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(RecordingError, match="header is damaged"):
        read(path)


def test_a_discontinuous_edf_has_a_gap(tmp_path):
    signals = [edfio.EdfSignal(uv, 256, label=c) for c, uv in zip(CHANNELS, UV.T, strict=True)]
    data = edfio.Edf(signals, annotations=[]).to_bytes().replace(b"EDF+C", b"EDF+D")
    (tmp_path / "a.edf").write_bytes(data.replace(b"+11\x14\x14", b"+50\x14\x14"))
    assert read(tmp_path / "a.edf").gaps == [11 * 256]


def test_xdf_with_other_streams_omitted_times_and_a_gap(tmp_path):
    stamps = (times(3072) + 2 * (np.arange(3072) >= 1200)).tolist()
    sparse = [None if index % 12 else stamp for index, stamp in enumerate(stamps)]
    motion = ("ACC", "XYZ", stamps[:50], UV[:50, :3])
    (tmp_path / "a.xdf").write_bytes(xdf(motion, ("EEG", CHANNELS[::-1], sparse, UV[:, ::-1])))
    stream = pyxdf.load_xdf(tmp_path / "a.xdf", dejitter_timestamps=False)[0][1]
    np.testing.assert_array_equal(stream["time_series"][:, ::-1], UV)
    found = read(tmp_path / "a.xdf")
    np.testing.assert_array_equal(found.uv, UV)
    assert found.gaps == [1200]
    (tmp_path / "b.xdf").write_bytes(xdf(motion))
    with pytest.raises(RecordingError, match="no EEG stream"):
        read(tmp_path / "b.xdf")


@pytest.mark.parametrize("stamp", ["{:f}", '"{:,f}"'])
def test_an_osc_log_gives_raw_eeg_and_its_reported_losses(tmp_path, stamp):
    lines = []
    for index, (time_s, row) in enumerate(zip(times(3072), UV.tolist(), strict=True)):
        at = stamp.format(time_s + (index >= 1200) * 12 / 256)
        lines += [f"{at}, /muse/eeg/dropped_samples, 12"] * (index == 1200)
        lines += [f"{at}, /muse/notch_filtered_eeg, 1, 2, 3, 4", f"{at}, /muse/acc, 1, 2, 3"]
        lines += [f"{at}, /muse/eeg, {', '.join(map(repr, row))}, nan"]
    (tmp_path / "a.csv").write_text("\n".join(lines) + "\n")
    found = read(tmp_path / "a.csv")
    np.testing.assert_array_equal(found.uv, np.insert(UV, [1200] * 12, np.nan, axis=0))
    assert found.gaps == []


@pytest.mark.parametrize(("tab", "end"), [("\t", "\r\n"), (";", ";\n"), (",", "\n")])
def test_a_capture_survives_a_spreadsheet(tmp_path, tab, end):
    packets = (p._replace(time_s=START_S + p.time_s) for p in classic_packets([Chunk(UV.T)]))
    text = "time\tuuid\tdata\n" + "".join(map(format_line, packets))
    (tmp_path / "a.tsv").write_text(text.replace("\t", tab).replace("\n", end), newline="")
    np.testing.assert_array_equal(read(tmp_path / "a.tsv").uv, UV)


@pytest.mark.parametrize(
    ("packet", "cause"),
    [
        (note(START_S, "header", format_version=2), "Upgrade muse-edge"),
        (Packet(START_S, CONTROL, b"\1{"), "no data packet of a Muse"),
    ],
)
def test_a_capture_that_cannot_be_used_is_refused(tmp_path, packet, cause):
    (tmp_path / "a.tsv").write_text(format_line(packet))
    with pytest.raises(RecordingError, match=cause):
        read(tmp_path / "a.tsv")


@pytest.mark.slow
@pytest.mark.parametrize("rate_hz", [128, 160, 220, 500, 1000])
def test_other_rates_come_to_256_hz(tmp_path, rate_hz):
    def tones(t):
        return 50 * np.sin(2 * np.pi * np.outer(t, [2, 10, 23, 40])) - 300

    stamps = times(40 * rate_hz, rate_hz)
    recording = open_recording(write_table(tmp_path / "a.csv", stamps, tones(stamps - START_S)))
    uv = np.hstack([chunk.uv for chunk in recording.chunks()]).T
    assert (recording.rate_hz, len(uv)) == (rate_hz, 40 * 256)
    assert recording.received(len(uv)) == 40 * rate_hz
    np.testing.assert_allclose(uv[64:-64], tones(np.arange(len(uv)) / 256)[64:-64], atol=0.05)


@settings(max_examples=20)
@given(st.sets(st.integers(1, 29999), max_size=12))
def test_resampling_does_not_depend_on_the_cuts_or_reach_over_a_gap(cuts):
    uv = noise(30000).T
    edges = sorted({0, 20000, 30000} | cuts)
    chunks = [Chunk(uv[:, a:b], gap=a == 20000) for a, b in pairwise(edges)]
    apart = [c.uv for part in np.hsplit(uv, [20000]) for c in Resampler(220).process([Chunk(part)])]
    found = list(Resampler(220).process(chunks))
    np.testing.assert_allclose(np.hstack([c.uv for c in found]), np.hstack(apart), atol=1e-9)
    assert sum(chunk.gap for chunk in found) == 1
