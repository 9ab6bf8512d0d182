"""Trials that a labels.csv makes from markers."""

import csv

import numpy as np
import pytest

from muse_agent.samples import CHANNELS, join
from muse_training.datasets import DatasetError, open_dataset
from muse_training.datasets.selection import Source, select
from muse_training.datasets.target import Target
from tests.recordings.files import noise, times, write_rows

UV = noise(2560)
MARKS = {1: "/Marker/1", 3: "stop", 4: "/Marker/1", 5: "other", 7: "stop", 8: "/Marker/1"}
HEADER = "file,subject,label,start_marker,end_marker,occurrence,start_s,end_s\n"


def write_marked(path, marks):
    rows = [[t, *UV[i], marks.get(i / 256, 0)] for i, t in enumerate(times(2560))]
    write_rows(path, [["timestamps", *CHANNELS, "Marker"], *rows])


def trials(folder, cells):
    write_marked(folder / "a.csv", MARKS)
    (folder / "labels.csv").write_text(f"{HEADER}a.csv,a,x,{cells}\n")
    return open_dataset(folder).trials


@pytest.mark.parametrize(
    ("cells", "spans", "warning"),
    [
        ("1,,,,", [(1, 3), (4, 5), (8, 10)], ""),
        ("/Marker/1,,,-0.5,1", [(0.5, 2), (3.5, 5), (7.5, 9)], ""),
        ("1,Stop,1..2,0.5,-0.5", [(1.5, 2.5), (4.5, 6.5)], ""),
        ("1,stop,,,", [(1, 3), (4, 7)], "left out 1 trials that have no end"),
        ("1,,1 3 4,,1", [(1, 2), (8, 9)], "only 3 times"),
        ("2,,,,\na.csv,a,y,,,,0,1", [(0, 1)], "no marker '2'; it has /Marker/1, stop, other"),
    ],
)
def test_a_row_makes_a_trial_of_each_marker(tmp_path, caplog, cells, spans, warning):
    found = trials(tmp_path, cells)
    assert len({trial.name for trial in found}) == len(spans)
    for trial, (start_s, end_s) in zip(found, spans, strict=True):
        meant = UV[int(start_s * 256) : int(end_s * 256)]
        np.testing.assert_array_equal(join(trial.load(CHANNELS)).uv.T, meant)
    assert warning in caplog.text if warning else not caplog.text


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        ("1,,,,\na.csv,a,y,1,,2,,", "lines 2 and 3 overlap in a.csv: both start at 4.00 s"),
        ("1,,0,,", "line 2: occurrence is '0'"),
        (",stop,,,", "line 2: it has an end_marker but no start_marker"),
        ("2,,,,", "no trial is left to use.*line 2: a.csv has no marker '2'"),
        ("1,,,20,21", "no trial is left to use.*line 2: a.csv lasts 10.0 s"),
    ],
)
def test_a_mistake_is_named(tmp_path, cells, cause):
    with pytest.raises(DatasetError, match=cause):
        trials(tmp_path, cells)


def test_trials_overlap_only_for_a_model_that_answers_once_a_trial(tmp_path):
    found = trials(tmp_path, "1,,,-5,4")
    assert [trial.marker for trial in found] == [("/Marker/1", t, False) for t in (1, 4, 8)]
    assert len({trial.name for trial in found}) == 3
    assert select(Source(tmp_path), CHANNELS, None, per_trial=True).trials == found
    for data in (tmp_path, open_dataset(tmp_path)):
        with pytest.raises(DatasetError, match=r"line 2 from 0\.00 s overlap.*--per-trial"):
            select(Source(data), CHANNELS, None)


@pytest.mark.parametrize(("one", "other"), [("A", "a"), ("go left", "go_left"), ("S 1", "S01")])
def test_markers_that_are_spelt_alike_stay_apart(tmp_path, one, other):
    write_marked(tmp_path / "a.csv", {1: one, 3: other, 5: one})
    write_marked(tmp_path / "b.csv", {2: other})

    def found(rows, **options):
        text = "".join(f"{file},ann,{label},{marker}\n" for file, label, marker in rows)
        (tmp_path / "labels.csv").write_text("file,subject,label,start_marker\n" + text)
        trials = open_dataset(tmp_path, **options).trials
        return [(trial.recording[0], trial.label, round(trial.onset_s)) for trial in trials]

    both = [(file, text, text) for file in ("a.csv", "b.csv") for text in (one, other)]
    assert found(both) == [("a", one, 1), ("a", one, 5), ("a", other, 3), ("b", other, 2)]
    assert found(both[::2]) == [("a", one, 1), ("a", one, 5)]
    assert found(both[2:]) == [("b", other, 2)]
    assert found(both, target=Target(groups=(f"x={other}",))) == [("a", "x", 3), ("b", "x", 2)]


def test_a_table_of_onsets_needs_no_ends(tmp_path):
    trials(tmp_path, "1,,,,")
    (tmp_path / "labels.csv").write_text("file,subject,label,onset\na.csv,a,x,1\na.csv,a,y,1.5\n")
    found = select(Source(tmp_path), CHANNELS, None, per_trial=True).trials
    assert [trial.onset_s for trial in found] == [1, 1.5]
    with pytest.raises(DatasetError, match="lines 2 and 3 overlap"):
        open_dataset(tmp_path)


@pytest.mark.parametrize("run", ["p300/s1-sess1-run1", "n170/s1-sess1-run1"])
def test_real_trials_know_the_row_of_their_marker(data, tmp_path, run):
    path = data / f"muse/trials/{run}.csv.gz"
    rows = f"{path},a,1,1\n{path},a,2,2\n"
    (tmp_path / "labels.csv").write_text("file,subject,label,start_marker\n" + rows)
    found = sorted(open_dataset(tmp_path).trials, key=lambda trial: trial.onset_s)
    table = np.loadtxt(path, delimiter=",", skiprows=1)
    marked = np.flatnonzero(table[:, -1])
    assert [int(trial.label) for trial in found] == table[marked, -1].tolist()
    assert all(trial.marker.open_ended for trial in found)
    chunks = found[0].whole(CHANNELS)
    for trial, row in zip(found, marked, strict=True):
        chunk = [chunk for chunk in chunks if chunk.time_s <= trial.onset_s + 1e-6][-1]
        at = round((trial.onset_s - chunk.time_s) * 256)
        np.testing.assert_allclose(chunk.uv[:, at], table[row, 1:5], atol=1e-3)


def test_real_cues_give_the_published_spans(data, tmp_path):
    folder, name = data / "muse/days-a", "20220930-120833.csv.gz"
    rows = [f"{folder / name},a,{label},71,,{n},,60\n" for label, n in [("shut", 3), ("open", 5)]]
    (tmp_path / "labels.csv").write_text(HEADER + "".join(rows))
    with (folder / "labels.csv").open() as file:
        meant = [float(row["start_s"]) for row in csv.DictReader(file) if row["file"] == name]
    found = [trial.span.start_s for trial in open_dataset(tmp_path).trials]
    assert found == pytest.approx(meant, abs=0.15)
