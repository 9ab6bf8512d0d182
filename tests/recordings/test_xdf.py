"""LabRecorder's files: sparse stamps, two kinds of clock, and several headbands."""

import json
import struct

import mne
import numpy as np
import pytest
import pyxdf

from muse_agent.errors import RecordingError
from muse_agent.recordings import open_recording
from muse_agent.recordings.formats.edf_writer import write_edf
from muse_agent.samples import CHANNELS
from tests.recordings.files import START_S, noise, read, write_rows, xdf, xdf_chunk
from tests.support import run

BOOT_S = 5000.0
CUES_S = np.array([2.13, 8.4, 14.77, 21.05, 27.31])


def ticking(n):
    """BlueMuse stamps a packet's first sample, by a clock that ticks every 15 ms."""
    return [None if i % 12 else START_S + np.ceil(i / 256 / 0.015) * 0.015 for i in range(n)]


def test_only_each_packets_first_sample_has_a_stamp(tmp_path):
    uv, cues = noise(7680), ("Markers", ["m"], START_S + 0.0075 + CUES_S, np.ones((5, 1)))
    (tmp_path / "a.xdf").write_bytes(xdf(("EEG", CHANNELS, ticking(7680), uv), cues))
    rows = [[stamp, *row] for stamp, row in zip(ticking(7680), uv.tolist(), strict=True)]
    for path in tmp_path / "a.xdf", write_rows(tmp_path / "a.csv", [["time", *CHANNELS], *rows]):
        np.testing.assert_array_equal(read(path).uv, uv)
        assert (read(path).gaps, read(path).rate_hz) == ([], 256)
    recording = open_recording(tmp_path / "a.xdf")
    write_edf(tmp_path / "a.edf", recording, recording.markers())
    raw = mne.io.read_raw_edf(tmp_path / "a.edf", verbose="error")
    events, _ = mne.events_from_annotations(raw, verbose="error")
    epochs = mne.Epochs(raw, events, tmax=0.8, preload=True, verbose="error")
    np.testing.assert_allclose(epochs.events[:, 0], CUES_S * 256, atol=1)


def test_every_shared_file_agrees_with_pyxdf(data):
    paths = sorted(data.rglob("*.xdf"))
    assert len(paths) > 5
    for path in paths:
        streams, recording = pyxdf.load_xdf(path, synchronize_clocks=False)[0], open_recording(path)
        eeg = max(streams, key=lambda stream: len(stream["time_stamps"]))
        table, stamps_s = recording.timetable(), eeg["time_stamps"]
        assert len(stamps_s) == np.isfinite(read(path).uv).any(axis=1).sum(), path
        # pyxdf leaves a stream without a rate as it is, and smooths over short losses.
        if float(eeg["info"]["nominal_srate"][0]) and table.rows == len(stamps_s):
            times_s = [table.clock_s(row) for row in range(table.rows)]
            assert np.quantile(np.abs(times_s - stamps_s), 0.9) < 0.002, path
        for cues in (stream for stream in streams if stream["info"]["type"] == ["Markers"]):
            if abs(cues["time_stamps"][0] - stamps_s[0]) < 1000:
                rows = np.abs(stamps_s[:, None] - cues["time_stamps"]).argmin(axis=0)
                assert np.abs([m.sample for m in recording.markers()] - rows).max() <= 1, path


def test_a_trigger_stream_need_not_stamp_every_sample(tmp_path):
    values = np.zeros((1024, 1))
    values[[300, 700]] = 7
    stamps = [START_S] + [None] * 1023
    (tmp_path / "a.xdf").write_bytes(
        xdf(("EEG", CHANNELS, stamps, noise(1024)), ("stim", ["m"], stamps, values))
    )
    assert [m.sample for m in open_recording(tmp_path / "a.xdf").markers()] == [300, 700]


def recorded_live(path, eeg_zero_s, cues_zero_s, offsets=True, desc=""):
    """As LabRecorder writes: each stream's news twice a second, and clock offsets every 5 s."""
    eeg_s, uv = np.arange(7680) / 256, noise(7680)
    empty = ("EEG", CHANNELS, [], []), ("Markers", ["m"], [], [])
    head, written = xdf(*empty, desc=desc), []
    for end_s in np.arange(0.5, 31, 0.5):
        rows, due = (eeg_s < end_s) & (eeg_s >= end_s - 0.5), abs(CUES_S - end_s + 0.05) < 0.25
        eeg = ("EEG", CHANNELS, eeg_zero_s + eeg_s[rows], uv[rows])
        cues = ("Markers", ["m"], cues_zero_s + CUES_S[due], np.ones((due.sum(), 1)))
        written.append((end_s, xdf(eeg, empty[1], desc=desc)[len(head) :]))
        written.append((end_s + 0.2, xdf(empty[0], cues, desc=desc)[len(head) :]))
    for at_s in np.arange(5.07, 30, 5.07) if offsets else ():
        for stream in 1, 2:
            written.append((at_s, xdf_chunk(4, struct.pack("<Idd", stream, BOOT_S + at_s, 33))))
    path.write_bytes(head + b"".join(chunk for _, chunk in sorted(written)))
    return [marker.at_s for marker in open_recording(path).markers()]


@pytest.mark.parametrize(
    ("zeros_s", "offsets", "within_s"),
    [
        ((START_S, BOOT_S), True, 0.1),
        ((START_S, BOOT_S), False, 0.3),
        ((BOOT_S, START_S), True, 0.3),
    ],
)
def test_markers_on_the_other_clock_are_placed_roughly(
    tmp_path, caplog, zeros_s, offsets, within_s
):
    found_s = recorded_live(tmp_path / "a.xdf", *zeros_s, offsets)
    np.testing.assert_allclose(found_s, CUES_S, atol=within_s)
    assert "may be 0.5 s off" in caplog.text
    assert 'clock = "lsl"' in caplog.text


@pytest.mark.parametrize(("set_by_s", "within_s"), [(0, 1e-4), (86400, 0.1)])
def test_our_own_header_relates_the_clocks_unless_it_is_stale(tmp_path, caplog, set_by_s, within_s):
    desc = f"<unix_minus_lsl_s>{START_S - BOOT_S - set_by_s}</unix_minus_lsl_s>"
    found_s = recorded_live(tmp_path / "a.xdf", START_S, BOOT_S, desc=desc)
    np.testing.assert_allclose(found_s, CUES_S, atol=within_s)
    assert bool(caplog.text) == bool(set_by_s)


def test_a_file_that_cannot_relate_its_clocks_names_the_remedy(tmp_path, caplog):
    eeg = ("EEG", CHANNELS, START_S + np.arange(1024) / 256, noise(1024))
    (tmp_path / "a.xdf").write_bytes(xdf(eeg, ("Markers", ["m"], [BOOT_S], np.ones((1, 1)))))
    open_recording(tmp_path / "a.xdf").markers()
    assert 'cannot be placed. Record both on one clock: set clock = "lsl"' in caplog.text


def test_the_shared_file_with_two_clocks(data):
    markers = open_recording(data / "faults/0.2.0/unix_eeg_lsl_markers.xdf").markers()
    assert [marker.label for marker in markers] == ["open", "closed", "open"]
    np.testing.assert_allclose([marker.at_s for marker in markers], [2, 8, 14], atol=0.01)


def test_either_of_two_wearers_can_be_chosen(data):
    path = data / "faults/0.2.0/two_wearers.xdf"
    usual = run("muse-agent", "inspect", path, "--json")
    assert "Museann, Musebob. Reading Musebob; choose another with --source" in usual.stderr
    assert json.loads(usual.stdout)["sources"] == ["Museann", "Musebob"]
    chosen = run("muse-agent", "inspect", path, "--json", "--source", "Museann")
    assert (json.loads(chosen.stdout)["samples"], chosen.stderr) == (2560, "")
    with pytest.raises(RecordingError, match="one of: Museann, Musebob"):
        read(path, source="Muse")


def test_streams_without_distinct_names_are_chosen_by_number(tmp_path):
    stamps = START_S + np.arange(600) / 256
    streams = (("EEG", CHANNELS, stamps, noise(600, seed)) for seed in (1, 2))
    (tmp_path / "a.xdf").write_bytes(xdf(*streams))
    assert open_recording(tmp_path / "a.xdf").sources == ["1", "2"]
    np.testing.assert_array_equal(read(tmp_path / "a.xdf", source="2").uv, noise(600, 2))


def test_a_slipping_tick_of_windows_is_no_loss_but_a_lost_packet_is(tmp_path):
    """A packet lasts three such ticks, so the stamps look even until they slip by one."""
    stamps = START_S + np.ceil(np.arange(7680) // 12 * 12 / 255.7 * 64) / 64
    kept = np.r_[:6000, 6012:7680]
    sparse = [None if row % 12 else stamps[row] for row in kept]
    (tmp_path / "a.xdf").write_bytes(xdf(("EEG", CHANNELS, sparse, noise(7680)[kept])))
    assert read(tmp_path / "a.xdf").holes == [(6000, 12)]
