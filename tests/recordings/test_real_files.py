"""Other people's files, against their published counts and against other readers."""

import csv
import zipfile

import mne
import numpy as np
import pytest
import pyxdf

from muse_agent.errors import RecordingError
from muse_agent.recordings import channels_in, open_recording
from muse_agent.recordings.formats.edf import Edf
from muse_agent.recordings.formats.muse_lsl import write_csv
from muse_agent.samples import CHANNELS, UV_PER_COUNT
from tests.recordings.files import read, write_rows

# The published counts are of complete rows, and include these with another row's time and values.
WRITTEN_TWICE = {"bluemuse_recordmuse.csv": 24, "muselsl_no_aux_saturated.csv": 12}
# The list gives the headband's rate. This program copies a sample every 4 ms, as its hum shows.
POLLED_HZ = {"webmuse_long_names.csv": 250}


def expected(data, verdict):
    with (data / "files/expected.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["expect"].startswith(verdict)]
    assert rows
    return [(data / "files" / row["file"], row) for row in rows]


def mind_monitor_rows(path):
    with zipfile.ZipFile(path) as archive:
        header, *rows = csv.reader(archive.read(archive.namelist()[0]).decode().splitlines())
    first = header.index("RAW_TP9")
    return header, [row for row in rows if row[first : first + 1] not in ([], [""])], first


def test_each_kind_of_file_gives_its_samples_and_rate(data):
    for path, row in expected(data, "read"):
        found = read(path)
        complete = np.isfinite(found.uv).all(axis=1).sum() + WRITTEN_TWICE.get(path.name, 0)
        rate_hz = POLLED_HZ.get(path.name, int(row["rate_hz"]))
        assert (complete, found.rate_hz) == (int(row["samples"]), rate_hz), path
        if "saturated" not in path.name:
            assert np.abs(np.nanmedian(found.uv, axis=0)).max() < 100, f"{path} keeps its offset"


def test_a_file_without_every_sample_names_the_setting(data):
    for path, row in expected(data, "refuse"):
        cause = row["expect"].removeprefix("refuse: ")
        with pytest.raises(RecordingError, match=f"{cause}.*Recording Interval to Constant"):
            open_recording(path)


@pytest.mark.slow
def test_a_converted_file_reads_like_its_source(data, tmp_path):
    paths = [path for path, _ in expected(data, "read")]
    paths += [*data.glob("captures/athena/*.tsv"), data / "muse/eyes/B_05_EO.csv.gz"]
    for path in paths:
        recording = open_recording(path)
        write_csv(tmp_path / "out.csv", recording.own_chunks(), recording.rate_hz)
        before, after = read(path), read(tmp_path / "out.csv")
        assert (after.gaps, after.rate_hz) == (before.gaps, before.rate_hz), path
        np.testing.assert_allclose(after.uv, before.uv, atol=1e-7, err_msg=str(path))


def test_mind_monitor_values_become_the_counts_that_the_headband_sent(data):
    path = data / "muse/rest-language/02_rest.zip"
    _, rows, first = mind_monitor_rows(path)
    counts = (np.array([row[first : first + 4] for row in rows], float) * 4095 / 1650).round()
    found = read(path)
    np.testing.assert_allclose(found.uv, (counts - 2048) * UV_PER_COUNT, atol=1e-3)
    assert (found.format, found.gaps) == ("mind-monitor", [])


@pytest.mark.slow
@pytest.mark.parametrize("lost", [36, 120, 2560])
@pytest.mark.parametrize("name", ["02_rest", "games_p3_lostinmigration_3"])
def test_rows_taken_out_of_a_jittery_file_are_one_loss(data, tmp_path, name, lost):
    header, rows, _ = mind_monitor_rows(data / f"muse/rest-language/{name}.zip")
    for at in (3000, 6000, 9000):
        path = write_rows(tmp_path / "cut.csv", [header, *rows[:at], *rows[at + lost :]])
        found = read(path)
        assert found.gaps == [pytest.approx(at, abs=24)] * (lost > 84)
        assert found.holes == [pytest.approx((at, lost), abs=24)] * (lost < 84)


@pytest.mark.slow
@pytest.mark.parametrize("rows", [100, 300, 700])
@pytest.mark.parametrize(
    ("name", "rate_hz"),
    [("museplayer_2014_osc_rows", 220), ("brainflow_write_file_6col", 256)],
)
def test_a_short_piece_has_the_rate_of_the_whole(data, tmp_path, name, rate_hz, rows):
    lines = (data / f"files/{name}.csv").read_text().splitlines(keepends=True)
    for start in range(0, 500, 50):
        (tmp_path / "a.csv").write_text("".join(lines[start : start + rows]))
        assert read(tmp_path / "a.csv").rate_hz == rate_hz


@pytest.mark.slow
def test_known_gaps_are_found_and_jitter_is_not(data):
    counts = {path.name: len(read(path).gaps) for path in data.glob("muse/mental-state/*.gz")}
    assert {name: n for name, n in counts.items() if n} == {"subjectb-relaxed-2.csv.gz": 9}
    for name in ("petal_metrics.csv", "webmuse_long_names.csv", "musedirect_wide_nan.csv"):
        assert read(data / "files" / name).gaps == []


@pytest.mark.parametrize("name", ["eegmmidb/S001/S001R04.edf", "eegmat/Subject00_2.edf"])
def test_edf_agrees_with_mne(data, name):
    path = data / "physionet" / name
    raw = mne.io.read_raw_edf(path, verbose="error")
    found = read(path, None)
    assert found.rate_hz == raw.info["sfreq"]
    np.testing.assert_allclose(found.uv.T, raw.get_data()[: found.uv.shape[1]] * 1e6, atol=1e-6)
    events = [(a["onset"], a["duration"], a["description"]) for a in raw.annotations]
    assert Edf(path).annotations() == events


def test_labels_are_brought_to_todays_names(data):
    assert channels_in(data / "physionet/eegmat/Subject00_2.edf")[:8:2] == ("Fp1", "F3", "F7", "T7")
    assert {"AF7", "Fpz", "T10", "FCz"} < set(
        channels_in(data / "physionet/eegmmidb/S001/S001R01.edf")
    )


def test_xdf_agrees_with_pyxdf(data):
    path = data / "files/labrecorder_oddball.xdf"
    (stream,) = pyxdf.load_xdf(path, select_streams=[{"type": "EEG"}])[0]
    labels = [c["label"][0] for c in stream["info"]["desc"][0]["channels"][0]["channel"]]
    columns = [labels.index(name) for name in CHANNELS]
    np.testing.assert_array_equal(read(path).uv, stream["time_series"][:, columns])
