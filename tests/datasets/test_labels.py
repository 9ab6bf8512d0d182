"""Folders with a labels.csv."""

import pickle

import numpy as np
import pytest

from muse_agent.errors import RecordingError
from muse_agent.samples import CHANNELS
from muse_training.datasets import DatasetError, open_dataset
from tests.recordings.files import START_S, noise, times, write_table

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
