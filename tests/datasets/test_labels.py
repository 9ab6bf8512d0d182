"""Folders with a labels.csv."""

import pickle

import numpy as np
import pytest

from muse_agent.errors import RecordingError
from muse_agent.recordings.hints import Hints
from muse_agent.samples import CHANNELS, join
from muse_training.datasets import DatasetError, open_dataset
from tests.recordings.files import START_S, noise, times, write_rows, write_table

LABELS = "file,subject,label\na.csv,Zoë,rest\nday 2/b.csv,01,task\n"
MEANT = [("a.csv", "Zoë", "rest"), ("day 2/b.csv", "01", "task")]
UV = noise(2560)


@pytest.fixture
def folder(tmp_path):
    """Two recordings of 10 s. The first has a gap of 10 s in the middle."""
    (tmp_path / "day 2").mkdir()
    write_table(tmp_path / "a.csv", times(2560) + 10 * (np.arange(2560) >= 1280), UV)
    write_table(tmp_path / "day 2/b.csv", times(2560), UV)
    return tmp_path


def trials(folder, labels):
    (folder / "labels.csv").write_bytes(labels.encode() if isinstance(labels, str) else labels)
    return open_dataset(folder).trials


SAVED = {
    "plain": LABELS,
    "excel": LABELS.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16 with tabs": LABELS.replace(",", "\t").encode("utf-16"),
    "semicolons": "sep=;\n" + LABELS.replace(",", ";") + ";;\n",
    "title and comment": "My study, 2025\n\n" + LABELS + "# c.csv,Bo,rest\n",
    "pasted": f"```csv\n{LABELS}```\n",
    "padded": LABELS.replace(",", " ,\xa0"),
    "guarded number": LABELS.replace("01", '="01"'),
    "decomposed accent": LABELS.replace("ë", "e\u0308"),
    "other headings": "Notes,Condition,File name,Participant\n"
    '"one\ntwo",rest,a.csv,Zoë\n,task,day 2/b.csv,01',
    "windows path": LABELS.replace("day 2/b.csv", "Day 2\\B.CSV"),
    "joined twice": LABELS + LABELS,
}


@pytest.mark.slow
@pytest.mark.parametrize("way", SAVED)
def test_however_it_was_saved(folder, way):
    found = trials(folder, SAVED[way])
    assert [(t.recording, t.subject, t.label) for t in found] == MEANT
    np.testing.assert_array_equal(np.hstack([c.uv for c in found[1].load(CHANNELS)]).T, UV)


def test_one_person_or_file_spelt_twice_stays_one(folder, caplog):
    rows = ["a.csv,01,Rest,0,2,mon", "./a.csv,1,rest,2,4,mon", "day 2/../a.csv,01,rest,4,,tue"]
    found = trials(folder, "\n".join(["file,subject,label,start_s,end_s,day", *rows]))
    assert {(t.recording, t.subject, t.label) for t in found} == {("a.csv", "01", "rest")}
    assert [t.day for t in found] == ["mon", "mon", "tue"]
    assert len({t.name for t in found}) == 3
    assert "taking '1' as '01'" in caplog.text


def test_a_span_is_in_seconds_of_the_clock_and_keeps_its_gap(folder):
    text = "file;subject;label;start_s;end_s\na.csv;a;x;1,5;16\na.csv;a;y;17;\n"
    first, second = pickle.loads(pickle.dumps(trials(folder, text)))
    chunks = first.load(["TP10", "TP9"])
    np.testing.assert_array_equal(np.hstack([c.uv for c in chunks]).T, UV[384:1536, [3, 0]])
    assert [c.time_s - START_S for c in chunks if c.gap] == [15]
    assert sum(c.uv.shape[1] for c in second.load(CHANNELS)) == 3 * 256


def test_a_bad_recording_fails_alone_and_by_name(folder):
    (folder / "bad.csv").write_text("nothing of use\n")
    rows = ["bad.csv,a,x,", "gone.csv,a,x,", "a.csv,a,x,99", "day 2/b.csv,a,y,"]
    *bad, good = trials(folder, "\n".join(["file,subject,label,start_s", *rows]))
    assert open_dataset(folder).channels == CHANNELS
    assert good.load(CHANNELS)
    for trial in bad:
        with pytest.raises(RecordingError, match=trial.recording):
            trial.load(CHANNELS)


SPANS = "file,subject,label,start_s,end_s\n"


@pytest.mark.parametrize(
    ("labels", "cause"),
    [
        ("", "no column called file"),
        ("file,label\na.csv,x\n", "no column called subject"),
        ("file,subject,label\n", "lists no recordings"),
        ("file,subject,label,label\na.csv,a,x,y\n", "two columns are called label"),
        ("file,subject,label,start_ms\na.csv,a,x,5\n", "'start_ms' is not understood"),
        (LABELS + "c.csv,,x\n", "line 4: the subject is empty"),
        (LABELS + "#REF!,,x\n", "line 4: the file is missing"),
        (LABELS + "c.csv,a,\x1b[1mx\n", "line 4: the label holds an invisible"),
        (LABELS + "c.csv,Lee, Ann,x\n", "line 4 has 4 cells"),
        (LABELS + 'c.csv,"Ann,x\nd.csv,Bo,y\n', "line 4: a cell runs over"),
        (LABELS.encode("cp1252"), "line 2: the subject has letters that are not UTF-8"),
        (LABELS + "a.csv,Zoë,task\n", "lines 2 and 4 overlap"),
        (SPANS + "a.csv,a,x,0,5\na.csv,a,x,4,9\n", "lines 2 and 3 overlap"),
        (SPANS + "a.csv,a,x,1:30,\n", "line 2: start_s is '1:30'"),
        (SPANS + "a.csv,a,x,#REF!,2\n", "line 2: start_s is the error #REF!"),
        (SPANS + "a.csv,a,x,5,2\n", "end_s is not after start_s"),
        (SPANS + 'a.csv,a,x,"1,200",\n', "two ways"),
    ],
)
def test_a_mistake_is_named_with_its_line(folder, labels, cause):
    with pytest.raises(DatasetError, match=cause):
        trials(folder, labels)


def test_a_folder_without_labels_says_how_to_write_them(folder):
    with pytest.raises(DatasetError, match="file,subject,label"):
        open_dataset(folder)


def column(folder, heading, cells):
    """The trials of a table whose last column has these cells, one for each second of a file."""
    usual = {"subject": "a", "label": "x"}
    usual.pop(heading, None)
    rows = [["day 2/b.csv", i, i + 1, *usual.values(), cell] for i, cell in enumerate(cells)]
    write_rows(folder / "labels.csv", [["file", "start_s", "end_s", *usual, heading], *rows])
    return open_dataset(folder).trials


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("day", ["Monday", "monday", "MONDAY "]),
        ("day", ["01", "1", "1.0"]),
        ("day", ["day 1", "Day_01", "day-1", "day1"]),
        ("day", ["2026-12-22", "22/12/2026", "12/22/26", "22.12.2026", "2026/12/22", "20261222"]),
        (
            "day",
            ["2026-12-22", "22-Dec-26", "Tuesday, December 22, 2026", "22. Dez. 2026", "22-Dec"],
        ),
        (
            "day",
            ["2026-12-22", "46378", "2026-12-22 00:00:00", "12/22/2026 0:00", "2026年12月22日"],
        ),
        ("day", ["2026-02-01", "01/02/2026", "1/2/26"]),
        ("day", ["2026-02-01", "2/1/2026"]),
        ("subject", ["p01", "p1", "P 1", "P-001", "p_1"]),
        ("subject", ["Zoë Lee", "zoe lee", "Zoe_Lee"]),
        ("label", ["eyes_open", "Eyes open", "eyes-open", "eyes open."]),
    ],
)
def test_one_thing_spelt_in_several_ways_is_one(folder, caplog, heading, cells):
    assert {getattr(trial, heading) for trial in column(folder, heading, cells)} == {cells[0]}
    assert f"taking '{cells[1]}' as '{cells[0]}'" in caplog.text


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("day", ["01/02/2026", "02/01/2026", "2026-03-01", "1", "10", "Monday", "Tuesday"]),
        ("day", ["13/01/2026", "01/02/2026", "2026-01-02"]),
        ("subject", ["1_11", "11_1", "111", "p10", "p1", "Na", "Nan", "1.1", "1.10"]),
        ("label", ["1", "-1", "0.5", "0.05", "5", "A+", "A-", "A", "none", "si", "sí"]),
    ],
)
def test_different_things_stay_apart(folder, caplog, heading, cells):
    assert [getattr(trial, heading) for trial in column(folder, heading, cells)] == cells
    assert not caplog.text


def test_a_date_that_may_be_either_of_two_days_is_named(folder):
    with pytest.raises(DatasetError, match="'01/02/2026' may be 2026-02-01 or 2026-01-02"):
        column(folder, "day", ["2026-02-01", "2026-01-02", "01/02/2026"])


@pytest.mark.parametrize("cell", ["#N/A", "N/A", "NaN", "<NA>", "#NV", "#VALUE!"])
def test_a_missing_value_is_no_name(folder, cell):
    with pytest.raises(DatasetError, match="line 3: the subject is missing"):
        column(folder, "subject", ["a", cell])


@pytest.mark.parametrize("cell", ["NA", "na", "nan", "NAN"])
def test_initials_are_a_name(folder, caplog, cell):
    assert [trial.subject for trial in column(folder, "subject", ["a", cell])] == ["a", cell]
    assert f"line 3: taking the subject {cell} as a name" in caplog.text


@pytest.mark.parametrize("name", ["recording", "File", "path", "#first.csv"])
def test_a_file_may_be_named_like_a_heading_or_a_comment(folder, name):
    (folder / "a.csv").rename(folder / name)
    found = trials(folder, (LABELS + LABELS).replace("a.csv", name))
    assert [trial.recording for trial in found] == [name, "day 2/b.csv"]


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("duration_s", ["300", "300"]),
        ("duration_s", ["5 min", "2"]),
        ("endurance", ["7", "8"]),
        ("end_marker", ["bell", "bell"]),
        ("tmax", ["21.5", "22"]),
    ],
)
def test_a_column_of_the_users_own_changes_no_times(folder, caplog, heading, cells):
    rows = f"a.csv,a,x,1,4,{cells[0]}\nday 2/b.csv,a,y,2,,{cells[1]}\n"
    found = trials(folder, f"file,subject,label,start_s,end_s,{heading}\n{rows}")
    assert [(trial.span.start_s, trial.span.end_s) for trial in found] == [(1, 4), (2, None)]
    assert f"the column '{heading}' is not read" in caplog.text


@pytest.mark.parametrize(
    ("heading", "cell"),
    [("endurance", 7), ("stopwatch", 12), ("onset_age", 9), ("duration", 5), ("begin", "10:30")],
)
def test_a_column_that_only_sounds_like_times_is_not_fatal(folder, caplog, heading, cell):
    (trial,) = trials(folder, f"file,subject,label,{heading}\na.csv,a,x,{cell}\n")
    assert (trial.span.start_s, trial.span.end_s) == (0, None)
    assert f"the column '{heading}' is not read" in caplog.text


@pytest.mark.parametrize("cell", ["NA", "#N/A", "N/A", "NaN", "nan", "<NA>", "#NV", "#VALUE!"])
def test_a_missing_value_is_no_label_or_day(folder, caplog, cell):
    assert [trial.label for trial in column(folder, "label", ["x", cell])] == ["x"]
    assert "line 3, where the label is missing" in caplog.text
    assert [trial.day for trial in column(folder, "day", ["x", cell])] == ["x", None]


@pytest.mark.parametrize(
    "names", ["tmin,tmax", "t_start,t_end", "Begin (s),End (s)", "onset,duration_s"]
)
def test_other_names_for_the_times(folder, names):
    end = 3 if "duration" in names else 4
    (trial,) = trials(folder, f"file,subject,label,{names}\na.csv,a,x,1,{end}\n")
    np.testing.assert_array_equal(np.hstack([c.uv for c in trial.load(CHANNELS)]).T, UV[256:1024])


@pytest.mark.parametrize(
    "name", ["from", "t0", "offset", "time_s", "first sample", "Dauer", "marker"]
)
def test_a_column_that_may_be_times_is_named(folder, caplog, name):
    trials(folder, f"file,subject,label,{name},notes,gender\na.csv,a,x,1,,\n")
    (record,) = caplog.records
    assert f"the column '{name}' is not read" in record.message


def test_an_end_far_past_the_recording_is_named(folder, caplog):
    near, far = trials(folder, SPANS + "a.csv,a,x,0,20.5\nday 2/b.csv,a,x,0,768\n")
    near.load(CHANNELS)
    assert not caplog.text
    far.load(CHANNELS)
    assert "lasts 10.0 s, and end_s 768 is far past" in caplog.text


@pytest.mark.parametrize(
    ("header", "row", "cause"),
    [
        ("".join(f",c{i}" for i in range(20_000)), "a.csv,a,x\n", "over 200 columns"),
        ("," * 20_000, "a.csv,a,x\n", "2,000,000 cells"),
        ("", "\n" * 100, "over 1,000,000 lines"),
    ],
    ids=["columns", "empty columns", "lines"],
)
def test_limits(folder, header, row, cause):
    with pytest.raises(DatasetError, match=cause):
        trials(folder, f"file,subject,label{header}\n" + row * 50_000)


def test_a_span_keeps_the_marks_of_its_holes(folder):
    uv = UV.copy()
    uv[500:512, 1] = np.nan
    write_table(folder / "a.csv", times(2560), uv)
    (trial,) = trials(folder, SPANS + "a.csv,a,x,1,4\n")
    whole = join(trial.load(CHANNELS))
    assert np.isfinite(whole.uv).all()
    np.testing.assert_array_equal(whole.holes > 0, np.isnan(uv[256:1024]).T)


def test_hints_reach_every_recording(folder):
    write_table(folder / "a.csv", range(2560), UV, header="nabcd")
    (folder / "labels.csv").write_text("file,subject,label\na.csv,a,x\n")
    (trial,) = open_dataset(folder, hints=Hints(("d", "c", "b", "a"), 128)).trials
    uv = join(pickle.loads(pickle.dumps(trial)).load(CHANNELS)).uv
    np.testing.assert_allclose(uv.T[::2], UV[:, ::-1], atol=0.1)


def test_the_reported_tables(data, caplog):
    def opened(name):
        caplog.clear()
        return open_dataset(data / f"faults/labels/{name}.csv").trials

    for name in ("day-excel-resaved", "day-case", "day-zeros", "subject-zeros"):
        assert len({(trial.subject, trial.day) for trial in opened(name)}) == 1
        assert "taking" in caplog.text
    with pytest.raises(DatasetError, match="line 8"):
        opened("subject-na")
    assert {trial.label for trial in opened("label-na")} == {"calm", "busy"}
    assert "line 8, line 9" in caplog.text
    for name in ("times-tmin-tmax", "times-t_start"):
        assert {(t.span.start_s, t.span.end_s) for t in opened(name)} == {(1, 4)}
    opened("end-in-samples")[0].load(CHANNELS)
    assert "768 is far past" in caplog.text


def test_a_row_may_name_its_scale(folder):
    text = "file,subject,label,eeg_scale\na.csv,a,x,\nday 2/b.csv,a,y,Athena\n"
    write_table(folder / "day 2/b.csv", times(2560), UV + 725)
    found = trials(folder, text)
    assert [trial.span.hints.scale for trial in found] == [None, "athena"]
    np.testing.assert_allclose(join(found[1].load(CHANNELS)).uv.T, UV, atol=0.1)
    with pytest.raises(DatasetError, match="line 3: eeg_scale is 'big'"):
        trials(folder, text.replace("Athena", "big"))


def test_two_wearers_in_one_file_are_two_recordings(data, tmp_path):
    path = data / "faults/0.2.0/two_wearers.xdf"
    rows = f"{path},ann,x,Museann\n{path},bob,x,Musebob\n"
    found = trials(tmp_path, "file,subject,label,source_id\n" + rows)
    assert len({trial.recording for trial in found}) == 2
    assert [join(trial.load(CHANNELS)).uv.shape[1] for trial in found] == [2560, 2572]
